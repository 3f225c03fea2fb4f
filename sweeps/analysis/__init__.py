"""From a dataset to tables."""
