"""Differentiable simulation, risk and optimisation of transient gas networks.

The manual shows the public interface: of this module, `gasjax.plot` and `gasjax.stochastic`.
Each name is imported on first use, so that `gasjax --help` need not wait for JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
