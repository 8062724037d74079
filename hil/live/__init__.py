"""The real-time loop: a link in, and estimates out to files, the link and the terminal."""
