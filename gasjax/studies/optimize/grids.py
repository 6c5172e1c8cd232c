"""The two grids of a search: a coarse one for the steps, and a fine one that corrects it."""

import dataclasses
from itertools import compress

import numpy as np
from jaxtyping import Float

from gasjax.adapt.goal import ErrorGoal, Tolerance, negligible_objective
from gasjax.adapt.loop import Adapted, Discretisation, adapt
from gasjax.adapt.refine import Fixed
from gasjax.ensemble.fitting import fit_grid
from gasjax.grids.breaks import break_times, joined, longest_step
from gasjax.grids.grid import Grid, even_grid
from gasjax.grids.ramps import corners_of
from gasjax.network.case import Case, has_random_outages
from gasjax.network.limits import QUALITIES, Limit, excess, limits_of, nodes_behind, observed
from gasjax.schema.series import Series, interpolated
from gasjax.solver.problem import Discretiser
from gasjax.solver.solution import extras_of
from gasjax.solver.system import controls_of
from gasjax.studies.optimize.model import Correction
from gasjax.studies.options import Options, set_up, step_for_outages, usual_errors
from gasjax.studies.schedules.cuts import are_floors, cut_excess
from gasjax.studies.schedules.linepack import stores_of
from gasjax.studies.schedules.runs import Inputs, Runner, Traces
from gasjax.studies.schedules.switches import Switches
from gasjax.studies.schedules.under_way import travels

_STEPS, _LONGEST = (64, 384), 1800.0  # over the horizon; [s]
_CELL, _FEWEST_CELLS = 15e3, 32  # [m]; in all
_FOR_FRONTS = 2  # so much shorter are the steps, and twice that the cells
_COARSE_RTOL, _RTOL = 1e-2, 1e-3  # on the cost, which only the final study has to know well


def coarse_grid(case: Case, switches: Switches) -> Grid:
    """It suits every plan."""
    longest, shortest = (max(case.horizon, 1.0) / count for count in _STEPS)
    step = min(max(_LONGEST, shortest), longest, 2 * longest_step(case))
    if has_random_outages(case):
        step = min(step, 2 * step_for_outages(case))
    begins = np.unique([0.0, *(one.begin for one in switches.periods)])
    ramps = corners_of(case, Series(begins, begins, steps=True)).times  # of any start or stop
    breaks = joined(break_times(case), ramps)
    cell = min(_CELL, sum(pipe.length for pipe in case.pipes.values()) / _FEWEST_CELLS or _CELL)
    if any(limit.quantity in QUALITIES for limit in limits_of(case)):
        step, cell = max(step / _FOR_FRONTS, shortest), cell / (2 * _FOR_FRONTS)
    return even_grid(case, breaks, step, cell, "euler", "box2")


def refined(grid: Grid, case: Case, y: Float[np.ndarray, " input"]) -> Grid:
    """With shorter steps where the cost needs them, which no correction can make up for."""
    if has_random_outages(case):
        return grid
    start = Discretisation(Discretiser(case), grid)
    goal = ErrorGoal(
        Tolerance(relative=_COARSE_RTOL),
        np.zeros(len(case.nodes)),
        Fixed(None, _CELL, "euler"),
        negligible=negligible_objective(start.discretiser),
    )
    (outcome,) = adapt(start, goal, controls_of(case), y[None]).outcomes
    times = outcome.errors.grid.times
    if outcome.failed or times is grid.times or len(times) > len(grid.times) + _STEPS[1]:
        return grid
    # No step may grow, and other plans need their times too.
    gaps, steps = np.diff(grid.times), np.diff(times)
    shorter = np.flatnonzero(steps < np.interp(times[1:], grid.times[1:], gaps) / 2)
    new = times[np.union1d(shorter, shorter + 1)]
    apart = np.abs(new[:, None] - grid.times).min(axis=1) > np.interp(new, times[1:], steps) / 3
    return dataclasses.replace(grid, times=joined(grid.times, new[apart]))


