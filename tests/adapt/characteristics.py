"""The method of characteristics, which carries a front without any error.

It solves the semilinear model for an ideal gas and constant friction factors, on level pipes whose
lengths are multiples of `dx`, with valves and compressors that hold a pressure jump.
"""

import numpy as np


def worst_error(case, result, dx):
    """Of a result's minima, maxima, final values and RMS [bar], less this solver's own error."""
    own = result.dataset["pressure"].sel(node=list(case.nodes))

    def errors(dx):
        times, pressure = solve(case, dx)
        pressure, times = pressure[times <= case.horizon] / 1e5, times[times <= case.horizon]
        difference = own.interp(time=times).values - pressure
        extremes = own.min("time") - pressure.min(0), own.max("time") - pressure.max(0)
        return np.array([*extremes, difference[-1], np.sqrt(np.mean(difference**2, axis=0))])

    coarse, fine = errors(2 * dx), errors(dx)
    return np.max(np.abs(fine) - np.abs(fine - coarse))


def solve(case, dx):
    """The times [s], and the pressures [Pa] by time and node."""
    sound = np.sqrt(case.gas.gas_constant * case.gas.temperature)
    number = {id: k for k, id in enumerate(case.nodes)}
    pipes, links = case.pipes.values(), [*case.valves.values(), *case.compressors.values()]
    sizes = np.array([round(pipe.length / dx) + 1 for pipe in pipes])
    np.testing.assert_allclose((sizes - 1) * dx, [pipe.length for pipe in pipes])
    area = np.array([np.pi * pipe.diameter**2 / 4 for pipe in pipes])
    drag = np.array([pipe.friction_factor / (2 * pipe.diameter) for pipe in pipes])
    impedance, resistance = (
        np.repeat(v, sizes) for v in (sound / area, drag * dx * (sound / area) ** 2)
    )
    last = np.cumsum(sizes) - 1
    first = last + 1 - sizes
    ends = np.array([[number[pipe.start], number[pipe.end]] for pipe in pipes]).T
    nodes, size = len(number), len(number) + len(links)
    incidence = np.zeros((nodes, len(links)))
    for k, link in enumerate(links):
        incidence[[number[link.start], number[link.end]], k] = 1, -1
    held = np.array([node.pressure is not None for node in case.nodes.values()])

    times = np.arange(0, case.horizon + dx / sound, dx / sound)
    given = np.array([_given(node, times) for node in case.nodes.values()]).T
    is_open = (
        np.array(
            [one.open.at(times) if hasattr(one, "open") else times >= 0 for one in links], bool
        )
        .reshape(-1, len(times))
        .T
    )
    jump = (
        np.array(
            [0 * times if hasattr(one, "open") else one.pressure_jump.at(times) for one in links]
        )
        .reshape(-1, len(times))
        .T
    )

    def junctions(n, conductance, inflow):
        """The pressures at which pipes that deliver `inflow − conductance @ p` balance."""
        matrix, known = np.zeros((size, size)), np.concatenate([inflow - given[n], jump[n]])
        matrix[:nodes] = np.hstack([conductance, incidence])
        matrix[nodes:] = np.hstack([-incidence.T * is_open[n, :, None], np.diag(~is_open[n])])
        matrix[:nodes][held], known[:nodes][held] = np.eye(size)[:nodes][held], given[n, held]
        return np.linalg.solve(matrix, known)[:nodes]

    # The steady start, by fixed-point iteration on p_start² − p_end² = 2 R q|q|.
    at_nodes, flow = np.full(nodes, given[0, held].mean()), np.ones(len(sizes))
    along = np.eye(nodes)[ends[0]] - np.eye(nodes)[ends[1]]
    for _ in range(300):
        conducts = at_nodes[ends].mean(0) / (resistance[first] * (sizes - 1) * (abs(flow) + 1e-6))
        at_nodes = junctions(0, along.T @ (conducts[:, None] * along), np.zeros(nodes))
        flow = (flow + conducts * (along @ at_nodes)) / 2
    p = np.sqrt(np.concatenate(list(map(np.linspace, *at_nodes[ends] ** 2, sizes))))
    q, history = np.repeat(flow, sizes), [at_nodes]

    for n in range(1, len(times)):
        # Friction is taken as q_new |q_old|, at the pressure in the middle of the way.
        behind, ahead, flow_behind, flow_ahead = (np.roll(v, k) for v in (p, q) for k in (1, -1))
        plus, minus = behind + impedance * flow_behind, ahead - impedance * flow_ahead
        z_plus = impedance + 2 * resistance * abs(flow_behind) / (p + behind)
        z_minus = impedance + 2 * resistance * abs(flow_ahead) / (p + ahead)
        q = (plus - minus) / (z_plus + z_minus)
        p = plus - z_plus * q
        weights, waves = (
            1 / np.append(z_minus[first], z_plus[last]),
            np.append(minus[first], plus[last]),
        )
        conductance, inflow = (
            np.bincount(ends.ravel(), v, nodes) for v in (weights, weights * waves)
        )
        history.append(junctions(n, np.diag(conductance), inflow))
        p[first], p[last] = history[-1][ends]
        q[first], q[last] = (p - minus)[first] / z_minus[first], (plus - p)[last] / z_plus[last]
    return times, np.array(history)


def _given(node, times):
    series = node.pressure or node.demand
    return series.at(times) if series else -node.supply.at(times) if node.supply else 0 * times
