"""Starts in an invariant set: find the set, stay in it, and ask whether it attracts."""
