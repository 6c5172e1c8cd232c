"""One way to read every kind of result, so that each plot and table is written once."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from gasjax.errors import InputError
from gasjax.network.display import Display
from gasjax.network.limits import (
    KINDS,
    OBSERVABLES,
    POWER,
    PRESSURE,
    Limit,
    Observable,
    crossing_times,
    excess,
    limited,
    limits_of,
    observables_of,
    with_corners,
)
from gasjax.results.estimate import Estimate
from gasjax.results.events import stopped_in
from gasjax.results.optimum import Optimum
from gasjax.results.result import Result, verb_of
from gasjax.results.simulation import Simulation
from gasjax.results.study import Extreme, Study, quantiles_of
from gasjax.results.sweep import Sweep
from gasjax.results.variables import in_force
from gasjax.schema.faults import quoted, suggestion

Band = Float[np.ndarray, "2 time"]
Kind = TypeVar("Kind", bound=Result)

_MOST_RANKED = 20_000  # samples of a sweep from which causes are told
_SAMPLES_PER_INPUT = 10  # with fewer, correlations are chance


class View:
    """Pressures are in bar, powers in kW and times in seconds. Histories have a row per time."""

    band_name = ""
    band_edges: tuple[str, ...] = ()  # the names of its two
    day: xr.Dataset | None = (
        None  # a run with its flows: under uncertainty, that of the mean inputs
    )
    risk: pd.DataFrame  # by the index of `limits`: the probability that it is broken then

    def __init__(self, result: Any) -> None:
        self.result, self.case, self.data = result, result.case, result.dataset
        self.times = self.data["time"].to_numpy()
        self.hours = self.times / 3600
        self.steady = len(self.times) == 1
        # By place; under uncertainty, the mean. A result need not hold every quantity.
        self.histories = dict.fromkeys(OBSERVABLES.values(), pd.DataFrame(index=self.times))
        self.random = False  # whether there is more than one outcome
        self.limited = set(limited(self.case, PRESSURE))
        self.shown = Display(self.case)
        self.clock = self.shown.clock
        self._bands: dict[Observable, tuple[pd.DataFrame, pd.DataFrame]] = {}

    @property
    def pressure(self) -> pd.DataFrame:
        return self.histories[PRESSURE]

    @property
    def power(self) -> pd.DataFrame:
        return self.histories[POWER]

    @cached_property
    def limits(self) -> pd.DataFrame:
        """One row per limit, the worst first, indexed by its place in `limits_of`.

        `probability` lies between `low` and `high`, and peaks at `time_s`. `reach` is the extreme
        over time, or its mean, and `margin` how far that stays within the limit's `value`. Of one
        that has a `course`, all three are those at `time_s`.
        """
        limits, chances = limits_of(self.case), self._chances()
        times = np.nan_to_num(chances["time_s"])
        table = pd.DataFrame(
            {
                "id": pd.Series([one.id for one in limits], dtype=str),
                "kind": pd.Series([one.kind for one in limits], dtype=str),
                "value": np.array(in_force(limits, times), float),
                "course": pd.Series([one.course for one in limits], dtype=object),
                "reach": np.fromiter(map(self._reach, limits, times), float),
                **chances,
            }
        )
        table["margin"] = np.array([one.sign for one in limits]) * (table["value"] - table["reach"])
        share = table["margin"] / table["value"].clip(lower=1e-9)
        return table.iloc[np.lexsort((share, -table["probability"]))]

    def limits_on(self, of: Observable) -> pd.DataFrame:
        kinds = [name for name, kind in KINDS.items() if kind.quantity == of]
        return self.limits[self.limits["kind"].isin(kinds)]

    @property
    def limits_at_nodes(self) -> pd.DataFrame:
        tables = self.limits["kind"].map(lambda kind: KINDS[kind].quantity.table)
        return self.limits[tables == PRESSURE.table]

    def of_day(self, name: str, **selection: str) -> pd.DataFrame:
        """A history of the `day`, by place. It is empty if there is none."""
        if self.day is None or name not in self.day:
            return pd.DataFrame()
        return self.day[name].sel(selection).to_pandas()

    @cached_property
    def supplies(self) -> pd.DataFrame:
        """What each source feeds in the course of the `day` [kg/s]."""
        flow, outflow, fuel = map(self.of_day, ("flow", "outflow", "fuel"))
        sources = [id for id, node in self.case.nodes.items() if node.pressure or node.supply]
        fed = {id: np.zeros(len(flow)) for id in sources}
        for id, edge in self.case.edges.items():
            if edge.start in fed:
                fed[edge.start] += flow[id].to_numpy() + np.asarray(fuel.get(id, 0.0))
            if edge.end in fed:
                fed[edge.end] -= outflow[id].to_numpy()
        return pd.DataFrame(fed, flow.index)

    @cached_property
    def stopped(self) -> pd.DataFrame:
        return pd.DataFrame() if self.day is None else stopped_in(self.day)

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """Each node's `lowest`, `highest` and `final` pressure; those nearest to a limit first."""
        table = extremes_of(self.pressure).sort_values("lowest", kind="stable")
        first = self.limits_on(PRESSURE)["id"]
        return table.loc[list(dict.fromkeys([*first, *table.index]))]

    @cached_property
    def compressors(self) -> pd.DataFrame:
        """The same of each compressor's power; those with a limit first, then the busiest."""
        table = extremes_of(self.power).sort_values("highest", ascending=False, kind="stable")
        first = self.limits_on(POWER)["id"]
        return table.loc[[id for id in dict.fromkeys([*first, *table.index]) if id in table.index]]

    def bands(self, of: Observable) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The edges of the band that `band_name` describes, at all places of `histories`."""
        if of not in self._bands:
            low, high = (
                pd.DataFrame(one, self.times, self.histories[of].columns)
                for one in self._band_edges(of)
            )
            self._bands[of] = low, high
        return self._bands[of]

    def band(self, of: Observable, id: str) -> Band:
        return np.array([edge[id] for edge in self.bands(of)])

    def _band_edges(self, of: Observable) -> Float[np.ndarray, "2 time place"]:
        raise NotImplementedError

    def spans(self, number: int, least: float = 0.0) -> Float[np.ndarray, "span 2"]:
        """In which the risk of a limit is above the `least`, with the steps on either side [s]."""
        bounds = self._bounds(number, least)
        return self.times[np.clip(bounds - [1, 0], 0, len(self.times) - 1)]

    def _bounds(self, number: int, least: float) -> Int[np.ndarray, "span 2"]:
        """The first row of each, and the one after its last."""
        broken = self.risk[number].to_numpy() > least
        return np.flatnonzero(np.diff(broken, prepend=False, append=False)).reshape(-1, 2)

    def varies(self, of: Extreme, id: str | None) -> bool:
        return False

    def causes(self, of: Extreme, id: str | None) -> pd.Series:
        """The share of a quantity's variance that goes with each uncertainty, the largest first."""
        return pd.Series(dtype=float)

    def _reach(self, limit: Limit, time: float) -> float:
        history = self.histories[limit.quantity][limit.id].to_numpy()
        if limit.course:
            return float(np.interp(time, self.times, history))
        return KINDS[limit.kind].extreme(history)

    def _chances(self) -> dict[str, np.ndarray]:
        raise NotImplementedError


