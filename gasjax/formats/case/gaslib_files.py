"""GasLib's networks (.net) and nominations (.scn), as plain tables in the words of a case file.

The format is described by Schmidt et al., Data 2(4):40 (2017).
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from gasjax.errors import InputError
from gasjax.formats.case.gaslib_gas import TAGS, Properties
from gasjax.formats.case.xml_tree import read_tree
from gasjax.formats.files import PathLike
from gasjax.schema import units
from gasjax.schema.faults import listed, quoted, refuse

_UNITS = {
    "meter": "m",
    "Celsius": "°C",
    "1000m_cube_per_hour": "1000 Nm3/h",
    "m_cube_per_hour": "Nm3/h",
    "m_cube_per_s": "Nm3/s",
    "kg_per_m_cube": "kg/m3",
    "kg_per_kmol": "kg/kmol",
    "MJ_per_m_cube": "MJ/Nm3",
    "W_per_m_square_per_K": "W/m2/K",
}
# Each tag's kind, and the unit that it has where the file gives none.
_VALUES = {
    "height": (units.HEIGHT, "m"),
    "length": (units.LENGTH, "m"),
    "diameter": (units.BORE, "m"),
    "roughness": (units.BORE, "m"),
    "dragFactor": (units.NUMBER, ""),
    "pressureLoss": (units.PRESSURE_DIFFERENCE, None),
    "pressure": (units.PRESSURE, None),
    "pressureSet": (units.PRESSURE, None),
    "pressureMin": (units.PRESSURE, None),
    "pressureMax": (units.PRESSURE, None),
    "flow": (units.FLOW, "1000 Nm3/h"),
    "gasTemperature": (units.TEMPERATURE, "K"),
    "ambientTemperature": (units.TEMPERATURE, "K"),
    "soilTemperature": (units.TEMPERATURE, "K"),
    "heatTransferCoefficient": (units.HEAT_TRANSFER, "W/m2/K"),
    "calorificValue": (units.CALORIFIC_VALUE, "MJ/Nm3"),
    "molarMass": (units.MOLAR_MASS, "kg/kmol"),
    "normDensity": (units.DENSITY, "kg/m3"),
    "pseudocriticalPressure": (units.PRESSURE, None),
    "pseudocriticalTemperature": (units.TEMPERATURE, "K"),
}
_EDGES = {
    "pipe": ("pipes", {"length": "length", "diameter": "diameter", "roughness": "roughness"}),
    "compressorStation": ("compressors", {}),
    "valve": ("valves", {}),
    "shortPipe": ("short_pipes", {}),
    "controlValve": ("control_valves", {"outlet_pressure": "pressureSet"}),
    "resistor": (
        "resistors",
        {"drag": "dragFactor", "diameter": "diameter", "pressure_loss": "pressureLoss"},
    ),
}
_LOSSES = {
    f"{side}{key}": f"{tag}{end}"
    for side, end in (("inlet", "In"), ("outlet", "Out"))
    for key, tag in (("", "pressureLoss"), ("_drag", "dragFactor"), ("_diameter", "diameter"))
}
_VALUES |= {tag: _VALUES[re.sub("(In|Out)$", "", tag)] for tag in _LOSSES.values()}


@dataclass
class Network:
    """A .net file. Quantities are strings with units."""

    title: str = ""
    tables: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)  # nodes, pipes, ...
    limits: dict[str, dict[str, str]] = field(default_factory=dict)  # pressure_min, _max by node
    kinds: dict[str, str] = field(default_factory=dict)  # "source", "sink" or "innode" by node
    gases: dict[str, Properties] = field(default_factory=dict)  # by source
    transfers: dict[str, dict[str, str]] = field(default_factory=dict)  # of heat, by pipe
    fuel_nodes: dict[str, str] = field(default_factory=dict)  # by compressor station
    notes: list[str] = field(default_factory=list)
    unread: dict[str, list[str]] = field(default_factory=dict)  # tags and attributes, by owner


@dataclass
class Nomination:
    """A .scn file. Quantities are strings with units."""

    flows: dict[str, dict[str, str]] = field(default_factory=dict)  # demand, supply or pressure
    temperatures: dict[str, str] = field(default_factory=dict)  # "ambient" and "soil"
    soil: dict[str, dict[str, str]] = field(default_factory=dict)  # soil_temperature by pipe
    limits: dict[str, dict[str, str]] = field(default_factory=dict)  # pressure_min, _max by node
    notes: list[str] = field(default_factory=list)
    unread: dict[str, list[str]] = field(default_factory=dict)  # tags and attributes, by owner


def read_network(path: PathLike) -> Network:
    """Read a .net file. Its valves are open and its stations have no set points."""
    network, faults = Network(), list[str]()
    root = _parse(path, "network", ".net", network.notes)
    network.title = (root.findtext("information/title") or "").strip()
    nodes = network.tables["nodes"] = {}
    for name, element in _by_id(root.findall("nodes/*"), faults).items():
        if element.tag not in ("source", "sink", "innode"):
            faults.append(f"{_name(element)}: unknown kind of node; use source, sink or innode")
        network.kinds[name] = element.tag
        nodes[name] = _keys(element, {"height": "height"}, faults) | _position(element)
        bounds = {"pressure_min": "pressureMin", "pressure_max": "pressureMax"}
        network.limits[name] = _keys(element, bounds, faults)
        if element.tag == "source":
            network.gases[name] = _gas(element, faults)
        gas_tags = TAGS.values() if element.tag == "source" else ()
        _note_unread(network.unread, element, "x", "y", "height", *bounds.values(), *gas_tags)
    if not nodes:
        faults.append("the network has no <nodes>; check the file")
    for name, element in _by_id(root.findall("connections/*"), faults).items():
        if element.tag not in _EDGES:
            faults.append(f"{_name(element)}: unknown kind of connection; use {listed(_EDGES, 6)}")
            continue
        table, tags = _EDGES[element.tag]
        ends = {end: element.get(end, "").strip() for end in ("from", "to")}
        for end, node in ends.items():
            if node not in nodes:
                faults.append(f'{_name(element)}: "{end}" names the unknown node {quoted(node)}')
        network.tables.setdefault(table, {})[name] = ends | _keys(element, tags, faults)
        if losses := _losses(element, faults):
            network.tables[table][name]["losses"] = losses
        if fuel_node := element.get("fuelGasVertex", "").strip():
            network.fuel_nodes[name] = fuel_node
        # Only `init` offers this, so no fault in it stops a case.
        if transfer := _keys(element, {"transfer": "heatTransferCoefficient"}, []):
            network.transfers[name] = transfer
        read = *ends, *tags.values(), *_LOSSES.values(), "fuelGasVertex", "heatTransferCoefficient"
        _note_unread(network.unread, element, *read)
    refuse(faults, path)
    return network


def read_nomination(path: PathLike) -> Nomination:
    """Read a .scn file. A flow that is given as a range is taken at its middle."""
    nomination, faults = Nomination(), list[str]()
    scenarios = _parse(path, "boundaryValue", ".scn", nomination.notes).findall("scenario")
    if len(scenarios) != 1:
        raise InputError(f"{path}: has {len(scenarios)} scenarios; keep exactly one")
    ranges = []
    tags = {"ambient": "ambientTemperature", "soil": "soilTemperature"}
    nomination.temperatures = _keys(scenarios[0], tags, faults)
    for name, pipe in _by_id(scenarios[0].findall("pipe"), faults).items():
        nomination.soil[name] = _keys(pipe, {"soil_temperature": "soilTemperature"}, faults)
        _note_unread(nomination.unread, pipe, "soilTemperature")
    faults += (
        f"{_name(one)}: a nomination's settings are not read; put them into the case instead"
        for one in scenarios[0]
        if one.tag in _EDGES and one.tag != "pipe" and len(one)
    )
    _note_unread(nomination.unread, scenarios[0], "node", "pipe", *tags.values())
    for name, node in _by_id(scenarios[0].findall("node"), faults).items():
        key = {"entry": "supply", "exit": "demand"}.get(node.get("type", "").strip())
        if key is None:
            faults.append(f'{_name(node)}: "type" must be "entry" or "exit"')
            continue
        _note_unread(nomination.unread, node, "type", "pressure", "flow")
        pressures = _bounds(node, "pressure", faults)
        nomination.limits[name] = {
            limit: pressures[bound]
            for limit, bound in (("pressure_min", "lower"), ("pressure_max", "upper"))
            if bound in pressures
        }
        flows = _bounds(node, "flow", faults)
        if len(flows) == 1 or (not flows and node.find("power") is not None):
            faults.append(
                f'{_name(node)}: give a <flow> with bound="both", or a lower and an upper'
            )
        elif flows:
            (low, basis, _), (high, also, _) = (
                units.parse(flows[b], units.FLOW) for b in ("lower", "upper")
            )
            if low > high or basis != also:
                faults.append(
                    f"{_name(node)}: the lower flow must not exceed the upper, in one unit"
                )
            if low != high:
                ranges.append(name)
                flows["lower"] = units.spell((low + high) / 2, units.FLOW, basis)
            nomination.flows[name] = {key: flows["lower"]}
        elif len(pressures) == 2 and pressures["lower"] == pressures["upper"]:
            nomination.flows[name] = {"pressure": pressures["lower"]}
    refuse(faults, path)
    if any(not flow.get("unit", "").strip() for flow in scenarios[0].iter("flow")):
        nomination.notes.append(f"{Path(path).name} has flows without a unit; 1000 Nm3/h is used")
    if ranges:
        nomination.notes.append(
            f"{Path(path).name} gives a range of flows for {listed(ranges)}; the middle is used"
        )
    return nomination


def _parse(path: PathLike, root_tag: str, suffix: str, notes: list[str]) -> Element:
    root = read_tree(path, notes)
    if root.tag != root_tag:
        raise InputError(
            f"{path}: is not a GasLib {suffix} file: its root is {quoted(root.tag)}, "
            f'not "{root_tag}"'
        )
    return root


def _note_unread(unread: dict[str, list[str]], element: Element, *read: str) -> None:
    names = [name for name, value in element.items() if value] + [child.tag for child in element]
    if names := [name for name in names if name not in ("id", *read)]:
        unread[element.tag] = list(dict.fromkeys([*unread.get(element.tag, ()), *names]))


def _name(element: Element) -> str:
    return f"{element.tag[:40]} {quoted(element.get('id', ''))}"


def _by_id(elements: list[Element], faults: list[str]) -> dict[str, Element]:
    names = [element.get("id", "").strip() for element in elements]
    if "" in names:
        faults.append(f'a {elements[names.index("")].tag[:40]} has no "id"; add one')
    twice = (name for name, count in Counter(names).items() if count > 1 and name)
    faults += (f"duplicate id {quoted(name)}; rename one" for name in twice)
    return dict(zip(names, elements, strict=True))


def _quantity(owner: Element, element: Element, faults: list[str]) -> Any:
    """A tag's value as a case file would state it, or None if it is at fault."""
    kind, default = _VALUES[element.tag]
    value, unit = element.get("value", "").strip(), element.get("unit", "").strip() or default
    try:
        if unit is None:
            raise InputError('has no unit; add unit="bar" (absolute) or unit="barg"')
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value[:80]):
            raise InputError(f"the value {quoted(value)} is not a number with a decimal point")
        # In XML a point parts no thousands, so the zeros that would make it doubtful go.
        value = value.rstrip("0").rstrip(".") if re.fullmatch(r"-?\d+\.\d+", value) else value
        text = f"{value} {_UNITS.get(unit, unit)}"
        number = units.parse(text, kind).number
    except InputError as error:
        faults.append(f"{_name(owner)}, <{element.tag}>: {error}")
        return None
    if kind is units.PRESSURE:  # GasLib's gauge pressures count from 1.01325 bar at any height
        return f"{units.spell(number, kind)}a"
    return number if kind is units.NUMBER else text


