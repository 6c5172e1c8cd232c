"""Uncertainty quantification: by sparse grids where they converge, and else by sampling."""
