"""Questions answered by simulation: how far a pack will go, and how long it will last."""
