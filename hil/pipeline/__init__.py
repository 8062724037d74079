"""Samples to fixed steps to estimates to sinks, for replay and live alike."""
