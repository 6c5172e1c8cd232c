"""Newton's method for one time step."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from gasjax.solver import linear
from gasjax.solver.loops import apart
from gasjax.solver.residual import (
    HELD,
    Equations,
    Residual,
    State,
    Step,
    at_ends,
    node_draw,
    residual,
)

# The relative size of the last correction. What then remains is about its square.
TOLERANCE = 1e-5
_STEADY_TOLERANCE = 1e-6  # idle pipes converge only linearly there
_PLAIN, _STEADY_PLAIN = 15, 60  # iterations before the step starts again with damping
_DAMPED = 80
_RANGE = 1e3  # no pressure changes by this factor in a step
_RESOLUTION = 1e-12  # of the typical pressure
_GIVE_UP = 1e30
_WILD = 100.0  # a relative correction beyond this comes from a station in the wrong regime

# These shape the Jacobian only; the residual, and so the solution, stay exact.
_STIFFNESS = 1e9  # the most that any edge conducts, in typical flow per typical pressure
_LEAK = 1e-11  # each node's storage, in the same unit: it keeps a sealed pocket where it is
_STARTING_SPEED = 2.0  # [m/s] at which an idle pipe's friction is linearised at first


class Jacobian(NamedTuple):
    """The derivatives of the residual, with the flows solved for."""

    flow_per_imbalance: Float[Array, " edge"]
    flow_per_start: Float[Array, " edge"]
    flow_per_end: Float[Array, " edge"]
    rigid: Bool[Array, " edge"]  # the law ties the pressures and leaves the flow open
    matrix: linear.Matrix


def linearise(
    equations: Equations, step: Step, state: State, caution: Float[Array, ""] | None = None
) -> tuple[Residual, Jacobian]:
    """The residual and its Jacobian. Edges do not interact, so three `jvp`s give all of it."""
    values = (*at_ends(equations.layout, state.pressure), state.flow)

    def along(k: int) -> tuple[Residual, Residual]:
        def vary(value: Float[Array, " edge"]) -> Residual:
            start, end, flow = (value if own == k else values[own] for own in range(3))
            return residual(equations, step, start, end, flow)

        return jax.jvp(vary, (values[k],), (jnp.ones_like(state.flow),))

    (value, by_start), (_, by_end), (_, by_flow) = map(along, range(3))
    conductance = equations.typical_flow / equations.typical_pressure
    weight = jnp.maximum(jnp.abs(by_start.imbalance), jnp.abs(by_end.imbalance))
    slope = by_flow.imbalance
    if caution is not None:
        # q|q| is flat at rest, which would send the first correction far beyond any real flow.
        start = caution * _starting_slope(equations) * weight
        slope = jnp.where(slope < 1e-3 * start, start, slope)
    per_imbalance = -1 / jnp.maximum(slope, weight / (_STIFFNESS * conductance))
    per_start, per_end = per_imbalance * by_start.imbalance, per_imbalance * by_end.imbalance
    matrix = linear.Matrix(
        forward=per_start - by_start.packing / 2,
        backward=-per_end - by_end.packing / 2,
        start_storage=by_start.packing,
        end_storage=by_end.packing,
        node_storage=jnp.where(equations.held, HELD, _LEAK * conductance),
    )
    return value, Jacobian(per_imbalance, per_start, per_end, slope == 0, matrix)


def _starting_slope(equations: Equations) -> Float[Array, " edge"]:
    """Pressure loss per flow [Pa s/kg] at the starting speed, with λ = 0.02 for a law."""
    cells, drag = equations.cells, equations.stations.resistors.drag
    resistance = cells.rough_resistance + 0.02 * cells.viscous_resistance
    between = jnp.zeros(sum(equations.counts[1:-1]))
    per_speed = [resistance * lax.rsqrt(cells.momentum_flux), between, jnp.sqrt(drag)]
    return 2 * _STARTING_SPEED * jnp.concatenate(per_speed)


def correction(
    equations: Equations,
    jacobian: Jacobian,
    value: Residual,
    draw: Float[Array, " node"],
    flow: Float[Array, " edge"] | float = 0.0,
    solve: Callable[..., Float[Array, " point"]] = linear.balance,
) -> State:
    """The change of state that cancels a residual, whose edges carry `flow`."""
    layout = equations.layout
    own = jacobian.flow_per_imbalance * value.imbalance
    passed, half = flow + own, value.packing / 2
    draw = linear.assemble(layout, draw, half + passed, half - passed)
    pressure = solve(layout, jacobian.matrix, draw)
    start, end = at_ends(layout, pressure)
    return State(pressure, own + (jacobian.flow_per_start * start + jacobian.flow_per_end * end))


class _Iterate(NamedTuple):
    state: State
    error: Float[Array, ""]  # in tolerances; _GIVE_UP once the iteration has gone astray
    iterations: Int[Array, ""]
    attempt_count: Int[Array, ""]
    damped: Bool[Array, ""]


def newton(
    equations: Equations,
    step: Step,
    guess: State,
    last: State,
    smooth: Bool[Array, ""],
    wanted: Bool[Array, ""],
) -> tuple[State, Bool[Array, ""], Int[Array, ""]]:
    """Solve a step from `guess`; if that fails, again from the `last` state with damping.

    `smooth` says that the guess continues the steps before, with no event between.
    Returns the last iterate, whether it is a solution, and the count of iterations.
    """
    steady = step.data.rate == 0
    tolerance = jnp.where(steady, _STEADY_TOLERANCE, TOLERANCE)
    plain = jnp.where(steady, _STEADY_PLAIN, _PLAIN)
    resolution = _RESOLUTION * equations.typical_pressure

    def is_spent(now: _Iterate) -> Bool[Array, ""]:
        return (now.error >= _GIVE_UP) | (now.attempt_count >= plain + _DAMPED * now.damped)

    def iterate(now: _Iterate) -> _Iterate:
        again = is_spent(now)
        state = jax.tree.map(lambda a, b: jnp.where(again, a, b), last, now.state)
        count, damped = jnp.where(again, 0, now.attempt_count), now.damped | again

        value, jacobian = linearise(equations, step, state, caution=jnp.exp(-2.0 * count))
        draw = node_draw(equations, step, state.pressure)
        # No equation sees gas that circles through rigid links. Far from the solution their flows
        # are found afresh, which leaves none circling and has parallel units share equally. Near
        # it they start from the last step's, since extrapolation would pile up rounding there.
        far = again | (now.error > _WILD / tolerance)
        kept = jnp.where(far, 0.0, jnp.where(count == 0, last.flow, state.flow))
        kept = jnp.where(jacobian.rigid, kept, state.flow)
        change = correction(equations, jacobian, value, draw, kept, linear.eliminate)
        change = change._replace(flow=change.flow + (kept - state.flow))

        length = jnp.where(damped & (again | (now.error > 100)), 0.5, 1.0)
        pressure = state.pressure + length * change.pressure
        pressure = jnp.clip(pressure, state.pressure / 2, state.pressure * 1.5)
        scale = jnp.abs(state.flow) + 0.1 * equations.typical_flow
        flow = state.flow + jnp.clip(length * change.flow, -_WILD * scale, _WILD * scale)

        stands = (pressure > last.pressure / _RANGE) & (pressure < last.pressure * _RANGE)
        # Next to a rigid link, the flow in a short idle pipe is worth no pressure to speak of.
        felt = jnp.abs(change.flow) > jnp.abs(jacobian.flow_per_end) * resolution
        errors = (
            jnp.where(stands, jnp.abs(change.pressure) / pressure, jnp.inf),
            jnp.where(felt, jnp.abs(change.flow) / scale, 0.0 * change.flow),  # keeps a NaN
        )
        error = jnp.maximum(*(jnp.max(part, initial=0.0) for part in apart(errors))) / tolerance
        error = jnp.where(error < _GIVE_UP, jnp.maximum(error, 2.0 * far), _GIVE_UP)
        return _Iterate(State(pressure, flow), error, now.iterations + 1, count + 1, damped)

    def goes_on(now: _Iterate) -> Bool[Array, ""]:
        return wanted & (now.error > 1) & ~(now.damped & is_spent(now))

    zero = jnp.zeros((), jnp.int32)
    distance = jnp.where(smooth, 1.0, 2 * _WILD) / tolerance
    first = _Iterate(guess, distance, zero, zero, jnp.zeros((), bool))
    final = lax.while_loop(goes_on, iterate, first)
    return final.state, (final.error <= 1) & _is_subsonic(equations, final.state), final.iterations


def _is_subsonic(equations: Equations, state: State) -> Bool[Array, ""]:
    """The equations have roots beyond choking too, which no pipe reaches."""
    cells = equations.counts[0]
    lowest = jnp.minimum(*at_ends(equations.layout, state.pressure))[:cells]
    density = equations.fluid.density(lowest)
    ram = equations.cells.ram_pressure(density, state.flow[:cells])
    return jnp.all((density > 0) & (ram < lowest))
