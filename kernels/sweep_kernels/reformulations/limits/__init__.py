"""Give a field its limits where it is 0/0."""
