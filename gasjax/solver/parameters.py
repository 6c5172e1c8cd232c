"""Every number of a case as one pytree, and how it takes the place of a problem's own."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from gasjax.network.case import Case, stations_of, taps_of
from gasjax.physics.arrays import Array
from gasjax.physics.compressors import Compressors
from gasjax.physics.gas import Fluid
from gasjax.physics.pipe import Pipes
from gasjax.physics.valves import ControlValves, Resistors
from gasjax.solver.averages import Sums
from gasjax.solver.binding import ROUNDING
from gasjax.solver.problem import Problem
from gasjax.solver.residual import State
from gasjax.solver.rules import Rules
from gasjax.solver.schedule import Key, placed_series
from gasjax.solver.tariff import priced

Points = dict[str, Any]  # by id, an array with one value for each point of a series; or one for all

_LAWS = "compressors", "control_valves", "resistors"
_OF_THE_SOLVER = {"gate", "typical_flow"}  # fields of those laws that are no numbers of a case
_SERIES: tuple[str, ...] = (
    "demand",
    "supply",
    "pressure",
    "set_point",
    "supply_max",
    "temperature",
    "share",
)
_SERIES += ("leak_diameter",)
_LOWEST = 1e-3  # of the case's own pressure; a number of bar in place of Pa is far below that


class Parameters(eqx.Module):
    """The numbers of a case, in SI, as a pytree whose leaves are all real arrays.

    The dictionaries go by id, and hold the values of a series at its points. The arrays of the
    elements follow the case's order. What a case does not have is empty or None.
    """

    demand: Points  # [kg/s]
    supply: Points
    pressure: Points  # absolute [Pa]
    set_point: Points  # of compressors and control valves [Pa, kg/s, or a ratio]
    supply_max: Points  # at time 0, as the caps of the stations are; their series move with that
    leak_diameter: Points  # [m]
    temperature: Points  # of what a node feeds [K]
    share: dict[str, Points]  # in that, by node and gas; the first gas makes up the rest
    volume: dict[str, Float[Array, ""]]  # [m³]
    initial_pressure: dict[str, Float[Array, ""]]  # [Pa]
    curtail_below: dict[str, Float[Array, ""]]  # [Pa]
    price: Float[Array, "*point"] | None  # per MWh
    start_cost: Float[Array, " compressor"]
    y: Float[Array, " input"]  # the random inputs
    pipes: Pipes
    compressors: Compressors
    control_valves: ControlValves
    resistors: Resistors
    rules: Rules | None
    gas: Fluid | None  # unless gases blend or heat is tracked
    initial: State | None  # the `state` of a `Solution`; None for the case's own start


class Packed(NamedTuple):
    """`Parameters` with the series end to end, which spares a large network thousands of arrays."""

    points: Float[Array, " point"]
    others: Parameters


@dataclasses.dataclass(frozen=True)
class Names:
    """Where the parameters of a case lie in a problem whose series are all free."""

    series: tuple[tuple[Key, int], ...]  # with the counts of their points
    units: tuple[tuple[int, int], ...]  # where those of the `_LAWS` start and stop
    taps: tuple[tuple[str, str, int], ...]  # the field, the id and the station
    lowest: tuple[float, ...]  # for each series; only absolute pressures have a bound

    @classmethod
    def of(cls, case: Case) -> "Names":
        placed = {key: one.acting.series for key, one in placed_series(case).items()}
        series = tuple((key, len(one.times)) for key, one in placed.items())
        lowest = tuple(
            _LOWEST * min(one.values) if _is_pressure(case, key) else -np.inf
            for key, one in placed.items()
        )
        laws = [link.law for link in stations_of(case).values()]
        firsts = (laws.index(law) if law in laws else 0 for law in _LAWS)
        units = tuple(
            (first, first + laws.count(law)) for first, law in zip(firsts, _LAWS, strict=True)
        )
        taps = tuple(
            (name, tap.start, station)
            for station, tap in enumerate(taps_of(case), len(laws))
            for name in _numbers_of(tap.parameters)
        )
        return cls(series, units, taps, lowest)

    def unpacked(self, packed: Packed) -> Parameters:
        fields: dict[str, Any] = defaultdict(dict)
        for key, span in self.spans():
            own = fields[key.quantity].setdefault(key.id, {}) if key.gas else fields[key.quantity]
            own[key.gas or key.id] = packed.points[span]
        return dataclasses.replace(packed.others, **fields)

    def packed(self, parameters: Parameters) -> Packed:
        parts = (getattr(parameters, key.quantity)[key.id] for key, _ in self.series)
        own = [
            one[key.gas] if key.gas else one
            for one, (key, _) in zip(parts, self.series, strict=True)
        ]
        is_known = all(isinstance(one, np.ndarray) for one in own)
        points = (np if is_known else jnp).concatenate([np.zeros(0), *own])
        empty: dict[str, Any] = {name: {} for name in _SERIES}
        return Packed(points, dataclasses.replace(parameters, **empty))

    def spans(self) -> Iterator[tuple[Key, slice]]:
        """Among the points."""
        start = 0
        for key, count in self.series:
            yield key, slice(start, start + count)
            start += count


def _is_pressure(case: Case, key: Key) -> bool:
    if key.quantity == "set_point":
        return getattr(case.edges[key.id], "outlet_pressure", None) is not None
    return key.quantity == "pressure"


def _numbers_of(tap: Any) -> list[str]:
    if tap["role"] == "store":
        return ["volume"] * bool(tap["volume"]) + ["initial_pressure"] * bool(tap["pressure"])
    return ["curtail_below"] * (tap["role"] == "floor")


def parameters_of(case: Case, problem: Problem, names: Names, y: Float[Array, " input"]) -> Packed:
    """The case's own."""
    system, laws, price = problem.system, problem.system.stations.laws, case.objective.price
    fields: dict[str, Any] = {
        name: {} for name in (*_SERIES, "volume", "initial_pressure", "curtail_below")
    }
    for name, id, station in names.taps:
        assert laws.taps
        fields[name][id] = np.array(
            (laws.taps.volume if name == "volume" else laws.taps.pressure)[station]
        )
    for name, (start, stop) in zip(_LAWS, names.units, strict=True):
        law = eqx.filter(getattr(laws, name), eqx.is_inexact_array)
        law = dataclasses.replace(law, **dict.fromkeys(_OF_THE_SOLVER & vars(law).keys()))
        fields[name] = jax.tree.map(lambda leaf: leaf[..., start:stop], law)  # noqa: B023
    others = Parameters(
        **fields,
        price=np.array(price.values) if price else None,
        start_cost=problem.tariff.per_start / system.scale,
        y=y,
        rules=system.rules and dataclasses.replace(system.rules, wiring=None),
        pipes=eqx.filter(system.pipes, eqx.is_inexact_array),
        gas=None if system.tracking else system.fluid,
        initial=None,
    )
    series = placed_series(case).values()
    return Packed(np.array([value for one in series for value in one.acting.series.values]), others)


