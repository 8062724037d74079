"""Accuracy on aged, borrowed and slowly logged packs."""
