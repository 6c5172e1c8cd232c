"""A case's gases as a `Mixture`, fitted over the states that it can reach."""

import functools
import importlib.metadata
import pickle
from collections import defaultdict

import numpy as np

from gasjax.network.case import Case, controlled, gases_of, links_of, stations_of
from gasjax.network.composition import fractions
from gasjax.network.feeds import blends_at, is_source, nominal_gas, shares_of, turning_times
from gasjax.network.gas import law_of, molar_of, properties_of, specific_energy
from gasjax.network.gas_range import highest_pressure
from gasjax.network.uncertainty import RandomInput
from gasjax.physics.fitting import Domain, Fit, Gases, Species
from gasjax.schema.series import values_in
from gasjax.schema.units import BAR
from gasjax.solver.runtime import cache

# Ranges come in a few sizes, so that like cases share a fit.
_PRESSURES = BAR * np.array(
    [2, 5, 10, 25, 50, 75, 100, 125, 160, 200, 250, 320, 400, 500, 700, 2000]
)
_HEADROOM = 1.25  # over the highest pressure that the case names
_MOST_PUSHED, _ROUGH = 2.5, 0.012  # the factor by which supplies can raise it; a pipe's λ
_KELVINS = 5.0  # the grain of the temperatures
_EXPANSION, _COMPRESSION, _LIFT = 10.0, 15.0, 90.0  # [K] by a change of linepack; by a compressor
_MOST_COOLING = 50.0  # [K]
_GASEOUS = 0.075  # the summation factor up to which a gas alone is no liquid in a pipeline
_SPREADS = 5.0  # of an unbounded input


def fit_of(case: Case, lossless: float) -> Fit:
    """`lossless` is the highest pressure that it would have at the start without friction."""
    return _fit(species_of(case), domain_of(case, lossless))


@functools.lru_cache(maxsize=16)
def _fit(gases: Gases, domain: Domain) -> Fit:
    """It is kept on disk too, since CoolProp takes a second to import."""
    key = gases, domain, importlib.metadata.version("coolprop")
    path = cache.path_for("mixture", frozenset({Gases.__module__}), key)
    if path and (stored := cache.read(path)):
        return pickle.loads(stored)
    found = gases.fit(domain)
    if path:
        cache.write(path, pickle.dumps(found))
    return found


def domain_of(case: Case, lossless: float) -> Domain:
    named, lowest = _pressures(case, lossless)
    named = max([named, *(state.pressure for state in case.gas.fit_includes)])
    highest = float(_PRESSURES[np.searchsorted(_PRESSURES[:-1], _HEADROOM * named)])
    highest = min(highest, highest_pressure(case.gas, case.gases))
    temperature, blends = case.gas.temperature, tuple(map(tuple, _blends(case).tolist()))
    if not case.heat:
        return Domain(highest, 0.0, temperature, temperature, temperature, blends)
    low, high = _temperatures(case)
    lifts = any(unit.mode for unit in case.compressors.values())
    low = _KELVINS * np.floor((low - _EXPANSION) / _KELVINS)
    high = _KELVINS * np.ceil((high + (_LIFT if lifts else _COMPRESSION)) / _KELVINS)
    start = highest / _HEADROOM
    cooling = _KELVINS * np.ceil(min(0.6 * (start - lowest) / BAR, _MOST_COOLING) / _KELVINS)
    domain = Domain(highest, start, float(low - max(cooling, 0.0)), float(low), float(high), blends)
    for state in case.gas.fit_includes:
        if state.temperature:
            domain = domain.including(state.pressure, state.temperature - _EXPANSION)
            domain = domain.including(state.pressure, state.temperature + _COMPRESSION)
    return domain


def species_of(case: Case) -> Gases:
    return Gases(
        tuple(
            Species(
                molar_of(own, case.gas),
                *properties_of(own, case.gas),
                tuple(fractions(own.composition).items()) if own.composition else (),
                None if own.composition else law_of(own, case.gas),
            )
            for own in gases_of(case).values()
        )
    )


