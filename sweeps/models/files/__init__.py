"""Translate XPPAUT and SBML files into the tables of a study."""
