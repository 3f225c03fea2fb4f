"""From a dataset to figures."""
