"""Newton's method for one time step."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int, UInt

from gasjax.physics.arrays import Array
from gasjax.physics.mixture import within
from gasjax.solver import linear
from gasjax.solver.damping import FIRST_REGULARISATION, Progress, damping_for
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
)
from gasjax.solver.runtime.batching import share_of
from gasjax.solver.runtime.loops import add_at, largest, ordered, take

# The relative size of the last correction. What then remains is about its square.
TOLERANCE = 1e-5
_STEADY_TOLERANCE = 1e-6  # idle pipes converge only linearly there
LEEWAY = 100.0  # pressures and costs then still have about nine digits; see `_leeway`
_UNDAMPED, _STEADY_UNDAMPED = 15, 60  # iterations before the step starts again with damping
_RANGE = 1e3  # no pressure changes by this factor in a step
_RESOLUTION = 1e-12  # of the typical pressure
_NEAR, _GIVE_UP = 100.0, 1e30  # tolerances
_ROUGH = 0.3  # a relative correction
_MAX_STEP = 100.0  # a relative correction beyond this comes from a station in the wrong regime


class _Iterate(NamedTuple):
    pressure: Ports
    flow: Float[Array, " edge"]
    error: Float[Array, ""]  # in tolerances; _GIVE_UP once the iteration has gone astray
    corrections: Int[Array, ""]
    regularisation: Float[Array, ""]  # see `Progress`


class Root(NamedTuple):
    state: State  # the last iterate, if it has not converged
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]


def newton(
    equations: Equations,
    step: Step,
    guess: State,
    last: State,
    smooth: Bool[Array, ""],
    wanted: Bool[Array, ""],
) -> Root:
    """Solve a step from `guess`; if that fails, again from the `last` state with damping.

    `smooth` says that the guess continues the steps before, with no event between. A batch makes no
    second attempt for a share of its samples up to `equations.stragglers`, which then fail.
    """

    def attempt(so_far: tuple[Root, Int[Array, ""]]) -> tuple[Root, Int[Array, ""]]:
        before, damped = so_far[0], so_far[1] > 0
        tries = wanted & ~before.converged
        start = jax.tree.map(functools.partial(jnp.where, tries & damped), last, before.state)
        found = _iterated(equations, step, start, last, smooth & ~damped, damped, tries)
        iterations = before.iterations + found.iterations
        return Root(found.state, before.converged | found.converged, iterations), so_far[1] + 1

    def goes_on(so_far: tuple[Root, Int[Array, ""]]) -> Bool[Array, ""]:
        waiting = share_of(wanted & ~so_far[0].converged)
        return (waiting > so_far[1] * equations.stragglers) & (so_far[1] < 2)

    zero = jnp.zeros((), jnp.int32)
    return lax.while_loop(goes_on, attempt, (Root(guess, jnp.zeros((), bool), zero), zero))[0]


def _iterated(
    equations: Equations,
    step: Step,
    start: State,
    last: State,
    smooth: Bool[Array, ""],
    damped: Bool[Array, ""],
    wanted: Bool[Array, ""],
) -> Root:
    steady, damping = step.data.rate == 0, damping_for(equations)
    tolerance = jnp.where(steady, _STEADY_TOLERANCE, TOLERANCE)
    most = jnp.where(steady, _STEADY_UNDAMPED, _UNDAMPED) + damped * damping.iterations(equations)
    before = last.pressure[: equations.held.size]

    def iterate(now: _Iterate) -> _Iterate:
        sizes = now.error * tolerance, now.error <= _NEAR
        progress = Progress(damped, wanted, now.corrections, *sizes, now.regularisation)
        # No equation sees gas that circles through rigid links. Far from the solution their flows
        # are found afresh, which leaves none circling and has parallel units share equally. Near
        # it they start from the last step's, since extrapolation would pile up rounding there.
        far = (progress.error > _MAX_STEP) & damping.may_jump(progress)
        # Far from a steady state, convection would lead to a root beyond choking.
        rough, fading = steady & (progress.error > _ROUGH), jnp.exp(-2.0 * now.corrections)
        sensed = sensing(
            equations, step._replace(convection=~rough * step.convection), now.pressure
        )

        def equate(law: Law, slope: Array, before: Array, *values: Array) -> Linearised:
            law = damping.law(law, progress)
            value, jacobian, rigid = linearise(law, equations, sensed, values, fading * slope)
            afresh = jnp.where(far, 0.0, jnp.where(now.corrections == 0, before, values[2]))
            kept = jnp.where(rigid, afresh, values[2])
            return jacobian.cancel(value, kept, kept - values[2])

        values = equations.starting_slope, last.flow, *now.pressure[1:], now.flow
        edges = on_edges(equations, equate, *values)
        draw = node_draw(equations, step, now.pressure.node)
        solved, ends = damping.equations(equations, progress), (now.pressure, now.flow)
        rise, gain = change = full_correction(solved, sensed, *ends, edges, draw, linear.eliminate)
        length, regularisation, is_partial = damping.shortened(
            equations, step, ends, change, progress
        )
        pressure = jax.tree.map(
            lambda old, by: old + within(length * by, -old / 2, old / 2), now.pressure, rise
        )
        scale = jnp.abs(now.flow) + 0.1 * equations.typical_flow
        flow = now.flow + within(length * gain, -_MAX_STEP * scale, _MAX_STEP * scale)

        stands = (pressure.node > before / _RANGE) & (pressure.node < before * _RANGE)
        at_nodes = _relative(jnp.where(stands, rise.node, jnp.inf), pressure.node)
        # Next to a rigid link, the flow in a short idle pipe is worth no pressure to speak of.
        resolution = _RESOLUTION * equations.typical_pressure
        unfelt = jnp.abs(gain) <= jnp.abs(edges.per_end) * resolution
        of_flow = _relative(
            jnp.where(unfelt, 0.0, gain), scale + _leeway(equations, now.flow, scale)
        )
        at_edges = jnp.maximum(_relative(rise.start, now.pressure.start), of_flow)
        error = largest(at_nodes, at_edges) / tolerance
        error = jnp.where(
            error < _GIVE_UP, jnp.maximum(error, 2.0 * (far | rough | is_partial)), _GIVE_UP
        )
        return _Iterate(pressure, flow, error, now.corrections + 1, regularisation)

    def goes_on(now: _Iterate) -> Bool[Array, ""]:
        return wanted & (now.error > 1) & (now.error < _GIVE_UP) & (now.corrections < most)

    distance = jnp.where(smooth, 1.0, 2 * _MAX_STEP) / tolerance
    first = distance, jnp.zeros((), jnp.int32), damped * FIRST_REGULARISATION
    final = lax.while_loop(
        goes_on, iterate, _Iterate(at_ports(equations, start.pressure), start.flow, *first)
    )
    state = State(at_points(equations, final.pressure, start.pressure), final.flow)
    return Root(state, final.error <= 1, final.corrections)


def _leeway(
    equations: Equations, flow: Float[Array, " edge"], scale: Float[Array, " edge"]
) -> Float[Array, " edge"]:
    """What a run adds to the `scale` of each flow's last correction, if it keeps none in pipes.

    Mass balances hold after every correction, and friction then lacks only its square. But one
    that passes a kink in a station's law leaves an error of its own size. Caps may have theirs
    anywhere, and other stations only where the flow ends.
    """
    stations = equations.stations
    is_smooth = jnp.pad(
        stations.are_valves, (0, flow.size - stations.kind.size), constant_values=True
    )
    return equations.leeway * jnp.where(is_smooth, scale, jnp.abs(flow) * (not stations.capped))


def _relative(change: Float[Array, " n"], size: Float[Array, " n"]) -> UInt[Array, " n"]:
    """In single precision, whose division is the faster."""
    return ordered(jnp.abs(change.astype(jnp.float32) / size.astype(jnp.float32)))


def is_subsonic(
    equations: Equations, pressure: Ports, flow: Float[Array, " edge"]
) -> Bool[Array, ""]:
    """The equations have roots beyond choking too, which no pipe reaches."""
    cells, density = equations.cells, equations.fluid.density
    limits = [side * density(side) for side in (pressure.start, pressure.end)]
    flux, is_station = cells.weighed(cells.momentum_flux) * flow**2, cells.volume == 0
    if (ends_pipe := equations.stations.laws.resistors.ends_pipe) is None:
        return jnp.all((flux < jnp.minimum(*limits)) | is_station)
    # Near a broken end the gas is all but sonic, and the scheme may overshoot that. A station's law
    # bounds the flow there, and in any pipe the gas is fastest at an end.
    layout, nodes = equations.layout, pressure.node.size
    is_bounded = add_at(jnp.zeros(nodes), layout.left[: ends_pipe.size], 1.0 * ends_pipe) > 0
    ends = zip(limits, (layout.first, layout.last), (layout.left, layout.right), strict=True)
    holds = [
        take((flux < limit) | is_station, edges) | take(is_bounded, take(points, edges))
        for limit, edges, points in ends
    ]
    return jnp.all(holds[0] & holds[1])
