"""The verbs `estimate` and `leaks`."""
