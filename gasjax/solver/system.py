"""A case as arrays: one module per kind of element, and no grid yet."""

import math
from collections import deque
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.network.case import (
    Case,
    contents_of,
    edge_ids,
    filled_caverns,
    first_hole,
    is_capped,
    is_tracked,
    links_of,
    opened_at_start,
    set_points,
    spread_of,
    stations_of,
    taps_of,
)
from gasjax.network.checks.contents import connected_parts, yards
from gasjax.network.checks.graphs import directed, reach
from gasjax.network.dead_ends import dead_ends
from gasjax.network.feeds import displaced
from gasjax.network.gas import fluid
from gasjax.network.initial import Saved
from gasjax.network.limits import LINEPACK, has_velocity_limit
from gasjax.network.links import Link
from gasjax.network.maps import Mapped, machines_of
from gasjax.network.spread import FRICTION
from gasjax.physics.arrays import Array
from gasjax.physics.fitting import Domain, Fit
from gasjax.physics.gas import Fluid
from gasjax.physics.laws import Site
from gasjax.physics.machines import Machines
from gasjax.physics.pipe import Pipes
from gasjax.physics.stations import Stations
from gasjax.solver.carried import Tracking
from gasjax.solver.feeds import channels_of, tracking_of
from gasjax.solver.floating import Floating
from gasjax.solver.mixtures import domain_of, fit_of
from gasjax.solver.rules import Rules
from gasjax.solver.tariff import drive_of, pays_for_fuel
from gasjax.solver.zones import Zones


class Remotes(NamedTuple):
    """The regulators that hold a distant node. See `solver.remotes`."""

    unit: Int[Array, " remote"]  # among the stations
    node: Int[Array, " remote"]
    response_time: Float[Array, " remote"]  # [s]


class System(eqx.Module):
    """Everything about a case that does not change with time."""

    fluid: Fluid
    pipes: Pipes
    stations: Stations
    machines: Machines | None
    held: Bool[Array, " node"]  # the pressure is given
    offered: Bool[Array, " node"]  # it is, but may give way
    filled: Bool[Array, " node"]  # see `filled_caverns`
    floors: Int[Array, " floor"]  # the places of the taps that cut a demand, among all links
    guess: Float[Array, " node"]  # of the steady pressures [Pa]
    typical_flow: Float[Array, ""]  # [kg/s]
    scale: Float[Array, ""]  # of the objective
    reach: Float[Array, "input datum"]  # the factor with which an input changes a node's data
    scaling: Float[Array, "input datum"] | None  # the same for inputs that are a share of them
    roughening: Float[Array, "input pipe"] | None  # [m] per unit of a random input
    friction_modes: (
        Float[Array, "input pipe"] | None
    )  # the same of the logarithm of a `friction_ratio`
    remotes: Remotes | None
    least: Float[Array, " datum"] | None  # 0 where a history must not make a demand negative
    dead_ends: Bool[Array, "part node"] | None  # see `network.dead_ends`
    tracking: Tracking | None
    coolers: Float[Array, " compressor"]  # [K]; zero for none
    zones: Zones | None
    rules: Rules | None
    floating: Floating | None
    widening: Float[Array, "input station"] | None  # [m] of the holes, per unit of a random input
    controls: int = eqx.field(static=True)  # these two are counts
    holes: int = eqx.field(static=True)
    watches_velocity: bool = eqx.field(static=True)

    def width_of(self, watched: str) -> int:
        """How many places have such a quantity."""
        return (
            len(self.zones.members)
            if self.zones and watched == LINEPACK.name
            else self.pipes.length.size
        )

    @property
    def channels(self) -> int:
        """How many data each node has."""
        return self.tracking.channels if self.tracking else 1


def edge_ends(case: Case) -> Int[np.ndarray, "edge 2"]:
    """Of the pipes, the stations and the taps."""
    number, links = {id: index for index, id in enumerate(case.nodes)}, links_of(case)
    every = (*(links[id] for id in edge_ids(case)), *taps_of(case))
    ends = [(number[link.start], number[link.end]) for link in every]
    return np.array(ends, int).reshape(-1, 2)


