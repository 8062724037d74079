"""The compiled loops of the fit. They have a folder of their own, as an edit beside one recompiles it."""
