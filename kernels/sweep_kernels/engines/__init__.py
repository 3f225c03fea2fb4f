"""Columns, kernels and stages, and two ways to run them over many points: `simd` and `xla`."""