def controls_of(case: Case) -> Float[np.ndarray, " control"]:
    """The points of all `set_points`, end to end."""
    return np.array([value for one in set_points(case).values() for value in one.values], float)


def system_of(case: Case) -> System:
    guess, pipes = _guess(case), _pipes(case)
    gas, tracking = _gas(case, guess)
    nominated = sum(
        max(map(abs, series.values))
        for node in case.nodes.values()
        if (series := node.demand or node.supply)
    )
    # Where pressures drive the flow, take a middling pipe at 1 m/s.
    area = np.pi * np.median(pipes.diameter) ** 2 / 4 if case.pipes else 1e-3
    typical_flow = max(nominated / 2, area * np.median(guess) / gas.specific_energy)
    stations = _stations(case, gas, float(np.mean(guess)), typical_flow)
    tapped = {tap.start for tap in taps_of(case) if tap.parameters["role"] == "source"}
    offered = np.array([id in tapped for id in case.nodes])
    held = ~offered & [node.pressure is not None for node in case.nodes.values()]
    floors = np.flatnonzero([tap.parameters["role"] == "floor" for tap in taps_of(case)])
    scale = np.array(case.objective.scale)
    system = System(
        gas,
        pipes,
        stations,
        _machines(case),
        held,
        offered,
        np.isin(list(case.nodes), filled_caverns(case)),
        len(case.edges) + floors,
        guess,
        np.array(typical_flow),
        scale,
        *_influence(case),
        _friction_modes(case),
        _remotes(case),
        _least_demands(case),
        _dead_ends(case),
        tracking,
        np.array([unit.cooler or 0.0 for unit in case.compressors.values()], float),
        Zones.of(case),
        Rules.of(case),
        Floating.of(case),
        _widening(case),
        len(controls_of(case)),
        len(case.leaks),
        has_velocity_limit(case),
    )
    return jax.tree.map(np.asarray, system)


def fitted(case: Case) -> tuple[Fit, Domain] | None:
    """Of its gases, unless it has one that follows a law at one temperature."""
    if not (is_tracked(case) or case.gas.composition):
        return None
    lossless = float(_guess(case).max())
    return fit_of(case, lossless), domain_of(case, lossless)


def _gas(case: Case, guess: Float[np.ndarray, " node"]) -> tuple[Fluid, Tracking | None]:
    """Its first gas at the case's temperature, and what else there is to track."""
    if not (is_tracked(case) or case.gas.composition):
        return fluid(case.gas), None
    mixture = fit_of(case, float(guess.max())).mixture
    pure = np.zeros((mixture.viscosity.size - 1, 1))
    first = mixture.fluid(pure, np.array([case.gas.temperature])).at(0)
    return first, tracking_of(case, mixture) if is_tracked(case) else None


def _stations(case: Case, gas: Fluid, typical_pressure: float, typical_flow: float) -> Stations:
    """The case's stations and taps, and last a closed valve, with which spare places are filled."""
    usual = Site(typical_flow, typical_pressure / typical_flow, float(gas.isentropic_exponent))
    sites = _one_way_sites(case, usual)
    sites |= {id: sites[id]._replace(has_partner=True) for id in _partners(case) if id in sites}
    burning = {
        id: {"fuel": 1 / (unit.fuel_efficiency * case.gas.net_calorific_value)}
        for id, unit in case.compressors.items()
        if unit.fuel_efficiency and case.gas.net_calorific_value
    }
    units = [
        (
            one.law,
            sites.get(id, usual),
            {**one.parameters, **burning.get(id, {}), **drive_of(case, id)},
        )
        for id, one in stations_of(case).items()
    ]
    units += [(tap.law, usual, dict(tap.parameters)) for tap in taps_of(case)]
    return Stations.of([*units, ("valves", usual, {})], is_capped(case))


def _machines(case: Case) -> Machines | None:
    mapped = [
        Mapped(place, unit.map, unit.fuel_efficiency, pays_for_fuel(case, unit))
        for place, unit in enumerate(case.compressors.values())
        if unit.map and unit.mode
    ]
    return machines_of(mapped, case.gas.net_calorific_value) if mapped else None


