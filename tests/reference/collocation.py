"""Mean, spread and violation probabilities over uniform inputs, by a full Gauss-Legendre grid."""

from itertools import product

import numpy as np
from numpy.polynomial import legendre

SAMPLES = 300  # midpoints per input, on which the interpolated pressures meet their limits


def statistics(case, run_at, order):
    """`run_at(y)` solves the case. For two inputs, with `order` points along each."""
    points, weights = legendre.leggauss(order)
    runs = [run_at(np.array(y)) for y in product(points, repeat=2)]
    objectives, weights = np.array([run.objective for run in runs]), np.kron(weights, weights) / 4
    mean = weights @ objectives

    samples = (np.arange(SAMPLES) + 0.5) * 2 / SAMPLES - 1
    along = legendre.legvander(samples, order - 1) @ np.linalg.inv(
        legendre.legvander(points, order - 1)
    )
    violation, broken = {}, False
    for name, node in case.nodes.items():
        if node.pressure_min is None and node.pressure_max is None:
            continue
        histories = np.array([run.history[:, runs[0].nodes.index(name)] for run in runs])
        # The extremes have kinks in y, so they are taken after the interpolation.
        rows = (np.kron(first, along) @ histories for first in along)
        lowest, highest = np.hstack([[row.min(axis=1), row.max(axis=1)] for row in rows])
        below, above = lowest < (node.pressure_min or 0), highest > (node.pressure_max or np.inf)
        violation[name] = {"below": below.mean(), "above": above.mean()}
        broken = broken | below | above
    return {
        "mean": mean,
        "std": np.sqrt(weights @ (objectives - mean) ** 2),
        "violation": violation,
        "joint_violation": np.mean(broken),
    }
