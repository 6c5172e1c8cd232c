"""Many samples on one grid: Monte Carlo, Sobol points, or the user's table."""

from __future__ import annotations

import itertools
import json
import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any, get_args

from gasjax.deferred import xr
from gasjax.errors import InputError
from gasjax.formats.case.writer import fingerprint
from gasjax.formats.outputs import FORCE, check_suffix
from gasjax.grids.grid import Scheme
from gasjax.messages import log
from gasjax.network.case import Case
from gasjax.physics.pipe import Model
from gasjax.results.loading import IN_MEMORY, load_result
from gasjax.results.result import create
from gasjax.results.saving import check_result, write_dataset, writing_dataset
from gasjax.results.sweep import Sweep
from gasjax.schema.arguments import one_of, whole
from gasjax.studies.executors import Device, Scheduler, placed
from gasjax.studies.gas_range import beyond_range, with_fit_widened
from gasjax.studies.options import (
    DEFAULT_PRESSURE_TOL,
    MAX_SAMPLES,
    CaseLike,
    Options,
    PressureTol,
    as_case,
    set_up,
)
from gasjax.studies.sweep import dataset as variables
from gasjax.studies.sweep.fitting import Fitter
from gasjax.studies.sweep.points import Draws, Method, Source, Table, read_table
from gasjax.studies.sweep.run import Found, run, warnings_of
from gasjax.studies.sweep.store import Identity, Store, differences, open_store

DEFAULT_SAMPLES = 1024


@placed
def sweep(
    case: CaseLike,
    *,
    samples: int | None = None,
    seed: int | None = None,
    method: Method = "sobol",
    points: Table | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    pressure_tol: PressureTol = DEFAULT_PRESSURE_TOL,
    dt: float | None = None,
    dx: float | None = None,
    model: Model | None = None,
    scheme: Scheme = "box2",
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    scheduler: Scheduler = None,
    device: Device = "auto",
) -> Sweep:
    """Run many samples of a case, on every core and device, and count how often limits break.

    A sample without a solution is marked and counts as a violation.

    Args:
        case: A `Case`, the path of a case file, or the name of a built-in example.
        samples: How many to draw: 1,024 by default, 10,000,000 at most.
        seed: Of the draw; 0 by default.
        method: Scrambled Sobol points, or independent ones.
        points: Instead of a draw, a DataFrame or CSV file with one row per sample. A column is
            named for a random input, a compressor (`"CS01 [bar]"`: its whole series) or a point of
            a compressor's series (`"CS01@6 h [bar]"`).
        tol: Absolute tolerance on each sample's objective.
        rtol: Relative tolerance on it; 1e-4 if neither is given.
        pressure_tol: As in `simulate`, on each sample's pressures.
        dt: Fixes the longest time step [s].
        dx: Fixes the longest cell [m].
        model: Fixes the model of all pipes. With all three fixed, errors are estimated only if
            a tolerance is given.
        scheme: `"box2"` is of second order in time, `"box"` of first.
        out: A `.nc` file for the result. Chunks are stored beside it as they finish, and the same
            call resumes from them. Another sweep, finished or not, is not replaced.
        force: Replace that, or any other file.
        scheduler: The address of a Dask scheduler, a Dask client or a `concurrent.futures`
            executor, to run the chunks on.
        device: `"cpu"` or `"gpu"`. By default a GPU gets only the work that is large enough.

    Raises:
        InputError: The case, an option, the table, `out` or the scheduler is at fault.
    """
    case = as_case(case)
    options = Options(tol, rtol, pressure_tol, dt, dx, model, scheme)
    start, goal = set_up(case, options)
    source, drawn = _source(case, samples, seed, method, points)
    checked = not all(goal.fixed) or any(options.given)
    # As checked, so that 1 and 1.0 are the same sweep.
    recorded = drawn | {"tol": tol and float(tol), "rtol": rtol and float(rtol), "scheme": scheme}
    recorded |= {"pressure_tol": options.recorded(case)["pressure_tol"]}
    recorded |= options.fixed._asdict()
    identity = {"case": fingerprint(case), **recorded}

    path = finished = None
    if out is not None:
        check_suffix(out, ".nc")
        path = check_result(out, case, force)
        finished = _finished(path, identity, force)
    with open_store(path, case, identity, force) as store:
        if finished:
            log.info(f"{path} holds this sweep already")
            for warning in finished.warnings:
                log.warning(warning)
            store.finished = True
            return finished

        def swept(own: Case) -> tuple[Case, Found, list[str]]:
            if own is not case and store.grid:
                store.begin(store.grid)
            its = (start, goal) if own is case else set_up(own, options)
            found = run(Fitter(*its, source, options.given), store, checked)
            return own, found, beyond_range(own, found.check.solutions, found.extremes.highest)

        case, found, beyond = with_fit_widened(case, swept)
        dataset = variables.summary(case, source, *found[:4])
        check = found.check._replace(converged=False) if beyond else found.check
        dataset = dataset.assign(variables.check_variables(check))
        dataset = dataset.assign(found.shortfall.variables(not (case.inputs or source.varied.size)))
        dataset.attrs["identity"] = json.dumps(identity)
        warnings = [*warnings_of(case, source, found, goal.fixed), *beyond]
        if path and path.exists() and not found.tally.known:
            log.warning(f"{path} is kept as it is, since no sample has a solution.")
            path = None
        result = _complete(create(Sweep, case, dataset, recorded, warnings), source, store, path)
        store.finished = True
    return result


