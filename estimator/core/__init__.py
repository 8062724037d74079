"""The portable step: compiled by numba, run interpreted, or translated to C.

Only what has an obvious C twin may appear here: scalars, fixed-size arrays in records, `if`, `for` over
a bounded `range`, `math` functions, named constants and calls to other core functions. It must hold in
float32. Discharge current is positive; everything is per cell except `Sample` and `Output`.
"""
