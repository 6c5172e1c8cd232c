"""A case on a grid: all the arrays that a compiled run needs."""

import dataclasses
from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.grids.grid import Grid
from gasjax.network.case import Case
from gasjax.network.initial import Saved
from gasjax.physics.arrays import Array, namespace, widened
from gasjax.physics.pipe import Pipes, Stretch
from gasjax.solver.capacity import Capacity, Padding, capacity_for, when_tracked
from gasjax.solver.carried import Conduits
from gasjax.solver.feeds import conduits_of, on_mesh
from gasjax.solver.layout import Layout, Mesh, lay_out
from gasjax.solver.march import Run
from gasjax.solver.residual import HELD, Data, Equations, State
from gasjax.solver.runtime.batch import footprint
from gasjax.solver.schedule import Schedule, schedule_of
from gasjax.solver.starts import at_rest, restored, with_gas
from gasjax.solver.steps import Steps, steps_of
from gasjax.solver.system import System, edge_ends, system_of
from gasjax.solver.tariff import Tariff, tariff_of

_STARTING_SPEED = 2.0  # [m/s] at which an idle pipe's friction is linearised at first
_ROUNDING = 1e-15  # [m] of a roughness that a random input takes to zero
_LEAK = 1e-11  # typical flow per typical pressure: this storage keeps a sealed pocket where it is