class SimulationView(View):
    def __init__(self, result: Simulation | Estimate) -> None:
        super().__init__(result)
        self.histories |= {
            one: self.data[name].to_pandas()
            for name, one in OBSERVABLES.items()
            if name in self.data
        }
        self.day, observed = self.data, observables_of(self.case)
        in_si = np.hstack([one.size * self.histories[one].to_numpy() for one in observed])
        self._limits = limits = limits_of(self.case)
        self._excess = np.asarray(excess(limits, in_si, self.times))
        self._closely = with_corners(limits, self.times, in_si)
        self.risk = pd.DataFrame(self._excess > 0, self.times, dtype=float)

    def spans(self, number: int, least: float = 0.0) -> Float[np.ndarray, "span 2"]:
        """From and to where the history crosses the limit."""
        times, values = self._closely
        over = np.asarray(excess([self._limits[number]], values, times))
        bounds = np.flatnonzero(np.diff(over[:, 0] > 0, prepend=False, append=False))
        ends = [
            (
                crossing_times(times, over, first),
                crossing_times(times[::-1], over[::-1], len(times) - past),
            )
            for first, past in bounds.reshape(-1, 2)
        ]
        return np.reshape(ends, (-1, 2))

    def shares(self, gas: str) -> pd.DataFrame:
        """By mole, at each node."""
        return self.data["share"].sel(gas=gas).to_pandas()

    @cached_property
    def flow(self) -> pd.DataFrame:
        """Into each edge at its start [kg/s]."""
        return self.data["flow"].to_pandas()

    @cached_property
    def edges(self) -> pd.DataFrame:
        """The `lowest`, `highest` and `final` flow of each; the busiest first."""
        return extremes_of(self.flow).iloc[
            np.argsort(-self.flow.abs().max().to_numpy(), kind="stable")
        ]

    def _chances(self) -> dict[str, np.ndarray]:
        broken = self.risk.to_numpy().max(axis=0)
        worst = self.times[_first_peak(self._excess)]
        return {"probability": broken, "low": broken, "high": broken, "time_s": worst}


