"""One compiled call per chunk of samples, which keeps of each run only what a sweep reports."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from gasjax.solver.batch import lanes_for, run_on
from gasjax.solver.cache import compiled
from gasjax.solver.grid import Grid
from gasjax.solver.problem import Discretiser, Problem
from gasjax.solver.solution import Solution, solve
from gasjax.studies.limits import limits_of

_CHUNK_WORK = 2**22  # cells and nodes times steps: a fraction of a second on a core
_MOST_GROUPS = 128
_LEAST_CHUNKS = 64  # a small sweep is cut finer, so that it too fills many cores
_TRACED_ENTRIES, _LEAST_TRACED = 2**17, 49  # times × nodes, and times, of the statistics over time
_BACKWARDS = -10.0  # [W]; the power of an idle compressor is rounding


class Watch(NamedTuple):
    """What to look out for. Each limit is turned so that it is an upper one."""

    columns: Int[np.ndarray, " limit"]  # in the pressures, followed by the powers
    signs: Float[np.ndarray, " limit"]
    bounds: Float[np.ndarray, " limit"]
    traced: Int[np.ndarray, " traced"]  # the times of the statistics over time


class Rows(NamedTuple):
    """What is kept of a sample, in SI. Without a solution, only its status and `broken` hold."""

    objective: Float[Array, "*sample"]
    status: Int[Array, "*sample"]
    failure_node: Int[Array, "*sample"]
    failure_time: Float[Array, "*sample"]
    pressure_min: Float[Array, "*sample node"]
    pressure_max: Float[Array, "*sample node"]
    power_max: Float[Array, "*sample compressor"]
    broken: Bool[Array, "*sample limit"]


class Totals(NamedTuple):
    """Sums and extremes over samples. Those of pressures leave out samples without a solution."""

    broken: Float[Array, "traced limit"]  # counts
    overstep: Float[Array, "traced limit"]  # the largest [Pa or W]
    backflow: Float[Array, "time compressor"]  # counts
    deviation: Float[Array, "traced node"]  # from the guess of the steady pressures [Pa]
    square: Float[Array, "traced node"]  # of that
    low: Float[Array, "traced node"]  # [Pa]
    high: Float[Array, "traced node"]


_RULES = ("add", "maximum", "add", "add", "add", "minimum", "maximum")
_NEUTRAL = {"add": 0.0, "maximum": -np.inf, "minimum": np.inf}


def merge(first: Totals, second: Totals) -> Totals:
    """The totals of two sets of samples together, in NumPy or in JAX."""
    space = first.low.__array_namespace__()
    parts = zip(_RULES, first, second, strict=True)
    return Totals(*(getattr(space, rule)(one, other) for rule, one, other in parts))


class Chunk(NamedTuple):
    """Consecutive samples."""

    number: int
    controls: Float[np.ndarray, "sample control"]
    ys: Float[np.ndarray, "sample input"]


class Runner:
    """Runs chunks on one grid. It is sent to wherever they run."""

    def __init__(self, discretiser: Discretiser, grid: Grid, samples: int) -> None:
        case, times = discretiser.case, len(grid.times)
        self.problem = discretiser(grid)
        limits = limits_of(case)
        traced = min(times, max(_TRACED_ENTRIES // len(case.nodes), _LEAST_TRACED))
        self.watch = Watch(
            np.array([one.column for one in limits], int),
            np.array([one.sign for one in limits], float),
            np.array([one.sign * one.threshold for one in limits], float),
            np.linspace(0, times - 1, traced).round().astype(int),
        )
        lanes = lanes_for(self.problem)
        work = lanes * times * int(grid.cells.sum() + len(case.nodes))
        # The compiled shape does not depend on the count of samples; the loop's length does.
        self.shape = min(max(_CHUNK_WORK // work, 1), _MOST_GROUPS), lanes
        self.size = lanes * min(self.shape[0], -(-samples // (lanes * _LEAST_CHUNKS)))

    def __call__(self, chunk: Chunk) -> tuple[Rows, Totals]:
        count = len(chunk.ys)
        rows, totals = run_on(chunk.number, compiled(solve_chunk), *self.arguments(chunk))
        flat = (leaf.reshape(np.prod(self.shape), *leaf.shape[2:])[:count] for leaf in rows)
        return Rows(*flat), totals

    def arguments(self, chunk: Chunk) -> tuple:
        """Those of `solve_chunk`. Spare lanes repeat the last sample."""
        count = len(chunk.ys)
        index = np.minimum(np.arange(np.prod(self.shape)), count - 1).reshape(self.shape)
        return self.problem, self.watch, chunk.controls[index], chunk.ys[index], np.int64(count)


def solve_chunk(
    problem: Problem,
    watch: Watch,
    controls: Float[Array, "group lane control"],
    ys: Float[Array, "group lane input"],
    count: Int[Array, ""],
) -> tuple[Rows, Totals]:
    """Solve the first `count` samples, a vmapped group at a time."""
    groups, lanes = ys.shape[:2]

    def sample(controls: Array, y: Array, counts: Array) -> tuple[Rows, Totals]:
        return _reduce(problem, watch, solve(problem, controls, y), counts)

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def group(number: Array) -> tuple[Rows, Totals]:
        counts = number * lanes + jnp.arange(lanes) < count
        rows, each = _across(sample, lanes)(controls[number], ys[number], counts)
        parts = zip(_RULES, each, strict=True)
        return rows, Totals(*(_REDUCE[rule](leaf, axis=0) for rule, leaf in parts))

    def advance(number: Array, so_far: tuple[Rows, Totals]) -> tuple[Rows, Totals]:
        rows, totals = group(number)
        rows = jax.tree.map(lambda whole, own: whole.at[number].set(own), so_far[0], rows)
        return rows, merge(so_far[1], totals)

    rows, totals = group.eval_shape(jnp.zeros_like(count))
    blank = jax.tree.map(lambda leaf: jnp.zeros((groups, *leaf.shape), leaf.dtype), rows)
    parts = zip(_RULES, totals, strict=True)
    nothing = Totals(*(jnp.full(leaf.shape, _NEUTRAL[rule], float) for rule, leaf in parts))
    return lax.fori_loop(jnp.zeros_like(count), -(-count // lanes), advance, (blank, nothing))


_REDUCE: dict[str, Callable] = {"add": jnp.sum, "maximum": jnp.max, "minimum": jnp.min}


def _across(function: Callable, lanes: int) -> Callable:
    """`jax.vmap`, which a single lane is better off without."""

    def alone(*arguments: Array) -> object:
        return jax.tree.map(lambda leaf: leaf[None], function(*(leaf[0] for leaf in arguments)))

    return jax.vmap(function) if lanes > 1 else alone


def _reduce(
    problem: Problem, watch: Watch, solution: Solution, counts: Bool[Array, ""]
) -> tuple[Rows, Totals]:
    pressure, power, status = solution.pressure, solution.power, solution._status
    # From a failure on, pressures and powers are zero: every lower limit counts as broken.
    overstep = watch.signs * jnp.hstack([pressure, power])[:, watch.columns] - watch.bounds
    rows = Rows(
        solution.objective,
        status.code.astype(jnp.int8),
        status.node.astype(jnp.int32),
        status.time,
        pressure.min(axis=0),
        pressure.max(axis=0),
        power.max(axis=0),
        overstep.max(axis=0) > 0,
    )

    solved = counts & solution.ok
    pressure, overstep = pressure[watch.traced], overstep[watch.traced]
    deviation = jnp.where(solved, pressure - problem.system.guess, 0.0)
    totals = Totals(
        (counts & (overstep > 0)).astype(float),
        jnp.where(solved, overstep, -jnp.inf),
        (solved & (power < _BACKWARDS)).astype(float),
        deviation,
        deviation**2,
        jnp.where(solved, pressure, jnp.inf),
        jnp.where(solved, pressure, -jnp.inf),
    )
    return rows, totals
