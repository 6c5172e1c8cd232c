"""Checks of what a case says of blends and of heat."""

from collections.abc import Iterator, Mapping

from gasjax.network.checks.contents import Contents
from gasjax.network.composition import assumptions
from gasjax.network.elements import Node
from gasjax.network.feeds import basis_of, blends_at, displaced, is_source, shares_of, turning_times
from gasjax.network.gas import (
    CRITICAL_POINT,
    ENERGIES,
    Gas,
    NamedGas,
    density_gap,
    knows,
    law_of,
    molar_of,
)
from gasjax.network.uncertainty import Uncertain
from gasjax.schema.faults import listed, place, quoted, suggestion
from gasjax.schema.series import statement_of
from gasjax.schema.sizes import MAX_GASES
from gasjax.schema.table import is_sound
from gasjax.schema.units import Basis

_OF_ENERGY = ("calorific_value_min", "calorific_value_max", "wobbe_min", "wobbe_max")
_OF_HEAT = {
    "nodes": ("temperature", "transfer", "temperature_min", "temperature_max"),
    "pipes": ("transfer", "soil_temperature"),
    "compressors": ("cooler",),
}
_ADD_HEAT = 'needs the balance of energy; add a table [heat], with transfer = "2 W/m2/K" or so'
_ODD = 3.0  # a factor
_BARE = 500.0  # [W/m²/K] more than any bare pipe in water has


def gas_faults(case: Contents) -> Iterator[str]:
    if len(case.gases) > MAX_GASES:
        yield f"gases: there are more than {MAX_GASES}; join those that come together"
    if case.gas and not (case.gases or knows(case.gas, "gas_constant")):
        yield (
            'gas: "gas_constant" is missing; add it, with a unit such as J/kg/K, or give a '
            '"composition" or [gases]'
        )
    if has_sound_gases(case):
        yield from (f"gas.{fault}" for fault in _idle_keys(case))
        yield from _odd_limits(case)
    if not case.heat:
        yield from _without_heat(case)
    for id, node in case.nodes.items():
        yield from (f"{place('nodes', id)}.{fault}" for fault in _node_faults(case, node))
    for index, entry in enumerate(case.uncertain, start=1):
        where = f"uncertain[{index}]"
        yield from (f"{where}: {fault}" for fault in _basis_faults(case, entry))
        for name in entry.gas or ():
            yield from (f"{where}.gas: {fault}" for fault in _share_faults(case, name))
        for key in entry.model_fields_set & {"temperature", "soil_temperature"}:
            yield from [f"{where}.{key}: {_ADD_HEAT}"] * (not case.heat)
        for id in entry.nodes or () if entry.gas or entry.temperature else ():
            if id in case.nodes and not is_source(case.nodes[id]):
                yield f"{where}.nodes: {quoted(id)} feeds no gas; list a source"
    for index, control in enumerate(case.controls, start=1):
        where, fed = f"optimize.controls[{index}]", case.nodes.get(control.node or "")
        if control.gas:
            yield from (f"{where}.gas: {fault}" for fault in _share_faults(case, control.gas))
        if control.gas and fed and not is_source(fed):
            yield f"{where}.node: {quoted(control.node)} feeds no gas; name a source"
        elif control.gas and fed:
            yield from (f"{where}.gas: {fault}" for fault in _room_faults(case, fed, control.gas))
    if case.objective and case.objective.kind == "hydrogen-fed" and not case.gases:
        yield 'objective.kind: "hydrogen-fed" needs hydrogen among [gases]; add that table'


def has_sound_gases(case: Contents) -> bool:
    if not (case.gas and is_sound(case.gas)):
        return False
    return all(
        is_sound(one) and (one.composition or one.gas_constant) for one in _gases(case).values()
    )


def _gases(case: Contents) -> dict[str, Gas | NamedGas]:
    """By their place in the case."""
    return {place("gases", name): one for name, one in case.gases.items()} or {"gas": case.gas}


