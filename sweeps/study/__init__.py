"""From a file or from Python arguments to a checked study, and its points."""
