"""What can be read off a model's program: its switches, and how it depends on time."""
