"""How strongly a network answers a small oscillation of its data.

The network is linearised about a state of its solution. A pipe is then a lossy transmission line,
whose ends are related exactly at any frequency, and a station has the slopes of its law.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float

from gasjax.physics.arrays import Array, widened
from gasjax.physics.gas import Fluid
from gasjax.physics.laws import OperatingPoint
from gasjax.physics.stations import Stations
from gasjax.solver.problem import Problem
from gasjax.solver.runtime.programs import compiled

_DAMPING = 0.15  # per radian. One frequency stands for an octave, so resonances are spread over it
_REGIMES = 6  # the most settings of valves and regulators that are looked at
_FRICTION_FACTOR = 0.015  # where a law gives it; gains go with its root
_SLACK = 1e-9  # of the typical impedance: keeps loops of stations and sealed nodes regular


class States(NamedTuple):
    """Times of some solutions."""

    pressure: Float[np.ndarray, "*time node"]
    flow: Float[np.ndarray, "*time link"]
    settings: Float[np.ndarray, "*time station"]
    given: Float[np.ndarray, "*time node"]
    on: Bool[np.ndarray, "*time station"]


def gains(
    problem: Problem,
    stations: Stations,
    states: States,
    sources: Float[np.ndarray, "datum source"],
    frequencies: Float[np.ndarray, " band"],
) -> Float[np.ndarray, "band answer source"]:
    """The largest amplitudes over `states`, per unit of each source at each frequency [1/s].

    The data are those of the nodes, then the stations' settings. The answers are the nodes'
    pressures, the stations' flows, and the flows that leave at the nodes.
    """
    from scipy.sparse import coo_array  # slow to import, and few cases need it
    from scipy.sparse.linalg import splu

    system, pipes = problem.system, problem.system.pipes.length.size
    held, nodes = np.asarray(system.held), system.held.size
    (start, end), (inlet, outlet) = problem.ends[:pipes].T, problem.ends[pipes:].T
    node, unit = np.arange(nodes), nodes + np.arange(len(inlet))
    draw, size = nodes + len(unit) + node, 2 * nodes + len(unit)
    impedance = system.guess.mean() / system.typical_flow

    result = np.zeros((len(frequencies), size, sources.shape[1]))
    for state in _telling(problem, states):
        own = state.settings, state.pressure[inlet], state.pressure[outlet], state.flow[pipes:]
        spare = np.ones(problem.capacity.stations - len(unit))
        padded = (np.append(values, spare) for values in (*own, state.given[outlet]))
        on = widened(state.on, problem.capacity.stations)
        slopes = np.asarray(compiled(_slopes)(stations, system.fluid, on, *padded))
        by_setting, by_inlet, by_outlet, by_flow, by_given = slopes[:, : len(unit)]
        by_flow = by_flow + _SLACK * impedance * (np.abs(by_inlet) + np.abs(by_outlet))
        right = np.zeros(result.shape[1:], complex)
        right[draw] = ~system.offered[:, None] * sources[:nodes]
        right[unit] = -by_setting[:, None] * sources[nodes:] - by_given[:, None] * sources[outlet]
        for band, frequency in enumerate(frequencies):
            near, far = _admittances(problem, state, frequency * (_DAMPING + 1j))
            entries = [
                *((a, a, near) for a in (start, end)),
                *((a, b, -far) for a, b in ((start, end), (end, start))),
                (node, node, _SLACK / impedance),
                (node, draw, 1.0),
                (inlet, unit, 1.0 * (inlet != outlet)),  # a tap's flow comes from outside
                (outlet, unit, -1.0),
                (unit, inlet, by_inlet),
                (unit, outlet, by_outlet),
                (unit, unit, by_flow),
                (draw, np.where(held, node, draw), 1.0),
            ]
            rows, columns, values = map(
                np.concatenate, zip(*(np.broadcast_arrays(*e) for e in entries), strict=True)
            )
            matrix = coo_array((values, (rows, columns)), (size, size)).tocsc()
            result[band] = np.maximum(result[band], np.abs(splu(matrix).solve(right)))
    return result


def _telling(problem: Problem, states: States) -> Iterator[States]:
    """The busiest and the quietest time of each of the most common regimes."""
    pipes, links = problem.system.pipes.length.size, len(problem.ends)
    inlet, outlet = (states.pressure[:, ends] for ends in problem.ends[pipes:].T)
    shut = np.abs(states.flow[:, pipes:]) < 1e-6 * problem.system.typical_flow
    level = np.abs(outlet - inlet) < 1e-6 * inlet
    codes = widened(2.0 * shut + level, links - pipes + 1) @ np.sqrt(
        2 + np.arange(links - pipes + 1)
    )
    _, regime, counts = np.unique(codes.round(9), return_inverse=True, return_counts=True)
    traffic = np.abs(states.flow).sum(1)
    for common in np.argsort(-counts)[:_REGIMES]:
        times = np.flatnonzero(regime == common)
        for time in {times[traffic[times].argmin()], times[traffic[times].argmax()]}:
            yield States(*(values[time] for values in states))


def _admittances(
    problem: Problem, state: States, s: complex
) -> tuple[Complex[np.ndarray, " pipe"], Complex[np.ndarray, " pipe"]]:
    """The flow into a pipe is `near` times the pressure there less `far` times the other one."""
    pipes, fluid = problem.system.pipes, problem.system.fluid
    pressure = state.pressure[problem.ends[: pipes.length.size]].mean(1)
    area, square = np.pi * pipes.diameter**2 / 4, fluid.specific_energy * fluid.z(pressure)
    speed = np.abs(state.flow[: pipes.length.size]) * square / (pressure * area)
    factor = np.where(pipes.friction_factor > 0, pipes.friction_factor, _FRICTION_FACTOR)
    drag = speed * (factor / pipes.diameter + pipes.loss_coefficient / pipes.length)  # [1/s]
    drag = pipes.friction_ratio * drag
    wavenumber = np.sqrt(s) * np.sqrt((s + drag) / square)
    passed = np.exp(-wavenumber * pipes.length)
    scale = area * wavenumber / (s + drag) / -np.expm1(-2 * wavenumber * pipes.length)
    return scale * (1 + passed**2), scale * 2 * passed


def _slopes(
    stations: Stations, fluid: Fluid, on: Bool[Array, " unit"], *state: Float[Array, " unit"]
) -> Float[Array, "5 unit"]:
    """Of each station's law, by its setting, inlet, outlet and flow, and its node's datum."""

    def total(values: Float[Array, "5 unit"]) -> Float[Array, ""]:
        at = OperatingPoint(fluid, jnp.zeros((), bool), *values)._replace(on=on)
        return stations.balance(at).imbalance.sum()

    return jax.grad(total)(jnp.stack(state))