def _idle_keys(case: Contents) -> Iterator[str]:
    gas, composed = case.gas, all(one.composition for one in _gases(case).values())
    if composed and gas.compressibility != "real":
        yield "compressibility: a composition follows GERG-2008; drop this law and its keys"
    elif gas.compressibility == "real" and gas.critical_pressure and (composed or case.gases):
        own = "the composition" if composed else "each of [gases]"
        yield f"critical_pressure: {own} has its own critical point; drop {listed(CRITICAL_POINT)}"
    if gas.fit_includes and not (composed or case.gases or case.heat):
        yield 'fit_includes: only a "composition", [gases] or [heat] need a fit; drop it'
    elif not case.heat and any(state.temperature for state in gas.fit_includes):
        yield "fit_includes: without [heat] there is one temperature; give pressures alone"


def _without_heat(case: Contents) -> Iterator[str]:
    for table, keys in _OF_HEAT.items():
        for key in keys:
            if ids := [
                id for id, one in getattr(case, table).items() if key in one.model_fields_set
            ]:
                others = f" (also at {listed(ids[1:])})" * (len(ids) > 1)
                yield f"{place(table, ids[0])}.{key}{others}: {_ADD_HEAT}, or drop the key"


def _basis_faults(case: Contents, entry: Uncertain) -> Iterator[str]:
    """A flow counts on the basis of the entry's first node, and a history on that of [gas]."""
    if not (case.gas and (entry.demand or entry.supply or entry.history)):
        return
    ids = entry.nodes or (entry.history and entry.history.demands) or ()
    bases = {case.nodes[id].energy_basis or case.gas.energy_basis for id in ids if id in case.nodes}
    if entry.history and bases - {case.gas.energy_basis}:
        yield 'a history counts on the "energy_basis" of [gas]; state its nodes\' flows on that'
    elif len(bases) > 1:
        yield 'its nodes differ in their "energy_basis"; give each basis an entry of its own'


def _node_faults(case: Contents, node: Node) -> Iterator[str]:
    stated = node.model_fields_set
    for key in sorted(stated & {"gas", "temperature"}):
        if not is_source(node) and not ("demand" in stated and node.demand is None):
            yield f"{key}: is that of what a source feeds, and this node feeds nothing; drop it"
    if node.gas:
        yield from (f"gas: {fault}" for fault in _feed_faults(case, node))
    flows = statement_of(node.demand or node.supply or node.supply_max)
    at_fault = any(getattr(node, key) is None for key in stated)
    if node.energy_basis and not (at_fault or (flows and flows.uses(Basis.ENERGY))):
        yield "energy_basis: this node has no flow of energy, such as MW; drop it"
    if not case.gas:
        return
    if "hydrogen_max" in stated and not (case.gases or knows(case.gas, "composition")):
        yield "hydrogen_max: the case does not say what its gas is made of; add [gases]"
    for key in filter(stated.__contains__, _OF_ENERGY):
        yield from (f"{key}: {fault}" for fault in _energy_faults(case))
    if any(map(statement_of, (node.demand, node.supply))):
        yield from _energy_flow_faults(case, node)


def _feed_faults(case: Contents, node: Node) -> Iterator[str]:
    shares = shares_of(node)
    if unknown := [name for name in shares if name not in case.gases]:
        yield _unknown(case.gases, unknown[0])
        return
    times = turning_times(shares.values())
    rests, first = blends_at(node, case.gases, times)[:, 0], next(iter(case.gases))
    if rests.min() < -1e-9:
        when = case.clock.text(max(times[rests.argmin()], 0.0))
        yield f"the shares sum to {1 - rests.min():.6g} at {when}; lower them to 1 at most"
    elif first in shares and abs(shares[first].at(times) - rests).max() > 1e-4:
        yield f"{quoted(first)} makes up the rest, and the shares do not sum to 1; drop it"


def _share_faults(case: Contents, name: str) -> Iterator[str]:
    if name not in case.gases:
        yield _unknown(case.gases, name)
    elif name == next(iter(case.gases)):
        yield f"{quoted(name)} makes up the rest; vary the share of another gas"


