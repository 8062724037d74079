"""The command line. Heavy packages are imported inside the command that needs them."""
