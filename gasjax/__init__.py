"""Differentiable simulation, risk and optimisation of transient gas networks.

The names listed here, in `gasjax.plot` and in `gasjax.stochastic` are the public interface.
Each is imported on first use, so that `gasjax --help` need not wait for JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