def with_parameters(
    problem: Problem, names: Names, pricing: Sums | None, parameters: Parameters
) -> Problem:
    """With all of them but the series and the inputs, which are its `Sample`."""
    system, laws = problem.system, problem.system.stations.laws
    for name, (start, stop) in zip(_LAWS, names.units, strict=True):
        put = functools.partial(_put, slice(start, stop))
        law = jax.tree.map(put, getattr(parameters, name), getattr(laws, name), is_leaf=_is_none)
        laws = laws._replace(**{name: law})
    for name, id, station in names.taps:
        field = "volume" if name == "volume" else "pressure"
        values = _put(station, getattr(parameters, name)[id], getattr(laws.taps, field))
        laws = laws._replace(taps=dataclasses.replace(laws.taps, **{field: values}))  # type: ignore[type-var]
    system = dataclasses.replace(
        system,
        pipes=eqx.combine(parameters.pipes, system.pipes),
        stations=dataclasses.replace(system.stations, laws=laws),
        fluid=parameters.gas or system.fluid,
    )
    if system.rules and parameters.rules:
        rules = dataclasses.replace(parameters.rules, wiring=system.rules.wiring)
        system = dataclasses.replace(system, rules=rules)
    tariff = problem.tariff._replace(per_start=system.scale * parameters.start_cost)
    problem = dataclasses.replace(problem, system=system, tariff=tariff)
    if pricing and parameters.price is not None:
        problem = dataclasses.replace(
            problem, tariff=priced(problem.tariff, pricing, parameters.price)
        )
    if parameters.initial is None:
        return problem
    return dataclasses.replace(problem, initial=parameters.initial, start="saved")


def is_physical(packed: Packed, names: Names, follows_law: Bool[Array, " pipe"]) -> Bool[Array, ""]:
    """No check of a case has seen these numbers."""
    own = packed.others
    pipes, efficiency = own.pipes, own.compressors.efficiency
    positive = [
        pipes.length,
        pipes.friction_ratio,
        pipes.soil_temperature,
        efficiency,
        own.volume,
        own.initial_pressure,
    ]
    positive.append(own.gas and (own.gas.specific_energy, own.gas.viscosity))
    caps = own.compressors.caps
    positive.append(caps and (caps.power, caps.ratio, caps.outlet_pressure))
    lowest = np.repeat(names.lowest, [count for _, count in names.series])
    not_negative = pipes.friction_factor, pipes.loss_coefficient, pipes.transfer, own.resistors
    conditions = [
        packed.points > lowest,
        efficiency <= 1,
        *(one.caps.flow >= 0 for one in (own.compressors, own.control_valves) if one.caps),
        *map(jnp.isfinite, jax.tree.leaves(packed)),
        *(leaf > 0 for leaf in jax.tree.leaves(positive)),
        *(leaf >= 0 for leaf in jax.tree.leaves(not_negative)),
        (pipes.roughness > -ROUNDING) & (pipes.roughness < pipes.diameter / 2),
        jnp.where(follows_law, pipes.friction_factor, pipes.roughness) == 0,
    ]
    return jnp.concatenate([jnp.ravel(one) for one in conditions]).all()


def _put(units: slice | int, values: Array | None, into: Any) -> Any:
    return into if values is None else jnp.asarray(into).at[..., units].set(values)


def _is_none(node: Any) -> bool:
    return node is None
