"""Error indicators as gradients.

Each defect enters the residual times a multiplier per pipe and step. The solution's response to
multipliers of one is its error, to first order. The gradient of a goal with respect to them says
which pipe, step and kind of error is to blame. That is `jax.vjp` of the response, taken step by
step from the horizon back, so that it can leave out the steps that only pad the grid.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from gasjax.adapt.defects import space_defects, time_defect
from gasjax.physics.pipe import EULER, SEMILINEAR
from gasjax.solver.derivatives import respond, unchanged
from gasjax.solver.loops import add_at, row, scan_steps, take
from gasjax.solver.march import History, Run, march, prepare
from gasjax.solver.problem import Problem
from gasjax.solver.residual import Equations, Record, Residual, Step, Stock, pose
from gasjax.solver.solution import Solution, cost_rate, power_of, repeat_last, summarise

OBJECTIVE, PRESSURE = range(2)  # the goals
Stocks = tuple[Stock, Stock]  # changes of the last two


class Kinds(NamedTuple):
    """One value per kind of error. For the models' terms, it is what they add when switched on."""

    space: Array
    time: Array
    storage: Array
    convection: Array


class Aim(NamedTuple):
    """What is to be estimated."""

    watched: Bool[Array, " node"]  # whose pressure errors count
    kinds: Kinds  # 1 for the kinds that count towards them, else 0
    margin: Float[Array, ""]  # the safety factor on them
    focus: Float[Array, " time"]  # 1 for the steps whose share of the objective counts, else 0


class Indicators(NamedTuple):
    """Estimates of (true − computed), for the objective and for the worst pressure errors."""

    by_pipe: Kinds  # each [goal, window, pipe]
    by_step: Float[Array, "goal time"]  # of the time error, in absolute value
    quadrature: Float[Array, " time"]
    sag: Float[Array, " time"]  # of the pressures between two times, in absolute value
    pressure_error: Float[Array, " node"]  # [Pa] the largest of minimum, maximum, final and RMS


def estimate(
    problem: Problem, aim: Aim, controls: Float[Array, " control"], y: Float[Array, " input"]
) -> tuple[Solution, Indicators]:
    """Solve, and estimate the errors."""
    run = prepare(problem, controls, y)
    history = march(run)
    solution, steps = summarise(problem, history), problem.steps
    response = _response(problem, run, history, space_defects(run, history))
    pipes = problem.system.pipes.length.size

    def forward(stocks: Stocks, index: Array) -> tuple[Stocks, Float[Array, "2 node"]]:
        # Errors in space and in time may cancel by chance, so the two get a response each.
        share = Kinds(*(jnp.array([[k != "time"], [k == "time"]]) for k in Kinds._fields))
        models = take(row(problem.models, row(steps.window, index)), problem.layout.first[:pipes])
        missing = Kinds(*(models < model for model in (EULER + 1, EULER + 1, SEMILINEAR, EULER)))
        ones = jax.tree.map(lambda a, b, c: a * b * c, aim.kinds, missing, share)
        stocks, record = jax.vmap(response, (None, 0, 0))(index, stocks, ones)
        return stocks, record.pressure

    twice = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), unchanged(run))
    changes = scan_steps(forward, twice, run.indices, run.in_use)

    def objective(records: Record) -> Float[Array, ""]:
        rate = cost_rate(problem, power_of(problem, records))
        return aim.focus @ (steps.area[:, 1] * rate + steps.area[:, 0] * jnp.roll(rate, 1))

    records = repeat_last(problem, history.records)
    sag = jnp.abs(_reconstruct(steps.sag, steps.stencil, records.pressure))
    sag += ~problem.system.held * _overshoot(steps.coast, records.pressure)
    bound = aim.margin * jnp.abs(changes).sum(1) + aim.kinds.time * sag
    pressure_error, blame = _pressure_errors(solution, aim, bound)
    of_objective = jax.grad(objective)(records)
    of_pressure = jax.tree.map(jnp.zeros_like, records)._replace(
        pressure=aim.margin * blame * jnp.sign(changes.sum(1))
    )

    def backward(stocks: Stocks, inputs: tuple[Array, Record]) -> tuple[Stocks, Kinds]:
        index, goals = inputs
        zeros = Kinds(*jnp.zeros((len(Kinds._fields), pipes)))
        _, pull_back = jax.vjp(functools.partial(response, index), unchanged(run), zeros)
        return jax.vmap(pull_back)((stocks, goals))

    goals = jax.tree.map(lambda *g: jnp.stack(g, axis=1), of_objective, of_pressure)
    gradient = scan_steps(backward, twice, (run.indices, goals), run.in_use, reverse=True)

    def by_window(values: Float[Array, "time goal pipe"]) -> Float[Array, "goal window pipe"]:
        totals = jnp.zeros((problem.models.shape[0], 2, pipes))
        return add_at(totals, steps.window, values).swapaxes(0, 1)

    rate = cost_rate(problem, solution.power)
    return solution, Indicators(
        by_pipe=jax.tree.map(by_window, gradient),
        by_step=jnp.abs(gradient.time).sum(-1).T,
        quadrature=aim.focus * _reconstruct(steps.area_defect, steps.stencil, rate[:, None])[:, 0],
        sag=(blame * sag).sum(-1),
        pressure_error=pressure_error,
    )