class StudyView(View):
    band_name, band_edges = "5 to 95 %", ("5 %", "95 %")

    def __init__(self, result: Study) -> None:
        super().__init__(result)
        self.random, self.day = bool(self.case.inputs), result.mean_day
        self.histories |= {
            one: pd.DataFrame(
                result.surrogate(name).mean.T, self.times, self.data[one.dimension].values.tolist()
            )
            for name, one in OBSERVABLES.items()
            if f"{name}_terms" in self.data
        }
        self.risk = pd.DataFrame(self.data["violation_by_time"].to_numpy(), self.times)

    def _band_edges(self, of: Observable) -> Float[np.ndarray, "2 time place"]:
        return quantiles_of(self.result, of.name, (0.05, 0.95)).swapaxes(1, 2)

    def varies(self, of: Extreme, id: str | None) -> bool:
        return _spreads(self.result.values(of, id))

    def causes(self, of: Extreme, id: str | None) -> pd.Series:
        if not self.varies(of, id):
            return super().causes(of, id)
        return self.result.sobol(of, id)["total"].sort_values(ascending=False, kind="stable")

    def _chances(self) -> dict[str, np.ndarray]:
        value, error = (self.data[name].to_numpy() for name in ("violation", "violation_error"))
        low, high = np.clip([value - error, value + error], 0, 1)
        when = self.data["critical_time"].to_numpy()
        return {"probability": value, "low": low, "high": high, "time_s": when}


class OptimumView(StudyView):
    """Its risks are those that verified it, so that none is stated twice."""

    def _chances(self) -> dict[str, np.ndarray]:
        names = "probability", "low", "high", "time_s"
        return {name: self.data[f"verified_{name}"].to_numpy() for name in names}


