"""What a sweep keeps of a batch. Histories are reduced on the device, and never leave it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, UInt

from gasjax.ensemble.limit_states import LimitStates
from gasjax.network.case import Case
from gasjax.network.holes import by_gas, released_gases
from gasjax.network.limits import (
    BELOW,
    KINDS,
    POWER,
    PRESSURE,
    columns_of,
    histories_of,
    limits_of,
    shifts,
)
from gasjax.physics.arrays import Array, widened
from gasjax.physics.laws import greatest, least
from gasjax.solver.batch import Batch, Brief, march_briefly
from gasjax.solver.batches import Saved
from gasjax.solver.problem import Problem
from gasjax.solver.runtime.blocks import Block
from gasjax.solver.runtime.kernels import kernel
from gasjax.solver.runtime.loops import collect, row, take
from gasjax.solver.runtime.programs import compiled
from gasjax.solver.solution import LEAST_CUT

_TRACED_ENTRIES, _LEAST_TRACED = 2**17, 49  # times × nodes, and times, of the statistics over time
_BACKWARDS = -10.0  # [W]; the power of an idle compressor is rounding


class Rows(NamedTuple):
    """What is kept of a sample, in SI. Without a solution, only its status and `broken` hold."""

    objective: Float[np.ndarray, "*sample"]
    status: Int[np.ndarray, "*sample"]
    failure_node: Int[np.ndarray, "*sample"]
    failure_time: Float[np.ndarray, "*sample"]
    extremes: dict[str, Float[np.ndarray, "..."]]  # over time, for each of the case's `KINDS`
    broken: Bool[np.ndarray, "*sample limit"]
    unserved: Float[np.ndarray, "*sample floor"] | None  # [kg], if any demand can be cut
    released: Float[np.ndarray, "*sample leak"] | None  # [kg], if there are any
    gas_released: Float[np.ndarray, "*sample gas"] | None = None  # see `released_gases`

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

    def merged(self, other: "Totals") -> "Totals":
        """Those of both sets of samples."""
        return Totals(*(rule(a, b) for rule, a, b in zip(_RULES, self, other, strict=True)))


_RULES = np.add, np.maximum, np.add, np.add, np.add, np.minimum, np.maximum


class _Watch(NamedTuple):
    """For one quantity, by its places in a size class."""

    lower: Float[Array, " place"]  # the limits; a power's lower one stands for backflow
    upper: Float[Array, " place"]
    centre: Float[Array, " place"]


class _Varying(NamedTuple):
    """The limits that vary. Their histories count as one more quantity: see `LimitStates`."""

    rows: Int[Array, " limit"]  # among the places of all quantities, end to end
    shifts: Float[Array, "time limit"]


class _BySample(NamedTuple):
    """Over the steps that have a solution."""

    low: list[Float[Array, "place sample"]]  # of each quantity
    high: list[Float[Array, "place sample"]]
    cost: Float[Array, " sample"]
    cut: Float[Array, "chain sample"] | None  # if any demand can be
    passed: Float[Array, "chain sample"] | None  # all that flows in, if there are leaks


class _ByTime(NamedTuple):
    """Of one quantity, over the samples that have a solution. See `Totals`."""

    below: Float[Array, "time place"]  # counts
    above: Float[Array, "time place"]
    deviation: Float[Array, "time place"]
    square: Float[Array, "time place"]
    low: Float[Array, "time place"]
    high: Float[Array, "time place"]


class Statistics:
    """A wide `Save` of `Rows` and `Totals`."""

    def __init__(self, case: Case, problem: Problem) -> None:
        self.limits, self._spans = LimitStates(case, limits_of(case)), columns_of(case)
        self._case, times, states = case, len(problem.times), self.limits
        count = min(times, max(_TRACED_ENTRIES // len(case.nodes), _LEAST_TRACED))
        self.traced = np.linspace(0, times - 1, count).round().astype(int)  # the times of `Totals`

        columns = list(self._spans.values())[-1].stop
        watch = np.outer([-np.inf, np.inf, 0.0], np.ones(columns + len(states.varying)))
        watch[states.sides, states.places] = states.bounds
        watch[0, self._spans[POWER]], watch[2, self._spans[PRESSURE]] = (
            _BACKWARDS,
            problem.system.guess,
        )
        self._watch, self._shifts = watch, shifts(states.varying, np.asarray(problem.times))

    def _watches(self, run: Brief) -> tuple[list[_Watch], _Varying | None]:
        """In the sizes of its histories."""
        sizes = [own.shape[1] for own in histories_of(run.records).values()]
        spans = list(self._spans.values())
        watches = [
            _Watch(*widened(self._watch[:, span], size))
            for span, size in zip(spans, sizes, strict=True)
        ]
        if not (limits := self.limits.varying):
            return watches, None
        moves = np.cumsum([0, *sizes[:-1]]) - [span.start for span in spans]
        by_quantity = dict(zip(self._spans, moves, strict=True))
        rows = np.array([by_quantity[one.quantity] + one.column for one in limits])
        return [*watches, _Watch(*self._watch[:, spans[-1].stop :])], _Varying(rows, self._shifts)

    def __call__(self, batch: Batch) -> Saved:
        problem, blocks = batch.problem, batch.march_on_device(march_briefly)
        last, weights = blocks[-1], np.stack([problem.tariff.weights, problem.steps.durations])
        end = last.span.stop - last.span.start - 1
        ok = np.asarray(last.outputs.solved)[end]
        counts = ok & (np.arange(batch.count) < batch.counted)
        least_cut = (
            np.array(LEAST_CUT * problem.system.typical_flow)
            if problem.system.floors.size
            else None
        )

        has_holes = np.ones(()) if problem.system.holes else None
        watches, whole = self._watches(last.outputs)

        def reduced(block: Block) -> tuple[_BySample, list[_ByTime]]:
            own = widened(weights[:, block.span], len(block.outputs.solved)).T
            if varying := whole:
                varying = varying._replace(shifts=widened(varying.shifts[block.span].T, len(own)).T)
            return compiled(_reduced)(
                block.outputs, own, counts, watches, least_cut, has_holes, varying
            )

        by_sample, by_time = zip(*map(reduced, blocks), strict=True)
        rows, totals = self._rows(problem, by_sample, ok), self._totals(by_time, len(problem.times))
        starts = jax.tree.map(lambda own: np.asarray(own)[end].T, last.outputs.records.starts)
        rows.objective[:] += problem.tariff.of_starts(starts)
        if released_gases(self._case):
            split = sum(self._by_gas(problem, block) for block in blocks)
            rows = rows._replace(gas_released=np.where(ok[:, None], np.maximum(split, 0.0), 0.0))
        if not batch.stragglers:
            for sample in np.flatnonzero(~ok[: batch.counted]):
                self._add_failure(rows, totals, batch, blocks, sample)
        return Saved(rows, totals, ~ok)

    def _in_columns(self, quantities: Iterable[Array]) -> Float[np.ndarray, "n column"]:
        """From arrays [n, place], the case's places side by side."""
        widths = [*(span.stop - span.start for span in self._spans.values()), None]
        return np.hstack([own[:, :width] for own, width in zip(quantities, widths, strict=False)])

    def _rows(
        self, problem: Problem, blocks: Sequence[_BySample], ok: Bool[np.ndarray, " sample"]
    ) -> Rows:
        low = np.min([self._in_columns(one.T for one in block.low) for block in blocks], axis=0)
        high = np.max([self._in_columns(one.T for one in block.high) for block in blocks], axis=0)
        extremes = np.stack([low, high], axis=1)
        broken, extremes[~ok] = self.limits.of_extremes(extremes) > 0, 0.0
        named = {
            name: extremes[:, int(kind.sign > 0), self._spans[kind.quantity]]
            for name, kind in KINDS.items()
            if kind.quantity in self._spans
        }
        objective, unserved = sum(block.cost for block in blocks), None
        if (floors := problem.system.floors).size:
            unserved = (ok * np.sum([block.cut for block in blocks], axis=0)[floors]).T
            objective += (
                0.0 if problem.tariff.per_cut is None else unserved @ problem.tariff.per_cut
            )
        released, links = None, len(problem.ends)
        if holes := problem.system.holes:
            passed = np.sum([block.passed for block in blocks], axis=0)[links - holes : links]
            released = np.maximum(-passed * ok, 0.0).T
        status = (np.zeros(len(ok), kind) for kind in (np.int8, np.int32, float))
        return Rows._make(
            (np.where(ok, objective, np.inf), *status, named, broken, unserved, released, None)
        )

    def _by_gas(self, problem: Problem, block: Block) -> Float[np.ndarray, "sample gas"]:
        """What is released in these steps [kg]."""
        links, durations = len(problem.ends), problem.steps.durations[block.span]
        inflow, shares = (
            np.asarray(own)[: len(durations)]
            for own in (block.outputs.records.inflow, block.outputs.share)
        )
        flows = -inflow[:, links - problem.system.holes : links].swapaxes(1, 2)
        shares = shares.transpose(0, 3, 2, 1)
        shares = np.concatenate([1 - shares.sum(-1, keepdims=True), shares], axis=-1)
        return np.tensordot(durations, by_gas(self._case, flows, shares).sum(axis=2), 1)

    def _totals(self, blocks: Sequence[list[_ByTime]], times: int) -> Totals:
        whole = _ByTime._make(
            np.vstack([self._in_columns(one[field] for one in block) for block in blocks])[:times]
            for field in range(len(_ByTime._fields))
        )
        own, states = _ByTime(*(one[self.traced] for one in whole)), self.limits
        counts = np.where(states.signs == BELOW, *(one[:, states.places] for one in own[:2]))
        overstep = states.of_extremes(np.stack([own.low, own.high], axis=1))
        pressures = (one[:, self._spans[PRESSURE]] for one in own[2:])
        return Totals(counts, overstep, whole.below[:, self._spans[POWER]], *pressures)

    def _add_failure(
        self, rows: Rows, totals: Totals, batch: Batch, blocks: list[Block], sample: int
    ) -> None:
        def history(*parts: Array) -> np.ndarray:
            own = [np.asarray(part)[..., sample] for part in parts]
            return np.concatenate(own)[: len(batch.problem.times)]

        run = jax.tree.map(history, *(block.outputs for block in blocks))
        status = batch.status(run, sample)
        lost, values = (
            self.limits.lost(status),
            self._in_columns(histories_of(run.records).values()),
        )
        values = self.limits.extended(np.asarray(batch.problem.times), values)
        totals.broken[:] += np.where(run.solved[:, None], self.limits(values) > 0, lost)[
            self.traced
        ]
        rows.broken[sample] |= lost
        rows.status[sample], rows.failure_node[sample] = status.code, status.node
        rows.failure_time[sample] = status.time


