"""The cheapest safe schedule: what is free, a model of the risk, the search, and its proof."""
