"""Measures taken on request, once a trajectory is on its attractor."""
