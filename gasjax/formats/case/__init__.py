"""The case file, and the GasLib files that it may name."""
