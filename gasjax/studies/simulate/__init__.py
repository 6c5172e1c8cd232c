"""One run of a case: to a tolerance, or on a fixed grid as a function for JAX."""
