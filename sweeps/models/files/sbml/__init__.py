"""SBML files, through libsbml (Keating and others, SBML Level 3: an extensible format for the
exchange and reuse of biological models)."""
