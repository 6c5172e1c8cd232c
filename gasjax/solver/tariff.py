"""What each time counts for in the objective.

A price is integrated exactly against the line through the drives' consumption, so its points
need not lie on the grid.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.grids.points import Dense
from gasjax.network.case import Case
from gasjax.physics.arrays import Array
from gasjax.solver.averages import Pieces
from gasjax.solver.steps import Steps, weights_of

_MWH = 3.6e6  # [kW s]


class Tariff(NamedTuple):
    """By the step that ends at each time. Without a price, a kW s counts 1."""

    area: Float[Array, "time 2"]  # the weights of its two ends
    price: Float[Array, " time"]  # the mean, per kW s

    @property
    def weights(self) -> Float[Array, " time"]:
        """`weights @ cost` is the objective."""
        return weights_of(self.area)


def tariff_of(case: Case, steps: Steps) -> Tariff:
    times, series = np.asarray(steps.clock), case.objective.price
    if series is None or len(times) == 1:
        return Tariff(steps.area, np.ones(len(times)))
    price = Dense("node", 0, False, np.array(series.times), np.array(series.values), series.steps)
    pieces, lengths = Pieces.of(price.times, times), np.diff(times, prepend=-1.0)
    values = pieces.values(price) / _MWH
    lean = (pieces.ends - times[pieces.step]) / lengths[pieces.step] + 0.5  # from −½ to ½
    mean = pieces.integrals(values.mean(0)) / lengths
    late = pieces.integrals((values.sum(0) * lean.sum(0) + (values * lean).sum(0)) / 6)
    # A step that leaves out its beginning, as after a jump, has no line to lean on.
    late *= steps.area[:, 0] > 0
    return Tariff(steps.area * mean[:, None] + np.outer(late, [-1, 1]), mean)


def most_worth(case: Case) -> float:
    """Of one kW over the horizon."""
    price = case.objective.price
    return case.horizon * (max(map(abs, price.values)) / _MWH if price else 1.0)
