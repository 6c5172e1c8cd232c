"""A sparse grid on the coarsest mesh and without error estimates, at a tenth of the cost.

It shows whether a real one would converge, and which limits are too far to need resolving.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax import stochastic
from gasjax.adapt.indicators import prepare
from gasjax.adapt.loop import Adapter
from gasjax.network.case import copula_of
from gasjax.solver.runtime.batch import in_threads
from gasjax.solver.samples import Samples
from gasjax.solver.system import controls_of
from gasjax.stochastic.adaptive import Halt
from gasjax.stochastic.result import Step
from gasjax.studies.quantify.collocation import has_stalled
from gasjax.studies.quantify.histories import Histories
from gasjax.studies.quantify.margins import Gauge
from gasjax.studies.quantify.response import SOLVER_SHARE
from gasjax.studies.quantify.runs import Run, run_all
from gasjax.studies.sweep.fitting import STRAINED

_TIMES = 48
_REACH = 3.0  # all inputs together may move a value this many times as far as their single moves
_OF_CLEARANCE, _LOOSEST = 0.1, 10  # the error that a far limit allows; at most, over the usual
_POINTS, _PER_INPUT = 100, 12  # beyond so many, sampling is the cheaper


class Rehearsal(NamedTuple):
    runs: list[Run]
    allowed: Float[np.ndarray, " limit"]  # errors, in SI
    trouble: str  # why a sparse grid will not do; empty if it will


class _Collapse(Exception):
    pass


def rehearse(
    adapter: Adapter, gauge: Gauge, usual: Float[np.ndarray, " limit"], relaxes: bool
) -> Rehearsal:
    """If it `relaxes`, far limits are allowed more than their `usual` errors."""
    case, times = adapter.discretiser.case, adapter.grid.times
    copula, kept = copula_of(case), Histories(case, times[:: 1 + len(times) // _TIMES])
    star = stochastic.SparseGrid.isotropic(copula.germs, 1).points
    runs: dict[bytes, Run] = {}
    steps: list[Step] = []

    def respond(germs: np.ndarray) -> Float[np.ndarray, "n limit time"]:
        new = germs[[one.tobytes() not in runs for one in germs]]
        found = run_all(adapter, gauge, kept, copula.inputs(new), len(new))
        runs.update(zip((one.tobytes() for one in new), found, strict=True))
        if any(run.margins[-1] > -(STRAINED**2) / 2 for run in found):
            raise _Collapse
        return np.array([runs[one.tobytes()].histories for one in germs])[:, kept.of_limits]

    def progress(step: Step) -> None:
        steps.append(step)
        if has_stalled(steps, np.inf):
            raise Halt

    if adapter.mapper is in_threads:  # the estimates will be needed, whichever method follows
        first = controls_of(case)[None], copula.inputs(star[:1])
        prepare(Samples(adapter.problem(adapter.grid), *first), adapter.fixed.adaptive)
    allowed, trouble = usual, ""
    try:
        if relaxes:
            clearance = _clearance(gauge, respond(star))
            allowed = np.clip(_OF_CLEARANCE * clearance, usual, _LOOSEST * usual)
        found = stochastic.collocate(
            lambda germs: np.insert(respond(germs).reshape(len(germs), -1), 0, 0.0, axis=1),
            copula.germs,
            tol=1.0,
            surrogate_tol=np.append(
                np.inf, np.repeat((1 - SOLVER_SHARE) * allowed, len(kept.times))
            ),
            max_points=_POINTS + _PER_INPUT * len(case.inputs),
            progress=progress,
        )
        if not found.converged:
            trouble = f"the response is too rough: a sparse grid stalled at {found.points} points"
    except _Collapse:
        trouble = "some inputs take the network near a collapse, or beyond"
    return Rehearsal(list(runs.values()), allowed, trouble)


def _clearance(
    gauge: Gauge, star: Float[np.ndarray, "n limit time"]
) -> Float[np.ndarray, " limit"]:
    """How far each limit lies beyond the reach of the inputs. The star moves each twice."""
    signs, bounds = (part[: len(gauge.limits), None] for part in (gauge.signs, gauge.bounds))
    moves = np.abs(star[1:] - star[0]).reshape(-1, 2, *star.shape[1:]).max(axis=1)
    return (signs * (bounds - star[0]) - _REACH * moves.sum(axis=0)).min(axis=1)
