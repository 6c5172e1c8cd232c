"""Newton's method for one time step."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int

from gasjax.physics.arithmetic import together
from gasjax.physics.arrays import Array
from gasjax.solver import linear, pivoting
from gasjax.solver.jacobian import Linearised, at_points, linearise
from gasjax.solver.linear import Ports
from gasjax.solver.remotes import full_correction
from gasjax.solver.residual import (
    Equations,
    Law,
    State,
    Step,
    at_ports,
    node_draw,
    on_edges,
    sensing,
    station_residual,
)
from gasjax.solver.runtime.loops import largest, ordered, unfused

# The relative size of the last correction. What then remains is about its square.
TOLERANCE = 1e-5
_STEADY_TOLERANCE = 1e-6  # idle pipes converge only linearly there
_PLAIN, _STEADY_PLAIN = 15, 60  # iterations before the step starts again with damping
_DAMPED, _PER_STATION = 80, 8  # iterations; more where each change of regime takes one
_RANGE = 1e3  # no pressure changes by this factor in a step
_RESOLUTION = 1e-12  # of the typical pressure
_GIVE_UP = 1e30
_WILD = 100.0  # a relative correction beyond this comes from a station in the wrong regime


class _Iterate(NamedTuple):
    state: State
    error: Float[Array, ""]  # in tolerances; _GIVE_UP once the iteration has gone astray
    iterations: Int[Array, ""]
    attempt_count: Int[Array, ""]
    damped: Bool[Array, ""]
    resistance: Float[Array, ""]  # see `pivoting.softened`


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
    Returns the last iterate, whether it has converged, and the count of iterations.
    """
    steady = step.data.rate == 0
    tolerance = jnp.where(steady, _STEADY_TOLERANCE, TOLERANCE)
    plain = jnp.where(steady, _STEADY_PLAIN, _PLAIN)
    capped = equations.stations.capped
    careful = _DAMPED + capped * _PER_STATION * equations.stations.kind.size
    resolution = _RESOLUTION * equations.typical_pressure

    def is_spent(now: _Iterate) -> Bool[Array, ""]:
        return (now.error >= _GIVE_UP) | (now.attempt_count >= plain + careful * now.damped)

    def iterate(now: _Iterate) -> _Iterate:
        again = is_spent(now)
        state = jax.tree.map(lambda a, b: jnp.where(again, a, b), last, now.state)
        count, damped = jnp.where(again, 0, now.attempt_count), now.damped | again

        # No equation sees gas that circles through rigid links. Far from the solution their flows
        # are found afresh, which leaves none circling and has parallel units share equally. Near
        # it they start from the last step's, since extrapolation would pile up rounding there.
        far: Array = again | (now.error > _WILD / tolerance)
        if capped:  # a path allows no jumps
            far &= ~damped | again
        caution = jnp.exp(-2.0 * count)
        resistance: Array = jnp.where(again, pivoting.MOST_CAUTION, now.resistance)
        ports = at_ports(equations, state.pressure)
        sensed = sensing(equations, step, ports)

        def equate(
            law: Law, slope: Array, before: Array, *values: Array
        ) -> tuple[Linearised, Array]:
            if capped and law is station_residual:
                law = pivoting.softened(resistance)
            value, jacobian, rigid = linearise(law, equations, sensed, values, caution * slope)
            afresh = jnp.where(far, 0.0, jnp.where(count == 0, before, values[2]))
            kept = jnp.where(rigid, afresh, values[2])
            reset = kept - values[2]
            return together((jacobian.cancel(value, kept, reset), reset))

        values = equations.starting_slope, last.flow, ports.start, ports.end, state.flow
        edges, reset = on_edges(equations, equate, *values)
        draw = node_draw(equations, step, ports.node)
        solved = pivoting.cushioned(equations, damped * resistance) if capped else equations
        at_ends, passed = full_correction(
            solved, sensed, ports, state.flow, edges, draw, linear.eliminate
        )
        change = State(at_points(equations, at_ends), passed + reset)

        scale = jnp.abs(state.flow) + 0.1 * equations.typical_flow
        length: Array = jnp.where(damped & (again | (now.error > 100)), 0.5, 1.0)
        if capped:
            ends = (ports, state.flow), (at_ends, change.flow)
            length = pivoting.reach(equations, step, *ends, now.error * tolerance, damped & wanted)
            far |= damped & ((length < 1) | (resistance > 10 * pivoting.LEAST_CAUTION))
            resistance = damped * pivoting.relaxed(resistance, length)
        pressure = state.pressure + length * change.pressure
        pressure = jnp.clip(pressure, state.pressure / 2, state.pressure * 1.5)
        flow = state.flow + jnp.clip(length * change.flow, -_WILD * scale, _WILD * scale)

        stands = (pressure > last.pressure / _RANGE) & (pressure < last.pressure * _RANGE)
        # Next to a rigid link, the flow in a short idle pipe is worth no pressure to speak of.
        felt = jnp.abs(change.flow) > jnp.abs(edges.per_end) * resolution
        of_pressure = jnp.where(stands, jnp.abs(change.pressure) / pressure, jnp.inf)
        of_flow = jnp.abs(jnp.where(felt, change.flow / scale, 0.0 * change.flow))  # keeps a NaN
        pressure, of_pressure = together((pressure, ordered(of_pressure)))
        flow, of_flow = together((flow, ordered(of_flow)))
        error = largest(of_pressure, of_flow) / tolerance
        error = jnp.where(error < _GIVE_UP, jnp.maximum(error, 2.0 * far), _GIVE_UP)
        return _Iterate(
            State(pressure, flow), error, now.iterations + 1, count + 1, damped, resistance
        )

    def goes_on(now: _Iterate) -> Bool[Array, ""]:
        return wanted & (now.error > 1) & ~(now.damped & is_spent(now))

    zero = jnp.zeros((), jnp.int32)
    distance = jnp.where(smooth, 1.0, 2 * _WILD) / tolerance
    first = _Iterate(guess, distance, zero, zero, jnp.zeros((), bool), jnp.zeros(()))
    final = lax.while_loop(goes_on, iterate, first)
    return final.state, final.error <= 1, final.iterations


def is_subsonic(
    equations: Equations, pressure: Ports, flow: Float[Array, " edge"]
) -> Bool[Array, ""]:
    """The equations have roots beyond choking too, which no pipe reaches."""
    cells, density = equations.cells, equations.fluid.density
    limit = jnp.minimum(*(side * density(side) for side in (pressure.start, pressure.end)))
    flux = cells.weighed(cells.momentum_flux) * flow**2
    return jnp.all(unfused((flux < limit) | (cells.volume == 0)))
