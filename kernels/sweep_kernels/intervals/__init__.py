"""A JAX function run on intervals, to bound its Jacobian over a box. Start at `jacobian`."""
