"""A GasLib network with its nomination, or with boundary data of TRR 154."""

import math
from pathlib import Path

from gasjax.errors import InputError
from gasjax.formats.case.gaslib_files import (
    Network,
    Nomination,
    density_keys,
    read_network,
    read_nomination,
)
from gasjax.formats.importers import trr154
from gasjax.formats.importers.draft import Draft
from gasjax.formats.importers.gaslib_stations import add_maps
from gasjax.formats.importers.reference import add_references
from gasjax.schema import units
from gasjax.schema.faults import listed

_SETTINGS = {
    "valves": "valves are open",
    "compressors": "compressor stations are bypassed",
    "control_valves": "control valves without a <pressureSet> are fully open",
}


def read(
    net: Path, scn: Path | None, boundary: Path | None, cs: Path | None, cdf: Path | None
) -> Draft:
    """Read a .net with a .scn or a .json, and a .cs. A .cdf holds nothing that a case can."""
    if scn and boundary:
        raise InputError(f"{scn.name} and {boundary.name} both give the flows; name just one")
    network = read_network(net)
    nomination = read_nomination(scn) if scn else Nomination()
    draft = Draft("GasLib", filter(None, (net, scn, boundary, cs)), network.title or net.stem)
    draft.nodes = network.tables["nodes"]
    draft.edges |= {table: edges for table, edges in network.tables.items() if table != "nodes"}
    draft.consumers = [name for name, kind in network.kinds.items() if kind == "sink"]
    if unknown := [name for name in nomination.limits if name not in draft.nodes]:
        raise InputError(f"{scn}: unknown node {listed(unknown)}; is it meant for {net.name}?")
    for name, flow in nomination.flows.items():
        draft.nodes[name] |= flow
    if not (scn or boundary):
        draft.assumptions.append("there is no .scn file, so no gas flows until you add demands")

    _add_gas(draft, network)
    if boundary:
        trr154.add_boundary(draft, boundary, network.kinds)
    if cs:
        if network.calorific_value and "norm_density" in draft.gas:
            draft.gas["calorific_value"] = network.calorific_value
        add_maps(draft, cs, nomination.temperatures.get("ambient"))
    _state_laws(draft)
    for table, setting in _SETTINGS.items():
        if any("outlet_pressure" not in edge for edge in draft.edges[table].values()):
            setting += ", with an efficiency of 0.8 once they run" * (
                table == "compressors" and not cs
            )
            draft.assumptions.append(f"GasLib has no settings, so all {setting}")
            draft.unsettled.append(draft.assumptions[-1])
    draft.bounds = _bounds(network, nomination)
    upper = ((name, bounds.get("pressure_max")) for name, bounds in draft.bounds.items())
    draft.upper_bounds = {name: bound for name, bound in upper if bound is not None}
    add_references(draft, _supplies(draft, network, nomination))

    draft.assumptions += network.notes + nomination.notes
    draft.limits_file, draft.heat = net, network.heat
    draft.soil_temperature = nomination.temperatures.get("soil")
    for name, keys in nomination.soil.items():
        draft.heat["pipes"][name] = draft.heat["pipes"].get(name, {}) | keys
    of_pipes = network.unread.pop("pipe", ())
    if others := [tag for tag in of_pipes if tag != "heatTransferCoefficient"]:
        network.unread["pipe"] = others
    draft.left_out.append(
        "the nodes' pressure bounds, which presume that stations run and regulate; "
        '"network_limits" in the case file makes those of the .net file limits, and --settle finds '
        "settings that keep them"
    )
    draft.unsettled.append(draft.left_out[-1])
    if "calorific_value" in draft.gas and "source" in network.unread:
        network.unread["source"] = [
            tag for tag in network.unread["source"] if tag != "calorificValue"
        ]
    for path, unread in ((net, network.unread), (scn or net, nomination.unread)):
        draft.left_out += [
            f"of <{tag}> in {path.name}: {listed(unread[tag], 40)}" for tag in unread
        ]
    if cdf:
        draft.left_out.append(f"{cdf.name}: which valves and stations may be switched together")
    return draft


def _add_gas(draft: Draft, network: Network) -> None:
    roughness = (pipe.get("roughness", "1 m") for pipe in draft.edges["pipes"].values())
    smooth = any(units.parse(text, units.BORE)[0] == 0 for text in roughness)
    laws = {"compressibility": "real", "friction": "colebrook" if smooth else "nikuradse"}
    draft.gas = network.gas | density_keys(network.gas) | laws
    if network.mixed:
        draft.assumptions.append(
            f"the sources differ in {listed(network.mixed, 5)}; the case has one gas, their mean"
        )


def _state_laws(draft: Draft) -> None:
    gas = draft.gas
    z = "" if "z_offset" in gas else f'compressibility is "{gas["compressibility"]}", '
    draft.assumptions.append(
        f'GasLib names no laws, so {z}friction is "{gas["friction"]}", '
        "and the viscosity and the isentropic exponent keep their defaults"
    )


def _supplies(draft: Draft, network: Network, nomination: Nomination) -> dict[str, float]:
    supplies = {
        name: -draft.withdrawal(name) for name, kind in network.kinds.items() if kind == "source"
    }
    for name, flow in nomination.flows.items():
        if "supply" in flow:
            supplies[name] = units.parse(flow["supply"], units.FLOW)[0]
    # A pressure that the nomination fixes makes the best reference.
    fixed = (name for name, own in nomination.limits.items() if len(own) > len({*own.values()}))
    return supplies | dict.fromkeys(fixed, math.inf)


def _bounds(network: Network, nomination: Nomination) -> dict[str, dict[str, float]]:
    """The tighter of the network's and the nomination's [Pa]."""
    bounds: dict[str, dict[str, float]] = {}
    for name, limits in (*network.limits.items(), *nomination.limits.items()):
        own = bounds.setdefault(name, {})
        for key, text in limits.items():
            bound = units.parse(text, units.PRESSURE)[0]
            own[key] = (min if key == "pressure_max" else max)(bound, own.get(key, bound))
    return bounds
