"""A GasLib network with its nomination, or with boundary data of TRR 154."""

from pathlib import Path

from gasjax.errors import InputError
from gasjax.formats.case import gaslib_gas
from gasjax.formats.case.gaslib_files import Network, Nomination, read_network, read_nomination
from gasjax.formats.importers import trr154
from gasjax.formats.importers.draft import Draft, place_of
from gasjax.formats.importers.gaslib_stations import add_maps
from gasjax.formats.importers.reference import add_references
from gasjax.network.gas import CRITICAL_POINT, IDENTITY
from gasjax.schema import units
from gasjax.schema.faults import listed, quoted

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

    feeds = _feeds(network, nomination)
    mixed = gaslib_gas.mixture(network.gases, feeds)
    draft.gas = gaslib_gas.gas_keys(mixed) | _laws(draft)
    draft.gas |= gaslib_gas.density_keys(draft.gas)
    if boundary:
        trr154.add_boundary(draft, boundary, network.kinds)
    if cs:
        draft.gas |= gaslib_gas.energy_keys(mixed)
        add_maps(draft, cs, nomination.temperatures.get("ambient"))
        _check_fuel_nodes(draft, network)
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
    supplies = _supplies(draft, network, nomination)
    _hold_fixed_pressures(draft, supplies)
    add_references(draft, supplies)
    _keep_gases(draft, network, mixed)

    draft.assumptions += network.notes + nomination.notes
    draft.limits_file = net
    _offer_heat(draft, network, nomination)
    draft.left_out.append(
        "the nodes' pressure bounds, which presume that stations run and regulate; "
        '"network_limits" in the case file makes those of the .net file limits, and --settle finds '
        "settings that keep them"
    )
    draft.unsettled.append(draft.left_out[-1])
    if "calorific_value" in mixed and not (cs or draft.gases):
        network.unread.setdefault("source", []).append("calorificValue")
    for path, unread in ((net, network.unread), (scn or net, nomination.unread)):
        draft.left_out += [
            f"of <{tag}> in {path.name}: {listed(unread[tag], 40)}" for tag in unread
        ]
    if cdf:
        draft.left_out.append(f"{cdf.name}: which valves and stations may be switched together")
    return draft


def _feeds(network: Network, nomination: Nomination) -> dict[str, float]:
    """The flows of the sources that feed. Where the files leave those open, all count alike."""
    nominated = {name: nomination.flows.get(name, {}) for name in network.gases}
    feeds = {
        name: flow
        for name, keys in nominated.items()
        if "supply" in keys and (flow := units.parse(keys["supply"], units.FLOW).number) > 0
    }
    if not feeds or any("pressure" in keys for keys in nominated.values()):
        return dict.fromkeys(nominated, 1.0)
    return feeds


def _keep_gases(draft: Draft, network: Network, mixed: gaslib_gas.Properties) -> None:
    """Sources that are unlike their mixture each feed a gas of their own."""
    fed = {
        name: gas
        for name, gas in network.gases.items()
        if name in draft.nodes and ("pressure" in draft.nodes[name] or draft.has_flow(name))
    }
    apart = max((gaslib_gas.deviation(gas, mixed) for gas in fed.values()), default=0.0)
    if apart <= gaslib_gas.ALIKE:
        if len({tuple(gas.items()) for gas in fed.values()}) > 1:
            draft.assumptions.append(
                f"the sources' gases are within {100 * apart:.2g} % of their mixture in density, "
                "so the case has that one gas"
            )
        return
    for key in (*IDENTITY, *CRITICAL_POINT, "check_norm_density"):
        draft.gas.pop(key, None)
    for source, gas in fed.items():
        stated = gaslib_gas.gas_keys(gas) | gaslib_gas.energy_keys(gas)
        own = {key: value for key, value in stated.items() if key in IDENTITY}
        name = next((name for name, keys in draft.gases.items() if keys == own), source)
        draft.gases[name], draft.nodes[source]["gas"] = own, name
    draft.left_out.append("the sources' pseudocritical points: z follows from their other data")


def _check_fuel_nodes(draft: Draft, network: Network) -> None:
    """A case takes a station's fuel at its inlet, where that from its outlet arrives too."""
    for name, station in draft.edges["compressors"].items():
        node = network.fuel_nodes.get(name, station["from"])
        machines = station.get("map", {}).get("machines", {}).values()
        if node == station["from"] or not any("fuel" in machine for machine in machines):
            continue
        if node != station["to"]:
            raise InputError(
                f"{draft.files[0]}: station {quoted(name)} takes its fuel at {quoted(node)}, and "
                f"a case has it at the inlet; set its fuelGasVertex to {quoted(station['from'])}"
            )
        draft.drop(
            "the work of compressing the fuel of {}, which is taken at the inlet instead of the "
            "outlet. That lowers the power by the fuel's share of the flow",
            name,
        )


def _offer_heat(draft: Draft, network: Network, nomination: Nomination) -> None:
    sources = {
        name: {"temperature": units.show(gas["temperature"], units.TEMPERATURE)}
        for name, gas in network.gases.items()
        if "temperature" in gas and name in draft.nodes
    }
    pipes = dict(network.transfers)
    for name, keys in nomination.soil.items():
        pipes[name] = pipes.get(name, {}) | keys
    draft.heat = {"nodes": sources, "pipes": pipes}
    draft.soil_temperature = nomination.temperatures.get("soil")


def _laws(draft: Draft) -> dict[str, str]:
    roughness = (pipe.get("roughness", "1 m") for pipe in draft.edges["pipes"].values())
    smooth = any(units.parse(text, units.BORE)[0] == 0 for text in roughness)
    return {"compressibility": "real", "friction": "colebrook" if smooth else "nikuradse"}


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
    return supplies


def _hold_fixed_pressures(draft: Draft, supplies: dict[str, float]) -> None:
    """A part without a given pressure gets one that its bounds fix, if there is any."""
    fixed = {
        name: bounds["pressure_max"]
        for name, bounds in draft.bounds.items()
        if "pressure_max" in bounds and bounds["pressure_max"] == bounds.get("pressure_min")
    }
    for part in draft.parts():
        nodes = [name for name in part if name in fixed]
        if nodes and part[1:] and not any("pressure" in draft.nodes[name] for name in part):
            node = max(nodes, key=lambda name: supplies.get(name, 0.0))
            draft.nodes[node] = place_of(draft.nodes[node]) | {"pressure": fixed[node]}
            draft.assume("the pressure of {} is fixed, so its flow balances the others", node)


def _bounds(network: Network, nomination: Nomination) -> dict[str, dict[str, float]]:
    """The tighter of the network's and the nomination's [Pa]."""
    bounds: dict[str, dict[str, float]] = {}
    for name, limits in (*network.limits.items(), *nomination.limits.items()):
        own = bounds.setdefault(name, {})
        for key, text in limits.items():
            bound = units.parse(text, units.PRESSURE)[0]
            own[key] = (min if key == "pressure_max" else max)(bound, own.get(key, bound))
    return bounds
