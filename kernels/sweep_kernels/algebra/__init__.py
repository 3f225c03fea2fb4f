"""Small dense linear algebra and Newton's method, for one point."""
