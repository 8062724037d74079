"""MATLAB files: their variables, the records among them, and those records as one log."""
