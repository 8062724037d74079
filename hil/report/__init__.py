"""HTML reports and the terminal view."""
