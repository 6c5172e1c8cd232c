"""A failure from many starts and frictions, drawn from the estimate that its case starts from."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.network.case import Case, spread_of

DRAWS = 32


class Scatter(NamedTuple):
    """What the draws give. What does not happen is NaN."""

    risk: float  # their share in which a limit breaks, demand is cut, or the solution ends
    earliest: float = math.nan  # [s] of the first violations
    latest: float = math.nan
    margin: float = math.nan  # the standard deviation of the least one, in SI


def drawn_inputs(case: Case, y: Float[np.ndarray, " input"]) -> Float[np.ndarray, "draw input"]:
    """Round `y`, whose last entries are the estimate's. None without one.

    They come in opposite pairs, so that their mean is that of the estimate.
    """
    if not ((spread := spread_of(case)) and spread.leading):
        return np.zeros((0, len(y)))
    from gasjax.stochastic.distributions import Normal
    from gasjax.stochastic.sampling import points

    half = points([Normal()] * spread.leading, 0, DRAWS // 2, 0, "sobol")
    return y + np.pad(np.vstack([half, -half]), [(0, 0), (len(y) - spread.leading, 0)])
