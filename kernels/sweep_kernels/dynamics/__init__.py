"""The kinds of dynamical system, behind one interface. Nothing else asks which one it has."""
