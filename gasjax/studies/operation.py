"""What a run's stations and nodes did, and the state that it ended in, as variables."""

from __future__ import annotations

from typing import Any

import numpy as np

from gasjax.network.case import Case, is_capped, links_of, stations_of
from gasjax.network.maps import stages_of
from gasjax.physics.arrays import Array
from gasjax.physics.gas import Fluid
from gasjax.physics.laws import is_level, is_shut
from gasjax.physics.losses import inside
from gasjax.physics.regimes import Regime
from gasjax.results.variables import labels, quantity
from gasjax.schema.units import BAR
from gasjax.solver.problem import Problem
from gasjax.solver.residual import State
from gasjax.solver.rules import Memory
from gasjax.solver.solution import Solution, extras_of
from gasjax.solver.starts import profiles

_LEGEND = ", ".join(f"{one.value} {one.name.lower()}" for one in Regime)
_ON_MAPS = {
    "flow": ("m3/s", "actual flow through the machine"),
    "recycled": ("m3/s", "the part of it that is recycled"),
    "head": ("kJ/kg", "isentropic head"),
    "speed": ("1/min", "speed"),
    "efficiency": ("1", "isentropic efficiency"),
    "power": ("kW", "shaft power"),
}


def operation(case: Case, problem: Problem, solution: Solution) -> dict[str, Any]:
    extras = extras_of(solution)
    variables = {
        "duration": quantity("time", solution.durations, "s", "weight that sums flows to masses"),
    }
    if not (is_capped(case) or any(links_of(case)[id].one_way for id in case.compressors)):
        return variables
    regimes = _without_caps(case, problem, solution) if extras.regimes is None else extras.regimes
    of_edges, of_nodes = np.zeros(solution.flow.shape), np.zeros(solution.pressure.shape)
    stations = len(case.edges) - len(case.pipes)
    of_edges[:, len(case.pipes) :] = regimes[:, :stations]
    np.maximum.at(of_nodes.T, problem.ends[problem.edges :, 0], regimes[:, stations:].T)
    variables |= {
        "fuel": quantity("time compressor", solution.fuel, "kg/s", "fuel taken at the inlet"),
        "unserved": quantity("time node", solution.unserved, "kg/s", "demand that is cut"),
        "regime": quantity("time edge", of_edges.astype(np.int8), "1", _LEGEND),
        "node_regime": quantity("time node", of_nodes.astype(np.int8), "1", _LEGEND),
    }
    if any(node.volume for node in case.nodes.values()):
        volume = np.array([node.volume or 0.0 for node in case.nodes.values()])
        stores = np.flatnonzero(volume)
        fluid, held = fluid_at(problem, solution, stores), solution.pressure[:, None, stores]
        stored = np.zeros(solution.pressure.shape)
        stored[:, stores] = (volume[stores] * held / (fluid.z(held) * fluid.specific_energy))[:, 0]
        variables["stored"] = quantity("time node", stored, "kg", "mass in the node's volume")
    if case.leaks:
        variables["leak"] = labels(case.leaks)
        variables["released"] = quantity("time leak", solution.released, "kg/s", "lost to the air")
    variables |= _of_rules(case, extras.memory) if extras.memory else {}
    return variables | _on_maps(case, problem, solution, of_edges == Regime.OFF)


def _of_rules(case: Case, memory: Memory) -> dict[str, Any]:
    def of_next(both: Array) -> np.ndarray:
        return np.where(memory.active, both[:, 1], both[:, 0])

    histories = {
        "active": (memory.active > 0, "1", "its action has begun, and its undoing has not"),
        "share": (np.clip(memory.share, 0, 1), "1", "of its action, along the ramp"),
        "since": (memory.since, "s", "time since it last switched"),
        "lasted": (of_next(memory.lasted), "s", "time for which its next condition has held"),
    }
    if memory.falling:
        fall = of_next(memory.falling.rate) / BAR
        histories["fall"] = fall, "bar/s", "of the pressure that its next condition watches"
    found = {f"rule_{name}": quantity("time rule", *own) for name, own in histories.items()}
    return found | {"rule": labels(rule.name for rule in case.rules)}


