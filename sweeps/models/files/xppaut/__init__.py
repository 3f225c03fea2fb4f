"""The `.ode` files of XPPAUT (Ermentrout, Simulating, Analyzing, and Animating Dynamical Systems).

Where its manual is silent, the reading is that of version 6.11, found by running it.
"""