def _pressures(case: Case, lossless: float) -> tuple[float, float]:
    """The highest that its data lead to, and the lowest that they name."""
    series = [node.pressure for node in case.nodes.values() if node.pressure]
    levels: list[float] = [lossless, *(p for one in series for p in one.values)]
    factor, added = 1.0, 0.0
    free = {name: one for name, one in controlled(case).items() if one.max is not None}
    levels += [
        one.max or 0.0 for id, one in free.items() if id in case.nodes and case.nodes[id].pressure
    ]
    for id, link in links_of(case).items():
        if link.set_point and not link.flow:
            first, later = float(link.set_point.at(0.0)), list(link.set_point.values)
            later += [free[id].min or 0.0, free[id].max or 0.0] if id in free else []
            if link.ratio:
                factor = max(factor, max(later) / first)
            elif link.jump:
                added = max(added, max(later) - first)
            else:
                levels += later
    spreads: dict[str, float] = defaultdict(float)
    for one in case.inputs:
        for id in one.targets if one.quantity == "pressure" else ():
            spreads[id] += _reach(one)
    named = (max(levels) + max(spreads.values(), default=0)) * factor + added
    named = min(np.sqrt(named**2 + _pushed(case)), _MOST_PUSHED * named)
    # What a flow packs into a store or a line is bounded only by what the operator allows.
    bounds = [
        max(values_in(node.pressure_max)) for node in case.nodes.values() if node.pressure_max
    ]
    caps = (one.caps.outlet_pressure or 0.0 for one in case.compressors.values() if one.caps)
    bounds += [max(values_in(cap)) for cap in caps]
    packs = any(unit.flow for unit in case.compressors.values())
    named = max(named, min(max(bounds, default=np.inf if packs else 0.0), named * (1.2 + packs)))
    return float(named), float(min(levels) / 2)


def _pushed(case: Case) -> float:
    """By how much a supply may raise the square of a pressure, on its way to a given one [Pa²]."""
    flows = {id: node.supply or node.demand for id, node in case.nodes.items()}
    supplies = {
        id: most
        for id, series in flows.items()
        if series
        and (most := max(series.values) if case.nodes[id].supply else -min(series.values)) > 0
    }
    given = [id for id, node in case.nodes.items() if node.pressure or node.initial_pressure]
    if not (supplies and given):
        return 0.0
    import networkx as nx  # slow to import

    graph = nx.MultiGraph()
    graph.add_nodes_from(case.nodes)
    graph.add_edges_from(
        (edge.start, edge.end, {"weight": 0.0}) for edge in stations_of(case).values()
    )
    for pipe in case.pipes.values():
        resistance = (
            (pipe.friction_factor or _ROUGH) * pipe.length / (np.pi**2 / 16 * pipe.diameter**5)
        )
        graph.add_edge(pipe.start, pipe.end, weight=resistance)
    ways = nx.multi_source_dijkstra_path_length(graph, given)
    gases = {id: nominal_gas(case.nodes[id], case.gas, case.gases) for id in supplies}
    return max(
        ways.get(id, 0.0) * specific_energy(gases[id]) * flow**2 for id, flow in supplies.items()
    )


def _temperatures(case: Case) -> tuple[float, float]:
    """The range of those that are given."""
    assert case.heat
    given = [case.gas.temperature, case.heat.soil_temperature]
    given += [pipe.soil_temperature for pipe in case.pipes.values()]
    given += [unit.cooler for unit in case.compressors.values()]
    given += [
        t for node in case.nodes.values() if node.temperature for t in node.temperature.values
    ]
    known = [one for one in given if one]
    spread = sum(_reach(one) for one in case.inputs if one.quantity.endswith("temperature"))
    return min(known) - min(spread, _MOST_COOLING), max(known) + min(spread, _MOST_COOLING)


def _blends(case: Case) -> np.ndarray:
    """The pure gases, unless one of them would be liquid. Then, the most and least that is fed."""
    gases = gases_of(case)
    pure = np.eye(len(gases))
    if len(gases) == 1 or all(
        molar_of(one, case.gas).summation < _GASEOUS for one in gases.values()
    ):
        return pure
    found = []
    for id, node in case.nodes.items():
        if not is_source(node):
            continue
        fed = blends_at(node, gases, turning_times(shares_of(node).values()))
        found.append(fed)
        changes = [(one.gas, _reach(one)) for one in case.inputs if one.gas and id in one.targets]
        changes += [
            (one.gas, one.max or 0.0)
            for one in controlled(case).values()
            if one.gas and one.node == id
        ]
        for name, by in changes:
            towards = pure[list(gases).index(name)] - pure[0]
            found += [np.clip(fed + sign * by * towards, 0, 1) for sign in (-1, 1)]
    blends = np.concatenate(found)
    blends /= blends.sum(axis=1, keepdims=True)
    extremes = np.concatenate(
        [blends.argmin(0), blends.argmax(0), np.arange(0, len(blends), 1 + len(blends) // 32)]
    )
    return np.unique(blends[extremes], axis=0)


def _reach(term: RandomInput) -> float:
    """The most that it adds or takes away."""
    law = term.distribution
    ends = np.clip(law.support, law.mean - _SPREADS * law.std, law.mean + _SPREADS * law.std)
    return float(np.abs(ends).max() * np.abs(term.series.values).max())
