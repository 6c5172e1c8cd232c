"""A case as arrays: one module per kind of element, and no grid yet."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.network import Case, Resistor, Series, fluid
from gasjax.network.topology import opened_at_start
from gasjax.physics.arrays import Array
from gasjax.physics.gas import Fluid
from gasjax.physics.pipe import Pipes
from gasjax.physics.stations import (
    MODES,
    Compressors,
    ControlValves,
    Laws,
    Resistors,
    Stations,
    Valves,
)


class System(eqx.Module):
    """Everything about a case that does not change with time."""

    fluid: Fluid
    pipes: Pipes
    stations: Stations
    held: Bool[Array, " node"]  # the pressure is given
    guess: Float[Array, " node"]  # of the steady pressures [Pa]
    typical_flow: Float[Array, ""]  # [kg/s]
    scale: Float[Array, ""]  # of the objective
    reach: Float[Array, "input node"]  # ±1 where a random input changes a node's data
    roughening: Float[Array, "input pipe"] | None  # [m] per unit of a random input
    controls: int = eqx.field(static=True)  # their count


def station_ids(case: Case) -> tuple[list[str], list[str], list[str], list[str]]:
    """The ids behind each of `Laws`. Whatever is simply open counts as a valve."""
    throttles = [id for id, valve in case.control_valves.items() if valve.outlet_pressure]
    wide_open = [id for id, valve in case.control_valves.items() if not valve.outlet_pressure]
    valves = [*case.valves, *case.short_pipes, *wide_open]
    return list(case.compressors), valves, throttles, list(case.resistors)


def edge_ids(case: Case) -> list[str]:
    """The ids of the pipes and stations, in the order of the solver's arrays."""
    return [*case.pipes, *(id for ids in station_ids(case) for id in ids)]


def edge_ends(case: Case) -> Int[np.ndarray, "edge 2"]:
    number, edges = {id: index for index, id in enumerate(case.nodes)}, case.edges
    ends = [(number[edges[id].start], number[edges[id].end]) for id in edge_ids(case)]
    return np.array(ends, int).reshape(-1, 2)


def set_points(case: Case) -> dict[str, Series]:
    """The series of each compressor that has one."""
    return {id: unit.set_point for id, unit in case.compressors.items() if unit.set_point}


def controls_of(case: Case) -> Float[np.ndarray, " control"]:
    """The points of all `set_points`, end to end."""
    return np.array([value for one in set_points(case).values() for value in one.values], float)


def system_of(case: Case) -> System:
    gas, guess = fluid(case.gas), _guess(case)
    pipes = _pipes(case)
    nominated = sum(
        max(map(abs, series.values))
        for node in case.nodes.values()
        if (series := node.demand or node.supply)
    )
    # Where pressures drive the flow, take a middling pipe at 1 m/s.
    area = np.pi * np.median(pipes.diameter) ** 2 / 4 if case.pipes else 1e-3
    typical_flow = max(nominated / 2, area * np.median(guess) / gas.specific_energy)
    stations = _stations(case, float(np.mean(guess)), typical_flow)
    held = np.array([node.pressure is not None for node in case.nodes.values()])
    scale = np.array(case.objective.scale)
    system = System(
        gas,
        pipes,
        stations,
        held,
        guess,
        np.array(typical_flow),
        scale,
        *_influence(case),
        len(controls_of(case)),
    )
    return jax.tree.map(np.asarray, system)


