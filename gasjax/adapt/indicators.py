"""Error indicators as gradients.

Each defect enters the residual times a multiplier per pipe and step. The solution's response to
multipliers of one is its error, to first order. The gradient of a goal with respect to them says
which pipe, step and kind of error is to blame. One `jax.vjp` gives both.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from gasjax.adapt.defects import space_defects, time_defect
from gasjax.physics.pipe import EULER, SEMILINEAR
from gasjax.solver.derivatives import respond
from gasjax.solver.loops import row, take
from gasjax.solver.march import History, Run, march, prepare
from gasjax.solver.problem import Problem
from gasjax.solver.residual import Equations, Record, Residual, Step, Stock, pose
from gasjax.solver.solution import Solution, cost_rate, power_of, repeat_last, summarise

OBJECTIVE, PRESSURE = range(2)  # the goals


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
    defects = space_defects(run, history)

    # Errors in space and in time may cancel by chance, so the two get a response each.
    # The two pullbacks then serve the two goals.
    pipes = problem.system.pipes.length.size
    models = take(problem.models[:, problem.layout.first[:pipes]], steps.window)
    missing = Kinds(*(models < model for model in (EULER + 1, EULER + 1, SEMILINEAR, EULER)))
    share = Kinds(*(jnp.array([k != "time", k == "time"])[:, None, None] for k in Kinds._fields))
    ones = jax.tree.map(lambda a, b, c: a * b * c, aim.kinds, missing, share)
    changes, pull_back = jax.vjp(
        jax.vmap(lambda multipliers: _response(problem, run, history, defects, multipliers)), ones
    )

    def objective(records: Record) -> Float[Array, ""]:
        rate = cost_rate(problem, power_of(problem, records))
        return aim.focus @ (steps.area[:, 1] * rate + steps.area[:, 0] * jnp.roll(rate, 1))

    records = repeat_last(problem, history.records)
    sag = jnp.abs(_reconstruct(steps.sag, steps.stencil, records.pressure))
    bound = aim.margin * jnp.abs(changes.pressure).sum(0) + aim.kinds.time * sag
    pressure_error, blame = _pressure_errors(solution, aim, bound)
    of_objective = jax.grad(objective)(records)
    of_pressure = jax.tree.map(jnp.zeros_like, records)._replace(
        pressure=aim.margin * blame * jnp.sign(changes.pressure.sum(0))
    )
    (gradient,) = pull_back(jax.tree.map(lambda *g: jnp.stack(g), of_objective, of_pressure))

    def by_window(values: Float[Array, "goal time pipe"]) -> Float[Array, "goal window pipe"]:
        return jnp.zeros((2, problem.models.shape[0], pipes)).at[:, steps.window].add(values)

    rate = cost_rate(problem, solution.power)
    return solution, Indicators(
        by_pipe=jax.tree.map(by_window, gradient),
        by_step=jnp.abs(gradient.time).sum(-1),
        quadrature=aim.focus * _reconstruct(steps.area_defect, steps.stencil, rate[:, None])[:, 0],
        sag=(blame * sag).sum(-1),
        pressure_error=pressure_error,
    )


def _response(
    problem: Problem, run: Run, history: History, defects: Residual, multipliers: Kinds
) -> Record:
    """The change of the solution if each defect, times its multiplier, were put right."""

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

    zeros = jax.tree.map(jnp.zeros_like, multipliers)
    return respond(run, history, poser, (None, None), (zeros, multipliers))[-1]


def _reconstruct(
    weights: Float[Array, "time 4"], stencil: Array, values: Float[Array, "time column"]
) -> Float[Array, "time column"]:
    return sum(weights[:, [k]] * take(values, stencil[:, k]) for k in range(4))  # type: ignore[return-value]


def _pressure_errors(
    solution: Solution, aim: Aim, bound: Float[Array, "time node"]
) -> tuple[Float[Array, " node"], Float[Array, "time node"]]:
    """Each node's error, and weights on `bound` that single out the worst of those errors."""
    pressure, times = solution.pressure, solution.times
    # An error counts towards an extreme only as far as it reaches beyond it.
    gap = jnp.minimum(pressure - pressure.min(0), pressure.max(0) - pressure)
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
