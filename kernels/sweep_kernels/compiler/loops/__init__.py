"""From a JAX function to machine code that keeps its arrays in memory, and loops over them.

Straight-line code grows with a model, and the time to compile it grows faster. This code does not.
A lane still holds one point, so every entry of an array is a whole vector register, and an
irregular index costs no more than a regular one.
"""
