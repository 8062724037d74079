"""Capacity, resistance and uneven cells, from many trips at once. Arrays go in, and results come out."""
