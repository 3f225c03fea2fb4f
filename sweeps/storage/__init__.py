"""The Zarr store: its layout, writing it and opening it."""
