"""What each time counts for in the objective.

A price is integrated exactly against the line through the drives' consumption, so its points
need not lie on the grid. A drive that burns fuel pays for that, and a demand that is cut has a
price of its own. So has each start of a unit.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.network.case import Case, curtailable, switched_by_rules
from gasjax.network.controlled import Compressor
from gasjax.network.feeds import nominal_gas
from gasjax.physics.arrays import Array
from gasjax.solver.averages import Pieces, Sums
from gasjax.solver.steps import Steps, weights_of

_MWH = 3.6e6  # [kW s]


class Tariff(NamedTuple):
    """By the step that ends at each time. Without a price, a kW s counts 1."""

    area: Float[Array, "time 2"]  # the weights of its two ends
    price: Float[Array, " time"]  # the mean, per kW s
    durations: Float[Array, " time"]  # see `Steps`
    per_cut: Float[Array, " floor"] | None  # what a kg counts that is cut, if that has a price
    per_start: Float[Array, " compressor"]
    starts: Float[Array, " compressor"]  # their count, of the units that no rule switches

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

    def of_starts(self, by_rules: Float[Array, "*sample compressor"] | None) -> Array:
        """What they add to the objective, with the last record's `starts`."""
        return (self.starts if by_rules is None else self.starts + by_rules) @ self.per_start


def tariff_of(case: Case, steps: Steps) -> Tariff:
    per_start = [
        case.objective.scale * (one.start_cost or 0.0) for one in case.compressors.values()
    ]
    of_starts = np.array(per_start, float), _starts(case)
    plain = Tariff(
        steps.area, np.ones(len(steps.clock)), steps.durations, _per_cut(case), *of_starts
    )
    sums, series = pricing_of(case, steps), case.objective.price
    return priced(plain, sums, np.array(series.values)) if sums and series else plain


def priced(tariff: Tariff, pricing: Sums, prices: Float[Array, " point"]) -> Tariff:
    table = pricing(prices, (len(tariff.price), 3))
    return tariff._replace(area=table[:, :2], price=table[:, 2])


def pricing_of(case: Case, steps: Steps) -> Sums | None:
    """From the points of the price, if it counts, to a tariff's `area` and `price`."""
    times, series = np.asarray(steps.clock), case.objective.price
    if series is None or len(times) == 1:
        return None
    pieces, lengths = Pieces.of(np.array(series.times), times), np.diff(times, prepend=-1.0)
    step, area, entries = pieces.step, steps.area[pieces.step], []
    lean = (pieces.ends - times[step]) / lengths[step] + 0.5  # from −½ to ½
    for point, hat in pieces.hats(np.array(series.times), series.steps):
        mean = pieces.lengths * hat.mean(0) / lengths[step]
        late = pieces.lengths * (hat.sum(0) * lean.sum(0) + (hat * lean).sum(0)) / 6
        # A step that leaves out its beginning, as after a jump, has no line to lean on.
        late *= area[:, 0] > 0
        columns = enumerate((area[:, 0] * mean - late, area[:, 1] * mean + late, mean))
        entries += [(step, np.full_like(step, k), point, one / _MWH) for k, one in columns]
    return Sums._make(map(np.concatenate, zip(*entries, strict=True)))


def _per_cut(case: Case) -> Float[np.ndarray, " floor"] | None:
    """By the gross calorific value, as demands are stated."""
    if (price := case.objective.unserved_price) is None:
        return None
    gases = (nominal_gas(case.nodes[id], case.gas, case.gases) for id in curtailable(case))
    per_kg = np.array([gas.calorific_value for gas in gases], float) / (1000 * _MWH)
    return case.objective.scale * price * per_kg


def _starts(case: Case) -> Float[np.ndarray, " compressor"]:
    """After time 0, and at that time too if the day repeats."""
    counts, ruled = np.zeros(len(case.compressors)), switched_by_rules(case)
    for k, (id, unit) in enumerate(case.compressors.items()):
        if unit.running and id not in ruled:
            states = unit.running.at(
                [0.0, *(t for t in unit.running.times if 0 < t < case.horizon)]
            )
            before = states[-1] if case.initial == "periodic" else states[0]
            counts[k] = np.count_nonzero(np.diff(states, prepend=before) & states)
    return counts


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