def _source(
    case: Case, samples: int | None, seed: int | None, method: Method, points: Table | None
) -> tuple[Source, dict[str, Any]]:
    """The samples, and the options that fix them."""
    one_of("method", method, get_args(Method))
    if points is not None:
        if samples is not None:
            raise InputError("samples and points: give one of them, not both.")
        table = read_table(case, points)
        count = whole("points: the count of rows", table.count, 1, MAX_SAMPLES)
        return table, {"samples": count, "seed": None, "method": "table", "points": table.digest}
    count = whole("samples", DEFAULT_SAMPLES if samples is None else samples, 1, MAX_SAMPLES)
    seed = whole("seed", 0 if seed is None else seed, 0, 2**64 - 1)
    options = {"samples": count, "seed": seed, "method": method, "points": None}
    return Draws(case, count, seed, method), options


def _finished(path: Path, identity: Identity, force: bool) -> Sweep | None:
    """This sweep, if `path` holds it. Another may have taken days, so only `force` replaces it."""
    try:
        result = load_result(path)
    except InputError:  # `check_result` has refused what is not ours
        return None
    if not isinstance(result, Sweep):
        return None
    stored = json.loads(result.dataset.attrs["identity"])
    # It may have widened the fit of this case. Otherwise its own case counts, which is migrated.
    if not (result.case.gas.fit_includes and stored["case"] == identity["case"]):
        stored["case"] = fingerprint(result.case)
    if not (difference := differences(stored, identity)):
        return result
    if not force:
        raise InputError(
            f"{path}: holds a sweep that differs in {difference}. Choose another name, or {FORCE} "
            "to replace it."
        )
    return None


def _complete(result: Sweep, source: Source, store: Store, path: Path | None) -> Sweep:
    """Add the samples to the statistics, and write the file."""
    blocks = variables.sample_blocks(result.case, source, store)
    first = next(blocks)
    size = sum(variable.nbytes for variable in first.values()) / len(first["status"]) * source.count
    blocks = itertools.chain([first], blocks)
    if size <= IN_MEMORY:
        held = list(blocks)
        for name in first:
            result.dataset[name] = xr.Variable.concat([block[name] for block in held], "sample")
        if path:
            write_dataset(path, result.case, result.dataset)
        return result

    folder = None if path else tempfile.mkdtemp(prefix="gasjax-")
    path = path or Path(str(folder), "sweep.nc")
    with writing_dataset(path, result.case, result.dataset) as draft:
        variables.append_samples(draft, source.count, blocks)
    result.dataset = load_result(path).dataset
    if folder:  # views of the dataset may outlive the result, so the file lasts until the exit
        weakref.finalize(sweep, shutil.rmtree, folder, ignore_errors=True)
    return result
