"""Closed-loop tests: a scenario drives a rig, a device estimates, and checks give a verdict."""
