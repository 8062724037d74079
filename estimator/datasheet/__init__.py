"""A cell from published tables instead of logs."""
