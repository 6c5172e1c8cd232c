"""Uncertain inputs: as a case states them, and as the flat list that y indexes."""

import math
from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from jaxtyping import Float
from pydantic import Field

from gasjax.network.history import History, mass_flows
from gasjax.schema import units
from gasjax.schema.faults import listed
from gasjax.schema.series import Series, Shares
from gasjax.schema.sizes import MAX_TABLE_POINTS, MAX_TERMS
from gasjax.schema.stated import Conversion
from gasjax.schema.table import Table, exclusive_keys
from gasjax.schema.values import (
    Duration,
    FlowChange,
    Id,
    NamedSeries,
    Number,
    Positive,
    Quantity,
    QuantitySeries,
    Share,
)

if TYPE_CHECKING:
    from gasjax.stochastic import Distribution

_PARAMETERS = {
    "uniform": ("bounds",),
    "normal": ("mean", "std"),
    "truncated-normal": ("mean", "std", "bounds"),
    "beta": ("shape", "bounds"),
    "triangular": ("bounds", "mode"),
    "lognormal": ("mean", "std"),
}
Law = Literal["uniform", "normal", "truncated-normal", "beta", "triangular", "lognormal"]
# All the keys of the entries that bring their own distribution.
_OWN_KEYS = {"history": ("nodes", "terms", "variance"), "outage": ("probability", "duration")}
FRAIL_TABLES = ("compressors", "valves", "control_valves")  # whose elements can have an outage
ESTIMATE = "estimate"  # the name and the quantity of the inputs that an estimated start brings
_CONSTANTS = {"roughness": "pipes", "diameter": "leaks"}  # no series; with their targets
_NEEDED = {"truncated-normal": "bounds", "beta": "shape"}
_Change = Annotated[Series, FlowChange(units.FLOW, least=-1e7, most=1e7)]
_Warming = Annotated[Series, QuantitySeries(units.TEMPERATURE_DIFFERENCE, least=-100, most=100)]