def _remotes(case: Case) -> Remotes | None:
    number = {id: index for index, id in enumerate(case.nodes)}
    rows = [
        (unit, number[link.remote], link.response_time)
        for unit, link in enumerate(stations_of(case).values())
        if link.remote
    ]
    return Remotes(*map(np.array, zip(*rows, strict=True))) if rows else None


def _one_way_sites(case: Case, usual: Site) -> dict[str, Site]:
    gates = {id: link for id, link in links_of(case).items() if link.closes}
    if not (one_way := {id: link for id, link in gates.items() if link.blocks}):
        return {}
    zone, members = connected_parts(contents_of(case), gates)
    given = {zone[id] for id, node in case.nodes.items() if node.pressure or node.initial_pressure}
    stores = given | {zone[id] for id, node in case.nodes.items() if node.volume}
    stores |= {zone[pipe.start] for pipe in case.pipes.values()}
    held = stores | {zone[link.end] for link in one_way.values()}
    ways = [one for id, one in gates.items() if one.is_open(0.0) or id in opened_at_start(case)]
    arcs = [(zone[one.start], zone[one.end]) for one in ways]
    arcs += [
        (zone[one.end], zone[one.start]) for one in ways if not one.blocks or _passes_back(one)
    ]
    fed = reach(directed(range(len(members)), arcs), given)
    return {
        id: usual._replace(
            bare=zone[link.end] not in stores,
            unfed=zone[link.start] not in fed,
            stranded=zone[link.start] not in held,
        )
        for id, link in one_way.items()
    }


def _partners(case: Case) -> list[str]:
    """The compressors that share a yard with another, with no pipe between them."""
    if len(case.compressors) < 2:
        return []
    return [id for ids in yards(contents_of(case)) if len(ids) > 1 for id in ids]


def _passes_back(link: Link) -> bool:
    """Whether a pressure reaches its inlet from its outlet at the start."""
    return not (link.one_way or link.flow) and bool(link.running and link.running.at(0.0))


def _pipes(case: Case) -> Pipes:
    pipes, nodes = case.pipes.values(), case.nodes
    return Pipes(
        length=np.array([pipe.length for pipe in pipes], float),
        diameter=np.array([pipe.diameter for pipe in pipes], float),
        roughness=np.array([pipe.roughness or 0.0 for pipe in pipes], float),
        friction_factor=np.array([pipe.friction_factor or 0.0 for pipe in pipes], float),
        loss_coefficient=np.array([pipe.loss_coefficient for pipe in pipes], float),
        friction_ratio=np.array(_friction_ratios(case), float),
        climb=np.array([nodes[p.end].height - nodes[p.start].height for p in pipes], float),
        follows_law=np.array([pipe.friction_factor is None for pipe in pipes], bool),
        friction_law=case.gas.friction,
        **_walls(case),
    )


def _friction_ratios(case: Case) -> list[float]:
    """Those of an estimate that it starts from go before its own."""
    found = spread.means if (spread := spread_of(case)) else {}
    return [
        math.exp(found[FRICTION, id]) if (FRICTION, id) in found else pipe.friction_ratio
        for id, pipe in case.pipes.items()
    ]


def _friction_modes(case: Case) -> Float[np.ndarray, "input pipe"] | None:
    if not ((spread := spread_of(case)) and (count := spread.leading)):
        return None
    found = np.zeros((len(case.inputs), len(case.pipes)))
    for column, id in enumerate(case.pipes):
        if (FRICTION, id) in spread.modes:
            found[-count:, column] = spread.modes[FRICTION, id][:count, 0]
    return found


def _walls(case: Case) -> dict[str, Float[np.ndarray, " pipe"]]:
    if not (heat := case.heat):
        return {}
    pipes, soil = case.pipes.values(), heat.soil_temperature or case.gas.temperature
    transfer = [heat.transfer if pipe.transfer is None else pipe.transfer for pipe in pipes]
    return {
        "transfer": np.array(transfer, float),
        "soil_temperature": np.array([pipe.soil_temperature or soil for pipe in pipes], float),
    }


