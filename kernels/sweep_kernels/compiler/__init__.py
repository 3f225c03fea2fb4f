"""From a JAX function to a scalar graph, and from that to vector machine code."""