class Uncertain(Table):
    """A random number y. Each target gets y times the perturbation added."""

    _exclusive: ClassVar = (
        "demand",
        "supply",
        "pressure",
        "roughness",
        "diameter",
        "history",
        "outage",
        "gas",
        "temperature",
        "soil_temperature",
    )
    _needs_one: ClassVar = True

    name: Id = Field(description="The name of y in results.")
    distribution: Law | None = Field(
        default=None, description='Of y. The default is "uniform", and "normal" for a fluctuation.'
    )
    bounds: tuple[Number, Number] | None = Field(
        default=None, description="The lowest and highest y; [-1, 1] by default."
    )
    mean: Number | None = Field(
        default=None,
        description="Of a normal y, before truncation (0 by default), or a lognormal one.",
    )
    std: Positive | None = Field(
        default=None,
        description="Of a normal y, before truncation (1 by default), or a lognormal one.",
    )
    shape: tuple[Positive, Positive] | None = Field(default=None, description="[a, b] of a beta y.")
    mode: Number | None = Field(
        default=None, description="The peak of a triangular y; the middle by default."
    )
    nodes: tuple[Id, ...] = Field(
        default=(), description="Whose demand, supply, pressure, gas or temperature is uncertain."
    )
    pipes: tuple[Id, ...] = Field(default=(), description="Whose roughness is uncertain.")
    leaks: tuple[Id, ...] = Field(default=(), description="Whose diameter is uncertain.")
    demand: _Change | None = Field(
        default=None,
        description="Demand added per unit of y [kg/s], or per cent of each node's own.",
    )
    supply: _Change | None = Field(default=None, description="The same of a supply [kg/s].")
    pressure: Annotated[Series, QuantitySeries(units.PRESSURE_DIFFERENCE)] | None = Field(
        default=None, description="Added to the given pressure per unit of y [Pa]."
    )
    roughness: Annotated[float, Quantity(units.BORE)] | None = Field(
        default=None, description="Roughness added per unit of y [m]."
    )
    diameter: Annotated[float, Quantity(units.BORE)] | None = Field(
        default=None, description="Added to that of the leaks per unit of y [m]."
    )
    gas: (
        Annotated[Mapping[str, Series], NamedSeries(each=QuantitySeries(least=-1, most=1))] | None
    ) = Field(
        default=None, description="Added per unit of y to one gas's share in what the nodes feed."
    )
    temperature: _Warming | None = Field(
        default=None, description="Added per unit of y to that of what the nodes feed [K]."
    )
    soil_temperature: _Warming | None = Field(
        default=None,
        description="Added per unit of y to that of the soil at the nodes, or else everywhere [K].",
    )
    correlation_time: Duration | None = Field(
        default=None,
        description="Makes a flow fluctuate; its series is then the standard deviation [s].",
    )
    terms: Annotated[int, Field(strict=True, ge=1, le=MAX_TERMS)] | None = Field(
        default=None, description="How many terms of a fluctuation or a history to keep."
    )
    variance: Share | None = Field(
        default=None, description="Or the share of its variance to keep; 0.95 by default."
    )
    history: History | None = Field(
        default=None, description="Past demands. Their deviations from the mean are added."
    )
    outage: Id | None = Field(
        default=None,
        description="A compressor, valve or source that may fail, or a leak that may open.",
    )
    probability: Annotated[float, Quantity(above=0, least=1e-12, most=1)] | None = Field(
        default=None, description="That it fails within the horizon, at a uniformly random time."
    )
    duration: Duration | None = Field(
        default=None, description="Of the outage; by default it lasts to the end [s]."
    )

    def _faults(self) -> Iterator[str]:
        stated, quantity = self.model_fields_set, _quantity(self)
        if {"terms", "variance"} <= stated:
            yield '"terms" and "variance" exclude each other; keep one'
        if quantity in _OWN_KEYS:
            if others := sorted(stated - {"name", *self._exclusive, *_OWN_KEYS[quantity]}):
                yield f'"{quantity}" takes {listed(_OWN_KEYS[quantity])}; drop {listed(others)}'
            if quantity == "outage" and "probability" not in stated:
                yield '"outage" needs the "probability" that it happens within the horizon; add it'
            return
        if others := sorted(stated.intersection(_OWN_KEYS["outage"])):
            yield f'only an "outage" has {listed(others)}; name one, or drop that'
        if quantity:
            right = _CONSTANTS.get(quantity, "nodes")
            wrong = [
                key for key in ("nodes", "pipes", "leaks") if key != right and getattr(self, key)
            ]
            if wrong or (getattr(self, right) == () and quantity != "soil_temperature"):
                rest = f", and no {listed(wrong)}" * bool(wrong)
                yield f'an uncertain {quantity} needs a list of "{right}"{rest}'
        if self.gas and len(self.gas) > 1:
            yield '"gas" names one gas; give each an entry, and perhaps a [[correlation]]'
        if "correlation_time" not in stated and stated & {"terms", "variance"}:
            yield '"terms" and "variance" belong to a fluctuation; add "correlation_time"'
        if "correlation_time" in stated and stated & {"pressure", *_CONSTANTS}:
            yield (
                "only a demand or a supply can fluctuate, or a gas or a temperature; "
                'drop "correlation_time"'
            )
        if self.distribution is not None or "distribution" not in stated:
            yield from self._distribution_faults()

    def _distribution_faults(self) -> Iterator[str]:
        stated, law = self.model_fields_set, _law(self)
        for name in ("bounds", "mean", "std", "shape", "mode"):
            if name in stated and name not in _PARAMETERS[law]:
                yield f'"{law}" takes {listed(_PARAMETERS[law])}; drop "{name}"'
        if law in _NEEDED and _NEEDED[law] not in stated:
            yield f'"{law}" needs "{_NEEDED[law]}"; add it as a list of two numbers'
        if self.correlation_time and law == "normal" and stated & {"mean", "std"}:
            yield 'the series of a fluctuation is its standard deviation; drop "mean" and "std"'
        if law == "lognormal" and self.correlation_time:
            yield 'the terms of a fluctuation cannot be "lognormal"; drop "distribution"'
        elif law == "lognormal" and not {"mean", "std"} <= stated:
            yield '"lognormal" needs "mean" and "std", those of y itself; add both'
        elif law == "lognormal" and self.mean is not None and self.mean <= 0:
            yield 'a "lognormal" y is positive; give a "mean" above 0'
        low, high = self.bounds or (-1.0, 1.0)
        if low >= high:
            yield f"bounds = [{low:g}, {high:g}] must rise; write the lower one first"
        elif self.mode is not None and not low <= self.mode <= high:
            yield f'"mode" must lie within the bounds [{low:g}, {high:g}]'


