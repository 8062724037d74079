"""The compiled loops of replay. They have a folder of their own, as an edit beside a kernel recompiles it."""
