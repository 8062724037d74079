"""Every published figure comes from a module here: run one as `python -m benchmarks.NAME`."""
