"""Capacity fade under a repeated duty, projected with PyBaMM's single-particle model and SEI growth."""
