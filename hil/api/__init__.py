"""One function for each job, which the commands and the Python front both call."""
