"""The flow that can be added at a given risk."""