@kernel
def _reduced(
    run: Brief,
    weights: Float[Array, "time 2"],
    counts: Bool[Array, " sample"],
    watches: list[_Watch],
    least_cut: Float[Array, ""] | None,
    has_holes: Float[Array, ""] | None,
    varying: _Varying | None,
) -> tuple[_BySample, list[_ByTime]]:
    """Of a block whose samples are last. It has the `weights` of the cost and of the flows."""

    def values_at(index: UInt[Array, ""]) -> list[Float[Array, "place sample"]]:
        values = list(histories_of(row(run.records, index)).values())
        if varying:
            values.append(
                take(jnp.concatenate(values), varying.rows) - row(varying.shifts, index)[:, None]
            )
        return values

    def add(so_far: _BySample, index: UInt[Array, ""]) -> tuple[_BySample, list[_ByTime]]:
        records, solved, (per_cost, duration) = row((run.records, run.solved, weights), index)
        values = values_at(index)
        low, high = (
            [
                jnp.where(solved & passes(new, old), new, old)
                for new, old in zip(values, own, strict=True)
            ]
            for passes, own in ((jnp.less, so_far.low), (jnp.greater, so_far.high))
        )
        cost, cut = so_far.cost + jnp.where(solved, per_cost * records.cost, 0.0), so_far.cut
        if cut is not None:
            cut += jnp.where(solved & (records.inflow > least_cut), duration * records.inflow, 0.0)
        if (passed := so_far.passed) is not None:
            passed += jnp.where(solved, duration * records.inflow, 0.0)
        by_time = [_over_samples(*own, counts) for own in zip(values, watches, strict=True)]
        return _BySample(low, high, cost, cut, passed), by_time

    first = row(run.records, 0)
    low, high = (
        [jnp.full(one.shape, sign * jnp.inf, float) for one in values_at(jnp.uint32(0))]
        for sign in (1, -1)
    )
    sums = (None if own is None else jnp.zeros_like(first.inflow) for own in (least_cut, has_holes))
    return collect(
        add, _BySample(low, high, jnp.zeros_like(first.cost), *sums), len(weights), len(weights)
    )


def _over_samples(
    values: Float[Array, "place sample"], watch: _Watch, counts: Bool[Array, " sample"]
) -> _ByTime:
    lower, upper, centre = (one[:, None] for one in watch)
    terms = values < lower, values > upper, values - centre, (values - centre) ** 2, values, values
    neutral = _ByTime._make((0.0, 0.0, 0.0, 0.0, np.inf, -np.inf))
    counted = _ByTime(
        *(
            jnp.where(counts, one.astype(float), none)
            for one, none in zip(terms, neutral, strict=True)
        )
    )

    def both(a: _ByTime, b: _ByTime) -> _ByTime:
        return _ByTime._make(
            (*map(jnp.add, a[:4], b[:4]), least(a.low, b.low), greatest(a.high, b.high))
        )

    return lax.reduce(counted, neutral, both, [1])