def _law(entry: Uncertain) -> str:
    return entry.distribution or ("uniform" if entry.correlation_time is None else "normal")


def _quantity(entry: Uncertain) -> str | None:
    stated = entry.model_fields_set
    return next((name for name in exclusive_keys(Uncertain) if name in stated), None)


class Outage(NamedTuple):
    """An element that fails at y times the horizon, if y is below 1."""

    id: str
    of_source: bool  # or of a leak; else of an edge
    duration: float = math.inf  # [s]


@dataclass(frozen=True)
class RandomInput:
    """One component of y: each target's `quantity` gets y times `series` added."""

    name: str
    group: str  # the name of its [[uncertain]] entry
    distribution: "Distribution"  # of y
    quantity: str  # the key of that entry, such as "demand"; a history's is that too
    targets: tuple[str, ...]
    series: Series  # SI; constant for a roughness
    weights: tuple[float, ...] | None = None  # a factor for each target
    outage: Outage | None = None  # which has no targets
    gas: str | None = None  # whose share it changes

    @property
    def is_relative(self) -> bool:
        """Whether the series is a share of each target's own flow."""
        return isinstance(self.series, Shares)


def datum_with(
    inputs: Iterable[RandomInput],
    ys: Iterable[float],
    key: str,
    id: str,
    times: Float[np.ndarray, " time"],
    stated: Float[np.ndarray, " time"],
) -> Float[np.ndarray, " time"]:
    """A node's "demand", "supply" or "pressure", with what the inputs add to it at these values."""
    found = stated
    for one, y in zip(inputs, ys, strict=True):
        if one.quantity in ("demand", "supply", "pressure") and id in one.targets:
            weight = one.weights[one.targets.index(id)] if one.weights else 1.0
            unit = stated if one.is_relative else 1 if one.quantity == key else -1
            found = found + y * weight * unit * one.series.at(times)
    return found


def outage_input(name: str, outage: Outage, probability: float) -> RandomInput:
    from gasjax.stochastic.distributions import Occurrence

    nothing = Series([0.0], [0.0])
    return RandomInput(name, name, Occurrence(probability), "outage", (), nothing, outage=outage)


def estimate_inputs(count: int) -> list[RandomInput]:
    """For the leading modes of the estimate that a case starts from. They come last."""
    from gasjax.stochastic.distributions import Normal

    names, nothing = (f"{ESTIMATE}[{mode}]" for mode in range(1, count + 1)), Series([0.0], [0.0])
    return [RandomInput(name, ESTIMATE, Normal(), ESTIMATE, (), nothing) for name in names]


def expand(
    entry: Uncertain,
    horizon: float,
    conversion: Conversion,
    nodes: Collection[str],
    edges: Container[str],
) -> tuple[list[RandomInput], float | None]:
    """The components of y for one entry, and the share of variance kept if it has several."""
    if entry.history:
        return _from_history(entry, entry.history, conversion)
    if entry.outage and entry.probability:
        outage = Outage(entry.outage, entry.outage not in edges, entry.duration or math.inf)
        return [outage_input(entry.name, outage, entry.probability)], None
    quantity = str(_quantity(entry))
    given, targets = (
        getattr(entry, quantity),
        entry.nodes or entry.pipes or entry.leaks or tuple(nodes),
    )
    gas, given = next(iter(given.items())) if entry.gas else (None, given)
    series = Series([0.0], [given]) if quantity in _CONSTANTS else given
    distribution = _distribution(entry)
    if entry.correlation_time is None:
        return [
            RandomInput(entry.name, entry.name, distribution, quantity, targets, series, gas=gas)
        ], None
    distribution = _distribution(entry, shift=distribution.mean, scale=distribution.std)
    times, modes, kept = _modes(entry, series, horizon)
    deviation = series.at(times)
    return [
        RandomInput(
            f"{entry.name}[{term}]",
            entry.name,
            distribution,
            quantity,
            targets,
            (Shares if isinstance(series, Shares) else Series)(
                times, deviation * mode, steps=series.steps
            ),
            gas=gas,
        )
        for term, mode in enumerate(modes, start=1)
    ], kept