def final_state(problem: Problem, solution: Solution) -> dict[str, Any]:
    assert solution.state is not None
    pressure, flow = _final(problem, solution.state, solution)
    return {
        "final_pressure": quantity("point", pressure / BAR, "bar", "along the pipes, at the end"),
        "final_flow": quantity("point", flow, "kg/s", "along the pipes, at the end"),
    }


def _without_caps(case: Case, problem: Problem, solution: Solution) -> np.ndarray:
    """The stations' regimes, which only the programs of capped cases keep."""
    links, pipes = stations_of(case).values(), len(case.pipes)
    inlet, outlet = (solution.pressure[:, nodes] for nodes in problem.ends[pipes:].T)
    impedance = problem.system.guess.mean() / problem.system.typical_flow
    flow, one_way = solution.flow[:, pipes:], np.array([link.one_way for link in links])
    may_open = one_way | [link.law == "compressors" for link in links]
    regimes = np.where(may_open & is_level(inlet, outlet), Regime.OPEN, Regime.SET_POINT)
    return np.where(one_way & is_shut(impedance, flow, outlet), Regime.CLOSED, regimes)


def _final(problem: Problem, state: State, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The pressures and the real flows along the pipes."""
    layout, mesh, inflow = problem.layout, problem.mesh, solution.flow[-1]
    if not (state.gas and (tracking := problem.system.tracking)):
        return profiles(layout, mesh, state, inflow)
    at_start, at_end = (tracking.mixture.weight(ends)[mesh.cells] for ends in state.gas.end_shares)
    pressure, flow = profiles(
        layout, mesh, state, inflow[: len(mesh.firsts)] / at_start[mesh.firsts]
    )
    return pressure, flow * np.insert(at_end, mesh.firsts, at_start[mesh.firsts])


def fluid_at(problem: Problem, solution: Solution, nodes: Array) -> Fluid:
    """For values [time, 1, node]."""
    if not (tracking := problem.system.tracking) or solution.share is None:
        return problem.system.fluid
    shares, warmth = solution.share[:, nodes], solution.quality.get("temperature")
    temperature = tracking.temperature if warmth is None else warmth[:, nodes].ravel()
    fluid = tracking.mixture.fluid(shares.reshape(-1, shares.shape[-1]).T[1:], temperature)
    return fluid.at(np.arange(shares[..., 0].size).reshape(len(shares), 1, -1))


def _on_maps(case: Case, problem: Problem, solution: Solution, off: np.ndarray) -> dict[str, Any]:
    if (machines := problem.system.machines) is None:
        return {}
    edges, units = len(case.pipes) + machines.unit, list(case.compressors.items())
    inlet, outlet = (solution.pressure[:, None, nodes] for nodes in problem.ends[edges].T)
    fluid = fluid_at(problem, solution, problem.ends[edges, 0])
    flow, losses = solution.flow[:, None, edges], problem.system.stations.laws.compressors.losses
    losses = None if losses is None else losses[:, machines.unit]
    working = machines.working(fluid, *inside(losses, fluid, inlet, outlet, flow), flow)
    rows = [
        (slot, column, id, name)
        for column, (id, unit) in enumerate(units[place] for place in machines.unit)
        for slot, name in enumerate(sum(stages_of(unit.map), ()) if unit.map else ())
    ]
    slots, columns, owners, names = map(list, zip(*rows, strict=True))
    stopped = off[:, edges[columns]]
    return {
        "machine_compressor": ("machine", labels(owners)),
        "machine_id": ("machine", labels(names)),
        **{
            f"machine_{name}": quantity(
                "time machine",
                np.where(stopped, 0.0, getattr(working, name)[:, slots, columns]),
                *told,
            )
            for name, told in _ON_MAPS.items()
        },
    }
