"""Checks across the tables of a case, short of its graph."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from gasjax.network.checks.contents import Contents, connected_parts
from gasjax.network.checks.gases import gas_faults, has_sound_gases, without_energy
from gasjax.network.checks.leaks import leak_faults
from gasjax.network.checks.loops import loop_faults
from gasjax.network.checks.rules import rule_faults
from gasjax.network.controlled import fuel_curves
from gasjax.network.conversions import lacking
from gasjax.network.gas import knows
from gasjax.network.gas_range import range_of
from gasjax.network.goals import name_of, target_of
from gasjax.network.history import basis_of
from gasjax.network.settings import SETTABLE
from gasjax.network.uncertainty import FRAIL_TABLES, RandomInput, Uncertain
from gasjax.schema.faults import listed, place, quoted, suggestion
from gasjax.schema.series import Series, Shares, statement_of
from gasjax.schema.sizes import MAX_ELEMENTS, MAX_FAULTS_SHOWN, TOO_MANY_ELEMENTS
from gasjax.schema.table import Table, is_sound, keys_of
from gasjax.schema.units import (
    BORE,
    FLOW,
    HEIGHT,
    MASS,
    PRESSURE,
    PRESSURE_DIFFERENCE,
    Basis,
    find_unit,
    show,
)
from gasjax.schema.values import QuantitySeries

_NOTHING_TO_SET = {
    "compressors": "is bypassed; give it a pressure_jump, ratio, outlet_pressure or flow to "
    "start from",
    "control_valves": "has no set point; give it an outlet_pressure or a flow to start from",
    "nodes": "has neither a pressure nor a supply; give it one to start from. A demand that is "
    "free is a supply below zero",
    "stores": "is a store; free the flows of the stations that fill and empty it",
}

_LIKELY = 4.0  # beyond, one sample in 30,000 has no solution


def element_faults(case: Contents) -> Iterator[str]:
    """Faults between elements. A key that was at fault by itself is None here."""
    if not case.nodes:
        yield 'the case has no nodes; add [nodes] and [pipes], or name a "network"'
    if len(case.nodes) + len(case.links) > MAX_ELEMENTS:
        yield TOO_MANY_ELEMENTS
        return
    owner: dict[str, str] = {}
    for table, edges in case.edge_tables.items():
        for name in edges:
            if owner.setdefault(name, table) != table:
                yield f"{place(table, name)}: duplicate id, also in [{owner[name]}]; rename one"
    yield from gas_faults(case)
    yield from _loose_nodes(case)
    yield from _pipe_faults(case)
    yield from _pressure_faults(case)
    yield from _remote_faults(case)
    yield from _fuel_faults(case)
    yield from _unserved_price_faults(case)
    yield from _zone_faults(case)
    yield from _start_cost_faults(case)
    yield from rule_faults(case)
    yield from leak_faults(case)
    yield from loop_faults(case)
    for key, kind in (("flow", FLOW), ("linepack", MASS)):
        if case.gas and case.units and is_sound(case.units) and (unit := getattr(case.units, key)):
            yield from lacking(case.gas, [find_unit(unit, kind).basis], f"units.{key}")
    for name, count in Counter(entry.name for entry in case.uncertain).items():
        if count > 1 and name is not None:
            yield f"uncertain: duplicate name {quoted(name)}; rename one"
    for index, entry in enumerate(case.uncertain, start=1):
        yield from (f"uncertain[{index}].{fault}" for fault in _target_faults(case, entry))
        if entry.outage:
            yield from (f"uncertain[{index}].outage: {one}" for one in _outage_faults(case, entry))
        if entry.history and is_sound(entry.history):
            yield from _history_faults(case, entry, f"uncertain[{index}]")
    yield from _control_faults(case)


def _loose_nodes(case: Contents) -> Iterator[str]:
    edges = [edge for table in case.edge_tables.values() for edge in table.values()]
    ends = dict.fromkeys(end for edge in edges for end in (edge.start, edge.end))
    if None in ends:
        return
    loose = [
        name
        for name, node in case.nodes.items()
        if name not in ends and node.model_fields_set.isdisjoint(("pressure", "initial_pressure"))
    ]
    for index, name in enumerate(loose):
        hint = suggestion(name, ends) if index < MAX_FAULTS_SHOWN else ""
        yield (
            f"{place('nodes', name)}: unknown node, at which no edge starts or ends"
            + (hint or "; connect it, give it a pressure, or remove it")
        )


def _pipe_faults(case: Contents) -> Iterator[str]:
    for name, pipe in case.pipes.items():
        if pipe.roughness == 0 and case.gas and case.gas.friction == "nikuradse":
            yield (
                f'{place("pipes", name)}.roughness: "nikuradse" gives no friction at a roughness '
                'of 0; give a roughness or a friction_factor, or use friction = "colebrook"'
            )
        if None in (pipe.start, pipe.end, pipe.length):
            continue
        heights = case.nodes[pipe.start].height, case.nodes[pipe.end].height
        if None not in heights and abs(heights[1] - heights[0]) > pipe.length * (1 + 1e-9):
            yield (
                f"{place('pipes', name)}.length: {show(pipe.length, HEIGHT)} is less than the "
                f"climb of {show(abs(heights[1] - heights[0]), HEIGHT)} between "
                f"{listed([pipe.start, pipe.end])}; check the length and their heights"
            )


def _zone_faults(case: Contents) -> Iterator[str]:
    for name, zone in case.zones.items():
        if unknown := [id for id in zone.pipes or () if id not in case.pipes]:
            hint = suggestion(unknown[0], case.pipes) or "; check the id"
            hint = "; only pipes hold gas" if unknown[0] in case.links else hint
            yield f"{place('zones', name)}.pipes: unknown pipe {listed(unknown)}{hint}"
    limits = (zone.linepack_min or zone.linepack_max for zone in case.zones.values())
    bases = {own.bases[0] if (own := statement_of(one)) else Basis.PLAIN for one in limits if one}
    if case.units and is_sound(case.units) and case.units.linepack:
        bases.add(find_unit(case.units.linepack, MASS).basis)
    if case.zones and Basis.ENERGY in bases and (missing := without_energy(case)):
        yield f'zones: an energy needs the "calorific_value" of {listed(missing)}; add it'
    if len(case.gases) > 1 and len({Basis.VOLUME if b == Basis.METERED else b for b in bases}) > 1:
        yield (
            "zones: where gases blend, all limits and the linepack of [units] have to be masses, "
            "or volumes, or energies; take one kind"
        )


def _remote_faults(case: Contents) -> Iterator[str]:
    """A regulator can only hold a node that its outlet feeds, and that nothing else holds."""
    remotes = {name: link for name, link in case.links.items() if link.remote}
    if not remotes or any(None in (link.start, link.end) for link in case.links.values()):
        return
    regulators = {name: link for name, link in case.links.items() if link.outlet_pressure}
    zone, _ = connected_parts(case, regulators)
    for name, link in remotes.items():
        where, node = f"{place('control_valves', name)}.controlled_node", link.held
        rivals = [id for id, other in regulators.items() if other.held == node and id != name]
        if node not in case.nodes:
            hint = suggestion(node, case.nodes) or "; check the id"
            yield f"{where}: unknown node {quoted(node)}{hint}"
        elif zone[node] != zone[link.end] or node == link.start:
            yield (
                f"{where}: {quoted(node)} does not follow the outlet {quoted(link.end)}; name a "
                "node downstream, with no other regulator on the way"
            )
        elif given := [id for id in (node, link.end) if case.nodes[id].pressure]:
            yield f"{where}: {quoted(given[0])} has a given pressure; give it a flow instead"
        elif any(regulators[id].end != link.end for id in rivals):
            yield f"{where}: {listed(rivals)} holds {quoted(node)} too; name another node for one"


def _fuel_faults(case: Contents) -> Iterator[str]:
    if case.gas is None or knows(case.gas, "calorific_value"):
        return
    if case.gases and not without_energy(case):  # the first is at fault, and says so itself
        return
    for name, unit in case.compressors.items():
        if unit.fuel_efficiency or any(fuel_curves(unit)):
            key = "fuel_efficiency" if unit.fuel_efficiency else "map"
            yield (
                f'{place("compressors", name)}.{key}: fuel needs the gas\'s "calorific_value"; add '
                'the gross one to [gas], such as "11.2 kWh/Nm3"'
            )


def _start_cost_faults(case: Contents) -> Iterator[str]:
    if case.objective and case.objective.kind == "hydrogen-fed":
        for id in (id for id, unit in case.compressors.items() if unit.start_cost):
            yield f'{place("compressors", id)}.start_cost: "hydrogen-fed" counts no cost; drop it'


def _unserved_price_faults(case: Contents) -> Iterator[str]:
    if case.objective is None or case.objective.unserved_price is None:
        return
    where = "objective.unserved_price"
    if not any("curtail_below" in node.model_fields_set for node in case.nodes.values()):
        yield f'{where}: no demand can be cut; give a node a "curtail_below", or drop the key'
    if case.compressors and "price" not in case.objective.model_fields_set:
        yield f'{where}: it is money, so the drives\' cost has to be too; add their "price"'
    if case.gas and not knows(case.gas, "calorific_value"):
        yield f'{where}: it is per MWh, so [gas] needs a "calorific_value"; add the gross one'


def _pressure_faults(case: Contents) -> Iterator[str]:
    if not has_sound_gases(case):
        return
    highest, reason = range_of(case.gas, case.gases)
    tables: dict[str, Mapping[str, Table]] = {"nodes": case.nodes, **case.edge_tables}
    for table, elements in tables.items():
        for name, element in elements.items():
            for key in _pressure_series(type(element)):
                series = getattr(element, key)
                if series is not None and max(series.values) > highest:
                    where = f"{place(table, name)}.{key}"
                    yield f"{where}: {show(max(series.values), PRESSURE)} is {reason}"
    for index, action in enumerate((rule.then for rule in case.rules), start=1):
        if action and (value := action.pressure or action.outlet_pressure or 0.0) > highest:
            yield f"rules[{index}].then: {show(value, PRESSURE)} is {reason}"


@cache
def _pressure_series(kind: type[Table]) -> list[str]:
    return [
        name
        for name, key in keys_of(kind).items()
        if type(key.quantity) is QuantitySeries  # a limit may lie beyond the gas's law
        and key.quantity.kind in (PRESSURE, PRESSURE_DIFFERENCE)
    ]


def _target_faults(case: Contents, entry: Uncertain) -> Iterator[str]:
    flow = "demand" if entry.demand else "supply"
    is_share = isinstance(getattr(entry, flow), Shares)
    for table in ("nodes", "pipes", "leaks"):
        elements = getattr(case, table)
        for index, (name, count) in enumerate(Counter(getattr(entry, table) or ()).items()):
            if name not in elements:
                hint = suggestion(name, elements) if index < MAX_FAULTS_SHOWN else ""
                yield f"{table}: unknown {table[:-1]} {quoted(name)}{hint or '; check the id'}"
                continue
            stated = elements[name].model_fields_set
            if count > 1:
                yield f"{table}: {quoted(name)} is listed twice; drop one"
            if table == "pipes" and "friction_factor" in stated:
                yield f"pipes: {quoted(name)} has a friction_factor; give it a roughness instead"
            elif table == "nodes" and entry.pressure and "pressure" not in stated:
                yield f"nodes: {quoted(name)} has no given pressure to vary; give it one"
            elif table == "nodes" and (entry.demand or entry.supply) and "pressure" in stated:
                yield (
                    f"nodes: {quoted(name)} has a given pressure, so its flow is a result; "
                    "make its pressure uncertain, or list another node"
                )
            elif table == "nodes" and is_share and flow not in stated:
                yield f"nodes: {quoted(name)} has no {flow} to take a share of; drop it"


def _outage_faults(case: Contents, entry: Uncertain) -> Iterator[str]:
    edges = [id for table in FRAIL_TABLES for id in case.edge_tables[table]]
    given = {"pressure", "supply"}
    sources = [id for id, node in case.nodes.items() if given & node.model_fields_set]
    name, kinds = quoted(entry.outage), "a compressor, valve, control valve, source or leak"
    if entry.outage in case.links and entry.outage in sources:
        yield f"{name} is both a source and an edge; rename one"
    elif leak := case.leaks.get(entry.outage or ""):
        if leak.open and any(leak.open.values):
            yield f"{name} would open at that time, so it has to be shut; give it open = false"
    elif entry.outage in (*edges, *sources):
        pass
    elif entry.outage in case.links or entry.outage in case.nodes:
        yield f"{name} cannot fail; name {kinds}"
    else:
        hint = suggestion(entry.outage, edges + sources) or f"; name {kinds}"
        yield f"unknown element {name}{hint}"
    if case.initial == "periodic":
        yield 'it would recur in every period; save a periodic simulation, and make that "initial"'


def _history_faults(case: Contents, entry: Uncertain, where: str) -> Iterator[str]:
    assert entry.history
    columns = entry.history.demands
    if case.gas:
        yield from lacking(case.gas, [basis_of(entry.history)], f"{where}.history")
    if missing := [id for id in entry.nodes or () if id not in columns]:
        yield f"{where}.nodes: the history has no column for {listed(missing)}; drop or add that"
    ids = entry.nodes or columns
    if unknown := [id for id in ids if id not in case.nodes and not entry.nodes]:
        hint = suggestion(unknown[0], case.nodes) or '; list the columns to take as "nodes"'
        yield f"{where}.history: unknown node {listed(unknown)}{hint}"
    if held := [id for id in ids if id in case.nodes and case.nodes[id].pressure]:
        yield (
            f"{where}.history: {listed(held)} has a given pressure, so its flow is a result; "
            'list the other columns as "nodes"'
        )


def _control_faults(case: Contents) -> Iterator[str]:
    tables: dict[str, Mapping[str, Table]] = {"nodes": case.nodes, **case.edge_tables}
    owners = dict.fromkeys(case.compressors, "compressors")
    seen = set()
    for index, control in enumerate(case.controls, start=1):
        table, name = target_of(control)
        if not table:
            continue
        where, kind = f"optimize.controls[{index}]", table[:-1]
        subject, element = f"{where}.{kind}: {quoted(name)}", tables[table].get(name)
        if element is None:
            others = (f'; write {own[:-1]} = "{name}"' for own in SETTABLE if name in tables[own])
            hint = next(others, "") or suggestion(name, tables[table]) or "; check the id"
            yield f"{where}.{kind}: unknown {kind.replace('_', ' ')} {quoted(name)}{hint}"
        elif element.model_fields_set.isdisjoint(SETTABLE[table]) and not control.gas:
            is_store = table == "nodes" and case.nodes[name].volume
            yield f"{subject} {_NOTHING_TO_SET['stores' if is_store else table]}"
        elif owners.setdefault(name_of(control), table) != table:
            yield f"{subject} is also the id of one of the {owners[name_of(control)]}; rename one"
        elif name_of(control) in seen:
            yield f"{subject} has two controls; join their times"
        seen.add(name_of(control))
        if unit := case.compressors.get(control.compressor or ""):
            known = (unit.map and unit.map.configurations) or {}
            if unknown := [id for id in control.configurations or () if id not in known]:
                hint = suggestion(unknown[0], known) or f"; it has {listed(known) or 'none'}"
                yield f"{where}.configurations: unknown configuration {listed(unknown)}{hint}"
        if control.times and control.times[0] < 0:
            first = case.clock.text(control.times[0])
            yield f"{where}.times: {first} lies before the start; drop it"
        low, high = control.min, control.max
        if isinstance(low, float) and isinstance(high, float) and low > high:
            yield f'{where}: "min" is above "max"; swap them'


def input_faults(case: Contents) -> Iterator[str]:
    """Random inputs must leave pressures and roughnesses physical, all at once."""
    for name, count in Counter(term.name for term in case.inputs).items():
        if count > 1:
            yield f"uncertain: {quoted(name)} is also a term of a fluctuation; rename it"
    acting: dict[tuple[str, str], list[RandomInput]] = defaultdict(list)
    for term in case.inputs:
        if term.quantity in ("pressure", "roughness"):
            for target in term.targets:
                acting[term.quantity, target].append(term)
    for (quantity, target), terms in acting.items():
        cause = f"uncertain: {listed(term.name for term in terms)} can take the {quantity} of"
        remedy = 'narrow the bounds or the perturbation, or take a "truncated-normal"'
        if quantity == "pressure":
            low, high = _extremes(case.nodes[target].pressure, terms, case.horizon)
            if low <= 0:
                yield f"{cause} {quoted(target)} to {show(low, PRESSURE)}; {remedy}"
            elif high > (own := range_of(case.gas, case.gases)).highest:
                yield f"{cause} {quoted(target)} too high: {show(high, PRESSURE)} is {own.reason}"
            continue
        pipe = case.pipes[target]
        low, high = _extremes(Series([0.0], [pipe.roughness or 0.0]), terms, case.horizon)
        if low < -1e-15 or (low < 1e-15 and case.gas.friction == "nikuradse"):
            yield f"{cause} {quoted(target)} to {show(low, BORE)}; {remedy}"
        elif high >= pipe.diameter / 2:
            yield f"{cause} {quoted(target)} to {show(high, BORE)}, which fills it; {remedy}"


def _extremes(base: Series | None, terms: list[RandomInput], horizon: float) -> tuple[float, float]:
    """The range of a perturbed series over the horizon. Unbounded inputs stay at their means,
    but for the lowest value they together go `_LIKELY` standard deviations."""
    assert base
    knots = np.concatenate([base.times, *(term.series.times for term in terms)])
    # A step has another value just before its time.
    times = np.unique(np.clip([knots, np.nextafter(knots, -np.inf)], 0, horizon))
    low = high = base.at(times)
    variance = np.zeros(len(times))
    for term in terms:
        law, size = term.distribution, term.series.at(times)
        ends = np.outer(np.where(np.isfinite(law.support), law.support, law.mean), size)
        variance += np.isinf(np.where(size > 0, *law.support)) * (law.std * size) ** 2
        low, high = low + ends.min(axis=0), high + ends.max(axis=0)
    return float(np.min(low - _LIKELY * np.sqrt(variance))), float(high.max())