def _from_history(
    entry: Uncertain, history: History, conversion: Conversion
) -> tuple[list[RandomInput], float]:
    from gasjax.stochastic.components import principal_components

    columns = list(history.demands)
    nodes = entry.nodes or tuple(columns)
    table = mass_flows(history, conversion)[:, [columns.index(id) for id in nodes]]
    patterns, laws, kept = principal_components(table, entry.variance or 0.95, entry.terms)
    sizes = np.abs(patterns).max(axis=1)
    return [
        RandomInput(
            f"{entry.name}[{k + 1}]",
            entry.name,
            law,
            "demand",
            nodes,
            Series([0.0], [sizes[k]]),
            tuple((patterns[k] / sizes[k]).tolist()),
        )
        for k, law in enumerate(laws)
    ], kept


def _distribution(entry: Uncertain, shift: float = 0.0, scale: float = 1.0) -> "Distribution":
    """The distribution of (y − shift) / scale."""
    from gasjax import stochastic  # a case without uncertainty is spared its import
    from gasjax.stochastic.distributions import LogNormal

    low, high = ((bound - shift) / scale for bound in entry.bounds or (-1.0, 1.0))
    mean, std = ((entry.mean or 0.0) - shift) / scale, (entry.std or 1.0) / scale
    match _law(entry):
        case "uniform":
            return stochastic.Uniform(low, high)
        case "normal":
            return stochastic.Normal(mean, std)
        case "truncated-normal":
            return stochastic.TruncatedNormal(mean, std, low, high)
        case "lognormal":
            return LogNormal(mean, std)
        case "beta":
            assert entry.shape
            return stochastic.Beta(*entry.shape, low, high)
    mode = (low + high) / 2 if entry.mode is None else (entry.mode - shift) / scale
    return stochastic.Triangular(low, mode, high)


def _modes(entry: Uncertain, series: Series, horizon: float) -> tuple[Any, Any, float]:
    """Times, the modes there, and the share of the variance that they hold."""
    from gasjax.stochastic import karhunen_loeve, karhunen_loeve_terms

    assert entry.correlation_time
    if horizon <= 1e-9 * entry.correlation_time:  # no time to change
        return np.zeros(1), np.ones((1, 1)), 1.0
    share = entry.variance or 0.95
    terms = entry.terms or karhunen_loeve_terms(horizon, entry.correlation_time, share)
    if terms > MAX_TERMS:
        raise ValueError(
            f"keeping {share:g} of the variance takes {terms} terms, and gasjax takes {MAX_TERMS}; "
            'lower "variance", give "terms", or lengthen "correlation_time"'
        )
    # Every time is a kink that costs the solver steps, so there are few, shared where possible.
    count = next(n for n in (6, 12, 24, 48, 72, 96, 144, 192, 288, 384, 768) if n >= 3 * terms)
    regular = np.arange(count + 1) * horizon / count
    own = np.array([t for t in series.times if 0 < t < horizon])
    if own.size:
        gap = np.array([np.abs(own - time).min() for time in regular])
        gap[[0, -1]] = np.inf
        regular = regular[gap > 0.1 * horizon / count]
    times = np.union1d(regular, own)
    if terms * len(times) > MAX_TABLE_POINTS:
        raise ValueError("the standard deviation has too many points; thin its series out")
    expansion = karhunen_loeve(times, entry.correlation_time, terms=terms)
    modes = expansion.modes
    left, right = modes[:, :-1], modes[:, 1:]
    if series.steps:
        left = right = (left + right) / 2
        modes = np.column_stack([left, left[:, -1]])
    # Straight lines cut the crests off a wave; give each mode its variance back.
    held = (left**2 + left * right + right**2) @ np.diff(times) / 3
    return times, modes * np.sqrt(expansion.eigenvalues / held)[:, None], expansion.variance_kept
