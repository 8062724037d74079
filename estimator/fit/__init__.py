"""Fitting a cell to test data: arrays in, a cell out."""
