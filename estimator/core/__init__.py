"""The portable step: compiled by numba, run interpreted, or translated to C.

It has four parts, which `start`, `jobs` and `step` call. `parameters`, `state` and `ports` hold the records.

1. The model: `tables`, `circuit`, `thermal`, `model`
2. The filter: `kalman`, `predict`, `model_error`, `linearise`, `correct`, `evidence`, `mixture`, `anchor`,
   `learned`, `extremes`
3. The supervisor: `diagnostics`, `supervisor`, `flags`, `sweeps`
4. The gauge: `gauge`, `power`, `display`

Only what has an obvious C twin may appear here: scalars, fixed-size arrays in records, `if`, `for` over
a bounded `range`, `math` functions, named constants and calls to other core functions. It must hold in
float32. Discharge current is positive; everything is per cell except `Sample` and `Output`.
"""
