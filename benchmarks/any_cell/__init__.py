"""Accuracy on cells that have only a label, field logs or a few tests."""
