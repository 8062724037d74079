"""What an emulated instrument has beyond the commands of its profile."""

MAKER = "cellgauge emulator"
"""The first field of its answer to *IDN?."""
ADVANCE = "EMULATOR:ADVANCE?"
"""Moves the clock by so many seconds, and holds it still from then until the next *CLS."""
AMBIENT = "EMULATOR:AMBIENT"
"""Sets the chamber, in degrees Celsius."""
