"""From a study to stored results: chunks of points go through an engine."""