def _influence(case: Case) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """What each random input acts on: a system's `reach`, `scaling` and `roughening`."""
    node, pipe = ({id: k for k, id in enumerate(ids)} for ids in (case.nodes, case.pipes))
    channels = {key: 1 + number for number, key in enumerate(channels_of(case))}
    signs = np.zeros((len(case.inputs), 1 + len(channels), len(node)))
    roughening = np.zeros((len(case.inputs), len(pipe)))
    for k, entry in enumerate(case.inputs):
        if entry.quantity == "roughness":
            roughening[k, [pipe[id] for id in entry.targets]] = entry.series.values[0]
        elif entry.quantity != "diameter":
            sign = -1 if entry.quantity == "supply" else 1
            channel = channels.get((entry.quantity, entry.gas), 0)
            signs[k, channel, [node[id] for id in entry.targets]] = entry.weights or sign
            for id in entry.targets if entry.gas else ():
                if other := channels.get(("gas", displaced(case.nodes[id], case.gases, entry.gas))):
                    signs[k, other, node[id]] = -signs[k, channel, node[id]]
    reach = signs.reshape(len(signs), signs.shape[1] * len(node))
    relative = np.array([one.is_relative for one in case.inputs], bool)[:, None]
    scaling = abs(reach) * relative if relative.any() else None
    return reach * ~relative, scaling, roughening if roughening.any() else None


def _widening(case: Case) -> Float[np.ndarray, "input station"] | None:
    if not any(one.quantity == "diameter" for one in case.inputs):
        return None
    rows = [
        [
            one.series.values[0] * (one.quantity == "diameter" and id in one.targets)
            for id in case.leaks
        ]
        for one in case.inputs
    ]
    return np.pad(rows, [(0, 0), (first_hole(case), 0)])


def _least_demands(case: Case) -> Float[np.ndarray, " node"] | None:
    """A history's inputs can overshoot zero. Behind a regulator, that gas would have no way out."""
    past = {id for one in case.inputs if one.weights for id in one.targets}
    if not past:
        return None
    links = links_of(case).values()
    back = [(one.end, one.start) for one in links] + [
        (one.start, one.end) for one in links if not one.one_way
    ]
    drained = reach(
        directed(case.nodes, back), [id for id, node in case.nodes.items() if node.pressure]
    )
    shut = {id for id in past if id not in drained and not case.nodes[id].supply}
    least = [0.0 if id in shut else -np.inf for id in case.nodes]
    return np.append(least, [-np.inf] * len(least) * len(channels_of(case))) if shut else None


def _dead_ends(case: Case) -> Bool[np.ndarray, "part node"] | None:
    parts = map(set, dead_ends(case))
    rows = [[id in part for id in case.nodes] for part in parts]
    return np.array(rows) if rows else None


def _guess(case: Case) -> Float[np.ndarray, " node"]:
    """Spread the given pressures over the network without loss, through the stations' laws."""
    if isinstance(case.initial, Saved):
        saved = dict(case.initial.nodes)
        return np.array([saved[id] for id in case.nodes])
    neighbours: dict[str, list[tuple[str, Link, int]]] = {id: [] for id in case.nodes}
    for id, link in links_of(case).items():
        if link.is_open(0.0) or id in opened_at_start(case):
            neighbours[link.start].append((link.end, link, 1))
            neighbours[link.end].append((link.start, link, -1))

    guess = {id: float(node.pressure.at(0.0)) for id, node in case.nodes.items() if node.pressure}
    guess |= {id: node.initial_pressure for id, node in case.nodes.items() if node.initial_pressure}
    queue = deque(sorted(guess, key=guess.__getitem__, reverse=True))
    while queue:
        here = queue.popleft()
        for there, link, direction in neighbours[here]:
            if there not in guess:
                guess[there] = _across(link, guess[here], direction)
                queue.append(there)
    return np.array([guess[id] for id in case.nodes])


def _across(link: Link, pressure: float, direction: int) -> float:
    """The pressure at the far end, going with the link (1) or against it (−1)."""
    if link.set_point is None or link.flow or (link.running and not link.running.at(0.0)):
        return pressure
    set_point = float(link.set_point.at(0.0))
    if link.jump:
        return max(pressure + direction * set_point, pressure / 4)
    if link.ratio:
        return pressure * set_point**direction
    if direction < 0:
        return pressure
    return max(pressure, set_point) if link.raises_to else min(pressure, set_point)
