"""The loss of any one element."""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, time, timedelta

import numpy as np
from jaxtyping import Float

from gasjax.errors import InputError
from gasjax.messages import log, quietly
from gasjax.network.case import Case, clock_of, curtailable
from gasjax.network.display import Display
from gasjax.network.limits import limits_of
from gasjax.results.outages import Outages
from gasjax.results.result import create
from gasjax.schema import units
from gasjax.schema.faults import about, listed, quoted
from gasjax.schema.values import Quantity, seconds_on
from gasjax.solver.runtime.workers import shared_out
from gasjax.studies import explain
from gasjax.studies.executors import Device, Scheduler, placed
from gasjax.studies.failures import Failure, failures_of, names_in
from gasjax.studies.gas_range import widens_fit
from gasjax.studies.options import (
    DEFAULT_PRESSURE_TOL,
    CaseLike,
    Options,
    Point,
    PressureTol,
    as_case,
    point_of,
)
from gasjax.studies.outages.contingencies import Contingency, contingency_of, followed
from gasjax.studies.outages.dataset import dataset_of, most_days
from gasjax.studies.outages.runs import Run, Setting
from gasjax.studies.outages.trips import ceilings_of
from gasjax.studies.simulate.verb import simulate

Duration = float | str | timedelta  # [s], or with its unit

_LENGTH = Quantity(units.TIME, above=0)
_NONE = Failure("", "", {})


@widens_fit
@placed
def outages(
    case: CaseLike,
    *,
    at_time: Duration | time | datetime = 0.0,
    duration: Duration | None = None,
    only: Collection[str] | None = None,
    at: Point | None = None,
    pressure_tol: PressureTol = DEFAULT_PRESSURE_TOL,
    scheduler: Scheduler = None,
    device: Device = "auto",
) -> Outages:
    """Let each compressor, station, valve, source and pipe fail in turn, and rank what follows.

    A compressor stops, and is a check valve; so do all of a station. A valve closes. A source
    passes no gas either way. A pipe is shut in at both ends. A supply that a failure leaves with
    nowhere to go trips, and so does a compressor that it leaves without any gas. If the case
    starts from an estimate, each failure is also run from 32 draws of its start and its frictions.

    Args:
        case: A `Case`, the path of a case file, or the name of a built-in example.
        at_time: When each failure begins, in seconds, or like `"6 h"` or `"17:00"`.
        duration: How long it lasts; by default, to the horizon.
        only: What fails: ids, or the kinds `"compressors"`, `"stations"`, `"valves"`,
            `"control_valves"`, `"sources"` and `"pipes"`. By default all do.
        at: Values of the random inputs, in order or by name. The default is their means.
        pressure_tol: As in `simulate`, on the nodes that have limits or can be curtailed. `"auto"`
            holds only where a limit breaks first, and for the least margin.
        scheduler: The address of a Dask scheduler, a Dask client or a `concurrent.futures`
            executor, to run the failures on.
        device: `"cpu"` or `"gpu"`. By default a GPU gets only the work that is large enough.

    Raises:
        InputError: The case or an option is at fault.
        SimulationError: There is no physical solution even without a failure.
    """
    case = as_case(case)
    options, y = Options(pressure_tol=pressure_tol), point_of(case, at)
    with about("at_time"):
        begin = seconds_on(clock_of(case), at_time)
    with about("duration"):
        length = None if duration is None else float(_LENGTH.read(duration, False))
    if begin < 0 or (begin and begin >= case.horizon):
        span = clock_of(case).span(0, case.horizon)
        raise InputError(f"at_time: must lie within the horizon, {span}.")
    every = failures_of(case, only := names_in(only), begin, length or math.inf)
    started = _from_its_period(case, y, pressure_tol) if case.initial == "periodic" else case

    setting = Setting(started, started, y, begin, options)
    outcome, _ = Run(setting, _NONE).adapted()
    explain.raise_on_failure(case, outcome.solution)
    intact = contingency_of(setting, _NONE, outcome.solution)
    found = _ranked(setting, every, np.asarray(outcome.solution.pressure))

    recorded = options.recorded(case) | {"at_time": begin, "duration": length}
    recorded |= {"at": None if at is None else y.tolist(), "only": only}
    dataset = dataset_of(setting, found, intact)
    return create(Outages, case, dataset, recorded, _warnings(case, found, intact))


def _from_its_period(case: Case, y: np.ndarray, pressure_tol: PressureTol) -> Case:
    """A failure ends the periods, so it starts from the state that they had."""
    with quietly():
        return case.replace(initial=simulate(case, at=y, pressure_tol=pressure_tol))


def _ranked(
    setting: Setting, every: Sequence[Failure], intact: Float[np.ndarray, "time node"]
) -> list[Contingency]:
    """The worst first, and only those keep their days. `intact` are the pressures without any."""
    follow = functools.partial(
        followed, setting, ceilings_of(setting.case, intact.max(axis=0)), intact[0]
    )
    found: list[Contingency] = []
    for one in shared_out(follow, every):
        bisect.insort(found, one, key=_badness)
        if len(found) > (most := most_days(one)):
            found[most:] = [own._replace(day=None) for own in found[most:]]
        log.info(f"{len(found)} of {len(every)} failures")
    return found


def _badness(of: Contingency) -> tuple[float, float, float, float]:
    first, unserved = np.nan_to_num([of.first, of.unserved], nan=np.inf)
    margin = of.margin.size / max(of.margin.limit.value, 1.0) if of.margin else -np.inf
    risk = of.scatter.risk if of.scatter else 0.0
    return round(first) if first < 1e300 else first, -unserved, -risk, margin


def _warnings(case: Case, found: Sequence[Contingency], intact: Contingency) -> Iterator[str]:
    if intact.limit:
        quantity = intact.limit.quantity
        yield (
            f"even without a failure, the {quantity.meaning} {quantity.preposition} "
            f"{quoted(intact.limit.id)} breaks its limit {clock_of(case).when(intact.first)}, "
            "which hides what the failures do after that."
        )
    if not (limits_of(case) or curtailable(case)):
        yield 'the case has no limits and no "curtail_below", so only a collapse shows.'
    if case.horizon and (unknown := [one.failure.id for one in found if math.isnan(one.unserved)]):
        yield (
            f"without {listed(unknown)} there is no solution even if demand is cut, so the "
            "unserved gas is not known. A given flow that cannot go on may be the cause."
        )
    if intact.beyond:
        yield from intact.beyond
    elif beyond := [one for one in found if one.beyond]:
        yield f"without {quoted(beyond[0].failure.id)}, {beyond[0].beyond[0]}"
    if rough := {one.failure.id: one.pressure_error for one in found if not one.converged}:
        yield (
            f"for {listed(rough)} the tolerance was not reached within the work budget: errors are "
            f"up to {Display(case).error(max(rough.values()))}. Loosen it."
        )
