"""The parts of the optimiser: free set points, a smooth probability, and the search."""
