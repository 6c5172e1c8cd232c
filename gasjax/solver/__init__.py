"""Grid, residual, Newton, linear solve, time loop and derivatives."""
