"""What is read off a model: its switches, its use of time, its invariant sets and its totals."""
