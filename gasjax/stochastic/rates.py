"""The constants of the multilevel method, and the tolerances that follow from them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .result import Collocation, Rates

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import NDArray


def stochastic_tolerances(
    ladder: Sequence[float], size: float, tol: float, rates: Rates
) -> Float[NDArray, " level"]:
    """The cheapest tolerances, coarsest level first, whose errors sum to `tol` / 2.

    This is step 4 of Table 2. `ladder` holds the η_h of each level, and `size` is η_h of
    level −1: the size of the mean.
    """
    work = (np.array(ladder) / ladder[0]) ** -rates.s
    work[1:] = work[1:] + work[:-1]  # a correction needs both of its levels
    below = np.array([size, *ladder[:-1]])
    shares = (work / below) ** (rates.mu / (rates.mu + 1)) * below
    return shares / shares.sum() * tol / (2 * rates.c_y)


def fit_rates(
    ladder: Sequence[float],
    values: Float[NDArray, "2 point"],
    work: Sequence[float],
    pilot: Collocation,
) -> Rates:
    """Fit C_H and s to the same points on two levels, and C_Y and μ to one run of ASmol.

    A constant that the samples do not show keeps its default. The bounds keep a freak fit from
    starving a level.
    """
    c_h, c_y, s, mu = Rates.c_h, Rates.c_y, Rates.s, Rates.mu
    if gap := np.abs(values[1] - values[0]).mean():
        c_h = gap / (ladder[0] - ladder[1])
    if min(work) > 0:
        s = np.clip(np.log(work[1] / work[0]) / np.log(ladder[0] / ladder[1]), 0.05, 6)

    history, probes = pilot.history, pilot.points - len(pilot.grid)
    steps = [step for step in history if step.mean != history[-1].mean and step.error_estimate]
    errors = np.array([abs(step.mean - history[-1].mean) for step in steps])
    counts = [max(step.points - probes, values.shape[1]) for step in steps]
    if steps:
        c_y = np.clip(max(errors / [step.error_estimate for step in steps]), 1e-3, 10)
    if len(set(counts)) > 1:
        # Weighted towards the later steps, which are nearer to the asymptotic rate.
        slope = np.polyfit(np.log(counts), np.log(errors), 1, w=counts)[0]
        mu = np.clip(-slope, 0.25, 8)
    return Rates(float(c_h), float(c_y), float(s), float(mu))
