"""From what a sweep has stored to its dataset, in memory or in a file."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np

from gasjax.deferred import xr
from gasjax.ensemble.statistics import Rows, Totals
from gasjax.grids.grid import Grid
from gasjax.network.case import Case, settings_of
from gasjax.network.limits import kinds_of, limits_of
from gasjax.results.variables import (
    common_unit,
    estimate_variables,
    grid_variables,
    labels,
    limit_coordinates,
    place_coordinates,
    quantity,
    window_coordinates,
)
from gasjax.schema.units import BAR
from gasjax.stochastic.tally import Tally
from gasjax.studies.sweep.chunk import Runner
from gasjax.studies.sweep.fitting import Check
from gasjax.studies.sweep.points import Source, control_label, control_points
from gasjax.studies.sweep.store import Store


def violated(rows: Rows) -> np.ndarray:
    return np.asarray(rows.broken.any(axis=1) | (rows.status != 0))


_ROUNDING = 1e-9  # of a limit: among times that differ by less, the first is the critical one


def summary(
    case: Case, source: Source, grid: Grid, runner: Runner, totals: Totals, tally: Tally
) -> xr.Dataset:
    """All but the samples and the check. The tally's events are the limits, then any of them."""
    limits, times = limits_of(case), grid.times[runner.statistics.traced]
    shares, intervals = tally.frequencies()
    if not case.inputs and not source.varied.size:  # nothing is left to chance
        intervals = np.stack([shares, shares], axis=-1)
    # Where the probability is level, the time that counts is when the limit is overstepped most.
    likeliest = totals.broken >= totals.broken.max(axis=0)
    overstep = np.where(likeliest, np.nan_to_num(totals.overstep), -np.inf)
    rounding = _ROUNDING * np.abs(runner.statistics.limits.bounds)
    critical = (overstep >= overstep.max(axis=0) - rounding).argmax(axis=0)
    solved = tally.known or np.nan
    deviation = totals.deviation / solved
    variance = np.maximum(totals.square - solved * deviation**2, 0) / (solved - 1 or np.nan)

    def pressure(values: Any, meaning: str) -> xr.Variable:
        return quantity("time node", np.where(tally.known, values / BAR, np.nan), "bar", meaning)

    variables = {
        **estimate_variables("mean", "", tally.mean(), "mean of the objective"),
        **estimate_variables("std", "", tally.std(), "standard deviation of the objective"),
        **estimate_variables(
            "violation", "limit", (shares[:-1], intervals[:-1]), "share that break it"
        ),
        **estimate_variables(
            "joint_violation", "", (shares[-1], intervals[-1]), "share that break any"
        ),
        "failed": quantity("", source.count - tally.known, "1", "samples without a solution"),
        "violation_by_time": quantity(
            "time limit", totals.broken / source.count, "1", "probability at a time"
        ),
        "critical_time": quantity("limit", times[critical], "s", "time most at risk"),
        "pressure_mean": pressure(runner.problem.system.guess + deviation, "mean pressure"),
        "pressure_std": pressure(np.sqrt(variance), "its standard deviation"),
        "pressure_low": pressure(totals.low, "lowest pressure of any sample"),
        "pressure_high": pressure(totals.high, "highest pressure of any sample"),
        **grid_variables(grid),
    }
    points = [control_points(case)[place] for place in source.varied]
    coordinates = {
        "time": quantity("time", times, "s", "time"),
        "grid_time": quantity("grid_time", grid.times, "s", "times of the grid"),
        **place_coordinates(case),
        "pipe": labels(case.pipes),
        "input": labels(entry.name for entry in case.inputs),
        "control": labels(
            f"{control_label(id, time)} [{settings_of(case)[id].unit[0]}]".removesuffix(
                " [ratio]"
            ).removesuffix(" [share]")
            for id, time in points
        ),
        "bound": labels(["low", "high"]),
        **limit_coordinates(limits),
        **window_coordinates(grid),
    }
    if source.labels:  # along a dimension of their own, since the samples are added in blocks
        variables["label"] = xr.Variable(("heading", "row"), np.array([*source.labels.values()]))
        coordinates["heading"] = labels(source.labels)
    return xr.Dataset(variables, coordinates, {"scheme": grid.scheme})


