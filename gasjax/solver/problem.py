"""A case on a grid: all the arrays that a compiled run needs."""

import copy
import dataclasses
from typing import Literal

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Int

from gasjax.grids.grid import Grid
from gasjax.network.case import Case, settings_of, spread_of
from gasjax.network.gas import Gas
from gasjax.network.initial import Saved
from gasjax.physics.arrays import Array, namespace, widened
from gasjax.physics.pipe import EULER, Pipes, Stretch
from gasjax.physics.stations import Runs
from gasjax.solver.binding import Binding, Roughening, Sample, bind
from gasjax.solver.capacity import (
    Capacity,
    Padding,
    capacity_for,
    is_tiny,
    lanes_for,
    room_for,
    when_tracked,
)
from gasjax.solver.carried import Conduits
from gasjax.solver.feeds import conduits_of, on_mesh
from gasjax.solver.fronts import sudden_events
from gasjax.solver.layout import Layout, Mesh, lay_out
from gasjax.solver.march import Run
from gasjax.solver.outages import Failures
from gasjax.solver.residual import HELD, Data, Equations, State
from gasjax.solver.rules import first_memory
from gasjax.solver.runtime.workers import devices, footprint, placed_for
from gasjax.solver.schedule import Schedule, placed_series, schedule_of
from gasjax.solver.starts import at_rest, modes_of, restored, with_gas, with_modes
from gasjax.solver.steps import Steps, steps_of
from gasjax.solver.system import System, edge_ends, system_of
from gasjax.solver.tariff import Tariff, tariff_of

_STARTING_SPEED = 2.0  # [m/s] at which an idle pipe's friction is linearised at first
_COMPILING = 5e7  # points times steps, in which a compilation would be done
_FEWEST_POINTS = 64
_FEW_PIPES = 8  # in so many, fronts mostly need few cells, unless a sudden event makes them sharp
_LEAK = 1e-11  # typical flow per typical pressure: this storage keeps a sealed pocket where it is


class Problem(eqx.Module):
    """The system has the case's sizes, and the layout and the schedule those of `capacity`."""

    system: System
    layout: Layout
    mesh: Mesh
    steps: Steps
    schedule: Schedule
    failures: Failures | None
    tariff: Tariff
    times: Float[Array, " time"]  # [s]
    models: Int[Array, "time edge"]
    ends: Int[Array, "link 2"]  # the nodes of each pipe, station and tap
    initial: State  # at rest, unless it was saved
    modes: State | None  # of that, if it is an estimate's; the last random inputs go with them
    conduits: Conduits | None
    capacity: Capacity = eqx.field(static=True)
    edges: int = eqx.field(static=True)  # the links that are no taps
    start: Literal["steady", "periodic", "saved"] = eqx.field(static=True)
    platform: str = eqx.field(static=True)  # for which it is laid out
    runs: Runs = eqx.field(static=True)  # these two spare a network's own program what it lacks
    convects: bool = eqx.field(static=True)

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
        self.series = placed_series(case)
        self._ends = edge_ends(case)
        if self.system.tracking:
            is_hard = case.horizon > 0 and (len(case.pipes) > _FEW_PIPES or sudden_events(case))
            padding = when_tracked(padding, len(case.nodes), bool(is_hard))
        self._padding, self._lanes = padding, lanes

    def announcing(self, case: Case) -> "Discretiser":
        """For a case that differs only in the switches that its grids resolve."""
        other = copy.copy(self)
        other.case = case
        return other

    def capacity(
        self, grid: Grid, padding: Padding | None = None, lanes: int | None = None
    ) -> Capacity:
        nodes, pipes, cells = len(self.case.nodes), len(grid.cells), int(grid.cells.sum())
        return capacity_for(
            nodes,
            pipes,
            len(self._ends) - pipes,
            cells,
            padding or self._padding,
            self._lanes or lanes,
            len(self._ends) - len(self.case.edges),
        )

    def for_batches(self, grid: Grid, samples: int) -> Problem:
        """For so many samples in wide batches.

        Their program is this network's own, unless it is tiny and padding costs less than that.
        """
        cells, steps = int(grid.cells.sum()), samples * len(grid.times)
        with jax.default_device(placed_for(steps * (cells + len(self._ends)))):
            lanes = lanes_for(cells, wide=True)
            shared, own = (self.capacity(grid, one, lanes) for one in ("modest", "snug"))
            is_cheap = is_tiny(shared) and steps * (shared.points - own.points) < _COMPILING
            return self(grid, shared if is_cheap else own)

    def __call__(
        self, grid: Grid, capacity: Capacity | None = None, all_free: bool = False
    ) -> Problem:
        """The case on a grid, in its usual size class or another."""
        case, capacity = self.case, capacity or self.capacity(grid)
        layout, mesh = lay_out(len(case.nodes), self._ends, grid.cells, capacity)
        steps, free = steps_of(case, grid), len(self.series if all_free else settings_of(case))
        schedule = schedule_of(case, grid, steps, capacity, self.series, free)
        failures = Failures.of(case, schedule.of_data.size, capacity.stations)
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
        if rules := self.system.rules:
            initial = initial._replace(memory=first_memory(case, rules))
        modes = None
        if (spread := spread_of(case)) and spread.leading:
            modes = modes_of(case, spread, spread.leading, initial, layout, mesh)
        return Problem(
            *(self.system, layout, mesh, steps, schedule, failures, tariff_of(case, steps)),
            *(grid.times, models, self._ends, initial, modes, conduits),
            capacity=capacity,
            edges=len(case.edges),
            start="steady" if start == "steady" else "periodic" if start == "periodic" else "saved",
            platform=devices()[0].platform,
            runs=() if capacity.is_shared else self.system.stations.runs_in(capacity.stations),
            convects=capacity.is_shared or bool((grid.models >= EULER).any()),
        )


