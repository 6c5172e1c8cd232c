"""A run with a controller in the loop, which chooses set points from what it observes."""

import functools
from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int, PyTree

from gasjax.physics.arrays import Array
from gasjax.solver.binding import bind
from gasjax.solver.derivatives import Stocks, implicit_step, opened, unchanged
from gasjax.solver.march import Recent, advance
from gasjax.solver.problem import Problem, binding_of, data_of, equations_of, sample_of
from gasjax.solver.residual import Data, Record, State
from gasjax.solver.runtime.kernels import kernel
from gasjax.solver.schedule import Timetable
from gasjax.solver.solution import Observation, Solution, observation_of, summarise

# From its memory and the last time, to its next memory and the values of some free series
Controller = Callable[[PyTree, Observation], tuple[PyTree, Mapping[int, Float[Array, ""]]]]


class _Step(NamedTuple):
    begin: Float[Array, "*time"]  # [s]
    length: Float[Array, "*time"]
    data: Data
    timetable: Timetable
    guess: Float[Array, "*time 4"]


class _Carry(NamedTuple):
    recent: Recent  # for Newton's method, without derivatives
    stocks: Stocks
    state: State
    record: Record | None


class _Kept(NamedTuple):
    boundary: Float[Array, "*time datum"]
    record: Record
    solved: Bool[Array, "*time"]
    iterations: Int[Array, "*time"]


def solve_controlled(
    problem: Problem,
    points: Float[Array, " point"],
    y: Float[Array, " input"],
    controller: Controller,
    memory: PyTree,
) -> Solution:
    """Like `solve`. The start has the case's set points, and each step then the controller's.

    The controller is JAX's to differentiate as it is, with whatever it closes over.
    """
    binding, equations, sample = (
        binding_of(problem),
        equations_of(problem),
        sample_of(problem, points, y),
    )

    def solved(now: _Carry, own: _Step, instead: Mapping[int, Array]) -> tuple[_Carry, _Kept]:
        posed = bind(binding, equations, own.data, own.timetable, sample, instead)
        fixed = lax.stop_gradient((posed[0], now.recent, posed[1], own.guess))
        recent, found = kernel(advance)(*fixed)
        if own.data.given is None:
            stock, (state, record) = implicit_step((posed, now.stocks), found)
        else:
            stock, (state, record) = opened(*posed, problem.initial)
        kept = _Kept(posed[1].boundary, record, found.solved, found.iterations)
        return _Carry(recent, (stock, now.stocks[0]), state, record), kept

    def controlled(carry: tuple[_Carry, PyTree], own: _Step) -> tuple[tuple[_Carry, PyTree], _Kept]:
        last, memory = carry
        assert last.record
        seen = observation_of(problem, own.begin, last.record)._replace(step=own.length)
        memory, instead = controller(memory, seen)
        now, kept = solved(last, own._replace(data=own.data._replace(given=None)), instead)
        # After a failure the controller goes on seeing the last solution, and so stays finite.
        record = jax.tree.map(functools.partial(jnp.where, kept.solved), now.record, last.record)
        return (now._replace(record=record), memory), kept

    begins = jnp.roll(problem.times, 1)
    given = data_of(problem), problem.schedule.timetable, problem.steps.guess
    steps = _Step(begins, problem.times - begins, *given)
    first, later = (jax.tree.map(itemgetter(rows), steps) for rows in (0, slice(1, None)))
    before = _Carry(Recent.before(problem.initial), unchanged(equations), problem.initial, None)
    start, opening = solved(before, first, {})
    (final, _), others = lax.scan(controlled, (start, memory), later)
    kept = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), opening, others)
    return summarise(problem, kept.boundary, kept.record, kept.solved, kept.iterations, final.state)
