"""Differentiable simulation, risk and optimisation of transient gas networks."""