class Problem(eqx.Module):
    """The system, steps and schedule have the case's sizes, and the layout those of `capacity`."""

    system: System
    layout: Layout
    mesh: Mesh
    steps: Steps
    schedule: Schedule
    tariff: Tariff
    times: Float[Array, " time"]  # [s]
    models: Int[Array, "time edge"]
    ends: Int[Array, "link 2"]  # the nodes of each pipe, station and tap
    initial: State  # at rest, unless it was saved
    conduits: Conduits | None
    capacity: Capacity = eqx.field(static=True)
    edges: int = eqx.field(static=True)  # the links that are no taps
    start: Literal["steady", "periodic", "saved"] = eqx.field(static=True)

    def widest_group(self, points: int) -> int:
        """How many samples a CPU should vmap: eight, or more if they have fewer `points` together.
        Any more fall out of its cache, and tracked gases do so much sooner."""
        if self.system.tracking:
            return max(1, points // (4 * self.capacity.points))
        return max(8, points // self.capacity.points)

    @property
    def cut_weights(self) -> Float[np.ndarray, "time chain"] | None:
        """Of the records' `inflow` in the objective, if cuts have a price."""
        if self.tariff.per_cut is None:
            return None
        weights = np.zeros((len(self.times), self.capacity.chains))
        weights[:, self.system.floors] = np.outer(self.steps.durations, self.tariff.per_cut)
        return weights

    @property
    def footprint(self) -> int:
        sizes = len(self.times), self.mesh.cells.size, self.system.held.size, len(self.ends)
        return footprint(*sizes) * (2 * self.system.channels - 1)


class Discretiser:
    """Puts one case on any number of grids."""

    def __init__(self, case: Case, padding: Padding = "modest", lanes: int | None = None) -> None:
        """`lanes` are those of the layout; by default, as many as suit the device."""
        self.case = case
        self.system = system_of(case)
        self._ends = edge_ends(case)
        if self.system.tracking:
            padding = when_tracked(padding, len(case.nodes), len(case.pipes), case.horizon > 0)
        self._padding, self._lanes = padding, lanes

    def capacity(self, grid: Grid, padding: Padding | None = None) -> Capacity:
        nodes, pipes, cells = len(self.case.nodes), len(grid.cells), int(grid.cells.sum())
        return capacity_for(
            nodes,
            pipes,
            len(self._ends) - pipes,
            cells,
            padding or self._padding,
            self._lanes,
            len(self._ends) - len(self.case.edges),
        )

    def __call__(self, grid: Grid, padding: Padding | None = None) -> Problem:
        """The case on a grid, with the usual padding or another."""
        case, capacity = self.case, self.capacity(grid, padding)
        layout, mesh = lay_out(len(case.nodes), self._ends, grid.cells, capacity)
        steps = steps_of(case, grid)
        schedule = schedule_of(case, grid, steps)
        by_window = np.zeros((len(grid.models), capacity.edges), np.int8)
        by_window[:, mesh.cells] = grid.models[:, mesh.pipe[mesh.cells]]
        models = by_window[steps.window]
        initial, start = at_rest(self.system.guess, mesh), case.initial
        if isinstance(start, Saved):
            initial = restored(case, start, initial, layout, mesh)
        conduits = None
        if tracking := self.system.tracking:
            conduits = conduits_of(layout, mesh, len(self._ends) - len(case.pipes))
            initial = with_gas(case, tracking, initial, layout, mesh)
        return Problem(
            *(self.system, layout, mesh, steps, schedule, tariff_of(case, steps)),
            *(grid.times, models, self._ends, initial, conduits),
            capacity=capacity,
            edges=len(case.edges),
            start="steady" if start == "steady" else "periodic" if start == "periodic" else "saved",
        )


def prepare(problem: Problem, controls: Float[Array, " control"], y: Float[Array, " input"]) -> Run:
    """What the compiled loops take. NumPy works it out, unless JAX is tracing."""
    data = data_of(problem, *given(problem, controls, y))
    return Run(equations_of(problem, y), data, problem.steps.guess, problem.initial)


def data_of(problem: Problem, boundary: Any, settings: Any) -> Data:
    """Of all steps, with what is `given`."""
    steps, load = problem.steps, problem.schedule.load
    opening = None if problem.start == "steady" else np.arange(len(problem.times)) == 0
    load = None if load is None else 1 - widened(1 - load, problem.capacity.stations)
    return Data._make((steps.rate, steps.past, problem.models, boundary, settings, opening, load))


def given(
    problem: Problem, controls: Float[Array, "*sample control"], y: Float[Array, "*sample input"]
) -> tuple[Float[Array, "time *sample datum"], Float[Array, "time *sample station"]]:
    """The data of the nodes and the settings of the stations."""
    schedule, xp = problem.schedule, namespace(problem.schedule, controls, y)
    boundary = schedule.boundary + schedule.spread @ (y[..., None] * problem.system.reach)
    to_nodes, to_stations = set_by(problem, controls)
    boundary = boundary if to_nodes is None else boundary + to_nodes
    if (least := problem.system.least) is not None:
        boundary = xp.maximum(boundary, least)
    stations = problem.capacity.stations
    settings = to_stations + widened(schedule.settings, stations)
    if failures := schedule.failures:
        dry, out = failures.out(y)
        boundary = xp.where(widened(dry, boundary.shape[-1]), 0.0, boundary)
        settings = xp.where(widened(out, stations), widened(failures.settings, stations), settings)
    sound = _is_sound(problem, controls, y)
    if xp is not np or not sound.all():  # no step has a solution then
        boundary = xp.where(sound[..., None, None], boundary, xp.nan)
    boundary = resized(boundary, problem.system.channels, problem.capacity.nodes)
    return xp.moveaxis(boundary, -2, 0), xp.moveaxis(settings, -2, 0)


def _is_sound(
    problem: Problem, controls: Float[Array, "*sample control"], y: Float[Array, "*sample input"]
) -> Bool[Array, " *sample"]:
    """Whether the numbers that no check of the case has seen are physical."""
    system, xp = problem.system, namespace(problem.system, controls, y)
    pipes = system.pipes
    roughness = pipes.roughness + (0.0 if system.roughening is None else y @ system.roughening)
    sound = (roughness > -_ROUNDING) & (roughness < pipes.diameter / 2) & (pipes.length > 0)
    sound &= xp.where(pipes.follows_law, pipes.friction_factor == 0, roughness == 0)
    sound &= (pipes.friction_factor >= 0) & (pipes.loss_coefficient >= 0)
    if pipes.transfer is not None and pipes.soil_temperature is not None:
        sound &= (pipes.transfer >= 0) & (pipes.soil_temperature > 0)
    return xp.asarray(sound.all(-1) & xp.isfinite(controls).all(-1) & xp.isfinite(y).all(-1))


def resized(data: Float[Array, "*n datum"], channels: int, nodes: int) -> Float[Array, "*n other"]:
    """With so many nodes in each channel."""
    if channels > 1:
        rows = data.reshape(*data.shape[:-1], channels, -1)
        return resized(rows, 1, nodes).reshape(*data.shape[:-1], channels * nodes)
    return widened(data, nodes) if nodes >= data.shape[-1] else data[..., :nodes]


def set_by(
    problem: Problem, controls: Float[Array, "*sample control"]
) -> tuple[Float[Array, "*sample time datum"] | None, Float[Array, "*sample time station"]]:
    """What the controls add to those, which is linear in them."""
    schedule, units = problem.schedule, problem.system.stations.compressors
    # Bypassed compressors have weights of zero, but need an entry to point at.
    points = widened(controls, controls.shape[-1] + 1)[..., schedule.knots]
    set_points, stations = (points * schedule.blend).sum(-2), problem.capacity.stations
    own, others = set_points[..., :units], set_points[..., units:]
    settings = widened(own if schedule.fit is None else own + schedule.fit(controls), stations)
    if schedule.to_nodes is None:
        return None, settings
    return others @ schedule.to_nodes, settings + widened(others @ schedule.to_stations, stations)


def equations_of(problem: Problem, y: Float[Array, " input"]) -> Equations:
    system, capacity, mesh = problem.system, problem.capacity, problem.mesh
    pipes, tracking = pipes_by_edge(problem, y), system.tracking
    if tracking and problem.conduits:
        between = namespace(problem.ends, mesh).asarray(
            widened(problem.ends.T, 1 + len(problem.ends))
        )[:, mesh.pipe]
        coolers = widened(system.coolers, capacity.stations)
        tracking = on_mesh(
            tracking, problem.conduits, capacity.nodes, pipes, mesh.share, between, coolers
        )
    cells = Stretch.of(pipes, mesh.share, system.fluid.viscosity)
    stations = system.stations.widened(capacity.stations, system.machines)

    # The slope of a pipe's loss takes λ = 0.02 for a law.
    xp = namespace(cells, system)
    resistance = cells.rough_resistance + 0.02 * cells.viscous_resistance
    per_speed = resistance / xp.sqrt(xp.where(mesh.share > 0, cells.momentum_flux, 1.0))
    per_speed += widened(stations.laws.resistors.drag**0.5, capacity.edges)
    held, impedance = (
        widened(system.held, capacity.nodes),
        system.guess.mean() / system.typical_flow,
    )
    return Equations(
        fluid=system.fluid,
        cells=cells,
        stations=stations,
        remotes=system.remotes,
        layout=problem.layout,
        held=held,
        offered=widened(system.offered, capacity.nodes) if stations.capped else None,
        node_storage=xp.where(held, HELD, _LEAK / impedance),
        starting_slope=2 * _STARTING_SPEED * per_speed,
        typical_flow=system.typical_flow,
        typical_pressure=xp.mean(system.guess),
        impedance=impedance,
        scale=system.scale,
        tracking=tracking,
    )


def pipes_by_edge(problem: Problem, y: Float[Array, " input"]) -> Pipes:
    """The pipe of each cell. Other edges get one that does no harm."""
    pipes, roughening = problem.system.pipes, problem.system.roughening
    if roughening is not None:
        pipes = eqx.tree_at(lambda own: own.roughness, pipes, pipes.roughness + y @ roughening)
    xp = namespace(pipes, problem.mesh)
    number = xp.where(problem.mesh.share > 0, problem.mesh.pipe, pipes.length.size)
    one, zero = np.ones(1), np.zeros(1)
    spare = Pipes(one, one, zero, zero, zero, zero, np.zeros(1, bool), pipes.friction_law)
    if pipes.transfer is not None:
        spare = dataclasses.replace(spare, transfer=zero, soil_temperature=300 * one)
    return jax.tree.map(lambda leaf, last: xp.append(leaf, last)[number], pipes, spare)
