"""One adaptive step of one trajectory, and the coordinates it is taken in."""
