"""One run of a case, to a tolerance."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from gasjax.adapt.goal import ErrorGoal, Outcome, Stop, Tolerance
from gasjax.adapt.loop import Discretisation, adapt, evaluate, keeps
from gasjax.deferred import xr
from gasjax.grids.grid import Grid, Scheme
from gasjax.network.case import Case, settings_of, switches_of
from gasjax.network.display import Display
from gasjax.network.outages import expecting
from gasjax.physics.pipe import Model
from gasjax.results.result import create
from gasjax.results.simulation import Simulation
from gasjax.results.variables import (
    grid_variables,
    labels,
    quantity,
    window_coordinates,
)
from gasjax.schema.faults import quoted
from gasjax.schema.units import BAR
from gasjax.solver.batch import Batch, Outputs
from gasjax.solver.fronts import sudden_events
from gasjax.solver.problem import Problem
from gasjax.solver.system import controls_of
from gasjax.studies import explain
from gasjax.studies.day import day_of
from gasjax.studies.executors import Device, Scheduler, placed
from gasjax.studies.gas_range import beyond_range, widens_fit
from gasjax.studies.gases import gas_variables
from gasjax.studies.operation import final_state
from gasjax.studies.options import (
    DEFAULT_PRESSURE_TOL,
    CaseLike,
    Options,
    Point,
    PressureTol,
    as_case,
    point_of,
    set_up,
)
from gasjax.studies.simulate.gases import error_variables, reached_errors
from gasjax.studies.simulate.leaks import peak_variables
from gasjax.studies.validity import state_warnings


@widens_fit
@placed
def simulate(
    case: CaseLike,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    pressure_tol: PressureTol = DEFAULT_PRESSURE_TOL,
    dt: float | None = None,
    dx: float | None = None,
    model: Model | None = None,
    scheme: Scheme = "box2",
    at: Point | None = None,
    gradient: bool = False,
    start: Grid | None = None,
    stop: Stop = "safeguarded",
    by_window: bool = False,
    scheduler: Scheduler = None,
    device: Device = "auto",
) -> Simulation:
    """Solve a case, adapting mesh, time steps and models until the tolerances are met.

    Args:
        case: A `Case`, the path of a case file, or the name of a built-in example.
        tol: Absolute tolerance on the objective.
        rtol: Relative tolerance on it; 1e-4 if neither is given.
        pressure_tol: In bar, or with its unit, on each node's minimum, maximum and final pressure
            and on the root mean square error of its history. `"auto"` is 0.02 bar, or 0.2 % of the
            gauge pressure in a zone below 10 barg. `"off"` or None sets none.
        dt: Fixes the longest time step [s].
        dx: Fixes the longest cell [m].
        model: Fixes the model of all pipes.
        scheme: `"box2"` is of second order in time, `"box"` of first.
        at: Values of the random inputs, in order or by name. The default is their means.
        gradient: Also differentiate the objective by the inputs and the set points.
        start: A grid to adapt from. It brings its own scheme.
        stop: `"signed"` stops on the paper's estimate, whose terms can cancel by chance.
        by_window: Adapt one window after the other, as in the paper.
        scheduler: As in `sweep`, for the runs.
        device: `"cpu"` or `"gpu"`. By default a GPU gets only the work that is large enough.

    Raises:
        InputError: The case or an option is at fault.
        SimulationError: There is no physical solution.
    """
    case = as_case(case)
    options = Options(tol, rtol, pressure_tol, dt, dx, model, scheme, start, stop)
    y = point_of(case, at)
    sample = controls_of(case)[None], y[None]

    first, goal = set_up(expecting(case, y), options, padding="generous", fronts=True)
    goal = dataclasses.replace(goal, inside=True)
    if by_window:
        outcome, last = _window_by_window(first, goal, sample)
    else:
        (outcome,), last, _ = adapt(first, goal, *sample, coarsen=True)
    explain.raise_on_failure(case, outcome.solution, algebraic=model == "algebraic")
    final = last.on(outcome.errors.grid)
    if any(goal.fixed):
        (whole,) = evaluate(final, goal, *sample, every_kind=True)
        outcome = outcome._replace(errors=whole.errors)
    warnings = list(_warnings(final, goal, outcome))
    if not keeps(final, goal, options.given, *sample):
        outcome = outcome._replace(converged=False)
    if beyond := beyond_range(case, [outcome.solution]):
        outcome, warnings = outcome._replace(converged=False), warnings + beyond

    dataset = _dataset(case, final.problem, outcome, y)
    if gradient:
        slopes = _gradient(Batch(final.problem, *sample))
        dataset = dataset.assign(_gradient_variables(case, *slopes))
    recorded = options.recorded(case, "dt", "dx", "model", "scheme", "start", "stop")
    recorded |= {"at": None if at is None else y.tolist(), "by_window": by_window or None}
    recorded |= {"gradient": gradient or None}
    return create(Simulation, case, dataset, recorded, warnings)


def _window_by_window(
    last: Discretisation, goal: ErrorGoal, sample: tuple[np.ndarray, np.ndarray]
) -> tuple[Outcome, Discretisation]:
    """Each window gets its share of the objective's tolerance. The pressures come last."""
    windows, met, work = last.grid.windows, True, 0
    for window, share in enumerate(np.diff(windows) / windows[-1] if windows[-1] else []):
        own = goal.within(goal.tolerance._replace(pressure=None).times(share))
        (outcome,), last, _ = adapt(last, own, *sample, window=window)
        if outcome.failed:
            return outcome, last
        met, work = met and outcome.converged, work + outcome.work
    of_pressures = goal.within(Tolerance(pressure=goal.tolerance.pressure))
    (outcome,), last, _ = adapt(last, of_pressures, *sample, coarsen=not work)
    return outcome._replace(converged=met and outcome.converged, work=work + outcome.work), last


