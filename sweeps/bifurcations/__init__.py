"""Equilibria, branches and bifurcations of a study, and evidence on its stability."""