def _keys(owner: Element, tags: dict[str, str], faults: list[str]) -> dict[str, Any]:
    values = {}
    for key, tag in tags.items():
        found = owner.findall(tag)
        if len(found) > 1:
            faults.append(f"{_name(owner)}: <{tag}> comes twice; keep one")
        if found and (value := _quantity(owner, found[0], faults)) is not None:
            values[key] = value
    return values


def _bounds(owner: Element, tag: str, faults: list[str]) -> dict[str, str]:
    bounds: dict[str, str] = {}
    for element in owner.findall(tag):
        bound = element.get("bound", "both").strip()
        if bound not in ("lower", "upper", "both"):
            faults.append(f'{_name(owner)}, <{tag}>: "bound" must be lower, upper or both')
        elif value := _quantity(owner, element, faults):
            bounds |= dict.fromkeys(("lower", "upper") if bound == "both" else (bound,), value)
    return bounds


def _position(node: Element) -> dict[str, float]:
    # Coordinates only serve plots, so unreadable ones are no reason to stop.
    try:
        position = {axis: float(node.get(axis, "")) for axis in "xy"}
    except ValueError:
        return {}
    return position if all(abs(value) < 1e15 for value in position.values()) else {}


def _losses(station: Element, faults: list[str]) -> dict[str, Any]:
    """Those that are not zero."""
    keys = _keys(station, _LOSSES, faults)
    for side in ("inlet", "outlet"):
        if side in keys and not units.parse(keys[side], units.PRESSURE_DIFFERENCE).number:
            del keys[side]
        if not keys.get(f"{side}_drag"):
            keys.pop(f"{side}_drag", None)
            keys.pop(f"{side}_diameter", None)
    return keys


def _gas(source: Element, faults: list[str]) -> Properties:
    stated = _keys(source, TAGS, faults)
    gas = {key: units.parse(text, _VALUES[TAGS[key]][0]).number for key, text in stated.items()}
    for key, value in gas.items():
        if value < 1e-9 and key != "calorific_value":
            faults.append(f"{_name(source)}: its <{TAGS[key]}> is not positive; correct it")
    return gas
