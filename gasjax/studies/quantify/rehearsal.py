"""A sparse grid on the coarsest mesh and without error estimates, at a tenth of the cost.

It shows whether a real one would converge, and how finely each limit has to be resolved.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax import stochastic
from gasjax.adapt.indicators import prepare
from gasjax.adapt.loop import Adapter
from gasjax.network.case import copula_of
from gasjax.solver.batch import Batch
from gasjax.solver.runtime.workers import runs_locally
from gasjax.solver.system import controls_of
from gasjax.stochastic.adaptive import Halt
from gasjax.stochastic.result import Step, excess_of, misfit_of
from gasjax.studies.quantify.collocation import has_stalled
from gasjax.studies.quantify.goal import DEFAULT_RISK_TOL
from gasjax.studies.quantify.histories import Histories
from gasjax.studies.quantify.margins import Gauge
from gasjax.studies.quantify.response import SOLVER_SHARE
from gasjax.studies.quantify.runs import Run, run_all
from gasjax.studies.sweep.fitting import STRAINED

_TIMES = 48
_REACH = 3.0  # all inputs together may move a value this many times as far as their single moves
_OF_CLEARANCE, _LOOSEST = 0.1, 10  # the error that a far limit allows; at most, over the usual
_POINTS, _PER_INPUT = 100, 12  # beyond so many, sampling is the cheaper
_FASTEST = 3  # the power of the points with which an error can be hoped to fall
_NEARLY = 1.5  # tolerances
_OF_RISK, _FINEST = 0.9, 1e-3  # of the tolerance on it; the least error, over the usual


class Rehearsal(NamedTuple):
    runs: list[Run]
    allowed: Float[np.ndarray, " limit"]  # errors, in SI
    trouble: str  # why a sparse grid will not do; empty if it will


class _Collapse(Exception):
    pass


def rehearse(
    adapter: Adapter,
    gauge: Gauge,
    usual: Float[np.ndarray, " limit"],
    risk_tol: float,
    relaxes: bool,
) -> Rehearsal:
    """If it `relaxes`, far limits are allowed more than their `usual` errors."""
    case, times = adapter.discretiser.case, adapter.grid.times
    copula, kept = copula_of(case), Histories(case, times[:: 1 + len(times) // _TIMES])
    star = stochastic.SparseGrid.isotropic(copula.germs, 1).points
    runs: dict[bytes, Run] = {}
    steps: list[Step] = []
    most = int(
        (_POINTS + _PER_INPUT * len(case.inputs)) * max(DEFAULT_RISK_TOL / risk_tol, 1) ** 0.5
    )

    def respond(germs: np.ndarray) -> Float[np.ndarray, "n limit time"]:
        new = germs[[one.tobytes() not in runs for one in germs]]
        found = run_all(adapter, gauge, kept, copula.inputs(new), len(new))
        runs.update(zip((one.tobytes() for one in new), found, strict=True))
        if any(run.margins[-1] > -(STRAINED**2) / 2 for run in found):
            raise _Collapse
        return np.array([runs[one.tobytes()].histories for one in germs])[:, kept.of_limits]

    def progress(step: Step) -> None:
        steps.append(step)
        hopeless = len(steps) > 2 and excess_of(step) > (most / step.points) ** _FASTEST
        if hopeless or has_stalled(steps, np.inf) or _is_promising(steps):
            raise Halt

    if runs_locally():  # the estimates will be needed, whichever method follows
        first = controls_of(case)[None], copula.inputs(star[:1])
        prepare(Batch(adapter.problem(adapter.grid), *first), adapter.fixed.adaptive)
    allowed, trouble = usual, ""
    try:
        by_risk, by_distance = _allowed(gauge, respond(star), copula.germs, usual, risk_tol)
        allowed = np.minimum(by_risk, by_distance if relaxes else usual)
        found = stochastic.collocate(
            lambda germs: np.insert(respond(germs).reshape(len(germs), -1), 0, 0.0, axis=1),
            copula.germs,
            tol=1.0,
            surrogate_tol=np.append(
                np.inf, np.repeat((1 - SOLVER_SHARE) * allowed, len(kept.times))
            ),
            max_points=most,
            progress=progress,
        )
        if not (found.converged or _is_promising(steps)):
            trouble = f"the response is too rough: a sparse grid stalled at {found.points} points"
    except _Collapse:
        trouble = "some inputs take the network near a collapse, or beyond"
    return Rehearsal(list(runs.values()), allowed, trouble)


def _is_promising(steps: Sequence[Step]) -> bool:
    """Whether the probes show that the points still to come would only confirm the surrogate."""
    return len(steps) > 2 and misfit_of(steps[-1]) < _NEARLY


def _allowed(
    gauge: Gauge,
    star: Float[np.ndarray, "n limit time"],
    laws: Sequence[stochastic.Distribution],
    usual: Float[np.ndarray, " limit"],
    risk_tol: float,
) -> tuple[Float[np.ndarray, " limit"], Float[np.ndarray, " limit"]]:
    """The errors that the limits' risks allow, and those that their distances do.

    The star moves each input twice. The risks are taken as those of normal distributions.
    """
    signs, bounds = (part[: len(gauge.limits), None] for part in (gauge.signs, gauge.bounds))
    gaps = signs * (bounds - star[0])
    moves = np.abs(star[1:] - star[0]).reshape(-1, 2, *star.shape[1:]).max(axis=1)
    clearance = (gaps - _REACH * moves.sum(axis=0)).min(axis=1)
    spread = stochastic.SparseGrid.isotropic(laws, 1).interpolate(star).std + 1e-6 * usual[:, None]
    worst = np.arange(len(gaps)), (gaps / spread).argmin(axis=1)
    density = np.exp(-((gaps / spread)[worst] ** 2) / 2) / (np.sqrt(2 * np.pi) * spread[worst])
    by_risk = np.maximum(_OF_RISK * risk_tol / np.maximum(density, 1e-30), _FINEST * usual)
    return by_risk, np.clip(_OF_CLEARANCE * clearance, usual, _LOOSEST * usual)
