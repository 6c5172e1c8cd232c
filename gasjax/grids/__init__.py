"""Where a case is discretised: its time steps, cells and models. Nothing here solves."""
