"""One function for each job, which the commands and `import cellgauge` both call."""