class SweepView(View):
    band_name, band_edges = "range of the samples", ("lowest", "highest")

    def __init__(self, result: Sweep) -> None:
        super().__init__(result)
        self.random = True
        # Of the other quantities, a sweep keeps only the extremes.
        self.histories[PRESSURE] = self.data["pressure_mean"].to_pandas()
        self.risk = pd.DataFrame(self.data["violation_by_time"].to_numpy(), self.times)

    def _band_edges(self, of: Observable) -> Float[np.ndarray, "2 time place"]:
        return np.array([self.data[f"{of.name}_{edge}"] for edge in ("low", "high")])

    def varies(self, of: Extreme, id: str | None) -> bool:
        return _spreads(self.result.values(of, id))

    def causes(self, of: Extreme, id: str | None) -> pd.Series:
        """Squared rank correlations, since a sweep has no surrogate to give Sobol indices."""
        values = self.result.values(of, id)[:_MOST_RANKED]
        solved = np.isfinite(values)
        given = [self.data[name][:_MOST_RANKED].to_pandas() for name in ("at", "set_point")]
        inputs = pd.concat(given, axis=1)[solved]
        inputs = inputs.loc[:, inputs.nunique() > 1]
        if (
            solved.sum() < _SAMPLES_PER_INPUT * inputs.shape[1]
            or inputs.empty
            or not _spreads(values)
        ):
            return super().causes(of, id)
        shares = inputs.rank().corrwith(pd.Series(values[solved], inputs.index).rank()) ** 2
        groups = {entry.name: entry.group for entry in self.case.inputs}
        shares = shares.groupby(lambda name: groups.get(name, name)).sum()
        return shares.clip(upper=1).sort_values(ascending=False, kind="stable")

    def _reach(self, limit: Limit, time: float) -> float:
        if limit.quantity == PRESSURE:
            return super()._reach(limit, time)
        return pd.Series(self.result.values(limit.kind, limit.id)).mean()

    def _chances(self) -> dict[str, np.ndarray]:
        value, when = (self.data[name].to_numpy() for name in ("violation", "critical_time"))
        low, high = self.data["violation_interval"].to_numpy().T
        return {"probability": value, "low": low, "high": high, "time_s": when}


_VIEWS: dict[type[Result], type[View]] = {
    Simulation: SimulationView,
    Estimate: SimulationView,
    Study: StudyView,
    Sweep: SweepView,
}


def view(result: Result) -> View:
    """An optimum is seen through the study of its schedule."""
    if isinstance(result, Optimum):
        return OptimumView(require(result, Study))
    result = require(result, *_VIEWS)
    return next(seen(result) for kind, seen in _VIEWS.items() if isinstance(result, kind))


def require(result: object, *kinds: type[Kind]) -> Kind:
    """The result, or its study, if that is of one of the kinds."""
    if isinstance(result, Optimum) and Study in kinds:
        result = result.study
        if result is None:
            raise InputError("this optimum has no study. Plot gasjax.quantify(optimum.case).")
    if isinstance(result, kinds):
        return result
    verbs = " or ".join(f"gasjax.{verb_of(kind).replace('uq', 'quantify')}" for kind in kinds)
    raise InputError(f"this needs the result of {verbs}, but got {type(result).__name__}.")


def chosen(
    what: str, given: Sequence[str] | str | None, known: Collection[str], default: list[str]
) -> list[str]:
    """The ids that the user asked for, checked, or else the default."""
    if given is None:
        return default
    ids = [given] if isinstance(given, str) else list(dict.fromkeys(given))
    for id in ids:
        if id not in known:
            raise InputError(f"this result has no {what} {quoted(id)}{suggestion(id, known)}")
    return ids


def extremes_of(histories: pd.DataFrame) -> pd.DataFrame:
    values = histories.to_numpy(float)
    columns = {"lowest": values.min(axis=0), "highest": values.max(axis=0), "final": values[-1]}
    when = histories.index[_first_peak(-values)]
    return pd.DataFrame(columns | {"lowest_at": when}, histories.columns)


def _first_peak(values: Float[np.ndarray, "time series"]) -> np.ndarray:
    """When each series first reaches its greatest value, rounding errors apart."""
    return np.isclose(values, values.max(axis=0), rtol=1e-9, atol=1e-9).argmax(axis=0)


def _spreads(values: np.ndarray) -> bool:
    """Whether samples differ by more than the solver's rounding."""
    values = values[np.isfinite(values)]
    return bool(values.size and np.ptp(values) > 1e-7 * np.abs(values).max())
