"""The cheapest safe schedule: free set points, a smooth probability, and the search."""
