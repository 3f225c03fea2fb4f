"""Equilibria, and the continuation of equilibria, cycles and bifurcations."""