def _stations(case: Case, typical_pressure: float, typical_flow: float) -> Stations:
    """The case's stations, and last a closed valve, with which spare places are filled."""
    by_kind = station_ids(case)
    ids = [*(id for own in by_kind for id in own), ""]
    kinds = [kind for kind, own in enumerate(by_kind) for _ in own] + [Laws._fields.index("valves")]

    def column(units: Mapping[str, Any], read: Callable[[Any], Any], otherwise: Any) -> Any:
        return np.array([read(units[id]) if id in units else otherwise for id in ids])

    def drag(unit: Resistor) -> float:
        return unit.drag * 8 / (np.pi * unit.diameter**2) ** 2 if unit.drag and unit.diameter else 0

    compressors, resistors = case.compressors, case.resistors
    laws = Laws(
        Compressors(
            mode=column(compressors, lambda unit: MODES.index(unit.mode or MODES[0]), 0),
            bypassed=column(compressors, lambda unit: unit.mode is None, True),
            efficiency=column(compressors, lambda unit: unit.efficiency, 1.0),
            drive=column(compressors, lambda unit: unit.drive, (0.0, 0.0, 0.0)).T,
        ),
        Valves(),
        ControlValves(np.full(len(ids), typical_pressure / typical_flow)),
        Resistors(
            drag=column(resistors, drag, 0.0),
            pressure_loss=column(resistors, lambda unit: unit.pressure_loss or 0.0, 0.0),
            typical_flow=np.full(len(ids), typical_flow),
        ),
    )
    return Stations(np.array(kinds, np.int32), laws)


def _pipes(case: Case) -> Pipes:
    pipes, nodes = case.pipes.values(), case.nodes
    return Pipes(
        length=np.array([pipe.length for pipe in pipes], float),
        diameter=np.array([pipe.diameter for pipe in pipes], float),
        roughness=np.array([pipe.roughness or 0.0 for pipe in pipes], float),
        friction_factor=np.array([pipe.friction_factor or 0.0 for pipe in pipes], float),
        loss_coefficient=np.array([pipe.loss_coefficient for pipe in pipes], float),
        climb=np.array([nodes[p.end].height - nodes[p.start].height for p in pipes], float),
        _follows_law=np.array([pipe.friction_factor is None for pipe in pipes], bool),
        _law=case.gas.friction,
    )


def _influence(case: Case) -> tuple[np.ndarray, np.ndarray | None]:
    """What each random input acts on: `System.reach` and `System.roughening`."""
    node, pipe = ({id: k for k, id in enumerate(ids)} for ids in (case.nodes, case.pipes))
    reach, roughening = (np.zeros((len(case.inputs), len(ids))) for ids in (node, pipe))
    for k, entry in enumerate(case.inputs):
        if entry.quantity == "roughness":
            roughening[k, [pipe[id] for id in entry.targets]] = entry.series.values[0]
        else:
            reach[k, [node[id] for id in entry.targets]] = -1 if entry.quantity == "supply" else 1
    return reach, roughening if roughening.any() else None


def _guess(case: Case) -> Float[np.ndarray, " node"]:
    """Spread the given pressures over the network without loss, through the stations' laws."""
    closed = {id for id, valve in case.valves.items() if not valve.open.at(0.0)}
    closed -= set(opened_at_start(case))
    neighbours: dict[str, list[tuple[str, str, int]]] = {id: [] for id in case.nodes}
    for id, edge in case.edges.items():
        if id not in closed:
            neighbours[edge.start].append((edge.end, id, 1))
            neighbours[edge.end].append((edge.start, id, -1))

    def across(id: str, pressure: float, direction: int) -> float:
        unit, valve = case.compressors.get(id), case.control_valves.get(id)
        if valve and valve.outlet_pressure and direction > 0:
            return min(pressure, float(valve.outlet_pressure.at(0.0)))
        if not unit or not unit.set_point:
            return pressure
        set_point = float(unit.set_point.at(0.0))
        if unit.mode == "pressure_jump":
            return max(pressure + direction * set_point, pressure / 4)
        if unit.mode == "ratio":
            return pressure * set_point**direction
        return max(pressure, set_point) if direction > 0 else pressure

    guess = {id: float(node.pressure.at(0.0)) for id, node in case.nodes.items() if node.pressure}
    queue = deque(sorted(guess, key=guess.__getitem__, reverse=True))
    while queue:
        here = queue.popleft()
        for there, id, direction in neighbours[here]:
            if there not in guess:
                guess[there] = across(id, guess[here], direction)
                queue.append(there)
    return np.array([guess[id] for id in case.nodes])
