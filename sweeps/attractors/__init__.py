"""Tell attractors apart, and give each one number across the whole study."""
