"""Gas laws, friction, pipe models and station laws: formulas, no grids."""