# These are no methods, since Equinox goes through all of a module's arrays to bind one.
def sample_of(
    problem: Problem, points: Float[Array, "*sample point"], y: Float[Array, "*sample input"]
) -> Sample:
    """From the points of the free series, which are the controls unless all are free."""
    if averages := problem.schedule.averages:
        points = namespace(averages, points).concatenate([points, averages(points)], axis=-1)
    room = max(room_for(points.shape[-1]), _FEWEST_POINTS)
    return Sample(widened(points, room), widened(y, room_for(y.shape[-1])))


def start_of(problem: Problem, y: Float[Array, "*sample input"]) -> State:
    """Only if it has `modes` does that have the axes of the samples."""
    if problem.modes is None:
        return problem.initial
    return with_modes(problem.initial, problem.modes, y[..., -len(problem.modes.flow) :])


def prepare(problem: Problem, points: Float[Array, " point"], y: Float[Array, " input"]) -> Run:
    """What the compiled loops take. NumPy works it out, unless JAX is tracing."""
    known = binding_of(problem), equations_of(problem), data_of(problem)
    bound = bind(*known, problem.schedule.timetable, sample_of(problem, points, y))
    return Run(*bound, problem.steps.guess, start_of(problem, y))


def data_of(problem: Problem) -> Data:
    """Of all steps, without what `bind` gives."""
    steps, load = problem.steps, problem.schedule.load
    numbers = np.arange(len(problem.times), dtype=np.uint32)
    opening = None if problem.start == "steady" else numbers == 0
    load = None if load is None else 1 - widened(1 - load, problem.capacity.stations)
    length = None
    if problem.system.rules:
        length = namespace(steps).diff(steps.clock, prepend=0.0)
    known = numbers, steps.rate, steps.past, problem.models
    shifts = jax.tree.map(
        lambda own: widened(own, problem.capacity.stations), problem.schedule.shifts
    )
    return Data._make((*known, *[None] * 3, opening, load, length, None, shifts, None))


