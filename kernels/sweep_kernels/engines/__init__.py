"""Two ways to run a kernel over many points: `simd` and `xla`."""
