"""The parts of a dataset that several kinds of result share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np

from gasjax.deferred import xr
from gasjax.grids.grid import Grid
from gasjax.network.case import Case
from gasjax.network.limits import KINDS, POWER, PRESSURE, Limit, Observable, observables_of
from gasjax.physics.pipe import MODELS

_DAY = "day_"
WithInterval = tuple[
    np.ndarray, np.ndarray
]  # values, and their lower and upper ends in a last axis


def quantity(dims: str, values: Any, units: str, meaning: str) -> xr.Variable:
    """A variable of a result's dataset; `dims` are separated by spaces."""
    return xr.Variable(dims.split(), values, {"units": units, "long_name": meaning})


def history(of: Observable, values: Any) -> xr.Variable:
    """From values in SI."""
    return quantity(f"time {of.dimension}", values / of.size, of.unit, of.meaning)


def nested(day: xr.Dataset) -> dict[str, xr.Variable]:
    """Histories as variables of another result, which may have the same names and dimensions."""
    return {
        f"{_DAY}{name}": xr.Variable([f"{_DAY}{dim}" for dim in one.dims], one.data, one.attrs)
        for name, one in day.variables.items()
    }


def day_in(data: xr.Dataset) -> xr.Dataset | None:
    """What is `nested` in a dataset."""
    variables = {
        name.removeprefix(_DAY): ([dim.removeprefix(_DAY) for dim in one.dims], one.data, one.attrs)
        for name, one in cast(Any, data.variables).items()
        if name.startswith(_DAY)
    }
    return xr.Dataset(variables) if variables else None


def common_unit(units: Iterable[str]) -> str:
    """Of a variable whose entries each have their own. If these differ, it holds bare numbers."""
    distinct = set(map(str, units))
    return distinct.pop() if len(distinct) == 1 and "ratio" not in distinct else "1"


def labels(ids: Iterable[str]) -> np.ndarray:
    """Ids as a coordinate, which stays text even if it is empty or looks like numbers."""
    return np.array(list(ids), dtype=str)


def grid_of(data: xr.Dataset, time: str) -> Grid:
    """The grid that a dataset holds, with its times in the variable `time`."""
    windows = np.append(data["window_start"], data["window_end"][-1])
    times, cells, models = (data[name].values for name in (time, "cells", "model"))
    return Grid(times, windows, cells, models, data.attrs["scheme"])


def grid_variables(grid: Grid) -> dict[str, xr.Variable]:
    """With `window_coordinates` and the times, all that `grid_of` needs."""
    legend = ", ".join(f"{number} {name}" for number, name in enumerate(MODELS))
    return {
        "cells": quantity("pipe", grid.cells, "1", "cells in the pipe"),
        "model": quantity("window pipe", grid.models, "1", f"pipe model: {legend}"),
    }


def window_coordinates(grid: Grid) -> dict[str, xr.Variable]:
    return {
        "window_start": quantity("window", grid.windows[:-1], "s", "start of the window"),
        "window_end": quantity("window", grid.windows[1:], "s", "end of the window"),
    }


def place_coordinates(case: Case) -> dict[str, np.ndarray]:
    """The ids of all that can have a limit."""
    return {one.dimension: labels(one.ids(case)) for one in observables_of(case)}


def limit_coordinates(limits: Sequence[Limit]) -> dict[str, Any]:
    """What names the dimension `limit` of a dataset."""
    values = np.array([one.value / one.quantity.size for one in limits], float)
    units = [one.quantity.unit for one in limits]
    return {
        "limit_id": ("limit", labels(one.id for one in limits)),
        "limit_kind": ("limit", labels(one.kind for one in limits)),
        "limit_value": quantity(
            "limit", values, common_unit(units), "the strictest, in `limit_unit`"
        ),
        "limit_unit": ("limit", labels(units)),
    }


def in_force(limits: Sequence[Limit], times: Iterable[float]) -> list[float]:
    """The value of each at a time of its own, in the unit of results."""
    pairs = zip(limits, np.nan_to_num(list(times)), strict=True)
    return [one.at(time).value / one.quantity.size for one, time in pairs]


def violations(limits: Sequence[Limit], probabilities: Iterable[float]) -> dict[str, Any]:
    """The keys of `--json`: `violation` by node and side, and one by place for each other kind."""
    found: dict[str, dict[str, Any]] = {
        _key_of(name): {} for name, kind in KINDS.items() if kind.quantity in (PRESSURE, POWER)
    }
    for limit, probability in zip(limits, map(float, probabilities), strict=True):
        places = found.setdefault(_key_of(limit.kind), {})
        if limit.quantity == PRESSURE:
            sides = places.setdefault(limit.id, {"below": 0.0, "above": 0.0})
            sides[KINDS[limit.kind].side] = probability
        else:
            places[limit.id] = probability
    return found


def _key_of(kind: str) -> str:
    if KINDS[kind].quantity == PRESSURE:
        return "violation"
    return "power_violation" if kind == "power_max" else f"{kind}_violation"


def estimate_variables(
    name: str, dims: str, estimate: WithInterval, meaning: str, unit: str = "1"
) -> dict[str, Any]:
    interval = quantity(f"{dims} bound", estimate[1], unit, "confidence interval")
    return {name: quantity(dims, estimate[0], unit, meaning), f"{name}_interval": interval}


def moment_variables(mean: float, std: float, is_conditional: bool) -> dict[str, xr.Variable]:
    """Of the objective. Those that leave out outcomes without a solution go by other names."""
    moments = {"mean": (mean, "mean"), "std": (std, "standard deviation")}
    variables = {}
    for name, (value, meaning) in moments.items():
        whole = np.nan if is_conditional else value
        variables[name] = quantity("", whole, "1", f"{meaning} of the objective")
        if is_conditional:
            variables[f"conditional_{name}"] = quantity("", value, "1", "where there is a solution")
    return variables
