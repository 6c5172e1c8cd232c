"""One run of a case, to a tolerance."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from gasjax.adapt.loop import Adapter, Outcome, Stop, Tolerance
from gasjax.deferred import pd, xr
from gasjax.network import Case
from gasjax.physics.pipe import MODELS, Model
from gasjax.solver.grid import Grid, Scheme
from gasjax.solver.samples import Outputs, Samples
from gasjax.solver.solution import weights_of
from gasjax.solver.system import controls_of, edge_ids, set_points
from gasjax.studies import explain
from gasjax.studies.options import (
    BAR,
    DEFAULT_PRESSURE_TOL,
    CaseLike,
    Point,
    adapter_for,
    as_case,
    point_of,
    tolerance_of,
)
from gasjax.studies.result import Result, grid_of, labels, quantity


class Simulation(Result, verb="simulate"):
    """The histories of one run, with its grid and error indicators."""

    @property
    def objective(self) -> float:
        return float(self.dataset["objective"])

    @property
    def error_estimate(self) -> float:
        """Of the objective, safeguarded. It includes the error of any fixed choice."""
        return float(self.dataset["error_estimate"])

    @property
    def converged(self) -> bool:
        """Whether all that was free to adapt has met the tolerances."""
        return bool(self.dataset["converged"])

    @property
    def grid(self) -> Grid:
        return grid_of(self.dataset, "time")

    @property
    def nodes(self) -> pd.DataFrame:
        """Each node's minimum, maximum and final pressure [bar]."""
        pressure = self.dataset["pressure"].to_pandas()
        columns = {"min": pressure.min(), "max": pressure.max(), "final": pressure.iloc[-1]}
        return pd.DataFrame({f"pressure_{name}_bar": column for name, column in columns.items()})

    @property
    def gradient(self) -> dict[str, dict[str, Any]] | None:
        """Of the objective: per unit of each random input, and per bar or unit of ratio at each
        point of each compressor's series. None unless it was asked for."""
        if "input_gradient" not in self.dataset:
            return None
        data = self.dataset
        owner, slopes = data["control_compressor"].values, data["control_gradient"].values
        return {
            "uncertain": data["input_gradient"].to_series().to_dict(),
            "controls": {id: slopes[owner == id].tolist() for id in set_points(self.case)},
        }

    def to_dict(self) -> dict[str, Any]:
        final = self.dataset["flow"].isel(time=-1).to_series()
        return {
            "objective": self.objective,
            "error_estimate": self.error_estimate,
            "pressure_error_estimate_bar": float(self.dataset["pressure_error"].max()),
            "converged": self.converged,
            "nodes": self.nodes.to_dict("index"),
            "edges": {id: {"flow_final_kg_s": flow} for id, flow in final.items()},
            **({"gradient": self.gradient} if self.gradient else {}),
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> pd.DataFrame:
        """One row per time; one column per pressure, flow and power, and the linepack."""
        data, names = self.dataset, {"pressure": "bar", "flow": "kg_s", "power": "kW"}
        parts = [
            data[name].to_pandas().add_prefix(f"{name}_{unit}:") for name, unit in names.items()
        ]
        linepack = data["linepack"].to_series().rename("linepack_kg")
        return pd.concat([*parts, linepack], axis=1).rename_axis("time_s")

    def _headline(self) -> str:
        pressure = self.dataset["pressure"]
        return (
            f"objective {self.objective:.8g} ± {self.error_estimate:.1g}, pressures "
            f"{pressure.min().item():.2f} to {pressure.max().item():.2f} bar"
            + ("" if self.converged else ", NOT CONVERGED")
        )


def simulate(
    case: CaseLike,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    pressure_tol: float | Literal["off"] | None = DEFAULT_PRESSURE_TOL,
    dt: float | None = None,
    dx: float | None = None,
    model: Model | None = None,
    scheme: Scheme = "box2",
    at: Point | None = None,
    gradient: bool = False,
    start: Grid | None = None,
    stop: Stop = "safeguarded",
    by_window: bool = False,
) -> Simulation:
    """Solve a case, adapting mesh, time steps and models until the tolerances are met.

    Args:
        case: A `Case`, the path of a case file, or the name of a built-in example.
        tol: Absolute tolerance on the objective.
        rtol: Relative tolerance on it; 1e-4 if neither is given.
        pressure_tol: In bar, on each node's minimum, maximum and final pressure and on the root
            mean square error of its history. `"off"` or None sets none.
        dt: Fixes the longest time step [s].
        dx: Fixes the longest cell [m].
        model: Fixes the model of all pipes.
        scheme: `"box2"` is of second order in time, `"box"` of first.
        at: Values of the random inputs, in order or by name. The default is their means.
        gradient: Also differentiate the objective by the inputs and the set points.
        start: A grid to adapt from. It brings its own scheme.
        stop: `"signed"` stops on the paper's estimate, whose terms can cancel by chance.
        by_window: Adapt one window after the other, as in the paper.

    Raises:
        InputError: The case or an option is at fault.
        SimulationError: There is no physical solution.
    """
    case = as_case(case)
    tolerance, y = tolerance_of(tol, rtol, pressure_tol), point_of(case, at)
    choices = {"dt": dt, "dx": dx, "model": model, "scheme": scheme, "start": start, "stop": stop}
    adapter = adapter_for(case, padding="generous", **choices)  # type: ignore[arg-type]
    sample = controls_of(case)[None], y[None]

    if by_window:
        outcome = _window_by_window(adapter, sample, tolerance)
    else:
        (outcome,) = adapter.solve(*sample, tolerance)
    explain.raise_on_failure(case, outcome.solution, algebraic=model == "algebraic")
    grid = outcome.errors.grid
    if any(adapter.fixed):
        (whole,) = adapter.evaluate(grid, *sample, every_kind=True)
        outcome = outcome._replace(errors=whole.errors)

    dataset = _dataset(case, outcome, y)
    if gradient:
        slopes = _gradient(Samples(adapter.problem(grid), *sample))
        dataset = dataset.assign(_gradient_variables(case, *slopes))
    options = {"tol": tol, "rtol": rtol, "pressure_tol": pressure_tol or "off", **choices}
    options |= {"at": None if at is None else y.tolist(), "by_window": by_window or None}
    options |= {"gradient": gradient or None}
    return Simulation._create(case, dataset, options, _warnings(adapter, outcome, tolerance))


def _window_by_window(
    adapter: Adapter, sample: tuple[np.ndarray, np.ndarray], tolerance: Tolerance
) -> Outcome:
    """Each window gets its share of the objective's tolerance. The pressures come last."""
    windows, met, work = adapter.grid.windows, True, 0
    for window, share in enumerate(np.diff(windows) / windows[-1] if windows[-1] else []):
        own = Tolerance(*(bound and bound * share for bound in tolerance[:2]))
        (outcome,) = adapter.solve(*sample, own, window)
        if outcome.failed:
            return outcome
        met, work = met and outcome.converged, work + outcome.work
    (outcome,) = adapter.solve(*sample, Tolerance(pressure=tolerance.pressure))
    return outcome._replace(converged=met and outcome.converged, work=work + outcome.work)


def _gradient(
    samples: Samples,
) -> tuple[Float[np.ndarray, " control"], Float[np.ndarray, " input"]]:
    weights = weights_of(samples.problem.steps.area)[:, None]
    nothing = np.zeros((len(weights), 1, 0))
    by_control, by_input = samples.gradient(samples.march(), Outputs(nothing, nothing, weights))
    return by_control[0], by_input[0]


def _gradient_variables(case: Case, by_control: np.ndarray, by_input: np.ndarray) -> dict[str, Any]:
    points = [(id, time) for id, series in set_points(case).items() for time in series.times]
    per_unit = [1.0 if case.compressors[id].mode == "ratio" else BAR for id, _ in points]
    return {
        "input_gradient": quantity("input", by_input, "1", "objective per unit of the input"),
        "control_gradient": quantity(
            "control", by_control * per_unit, "1", "objective per bar, or per unit of ratio"
        ),
        "control_compressor": ("control", labels(id for id, _ in points)),
        "control_time": quantity("control", np.array([t for _, t in points], float), "s", "time"),
    }


def _dataset(case: Case, outcome: Outcome, y: np.ndarray) -> xr.Dataset:
    solution, errors, grid = outcome.solution, outcome.errors, outcome.errors.grid
    pressure_error = errors.indicators.pressure_error / BAR
    legend = ", ".join(f"{number} {name}" for number, name in enumerate(MODELS))
    variables = {
        "objective": quantity("", solution.objective, "1", "objective"),
        "error_estimate": quantity("", errors.safeguarded, "1", "safeguarded error estimate"),
        "signed_error_estimate": quantity("", errors.signed, "1", "true less computed objective"),
        "converged": quantity("", outcome.converged, "1", "the tolerances are met"),
        "work": quantity("", outcome.work, "1", "cells times steps, over all grids"),
        "pressure": quantity("time node", solution.pressure / BAR, "bar", "absolute pressure"),
        "pressure_error": quantity("node", pressure_error, "bar", "estimated pressure error"),
        "flow": quantity("time edge", solution.flow, "kg/s", "mass flow at the edge's start"),
        "outflow": quantity("time edge", solution.outflow, "kg/s", "mass flow at the edge's end"),
        "power": quantity("time compressor", solution.power / 1000, "kW", "shaft power"),
        "linepack": quantity("time", solution.linepack, "kg", "mass in all pipes"),
        "at": quantity("input", y, "1", "value of the random input"),
        "cells": quantity("pipe", grid.cells, "1", "cells in the pipe"),
        "model": quantity("window pipe", grid.models, "1", f"pipe model: {legend}"),
        "eta_x": quantity("window pipe", errors.space, "1", "error indicator of the mesh"),
        "eta_t": quantity("window pipe", errors.time, "1", "error indicator of the time steps"),
        "eta_m": quantity("window pipe", errors.model, "1", "error indicator of the model"),
        "eta_q": quantity("window", errors.quadrature, "1", "error of the objective's quadrature"),
    }
    coordinates = {
        "time": quantity("time", grid.times, "s", "time"),
        "node": labels(case.nodes),
        "edge": labels(edge_ids(case)),
        "pipe": labels(case.pipes),
        "compressor": labels(case.compressors),
        "input": labels(entry.name for entry in case.inputs),
        "window_start": quantity("window", grid.windows[:-1], "s", "start of the window"),
        "window_end": quantity("window", grid.windows[1:], "s", "end of the window"),
    }
    return xr.Dataset(variables, coordinates, {"scheme": grid.scheme})


def _warnings(adapter: Adapter, outcome: Outcome, tolerance: Tolerance) -> Iterator[str]:
    case, solution = adapter.discretiser.case, outcome.solution
    yield from explain.backflow_warnings(explain.backflow(case, solution))
    yield from explain.range_warnings(case, np.max(solution.pressure, axis=0))
    error, pressure = outcome.errors.safeguarded, adapter.pressure_error(outcome)
    reached = f"{error:.2g} in the objective and {pressure / BAR:.2g} bar in the pressures"
    if not outcome.converged:
        yield f"the tolerance was not reached within the work limit: errors are about {reached}."
    elif any(adapter.fixed) and (
        error > adapter.bound(float(solution.objective), tolerance)
        or pressure > (tolerance.pressure or np.inf)
    ):
        fixed = adapter.fixed.names
        yield f"with {fixed} fixed, the errors exceed the tolerance: about {reached}."
