"""Numerics on plain arrays: compile, integrate and classify. Knows no names or studies."""
