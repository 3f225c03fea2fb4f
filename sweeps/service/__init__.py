"""Share one machine over HTTP: a queue of jobs, their results, and a page to explore them."""
