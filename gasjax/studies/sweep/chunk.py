"""A chunk of samples, in vmapped groups. Of each run, only what a sweep reports is kept."""

import functools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.grids.grid import Grid
from gasjax.network.limits import (
    KINDS,
    POWER,
    PRESSURE,
    columns_of,
    histories_of,
    limits_of,
    overfed_limits,
)
from gasjax.solver.problem import Discretiser
from gasjax.solver.runtime.batch import chunk_size, on_device
from gasjax.solver.samples import Samples, march_briefly
from gasjax.solver.solution import Code, cut_flows, diagnose

_GROUP_POINTS = 2048  # see `Problem.widest_group`
_COMPILING = 2e8  # cells and nodes times steps, in which a compilation would be done
_CHUNK_WORK = 2**22  # the same: a fraction of a second on a core
_CHUNK_SAMPLES = 1024  # at most, unless one group has more
_LEAST_CHUNKS = 64  # a small sweep is cut finer, so that it too fills many cores
_TRACED_ENTRIES, _LEAST_TRACED = 2**17, 49  # times × nodes, and times, of the statistics over time
_BACKWARDS = -10.0  # [W]; the power of an idle compressor is rounding


class Watch(NamedTuple):
    """What to look out for. Each limit is turned so that it is an upper one."""

    columns: Int[np.ndarray, " limit"]  # in what `observed` gives
    signs: Float[np.ndarray, " limit"]
    bounds: Float[np.ndarray, " limit"]
    traced: Int[np.ndarray, " traced"]  # the times of the statistics over time


class Rows(NamedTuple):
    """What is kept of a sample, in SI. Without a solution, only its status and `broken` hold."""

    objective: Float[np.ndarray, "*sample"]
    status: Int[np.ndarray, "*sample"]
    failure_node: Int[np.ndarray, "*sample"]
    failure_time: Float[np.ndarray, "*sample"]
    extremes: dict[str, Float[np.ndarray, "..."]]  # over time, for each of the case's `KINDS`
    broken: Bool[np.ndarray, "*sample limit"]
    unserved: Float[np.ndarray, "*sample floor"] | None  # [kg], if any demand can be cut

    def flat(self) -> dict[str, np.ndarray]:
        """By name, the extremes among the rest."""
        fields = self._asdict()
        extremes, broken = fields.pop("extremes"), fields.pop("broken")
        fields = {name: values for name, values in fields.items() if values is not None}
        return (
            fields
            | {name: extremes[name] for name in KINDS if name in extremes}
            | {"broken": broken}
        )

    @classmethod
    def of(cls, records: np.ndarray) -> "Rows":
        """From a structured array with the fields of `flat`."""
        fields = {name: records[name] for name in records.dtype.names or ()}
        extremes = {name: fields[name] for name in KINDS if name in fields}
        return cls._make(map((fields | {"extremes": extremes}).get, cls._fields))


class Totals(NamedTuple):
    """Sums and extremes over samples. Those of pressures leave out samples without a solution."""

    broken: Float[np.ndarray, "traced limit"]  # counts
    overstep: Float[np.ndarray, "traced limit"]  # the largest, in SI
    backflow: Float[np.ndarray, "time compressor"]  # counts
    deviation: Float[np.ndarray, "traced node"]  # from the guess of the steady pressures [Pa]
    square: Float[np.ndarray, "traced node"]  # of that
    low: Float[np.ndarray, "traced node"]  # [Pa]
    high: Float[np.ndarray, "traced node"]


_RULES = ("add", "maximum", "add", "add", "add", "minimum", "maximum")


def merge(first: Totals, second: Totals) -> Totals:
    """The totals of two sets of samples together."""
    parts = zip(_RULES, first, second, strict=True)
    return Totals(*(getattr(np, rule)(one, other) for rule, one, other in parts))


class Chunk(NamedTuple):
    """Consecutive samples."""

    number: int
    controls: Float[np.ndarray, "sample control"]
    ys: Float[np.ndarray, "sample input"]