def _room_faults(case: Contents, node: Node, name: str) -> Iterator[str]:
    """A free share displaces the first gas alone."""
    first = next(iter(case.gases), name)
    is_known = name != first and {name, *shares_of(node)} <= case.gases.keys()
    if is_known and (other := displaced(node, case.gases, name)) != first:
        yield (
            f"a free share displaces {quoted(first)}, of which this node feeds none; list "
            f"{quoted(other)} first in [gases], or feed {quoted(name)} from a node of its own"
        )


def _unknown(gases: Mapping[str, object], name: str) -> str:
    hint = suggestion(name, gases) or (f"; [gases] has {listed(gases)}" if gases else "")
    return f"unknown gas {quoted(name)}{hint or '; describe it in a table [gases]'}"


def without_energy(case: Contents) -> list[str]:
    keys = {"composition", *ENERGIES}
    return [name for name, one in case.gases.items() if keys.isdisjoint(one.model_fields_set)]


def _energy_faults(case: Contents) -> Iterator[str]:
    if missing := without_energy(case):
        yield f'needs the "calorific_value" of {listed(missing)}; add it in [gases]'
    elif not (case.gases or knows(case.gas, "calorific_value")):
        yield 'needs the "calorific_value" of the gas; add it, or a "composition"'


def _energy_flow_faults(case: Contents, node: Node) -> Iterator[str]:
    if basis_of(node) == Basis.ENERGY and (missing := without_energy(case)):
        yield (
            f"{'demand' if node.demand else 'supply'}: a flow of energy needs the "
            f'"calorific_value" of {listed(missing)}; add it in [gases]'
        )


def gas_notes(case: Contents) -> Iterator[str]:
    given = [node.pressure for node in case.nodes.values()]
    given += [link.outlet_pressure for link in case.links.values()]
    highest = max((max(series.values) for series in given if series), default=0.0)
    for where, gas in _gases(case).items():
        if gas.composition:
            yield from (f"{where}.composition {one}" for one in assumptions(gas.composition))
        elif law_of(gas, case.gas).assumes_inerts(highest, case.gas.temperature):
            yield f'{where} has no "calorific_value", so its z is that of a usual H gas with its R'
    gap = density_gap(case.gas.norm_density, case.gas.gas_constant)
    if gap and not case.gas.check_norm_density:
        yield (
            f'the "norm_density" is {100 * abs(gap):.0f} % from what the "gas_constant" gives; it '
            "only turns volumes into mass"
        )
    if "friction" not in case.gas.model_fields_set and any(
        pipe.roughness is not None for pipe in case.pipes.values()
    ):
        yield f'no "friction" law is given, so "{case.gas.friction}" is used'
    yield from _unused_gases(case)
    transfers = [one.transfer or 0.0 for one in (case.heat, *case.pipes.values()) if one]
    if (most := max(transfers, default=0.0)) > _BARE:
        yield f"a heat transfer of {most:g} W/m2/K keeps the gas at the temperature of the soil"


def _unused_gases(case: Contents) -> Iterator[str]:
    named = {name for node in case.nodes.values() for name in shares_of(node)}
    named |= {name for entry in case.uncertain for name in entry.gas or ()}
    named |= {control.gas for control in case.controls if control.gas}
    for name in list(case.gases)[1:]:
        if name not in named:
            yield f"no node feeds {quoted(name)}; write gas = {quoted(name)} at its source"


def _odd_limits(case: Contents) -> Iterator[str]:
    """Those that are off by about the 3.6 between MJ and kWh."""
    fuels = [own for gas in _gases(case).values() if (own := molar_of(gas, case.gas)).energy > 0]
    for id, node in case.nodes.items() if fuels else ():
        for key in filter(node.model_fields_set.__contains__, _OF_ENERGY):
            usual = [getattr(fuel, key.rpartition("_")[0]) for fuel in fuels]
            if (limit := getattr(node, key)) and not min(usual) / _ODD < limit < max(usual) * _ODD:
                yield (
                    f"{place('nodes', id)}.{key}: {limit / 1e6:.3g} MJ/m3 is far from the gas's "
                    f"{usual[0] / 1e6:.3g} MJ/m3; correct its unit, MJ/m3 or kWh/m3"
                )