def _response(
    problem: Problem, run: Run, history: History, defects: Residual
) -> Callable[[Array, Stocks, Kinds], tuple[Stocks, Record]]:
    """How a step changes if each defect, times its multiplier, is put right."""

    def poser(_: None, own: Kinds, index: Array, *stocks: Stock) -> tuple[Equations, Step]:
        step = pose(run.equations, row(run.data, index), *stocks)
        factor = jax.tree.map(lambda by_pipe: take(by_pipe, problem.layout.pipe), own)
        in_time = time_defect(problem.steps, history, index)
        return run.equations, step._replace(
            source=jax.tree.map(lambda defect: factor.space * defect, row(defects, index)),
            past=jax.tree.map(lambda past, defect: past - factor.time * defect, step.past, in_time),
            storage=step.storage + factor.storage,
            convection=step.convection + factor.convection,
        )

    @jax.jit  # traced once for both directions
    def response(index: Array, stocks: Stocks, multipliers: Kinds) -> tuple[Stocks, Record]:
        zeros = jax.tree.map(jnp.zeros_like, multipliers)
        values, changes = (None, zeros), (None, multipliers)
        stocks, (*_, record) = respond(run, history, poser, index, values, changes, stocks)
        return stocks, record

    return response


def _reconstruct(
    weights: Float[Array, "time 4"], stencil: Array, values: Float[Array, "time column"]
) -> Float[Array, "time column"]:
    return sum(weights[:, [k]] * take(values, stencil[:, k]) for k in range(4))  # type: ignore[return-value]


def _overshoot(
    coast: Float[Array, " time"], pressure: Float[Array, "time node"]
) -> Float[Array, "time node"]:
    """How far each pressure may pass its extremes on the grid, by carrying on after a kink."""
    last, before = jnp.roll(pressure, 1, axis=0), jnp.roll(pressure, 2, axis=0)
    farthest = last + coast[:, None] * (last - before)
    return jnp.abs(farthest - jnp.clip(farthest, pressure.min(0), pressure.max(0)))


def _pressure_errors(
    solution: Solution, aim: Aim, bound: Float[Array, "time node"]
) -> tuple[Float[Array, " node"], Float[Array, "time node"]]:
    """Each node's error, and weights on `bound` that single out the worst of those errors."""
    pressure, times = solution.pressure, solution.times
    # An error counts towards an extreme only as far as it reaches beyond it.
    gap = jnp.minimum(pressure - pressure.min(0), pressure.max(0) - pressure)
    gap = jnp.minimum(gap, jnp.concatenate([gap[:1], gap[:-1]]))  # it may lie within the step
    reach = jnp.maximum(bound - jnp.where(times[:, None] == times[-1], 0.0, gap), 0.0)
    extreme = reach.max(0)
    share = (solution.weights / jnp.maximum(times[-1], 1e-30))[:, None]
    rms = jnp.sqrt((share * bound**2).sum(0))

    tiny = 1e-30
    worst = jnp.max(aim.watched * jnp.maximum(extreme, rms)) + tiny
    when = (reach / (extreme + tiny)) ** 4
    blame = (extreme / worst) ** 2 * when / (when.sum(0) + tiny)
    blame += (rms / worst) ** 2 * share * bound / (rms + tiny)
    return jnp.maximum(extreme, rms), aim.watched * blame
