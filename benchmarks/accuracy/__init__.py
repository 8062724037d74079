"""The accuracy protocol on public logs: `python -m benchmarks.accuracy`."""
