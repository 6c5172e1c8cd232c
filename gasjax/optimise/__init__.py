"""Trust-region steps under chance constraints. It knows nothing of gas."""
