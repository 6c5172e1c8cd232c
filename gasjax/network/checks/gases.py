"""Checks of what a case says of blends and of heat."""

from collections.abc import Iterator, Mapping

from gasjax.network.checks.contents import Contents
from gasjax.network.composition import doubt_about
from gasjax.network.elements import Node
from gasjax.network.feeds import basis_of, blends_at, displaced, is_source, shares_of, turning_times
from gasjax.network.gas import Gas, NamedGas, knows, molar_of
from gasjax.schema.faults import listed, place, quoted, suggestion
from gasjax.schema.series import statement_of
from gasjax.schema.sizes import MAX_GASES
from gasjax.schema.units import TIME, Basis, show

_OF_ENERGY = ("calorific_value_min", "calorific_value_max", "wobbe_min", "wobbe_max")
_OF_HEAT = ("temperature_min", "temperature_max")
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
    for id, node in case.nodes.items():
        yield from (f"{place('nodes', id)}.{fault}" for fault in _node_faults(case, node))
    for index, entry in enumerate(case.uncertain, start=1):
        where = f"uncertain[{index}]"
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


def _node_faults(case: Contents, node: Node) -> Iterator[str]:
    stated = node.model_fields_set
    for key in sorted(stated & {"gas", "temperature"}):
        if not is_source(node) and not ("demand" in stated and node.demand is None):
            yield f"{key}: is that of what a source feeds, and this node feeds nothing; drop it"
    if node.gas:
        yield from (f"gas: {fault}" for fault in _feed_faults(case, node))
    if not case.heat:
        yield from (f"{key}: {_ADD_HEAT}" for key in _OF_HEAT if key in stated)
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
        when = show(max(times[rests.argmin()], 0.0), TIME)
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
    keys = {"composition", "calorific_value"}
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
    own: dict[str, Gas | NamedGas] = {place("gases", n): one for n, one in case.gases.items()}
    own = own or {"gas": case.gas}
    for where, gas in own.items():
        if gas.composition and (doubt := doubt_about(gas.composition)):
            yield f"{where}.composition {doubt}"
    composed = [bool(gas.composition) for gas in own.values()]
    if all(composed) and case.gas.compressibility != "ideal":
        yield f'the law "{case.gas.compressibility}" is not used: a composition follows GERG-2008'
    elif any(composed) and not all(composed):
        yield (
            "only some of [gases] have a composition, so z is mixed linearly, which can be off by "
            "several per cent; give each one a composition"
        )
    yield from _unused_gases(case)
    yield from _odd_limits(case)
    transfers = [one.transfer or 0.0 for one in (case.heat, *case.pipes.values()) if one]
    if (most := max(transfers, default=0.0)) > _BARE:
        yield f"a heat transfer of {most:g} W/m2/K is far above a buried pipe's; check its unit"
    if not case.heat:
        idle = [id for id, node in case.nodes.items() if node.temperature]
        idle += [id for id, unit in case.compressors.items() if unit.cooler]
        idle += [id for id, pipe in case.pipes.items() if pipe.transfer or pipe.soil_temperature]
        if idle:
            yield f"without [heat], the temperatures and transfers of {listed(idle)} have no effect"


def _unused_gases(case: Contents) -> Iterator[str]:
    named = {name for node in case.nodes.values() for name in shares_of(node)}
    named |= {name for entry in case.uncertain for name in entry.gas or ()}
    named |= {control.gas for control in case.controls if control.gas}
    for name in list(case.gases)[1:]:
        if name not in named:
            yield f"no node feeds {quoted(name)}; write gas = {quoted(name)} at its source"


def _odd_limits(case: Contents) -> Iterator[str]:
    """Those that are off by about the 3.6 between MJ and kWh."""
    if not (case.gas.composition or case.gas.calorific_value):
        return
    first = molar_of(case.gas, case.gas)
    for id, node in case.nodes.items():
        for key in filter(node.model_fields_set.__contains__, _OF_ENERGY):
            usual, limit = getattr(first, key.rpartition("_")[0]), getattr(node, key)
            if limit and not 1 / _ODD < limit / usual < _ODD:
                yield (
                    f"{place('nodes', id)}.{key} is {limit / 1e6:.3g} MJ/m3, far from the gas's "
                    f"{usual / 1e6:.3g} MJ/m3; check its unit"
                )
