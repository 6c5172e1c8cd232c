"""What each time counts for in the objective.

A price is integrated exactly against the line through the drives' consumption, so its points
need not lie on the grid. A drive that burns fuel pays for that, and a demand that is cut has a
price of its own.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.grids.points import Dense
from gasjax.network.case import Case, curtailable
from gasjax.network.controlled import Compressor
from gasjax.network.feeds import nominal_gas
from gasjax.physics.arrays import Array
from gasjax.solver.averages import Pieces
from gasjax.solver.steps import Steps, weights_of

_MWH = 3.6e6  # [kW s]


class Tariff(NamedTuple):
    """By the step that ends at each time. Without a price, a kW s counts 1."""

    area: Float[Array, "time 2"]  # the weights of its two ends
    price: Float[Array, " time"]  # the mean, per kW s
    durations: Float[Array, " time"]  # see `Steps`
    per_cut: Float[Array, " floor"] | None  # what a kg counts that is cut, if that has a price

    @property
    def weights(self) -> Float[Array, " time"]:
        """`weights @ cost` is what the drives add to the objective."""
        return weights_of(self.area)

    def objective(
        self, cost: Float[Array, " time *sample"], cut: Float[Array, "time *sample floor"]
    ) -> Float[Array, "*sample"]:
        """From the records' `cost`, and the demands that are cut [kg/s]."""
        if self.per_cut is None:
            return self.weights @ cost
        return self.weights @ cost + self.durations @ (cut @ self.per_cut)


def tariff_of(case: Case, steps: Steps) -> Tariff:
    times, series = np.asarray(steps.clock), case.objective.price
    if series is None or len(times) == 1:
        return Tariff(steps.area, np.ones(len(times)), steps.durations, _per_cut(case))
    price = Dense("node", 0, False, np.array(series.times), np.array(series.values), series.steps)
    pieces, lengths = Pieces.of(price.times, times), np.diff(times, prepend=-1.0)
    values = pieces.values(price) / _MWH
    lean = (pieces.ends - times[pieces.step]) / lengths[pieces.step] + 0.5  # from −½ to ½
    mean = pieces.integrals(values.mean(0)) / lengths
    late = pieces.integrals((values.sum(0) * lean.sum(0) + (values * lean).sum(0)) / 6)
    # A step that leaves out its beginning, as after a jump, has no line to lean on.
    late *= steps.area[:, 0] > 0
    area = steps.area * mean[:, None] + np.outer(late, [-1, 1])
    return Tariff(area, mean, steps.durations, _per_cut(case))


def _per_cut(case: Case) -> Float[np.ndarray, " floor"] | None:
    """By the gross calorific value, as demands are stated."""
    if (price := case.objective.unserved_price) is None:
        return None
    gases = (nominal_gas(case.nodes[id], case.gas, case.gases) for id in curtailable(case))
    per_kg = np.array([gas.calorific_value for gas in gases], float) / (1000 * _MWH)
    return case.objective.scale * price * per_kg


def pays_for_fuel(case: Case, unit: Compressor) -> bool:
    """Whether any fuel that it burns is what the price is paid on. A `drive` says so itself."""
    return bool(case.objective.price and unit.drive is None)


def drive_of(case: Case, id: str) -> dict[str, tuple[float, float, float]]:
    """The parameter of a compressor's law that its fuel replaces. A map has its own curves."""
    unit = case.compressors.get(id)
    if not (unit and unit.fuel_efficiency and pays_for_fuel(case, unit)) or unit.map:
        return {}
    return {"drive": (0.0, 1 / unit.fuel_efficiency, 0.0)}


def most_worth(case: Case) -> float:
    """Of one kW over the horizon."""
    price = case.objective.price
    return case.horizon * (max(map(abs, price.values)) / _MWH if price else 1.0)
