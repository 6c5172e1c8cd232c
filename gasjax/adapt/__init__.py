"""Error control: the solve, estimate, mark and refine loop (the paper's ANet)."""