def binding_of(problem: Problem) -> Binding:
    system, schedule, mesh = problem.system, problem.schedule, problem.mesh
    inputs, sizes = room_for(len(system.reach)), (system.channels, problem.capacity.nodes)
    reach, scaling = jax.tree.map(
        lambda own: widened(resized(own, *sizes).T, inputs).T, (system.reach, system.scaling)
    )
    least = None if system.least is None else resized(system.least, *sizes)
    roughening = None
    if jax.tree.leaves(by_pipe := (system.roughening, system.friction_modes)):
        by_edge = jax.tree.map(
            lambda own: widened((own[:, mesh.pipe] * (mesh.share > 0)).T, inputs).T, by_pipe
        )
        roughening = Roughening(pipes_by_edge(problem), mesh.share, *by_edge)
    widening = jax.tree.map(
        lambda own: widened(widened(own, problem.capacity.stations).T, inputs).T, system.widening
    )
    others = reach, scaling, least, roughening, problem.failures, widening
    return Binding(schedule.of_data, schedule.of_settings, *others)


def resized(data: Float[Array, "*n datum"], channels: int, nodes: int) -> Float[Array, "*n other"]:
    """With so many nodes in each channel."""
    if channels > 1:
        rows = data.reshape(*data.shape[:-1], channels, data.shape[-1] // channels)
        return resized(rows, 1, nodes).reshape(*data.shape[:-1], channels * nodes)
    return widened(data, nodes) if nodes >= data.shape[-1] else data[..., :nodes]


def equations_of(problem: Problem, stragglers: float = 0.0, leeway: float = 0.0) -> Equations:
    system, capacity, mesh = problem.system, problem.capacity, problem.mesh
    pipes, tracking = pipes_by_edge(problem), system.tracking
    if tracking and problem.conduits:
        between = namespace(problem.ends, mesh).asarray(
            widened(problem.ends.T, 1 + len(problem.ends))
        )[:, mesh.pipe]
        coolers = widened(system.coolers, capacity.stations)
        tracking = on_mesh(
            tracking, problem.conduits, capacity.nodes, pipes, mesh.share, between, coolers
        )
    # The laws as data are a third of a program, which most cases are spared.
    any_law = capacity.is_shared and pipes.friction_law != Gas.model_fields["friction"].default
    cells = Stretch.of(pipes, mesh.share, system.fluid.viscosity, any_law)
    stations = system.stations.widened(capacity.stations, system.machines, problem.runs)

    # The slope of a pipe's loss takes λ = 0.02 for a law.
    xp = namespace(cells, system)
    resistance = cells.rough_resistance + 0.02 * cells.viscous_resistance
    per_speed = resistance / xp.sqrt(xp.where(mesh.share > 0, cells.momentum_flux, 1.0))
    per_speed += widened(stations.laws.resistors.drag**0.5, capacity.edges)
    held, impedance = (
        widened(system.held, capacity.nodes),
        system.guess.mean() / system.typical_flow,
    )
    room = system.channels * capacity.nodes, capacity.stations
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
        stragglers=np.array(stragglers),
        leeway=np.array(leeway),
        convects=problem.convects,
        watches_velocity=system.watches_velocity,
        zones=system.zones and system.zones.on(mesh),
        rules=system.rules and system.rules.widened(*room),
        floating=system.floating and system.floating.on(mesh, *room),
        tracking=tracking,
    )


def pipes_by_edge(problem: Problem) -> Pipes:
    """The pipe of each cell. Other edges get one that does no harm."""
    pipes = problem.system.pipes
    xp = namespace(pipes, problem.mesh)
    number = xp.where(problem.mesh.share > 0, problem.mesh.pipe, pipes.length.size)
    one, zero = np.ones(1), np.zeros(1)
    spare = Pipes(one, one, zero, zero, zero, one, zero, np.zeros(1, bool), pipes.friction_law)
    if pipes.transfer is not None:
        spare = dataclasses.replace(spare, transfer=zero, soil_temperature=300 * one)
    return jax.tree.map(lambda leaf, last: xp.append(leaf, last)[number], pipes, spare)
