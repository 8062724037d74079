"""A car and its cabin: from a speed schedule to the power asked of the battery."""
