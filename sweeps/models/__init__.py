"""What a model is, and the three ways to write one."""
