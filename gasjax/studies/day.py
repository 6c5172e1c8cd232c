"""One run as histories: all of a simulation, and the mean day of a study."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float

from gasjax.adapt.loop import Discretisation
from gasjax.deferred import xr
from gasjax.network.case import Case, edge_ids, gases_of
from gasjax.network.limits import VELOCITY, histories_of
from gasjax.results.variables import history, labels, nested, place_coordinates, quantity
from gasjax.schema.units import BAR
from gasjax.solver.batch import Batch
from gasjax.solver.problem import Problem
from gasjax.solver.solution import Solution, extras_of
from gasjax.solver.system import controls_of
from gasjax.studies.operation import operation

_PROFILES, _PARTS = 97, 8  # times at which the inside of the pipes is kept; of each pipe
_MOST_VALUES = 2**20  # nodes and edges times steps, of a mean day


def day_of(case: Case, problem: Problem, solution: Solution) -> xr.Dataset:
    variables = {
        **{one.name: history(one, values) for one, values in histories_of(solution).items()},
        VELOCITY.name: history(VELOCITY, solution.velocity),
        "flow": quantity("time edge", solution.flow, "kg/s", "mass flow at the edge's start"),
        "outflow": quantity("time edge", solution.outflow, "kg/s", "mass flow at the edge's end"),
        "linepack": quantity("time", solution.linepack, "kg", "mass in pipes and volumes"),
        **operation(case, problem, solution),
        **_profiles(problem, solution),
    }
    if case.zones:
        variables["zone_mass"] = quantity(
            "time zone", solution.zone_mass, "kg", "mass in its pipes"
        )
    if solution.share is not None:
        variables["gas"] = labels(gases_of(case))
        variables["share"] = quantity("time node gas", solution.share, "1", "share by mole")
    coordinates = {
        "time": quantity("time", problem.times, "s", "time"),
        **place_coordinates(case),
        "edge": labels(edge_ids(case)),
        "pipe": labels(case.pipes),
    }
    return xr.Dataset(variables, coordinates)


def mean_day(on: Discretisation, y: Float[np.ndarray, " input"]) -> dict[str, xr.Variable]:
    """For a study, whose surrogates know no flows. Nothing, if it has no solution."""
    case, run = on.case, Batch(on.problem, controls_of(on.case)[None], y[None])
    if not (solution := run.solution(run.march(), 0, inside=True)).ok:
        return {}
    day, count = day_of(case, on.problem, solution).drop_vars("duration"), len(on.grid.times)
    most = max(_MOST_VALUES // (len(case.nodes) + len(case.edges)), 2 * _PROFILES)
    return nested(day.isel(time=_evenly(on.grid.times, most)) if count > most else day)


def _evenly(times: Float[np.ndarray, " time"], count: int) -> np.ndarray:
    """The rows nearest to so many equal distances."""
    places = np.interp(np.linspace(0, times[-1], count), times, np.arange(len(times)))
    return np.unique(places.round().astype(int))


def _profiles(problem: Problem, solution: Solution) -> dict[str, Any]:
    """At a few points between the cells of each pipe."""
    mesh, inside = problem.mesh, extras_of(solution).inside
    if inside is None:
        return {}
    cells = np.diff(mesh.firsts, append=len(mesh.cells))
    before = (np.outer(cells, np.arange(_PARTS)) + _PARTS // 2) // _PARTS  # cells before a point
    pipe, part = np.nonzero((np.diff(before, prepend=0) > 0) & (before < cells[:, None]))
    before, rows = before[pipe, part], _evenly(problem.times, _PROFILES)
    points = problem.layout.left[mesh.cells[mesh.firsts[pipe] + before]]
    pressures = (inside[np.ix_(rows, points)] / BAR).astype(np.float32)
    positions = problem.system.pipes.length[pipe] * before / cells[pipe]
    return {
        "profile": quantity("profile_time profile_point", pressures, "bar", "pressure in a pipe"),
        "profile_time": quantity("profile_time", problem.times[rows], "s", "time"),
        "profile_pipe": quantity("profile_point", pipe, "1", "position of its pipe in `pipe`"),
        "profile_position": quantity("profile_point", positions, "m", "from the pipe's start"),
    }
