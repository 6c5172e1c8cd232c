"""The loss of any one element."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from gasjax.deferred import xr
from gasjax.errors import InputError
from gasjax.messages import log, quietly
from gasjax.network.case import Case, curtailable
from gasjax.network.display import Display
from gasjax.network.limits import limits_of
from gasjax.network.outages import possible_outages
from gasjax.network.uncertainty import FRAIL_TABLES, Outage
from gasjax.results.outages import Outages
from gasjax.results.result import create
from gasjax.results.variables import labels, quantity
from gasjax.schema import units
from gasjax.schema.faults import listed, quoted
from gasjax.schema.values import Quantity
from gasjax.studies import explain
from gasjax.studies.executors import Device, Scheduler, placed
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
from gasjax.studies.outages.batch import Fate, Setting, fates
from gasjax.studies.outages.collapses import with_exact_times, with_unserved
from gasjax.studies.simulate.verb import simulate

Time = float | str | timedelta  # [s], or with its unit


@widens_fit
@placed
def outages(
    case: CaseLike,
    *,
    at_time: Time = 0.0,
    duration: Time | None = None,
    at: Point | None = None,
    pressure_tol: PressureTol = DEFAULT_PRESSURE_TOL,
    scheduler: Scheduler = None,
    device: Device = "auto",
) -> Outages:
    """Let each compressor, valve, control valve and source fail in turn, and rank what follows.

    A compressor stops, and is a check valve. A valve closes. A source passes no gas either way.

    Args:
        case: A `Case`, the path of a case file, or the name of a built-in example.
        at_time: When each failure begins, in seconds or like `"6 h"`.
        duration: How long it lasts; by default, to the horizon.
        at: Values of the random inputs, in order or by name. The default is their means.
        pressure_tol: As in `simulate`, on the nodes that have limits or can be curtailed.
        scheduler: The address of a Dask scheduler, a Dask client or a `concurrent.futures`
            executor, to run the failures on.
        device: `"cpu"` or `"gpu"`. By default a GPU gets only the work that is large enough.

    Raises:
        InputError: The case or an option is at fault.
        SimulationError: There is no physical solution even without a failure.
    """
    case = as_case(case)
    options, y = Options(pressure_tol=pressure_tol), point_of(case, at)
    begin = _seconds("at_time", at_time, Quantity(units.TIME, least=0))
    length = (
        None if duration is None else _seconds("duration", duration, Quantity(units.TIME, above=0))
    )
    if begin and begin >= case.horizon:
        horizon = units.show(case.horizon, units.TIME)
        raise InputError(f"at_time: must lie before the horizon of {horizon}.")
    every = list(possible_outages(case, length or math.inf))
    started = _from_its_period(case, y, pressure_tol) if case.initial == "periodic" else case

    log.info(f"{len(every)} failures")
    setting = Setting(started, y, begin, options)
    (intact, *found), solution = fates(setting, [None, *every])
    explain.raise_on_failure(case, solution)
    if lost := [k for k, fate in enumerate(found) if fate.end_node and case.horizon]:
        log.info(f"{len(lost)} failures end in a collapse; counting the gas that is not served")
        chosen, start = [every[k] for k in lost], np.asarray(solution.pressure[0])
        again = with_unserved(setting, chosen, [found[k] for k in lost], start)
        for k, fate in zip(lost, with_exact_times(setting, chosen, again), strict=True):
            found[k] = fate

    recorded = options.recorded(case) | {"at_time": begin, "duration": length}
    recorded["at"] = None if at is None else y.tolist()
    dataset = _dataset(case, every, found, intact, begin)
    return create(Outages, case, dataset, recorded, _warnings(case, every, found, intact))


def _seconds(name: str, value: Any, time: Quantity) -> float:
    try:
        return float(time.read(value, in_file=False))
    except InputError as error:
        raise InputError(f"{name}: {error}.") from None


def _from_its_period(case: Case, y: np.ndarray, pressure_tol: PressureTol) -> Case:
    """A failure ends the periods, so it starts from the state that they had."""
    with quietly(), tempfile.TemporaryDirectory(prefix="gasjax-") as folder:
        simulate(case, at=y, pressure_tol=pressure_tol).save(path := Path(folder, "period.nc"))
        return case.replace(initial=path)


def _dataset(
    case: Case, every: Sequence[Outage], found: Sequence[Fate], intact: Fate, begin: float
) -> xr.Dataset:
    def badness(pair: tuple[Outage, Fate]) -> tuple[float, float]:
        first, unserved = np.nan_to_num([pair[1].first, pair[1].unserved], nan=np.inf)
        return round(first) if first < 1e300 else first, -unserved

    ranked, rows = zip(*sorted(zip(every, found, strict=True), key=badness), strict=True)
    kinds = {id: table[:-1] for table in FRAIL_TABLES for id in getattr(case, table)}

    def numbers(field: str, unit: str, meaning: str) -> xr.Variable:
        return quantity("outage", np.array([getattr(row, field) for row in rows]), unit, meaning)

    texts = {
        "id": (one.id for one in ranked),
        "kind": ("source" if one.of_source else kinds[one.id] for one in ranked),
        "violation_id": (row.limit.id if row.limit else "" for row in rows),
        "violation_kind": (row.limit.kind if row.limit else "" for row in rows),
        "collapse_node": (row.end_node or "" for row in rows),
    }
    error = max(row.pressure_error for row in rows) / units.BAR
    variables = {
        "first_violation_s": numbers(
            "first", "s", "when a limit first breaks, or the solution ends"
        ),
        "unserved_kg": numbers("unserved", "kg", "unserved gas"),
        "collapse_s": numbers("end", "s", "when the solution ends"),
        "intact_first_violation_s": quantity("", intact.first, "s", "the same without a failure"),
        "intact_unserved_kg": quantity("", intact.unserved, "kg", "the same without a failure"),
        "at_time": quantity("", begin, "s", "when the failures begin"),
        "pressure_error": quantity("", error, "bar", "largest error of a watched pressure"),
        "converged": quantity(
            "",
            all(row.converged for row in rows) and not any(row.beyond for row in (intact, *rows)),
            "1",
            "the tolerances are met",
        ),
    }
    return xr.Dataset(variables, {name: ("outage", labels(own)) for name, own in texts.items()})


def _warnings(
    case: Case, every: Sequence[Outage], found: Sequence[Fate], intact: Fate
) -> Iterator[str]:
    if intact.limit:
        yield (
            f'even without a failure, the {intact.limit.kind} of "{intact.limit.id}" breaks after '
            f"{explain.hours(intact.first)}, which hides what the failures do after that."
        )
    if not (limits_of(case) or curtailable(case)):
        yield 'the case has no limits and no "curtail_below", so only a collapse shows.'
    pairs = list(zip(every, found, strict=True))
    if case.horizon and (unknown := [one.id for one, fate in pairs if math.isnan(fate.unserved)]):
        yield (
            f"without {listed(unknown)} there is no solution even if demand is cut, so the "
            "unserved gas is not known. A given supply or flow that cannot go on may be the cause."
        )
    if intact.beyond:
        yield from intact.beyond
    elif beyond := [(one.id, fate.beyond[0]) for one, fate in pairs if fate.beyond]:
        yield f"without {quoted(beyond[0][0])}, {beyond[0][1]}"
    if rough := [(one.id, fate.pressure_error) for one, fate in pairs if not fate.converged]:
        ids, errors = zip(*rough, strict=True)
        yield (
            f"for {listed(ids)} the tolerance was not reached within the work budget: errors are "
            f"up to {Display(case).error(max(errors))}. Loosen it."
        )
