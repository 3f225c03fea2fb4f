"""Columns, kernels and stages, and the engines that run them: `simd`, `xla` and `opencl`."""
