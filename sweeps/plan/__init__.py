"""What to compute at a point of a study, and with which engine and coordinates."""