def _gradient(
    samples: Batch,
) -> tuple[Float[np.ndarray, " control"], Float[np.ndarray, " input"]]:
    weights, cuts = samples.problem.tariff.weights[:, None], samples.problem.cut_weights
    none = np.zeros((len(weights), 1, 0))
    goal = Outputs(none, none, weights, inflow=None if cuts is None else cuts[:, None])
    by_control, by_input = samples.gradient(samples.march(), goal)
    return by_control[0], by_input[0]


def _gradient_variables(case: Case, by_control: np.ndarray, by_input: np.ndarray) -> dict[str, Any]:
    settings = settings_of(case)
    points = [(id, time) for id, one in settings.items() for time in one.series.times]
    per_unit = [settings[id].unit[1] for id, _ in points]
    return {
        "input_gradient": quantity("input", by_input, "1", "objective per unit of the input"),
        "control_gradient": quantity(
            "control",
            by_control * per_unit,
            "1",
            "objective per bar, kg/s, or unit of a ratio or a share",
        ),
        "control_compressor": ("control", labels(id for id, _ in points)),
        "control_time": quantity("control", np.array([t for _, t in points], float), "s", "time"),
    }


def _dataset(case: Case, problem: Problem, outcome: Outcome, y: np.ndarray) -> xr.Dataset:
    solution, errors, grid = outcome.solution, outcome.errors, outcome.errors.grid
    pressure_error = errors.indicators.pressure_error / BAR
    variables = {
        "objective": quantity("", solution.objective, "1", "objective"),
        "error_estimate": quantity("", errors.safeguarded, "1", "safeguarded error estimate"),
        "signed_error_estimate": quantity("", errors.signed, "1", "true less computed objective"),
        "converged": quantity("", outcome.converged, "1", "the tolerances are met"),
        "work": quantity("", outcome.work, "1", "cells times steps, over all grids"),
        "pressure_error": quantity("node", pressure_error, "bar", "estimated pressure error"),
        "at": quantity("input", y, "1", "value of the random input"),
        **grid_variables(grid),
        "eta_x": quantity("window pipe", errors.space, "1", "error indicator of the mesh"),
        "eta_t": quantity("window pipe", errors.time, "1", "error indicator of the time steps"),
        "eta_m": quantity("window pipe", errors.model, "1", "error indicator of the model"),
        "eta_q": quantity("window", errors.quadrature, "1", "error of the objective's quadrature"),
        **final_state(problem, solution),
        **gas_variables(case, problem, solution),
        **error_variables(problem.system, outcome),
        **peak_variables(case, problem, solution, errors.indicators.pressure_error),
    }
    coordinates = {"input": labels(one.name for one in case.inputs), **window_coordinates(grid)}
    dataset = day_of(case, problem, solution).assign(variables).assign_coords(coordinates)
    return dataset.assign_attrs(scheme=grid.scheme)


def _warnings(on: Discretisation, goal: ErrorGoal, outcome: Outcome) -> Iterator[str]:
    case, solution = on.case, outcome.solution
    yield from explain.backflow_warnings(case, explain.backflow(case, solution))
    yield from state_warnings(case, [solution])
    error, pressure = outcome.errors.safeguarded, goal.pressure_error(outcome)

    def reached() -> str:
        parts = [
            f"{Display(case).objective.rounded(error, digits=2).strip()} in the objective",
            f"{Display(case).error(pressure)} in the pressures",
        ]
        *first, last = *parts, *reached_errors(on.discretiser.system, outcome)
        return f"{', '.join(first)} and {last}"

    if not outcome.converged:
        worst = list(case.nodes)[
            (goal.strictness * outcome.errors.indicators.watched_error).argmax()
        ]
        switches = sum(one.time < case.horizon for one in switches_of(case))  # no key spreads them
        remedy = "spread sudden changes over some seconds, or "
        remedy *= len(sudden_events(case)) > switches
        yield (
            f"the tolerance was not reached within the work budget: errors are about {reached()}, "
            f"the worst at {quoted(worst)}. To get there, {remedy}loosen the tolerance."
            + explain.brief_echo(case, worst)
        )
    elif any(goal.fixed) and not goal.meets(outcome):
        fixed = goal.fixed.names
        yield f"with {fixed} fixed, the errors exceed the tolerance: about {reached()}."