def check_variables(check: Check) -> dict[str, xr.Variable]:
    errors, pressures = check.errors, check.pressure_errors / BAR
    worst, worst_pressure = (max(values, default=np.nan) for values in (errors, pressures))
    return {
        "converged": quantity(
            "", check.converged and check.as_given, "1", "the tolerances are met"
        ),
        "error_estimate": quantity("", worst, "1", "largest error of a checked objective"),
        "pressure_error": quantity("", worst_pressure, "bar", "and of a checked pressure"),
        "checked_sample": quantity("check", check.numbers, "1", "extreme sample"),
        "checked_error": quantity("check", errors, "1", "error estimate of its objective"),
        "checked_pressure_error": quantity("check", pressures, "bar", "and of its pressures"),
    }


def sample_blocks(case: Case, source: Source, store: Store) -> Iterator[dict[str, xr.Variable]]:
    """The variables along `sample`, a block at a time."""
    points, settings = control_points(case), settings_of(case)
    units = [settings[points[place][0]].unit for place in source.varied]
    unit, per_unit = common_unit(name for name, _ in units), [size for _, size in units]
    for start, rows in store.blocks():
        controls, ys = source(start, start + len(rows.status))
        failed = rows.status != 0
        objective = np.where(failed, np.nan, rows.objective)
        node = np.where(failed, rows.failure_node, -1)
        time = np.where(failed, rows.failure_time, np.nan)
        cuts = {}
        if rows.unserved is not None:
            amounts = np.where(failed[:, None], np.nan, rows.unserved)
            cuts["unserved"] = quantity("sample curtailed", amounts, "kg", "unserved gas")
        if rows.released is not None:
            amounts = np.where(failed[:, None], np.nan, rows.released)
            cuts["released"] = quantity("sample leak", amounts, "kg", "lost to the air")
        if rows.gas_released is not None:
            amounts = np.where(failed[:, None], np.nan, rows.gas_released)
            cuts["gas_released"] = quantity("sample gas", amounts, "kg", "the same by gas")
        yield {
            **cuts,
            "at": quantity("sample input", ys, "1", "value of the random input"),
            "set_point": quantity(
                "sample control",
                controls[:, source.varied] / per_unit,
                unit,
                "set point, in the unit of its label",
            ),
            "objective": quantity("sample", objective, "1", "objective"),
            "status": quantity(
                "sample",
                rows.status,
                "1",
                "0 solved, 1 collapsed, 2 diverged, 3 drifts, 4 overfed, 5 choked",
            ),
            "failure_node": quantity("sample", node, "1", "position in `node`; -1 if solved"),
            "failure_time": quantity("sample", time, "s", "time of the failure"),
            "violated": quantity(
                "sample", violated(rows), "1", "any limit is broken, or it failed"
            ),
            "broken": quantity("sample limit", rows.broken, "1", "the limit is broken"),
            **{
                name: quantity(
                    f"sample {kind.quantity.dimension}",
                    np.where(failed[:, None], np.nan, rows.extremes[name] / kind.quantity.size),
                    kind.quantity.unit,
                    kind.meaning,
                )
                for name, kind in kinds_of(case).items()
            },
        }


def append_samples(path: Path, count: int, blocks: Iterator[dict[str, xr.Variable]]) -> None:
    """Add the blocks to a NetCDF file, encoded as xarray would, without ever holding them all."""
    with h5netcdf.File(path, "a") as file:
        file.dimensions["sample"], start = count, 0
        for block in blocks:
            stop = start + len(block["status"])
            for name, variable in block.items():
                is_flag = variable.dtype == bool
                values = variable.values.astype(np.int8) if is_flag else variable.values
                if not start:
                    created = file.create_variable(name, variable.dims, values.dtype)
                    created.attrs.update(variable.attrs | ({"dtype": "bool"} if is_flag else {}))
                if values.size:
                    file[name][start:stop] = values
            start = stop