class Runner:
    """Runs chunks on one grid. It is sent to wherever they run."""

    def __init__(self, discretiser: Discretiser, grid: Grid, samples: int) -> None:
        case, times = discretiser.case, len(grid.times)
        # A program of its own pays where the size class's padding would cost more.
        padded, used = (discretiser.capacity(grid, one).points for one in (None, "none"))
        pays = samples * times * (padded - used) > _COMPILING
        self.problem = discretiser(grid, "none" if pays else None)
        limits, self._spans = limits_of(case), columns_of(case)
        self._overfed = functools.partial(overfed_limits, case)
        traced = min(times, max(_TRACED_ENTRIES // len(case.nodes), _LEAST_TRACED))
        self.watch = Watch(
            np.array([one.column for one in limits], int),
            np.array([one.sign for one in limits], float),
            np.array([one.sign * one.threshold for one in limits], float),
            np.linspace(0, times - 1, traced).round().astype(int),
        )
        widest = self.problem.widest_group(_GROUP_POINTS)
        self.group = chunk_size(self.problem.footprint, samples, widest)
        groups = max(min(_CHUNK_WORK // (times * used), _CHUNK_SAMPLES) // self.group, 1)
        self.size = self.group * min(groups, -(-samples // (self.group * _LEAST_CHUNKS)))

    def __call__(self, chunk: Chunk) -> tuple[Rows, Totals]:
        spans = (slice(start, start + self.group) for start in range(0, len(chunk.ys), self.group))
        with on_device(chunk.number):
            rows, totals = zip(
                *(self._solve(chunk.controls[s], chunk.ys[s]) for s in spans), strict=True
            )
        return jax.tree.map(lambda *parts: np.concatenate(parts), *rows), functools.reduce(
            merge, totals
        )

    def _solve(self, controls: np.ndarray, ys: np.ndarray) -> tuple[Rows, Totals]:
        problem, count = self.problem, len(ys)
        filled = np.minimum(np.arange(self.group), count - 1)  # spare places repeat the last
        samples = Samples(problem, controls[filled], ys[filled])
        (outputs, inflow), solved = samples.march(march_briefly)
        histories = {
            one: histories_of(outputs)[one][:, :count, : span.stop - span.start]
            for one, span in self._spans.items()
        }
        solved, ok = solved[:, :count], solved[-1, :count]

        objective, cut = np.full(count, np.inf), cut_flows(problem, inflow[:, :count])[:, ok]
        objective[ok] = problem.tariff.objective(outputs.cost[:, :count][:, ok], cut)
        failures = np.zeros(count, np.int8), np.zeros(count, np.int32), np.zeros(count)
        for k in np.flatnonzero(~ok):
            own = samples.boundary, histories[PRESSURE], inflow[..., : len(problem.ends)], solved
            status = diagnose(problem, *(values[:, k] for values in own))
            failures[0][k], failures[1][k], failures[2][k] = status.code, status.node, status.time
        values = np.concatenate(list(histories.values()), axis=-1)
        values[~solved] = 0  # so from a failure on, every lower limit counts as broken
        rows, totals = self._reduce(values, solved, objective, failures)
        if (floors := problem.system.floors).size:
            unserved = np.zeros((count, floors.size))
            unserved[ok] = np.tensordot(problem.steps.durations, cut, 1)
            rows = rows._replace(unserved=unserved)
        return rows, totals

    def _reduce(
        self,
        values: Float[np.ndarray, "time sample column"],
        solved: Bool[np.ndarray, "time sample"],
        objective: Float[np.ndarray, " sample"],
        failures: tuple[np.ndarray, ...],
    ) -> tuple[Rows, Totals]:
        watch, guess, ok = self.watch, self.problem.system.guess, solved[-1]
        overstep = watch.signs * values.take(watch.columns, axis=-1) - watch.bounds
        for k in np.flatnonzero(failures[0] == Code.OVERFED):
            overstep[~solved[:, k], k] = np.where(self._overfed(failures[1][k]), 1.0, -1.0)
        spans = self._spans
        extremes = {
            name: one.extreme(values[..., spans[one.quantity]])
            for name, one in KINDS.items()
            if one.quantity in spans
        }
        rows = Rows._make((objective, *failures, extremes, overstep.max(axis=0) > 0, None))

        # With the samples first, their sums and extremes run over long rows.
        overstep, values = overstep[watch.traced].swapaxes(0, 1), values.swapaxes(0, 1)[ok]
        pressure = values[:, watch.traced, spans[PRESSURE]]
        deviation = pressure - guess
        return rows, Totals(
            (overstep > 0).sum(axis=0, dtype=float),
            overstep[ok].max(axis=0, initial=-np.inf),
            (values[..., spans[POWER]] < _BACKWARDS).sum(axis=0, dtype=float),
            deviation.sum(axis=0),
            np.einsum("stn,stn->tn", deviation, deviation),
            pressure.min(axis=0, initial=np.inf),
            pressure.max(axis=0, initial=-np.inf),
        )