def fine_grid(
    case: Case, options: Options, ys: Inputs, near: dict[Limit, float], last: Discretisation | None
) -> Adapted:
    """Solve to the user's tolerance at the limits that are `near`, and finer by their factors.

    It starts from the `last` grid, if the same things happen at the same times.
    """
    if last and not has_random_outages(case) and _events(last.case) == _events(case):
        options = dataclasses.replace(options, start=last.grid)
    sides, ids, watched = np.zeros((2, len(case.nodes)), bool), list(case.nodes), set()
    factors = np.ones(len(case.nodes))
    for limit, factor in near.items():
        nodes = nodes_behind(case, limit.column)
        factors[nodes] = np.maximum(factors[nodes], factor)
        watched |= {ids[node] for node in nodes}
        if limit.quantity not in QUALITIES:
            sides[int(limit.sign > 0) if len(nodes) == 1 else slice(None), nodes] = True
    start, goal = set_up(case, options, watched=watched)
    tolerance = Tolerance(None, _RTOL, options.tolerance.pressure)
    goal = dataclasses.replace(
        goal, tolerance=tolerance, sides=sides, strictness=goal.strictness * factors
    )
    return fit_grid(start, goal, controls_of(case), ys, coarsen=options.start is None)


def correction(runner: Runner, coarse: Traces, fine: Adapted, options: Options) -> Correction:
    """A coarse time stands for the worst of the fine ones nearest to it.

    The gas under way at the horizon is left as the coarse grid has it. That follows fronts in
    every pipe, and the fine one only until they reach a node.
    """
    outcomes, problem = fine.outcomes, fine.last.problem
    case, times, limits = runner.discretiser.case, runner.grid.times, runner.limits
    added, linepack = np.zeros(coarse.excess.shape), np.zeros(coarse.linepack.shape[1:])
    errors, floors = np.zeros((len(outcomes), len(limits))), are_floors(limits)
    for number, outcome in enumerate(outcomes):
        if outcome.failed:
            continue
        run = outcome.solution
        values = np.array(excess(limits, observed(run), np.asarray(run.times)))
        if floors.any():
            cut = extras_of(run).tapped[:, None, problem.system.floors - problem.edges]
            values[:, floors] = cut_excess(case, problem, run.pressure[:, None], cut)[:, 0]
        worst = interpolated(times, np.asarray(run.times), values, np.arange(len(limits)))
        np.maximum.at(worst, np.searchsorted((times[1:] + times[:-1]) / 2, run.times), values)
        change = added[number, : len(times)] = worst - coarse.excess[number, : len(times)]
        added[number, len(times) :] = np.where(list(map(travels, limits)), 0.0, change[-1])
        own = outcome.errors.indicators.extreme_error
        errors[number] = [own[int(one.sign > 0), one.column] / max(one.value, 1) for one in limits]
        if not number:
            packed, stores = extras_of(run).packed, map(list(case.nodes).index, stores_of(case))
            stocks = run.linepack if packed is None else packed, run.pressure[:, list(stores)]
            linepack = np.column_stack(stocks)[[0, -1]] - coarse.linepack[0]
    allowed = np.nan_to_num(usual_errors(case, options), posinf=0.0)
    allowed = np.append(allowed, np.zeros(len(limits) - len(allowed)))
    at_nodes = (options.tolerance.pressure or 0.0) / options.strictness(case)
    allowed[floors] = at_nodes[[one.column for one in compress(limits, floors)]]
    allowed /= [max(one.value, 1.0) for one in limits]
    # Away from fronts, the gas is known far better than its tolerance asks.
    of_gas = [one.quantity in QUALITIES for one in limits]
    allowed = np.where(of_gas, np.minimum(allowed, 2 * errors.max(axis=0)), allowed)
    return Correction(added, linepack, errors, allowed)


def _events(case: Case) -> tuple:
    return break_times(case).tolist(), [unit.running for unit in case.compressors.values()]
