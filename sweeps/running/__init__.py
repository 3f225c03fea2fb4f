"""From a plan to stored results: chunks of points go to threads or to a cluster."""
