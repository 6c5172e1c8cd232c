"""The method "collocation": count on a sparse grid, and tighten it until the risks are exact."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax import stochastic
from gasjax.messages import log
from gasjax.network.case import Case
from gasjax.network.limits import PRESSURE
from gasjax.schema.faults import listed
from gasjax.stochastic.census import leading_directions
from gasjax.stochastic.sampling import SURE_STUDENT, Samples
from gasjax.stochastic.statistics import risk_over_time
from gasjax.studies import explain
from gasjax.studies.options import Options
from gasjax.studies.quantify.collocation import Method, collocate, usual_errors
from gasjax.studies.quantify.findings import COUNTED, Findings, Risks, histories_of
from gasjax.studies.quantify.margins import Gauge
from gasjax.studies.quantify.response import Response
from gasjax.studies.quantify.runs import run_all

_TIGHTENINGS, _STEEPEST = 3, 3.0  # how often, and by what factor at once
_MOST_COUNTED = 2**21
_OF_COUNTING, _AIM = (0.2, 0.5), 0.8  # of the tolerance
_NEAR = 5.0  # standard deviations, beyond which the error at a time cannot change a probability
# The surrogate is checked so far out in the tails. A miss there casts doubt on the next share.
_TAILS = {2**-15: 2e-4, 2e-4: 1e-3, 1e-3: 1e-2, 1e-2: 0.1}
_DIRECTIONS = 8
_SMOOTH = 0.05  # of a standard deviation: polynomials miss that much in a corner without a kink


class Plan(NamedTuple):
    """What the sparse grid is asked for."""

    method: Method
    mesh: int | None = None  # points per input on which to count
    risk_tol: float | None = None  # without one, it is the paper's algorithm and no more
    allowed: Float[np.ndarray, " limit"] | None = None  # see `collocate`
    gives_up: bool = False


def by_collocation(case: Case, options: Options, plan: Plan) -> Findings:
    found, tighter = _attempt(case, options, plan)
    for _ in range(_TIGHTENINGS):
        if tighter is None:
            break
        before, plan = found, plan._replace(allowed=tighter)
        try:
            start = dataclasses.replace(options, start=before.adapter.grid)
            found, tighter = _attempt(case, start, plan, before.draw)
        except KeyboardInterrupt:
            return dataclasses.replace(before, interrupted=True)
        found.solves += before.solves
        if found.interrupted:
            return dataclasses.replace(before, interrupted=True)
    return found


def _attempt(
    case: Case, options: Options, plan: Plan, draw: dict[str, Any] | None = None
) -> tuple[Findings, Float[np.ndarray, " limit"] | None]:
    """Also gives the errors that the limits should be allowed next, if that would help."""
    response, found = collocate(case, options, plan.method, plan.allowed, plan.gives_up)
    log.info("counting violations on the surrogate")
    draw = {"count": plan.mesh, "method": "mesh"} if plan.mesh else draw or {"count": COUNTED}
    counter, tighter = _Counter(response, found, draw), None
    risks, tol = counter.count(counter.doubts), plan.risk_tol or np.inf
    if plan.risk_tol and not response.interrupted:
        unseen = counter.unseen()
        if np.max(risks.errors + unseen) > tol:
            # More points are cheaper than a tighter grid, so they make what room they can.
            left = tol - np.max(risks.errors + unseen - counter.count(0 * counter.doubts).errors)
            plain = counter.count_finely(tol * np.clip(0.9 * left / tol, *_OF_COUNTING))
            risks = counter.count(counter.doubts)
            blur, room = risks.errors - plain, _AIM * tol - plain - unseen
            if found.converged and room.min() > 0 and np.max(risks.errors + unseen) > tol:
                factors = np.maximum(blur / room, (blur > 0) * blur[-1] / room[-1])[:-1]
                tighter = usual_errors(case, options) if plan.allowed is None else plan.allowed
                least = np.minimum(counter.doubts / np.maximum(factors, 1), tighter)
                tighter = np.where(factors > 1, least, tighter)
                # Sampling resolves only the extremes, not whole histories.
                tighter = None if plan.gives_up and factors.max() > _STEEPEST else tighter
        risks = risks._replace(errors=risks.errors + unseen)

    exact, kept = bool(risks.errors.max() <= tol), response.kept
    errors = found.surrogate_error[1:].reshape(-1, len(kept.times)).max(axis=1)
    return Findings(
        method="collocation",
        adapter=response.adapter,
        kept=kept,
        surrogate=found.surrogate,
        mean=found.mean,
        std=found.std,
        error=found.error_estimate,
        pressure_error=errors[kept.rows[PRESSURE]] + response.pressure_error,
        risks=risks,
        solved=response.solved,
        solves=response.solves,
        levels=found.levels,
        converged=found.converged and response.converged and exact and not response.interrupted,
        warnings=list(_warnings(response, found, 0.0 if exact else risks.errors.max())),
        highest=response.highest,
        interrupted=response.interrupted,
        rates=found.rates,
        draw=counter.draw,
    ), tighter


class _Counter:
    """Each limit is a series of its own, turned so that it is an upper one."""

    def __init__(
        self, response: Response, found: stochastic.Collocation, draw: dict[str, Any]
    ) -> None:
        self._response, self.draw, kept = response, draw, response.kept
        gauge = self._gauge = Gauge(response.adapter.discretiser)
        own = slice(len(gauge.limits))
        signs, self._upper = gauge.signs[own], (gauge.signs * gauge.bounds)[own]
        self._histories = histories_of(found.surrogate, kept)
        self._series = self._histories.map(lambda t: t[:, kept.of_limits] * signs[:, None])
        self._samples = self._drawn()

        errors = found.surrogate_error[1:].reshape(-1, len(kept.times))[kept.of_limits]
        reach = self._series.mean + _NEAR * (self._series.std + errors)
        level = np.minimum(self._upper, reach.max(axis=1))[:, None]
        of_solver = response.extreme_error[gauge.sides, gauge.columns][own]
        # How far the extreme that each limit bounds may be off.
        self.doubts = np.max(errors, axis=1, where=reach >= level, initial=0.0) + of_solver

    def _drawn(self) -> Samples:
        samples = stochastic.draw(self._response.copula.germs, **self.draw)
        return dataclasses.replace(samples, _student=SURE_STUDENT)

    def count(self, doubts: Float[np.ndarray, " limit"]) -> Risks:
        if not self._upper.size:
            return Risks(np.zeros(1), np.zeros(1), np.zeros(self._series.mean.shape))
        risk, _, by_time = risk_over_time(
            self._series, upper=self._upper, value_error=doubts, samples=self._samples
        )
        values, errors = map(np.append, risk.above, risk.joint)
        return Risks(values, errors, by_time)

    def count_finely(self, tol: float) -> Float[np.ndarray, " event"]:
        """Take more points until the counting's own errors are that small, and give those."""
        while (errors := self.count(0 * self.doubts).errors).max() > tol:
            if "method" in self.draw or self.draw["count"] >= _MOST_COUNTED:
                break
            factor = 2 ** int(np.ceil(1.3 * np.log2(errors.max() / tol) + 0.5))
            self.draw = {"count": min(factor * self.draw["count"], _MOST_COUNTED)}
            self._samples = self._drawn()
        return errors

    def unseen(self) -> Float[np.ndarray, " event"]:
        """The probability in which a change of regime may hide from the sparse grid.

        A pressure that a regulator holds at all its points can still fall in a corner. So the
        outcomes that strain the network most are run.
        """
        points, unseen = self._samples.points, np.zeros(len(self._upper))
        if not (unseen.size and points.size):
            return np.append(unseen, 0.0)
        features = (points - points.mean(axis=0)) / points.std(axis=0)
        some = slice(None, None, max(len(points) // (4 * points.shape[1] + 8), 1))
        values = self._histories(points[some])
        extremes = np.hstack([-values.min(axis=-1), values.max(axis=-1)])
        strain = extremes / (np.abs(extremes).max(axis=0) + 1e3)
        along = leading_directions(features[some], strain, _DIRECTIONS) @ features.T
        for tail, share in _TAILS.items() if len(along) else ():
            rank = int(tail * (len(points) - 1))
            germs = points[np.unique(np.argpartition(-along, rank, axis=1)[:, rank])]
            if not (missed := self._misses(germs)).any():
                break
            unseen[missed] = share
        return np.append(unseen, unseen.max())

    def _misses(self, germs: Float[np.ndarray, "n input"]) -> np.ndarray:
        """The limits whose extremes are further off there than their errors explain."""
        response, gauge, count = self._response, self._gauge, len(self._upper)
        ys = response.copula.inputs(germs)
        runs = run_all(response.adapter, gauge, response.kept, ys, len(ys))
        if any(run.histories is None for run in runs):
            return np.ones(count, bool)
        truth = np.array([run.histories for run in runs])[:, response.kept.of_limits]
        expected = self._series(germs).max(axis=-1)
        off = np.abs((gauge.signs[:count, None] * truth).max(axis=-1) - expected)
        usual = np.maximum(4 * self.doubts, _SMOOTH * self._series.std.max(axis=1))
        return ((off > usual) & (off > np.abs(expected - self._upper) / 2)).any(axis=0)


def _warnings(response: Response, found: stochastic.Collocation, missed: float) -> Iterator[str]:
    case = response.case
    if not case.inputs:
        yield "the case has no [[uncertain]] entry, so every probability is 0 or 1."
    yield from explain.backflow_warnings(response.backflow, " in some samples")
    if response.interrupted:
        return
    if found.rough:
        names = listed([case.inputs[position].name for position in found.rough], 12)
        yield (
            f"the response is too rough in {names} for polynomials, so the tolerance was not "
            "reached. `--method sampling` needs no smoothness."
        )
    elif not found.converged:
        yield f"the tolerance was not reached. {found.message}"
    elif missed:
        yield (
            f"the tolerance was not reached: a probability may be off by {missed:.2g}. "
            "Try `--method sampling`, or loosen --risk-tol."
        )
    if not response.converged:
        yield "some samples did not reach their tolerance within the work budget."
