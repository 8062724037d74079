"""A real battery on SCPI instruments, within safety limits."""
