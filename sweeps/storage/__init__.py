"""The Zarr store: writing it, opening it, and getting from a dataset back to its plan."""
