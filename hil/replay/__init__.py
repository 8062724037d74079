"""Logs through the estimator: one at a time in `job`, and many in `batch`."""
