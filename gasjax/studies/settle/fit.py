"""The set points of one layout that break the limits least, by least squares."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.ensemble.limit_states import LimitStates
from gasjax.ensemble.set_points import achieved, place_of
from gasjax.errors import InputError
from gasjax.grids.grid import Grid
from gasjax.network.case import Case, set_points
from gasjax.network.limits import PRESSURE, Limit, limits_of
from gasjax.optimise.least_squares import Point, minimise
from gasjax.optimise.quadratic import Jacobian, Vector
from gasjax.schema.series import at_first
from gasjax.solver.batch import Batch
from gasjax.solver.batches import Save, run_batch
from gasjax.solver.march import History
from gasjax.solver.problem import Discretiser
from gasjax.solver.solution import Solution
from gasjax.solver.system import controls_of
from gasjax.solver.tangents import DIRECTIONS, tangents
from gasjax.studies.settle.layouts import Layout, Network

_CELL = 3000.0  # [m]
_OF_BAND = 0.1  # of the room between two limits: no margin is more
_BETTER = 0.98  # a misfit has to fall to this share, so that rounding decides no tie
# Behind a regulator, slopes carry rounding errors of up to 1e-5 of a set point's largest. Times
# a large excess elsewhere, they would steer a set point that nothing else holds.
_NOISE = 1e-4
_BITE = 0.005  # the share by which a set point passes what its station achieves, so that it acts


class Fit(NamedTuple):
    layout: Layout
    excess: Float[np.ndarray, " limit"]  # [Pa] over the limits themselves
    misfit: float  # the squares of what the margins lack
    pressure: dict[str, float]  # [Pa] by node


class _Run(NamedTuple):
    batch: Batch
    history: History
    solution: Solution


def pressure_limits(case: Case) -> list[Limit]:
    return [limit.at(0.0) for limit in limits_of(case) if limit.quantity == PRESSURE]


def keeps_limits(network: Network) -> bool:
    """With its own settings."""
    if not (begun := _begun(network, network.own, 0.0)):
        return False
    steady, start = begun
    return bool(steady.fit(start).excess.max() < 0)


def fit(network: Network, layout: Layout, margin: float, rival: Fit | None = None) -> Fit | None:
    """Aims to keep a `margin` [Pa] to each limit. None if the network cannot run that way, or is
    not clearly better than a `rival`."""
    if not (begun := _begun(network, layout, margin)):
        return None
    steady, start = begun
    if rival:
        new, goal = layout.values.keys() - rival.layout.values.keys(), _BETTER * rival.misfit
        start = minimise(steady, steady.off_plateau(start, new), goal)
        if not start.misfit < goal:
            return None
    found = minimise(steady, steady.off_plateau(start, layout.values))
    return steady.fit(found if found.misfit < _BETTER * start.misfit else start)


class SteadyState:
    """By how much one layout misses the margins [Pa], as a function of its scaled set points.

    So that no compressor works harder than it has to, its rise counts as one more lack: over its
    whole range, as one margin.
    """

    def __init__(self, network: Network, layout: Layout, margin: float) -> None:
        self._case = case = network.steady(layout)
        self._layout, self._own = layout, network.own.values
        self._problem = Discretiser(case)(Grid.uniform(case, dt=1.0, dx=_CELL))
        self._states = LimitStates(case, pressure_limits(case))
        nodes = [case.nodes[limit.id] for limit in self._states.limits]
        bands = [
            at_first(node.pressure_max or np.inf) - at_first(node.pressure_min or 0)
            for node in nodes
        ]
        self._margins = np.minimum(margin, _OF_BAND * np.array(bands))

        leaders = {place_of(case, id): id for id in layout.values}
        self._free = list(leaders.values())
        self._leader = {id: self._free.index(leaders[place_of(case, id)]) for id in layout.values}
        low, high = np.reshape([network.bounds(layout, id) for id in self._free], (-1, 2)).T
        self._middle, self._half = (high + low) / 2, (high - low) / 2
        series = set_points(case)
        owners = [self._leader.get(id, -1) for id in series for _ in series[id].times]
        self._moves = np.equal.outer(range(len(self._free)), owners)  # [free, control]
        self._fixed = controls_of(case) * ~self._moves.any(axis=0)
        self.start = self._scaled(np.array([layout.values[id] for id in self._free]))
        self._lifts = margin / 2 * np.eye(len(low))[np.isin(self._free, list(case.compressors))]
        self._before = self._scaled(np.array([self._own.get(id, 0.0) for id in self._free]))

    def at(self, x: Vector) -> Point | None:
        controls, no_inputs = self._fixed + self._values(x) @ self._moves, np.zeros((1, 0))
        (run,) = run_batch(self._problem, controls, no_inputs, Save.each(_runs), map, width=1).rows
        if not run.solution.ok:
            return None
        lacking = self._states(np.asarray(run.solution.pressure)[0]) + self._margins
        return Point(x, np.append(lacking, self._lifts @ (x - self._before)), run)

    def slopes(self, point: Point) -> Jacobian:
        run, count = point.details, len(point.x)
        directions = np.pad(self._half[:, None] * self._moves, [(0, -count % DIRECTIONS), (0, 0)])
        changes = [
            tangents(run.batch, run.history, some).pressure[0]
            for some in np.split(directions, len(directions) // DIRECTIONS)
        ]
        by_limit = np.vstack(changes)[:count, self._states.columns] * self._states.signs
        by_limit *= np.abs(by_limit) > _NOISE * np.abs(by_limit).max(axis=1, keepdims=True)
        return np.vstack([by_limit.T, self._lifts])

    def off_plateau(self, point: Point, ids: Collection[str]) -> Point:
        """A set point that is not met has no slope. These are moved just past what is achieved."""
        values, solution = self._values(point.x), point.details.solution
        reached = np.array([achieved(self._case, id, solution)[0] for id in self._free])
        stays = np.isclose(reached, values, rtol=1e-5) | ~np.isin(self._free, list(ids))
        if stays.all():
            return point
        biting = np.where(stays, values, reached * (1 + _BITE * np.sign(reached - values)))
        return self.at(self._scaled(biting)) or point

    def fit(self, point: Point) -> Fit:
        """New set points get five digits, or a millibar, so that no rounding error piles up."""
        found, values = self._values(point.x), {}
        for id, k in self._leader.items():
            own = self._own.get(id, 0.0)
            values[id] = own if np.isclose(found[k], own, 1e-9, 0) else float(f"{found[k]:.5g}")
        layout = self._layout._replace(values=values)
        pressure = dict(zip(self._case.nodes, point.details.solution.pressure[0], strict=True))
        excess = point.excess[: len(self._margins)] - self._margins
        return Fit(layout, excess, point.misfit, pressure)

    def _values(self, x: Vector) -> Vector:
        return self._middle + self._half * x

    def _scaled(self, values: Vector) -> Vector:
        return np.clip((values - self._middle) / self._half, -1, 1)


def _begun(network: Network, layout: Layout, margin: float) -> tuple[SteadyState, Point] | None:
    """At its own set points. None if it is no sound case, or has no solution there."""
    try:
        steady = SteadyState(network, layout, margin)
    except InputError:
        return None
    start = steady.at(steady.start)
    return (steady, start) if start else None


def _runs(batch: Batch) -> Iterator[_Run]:
    history = batch.march()
    yield _Run(batch, history, batch.solution(history, 0))
