"""GasLib's compressor stations (.cs), as maps. See Schmidt et al., Data 2(4):40 (2017)."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

from gasjax.errors import InputError
from gasjax.formats.case.xml_tree import read_tree
from gasjax.formats.importers.draft import Draft, Keys
from gasjax.schema.faults import listed, quoted

_NO_DATA = [0.01, 0.0, 0.0]  # as a fuel curve
_BURN_GAS = ("gasTurbine", "gasDrivenMotor")
_UNITS = dict.fromkeys(("per_min", "m_cube", "kNm", ""), 1.0)
_KILOWATTS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "": 1.0}


def add_maps(draft: Draft, path: Path, ambient_temperature: str | None) -> None:
    root = read_tree(path, draft.assumptions)
    if not len(root):
        draft.left_out.append(f"{path.name}: it lists no station")
        return
    if root.tag != "compressorStations":
        raise InputError(
            f"{path}: is not a GasLib .cs file: its root is {quoted(root.tag)}, not "
            '"compressorStations"'
        )
    units, stations = (
        draft.edges["compressors"],
        _by_id(root.findall("compressorStation"), "id", path),
    )
    if unknown := [id for id in stations if id not in units]:
        raise InputError(
            f"{path}: unknown station {listed(unknown)}; is it meant for {draft.files[0].name}?"
        )
    for id, station in stations.items():
        try:
            units[id]["map"] = _map(draft, station) | {"ambient_temperature": ambient_temperature}
        except InputError as error:
            raise InputError(f"{path}: station {quoted(id)}: {error}") from None
    draft.assumptions.append(
        "a station with a set point runs on its map, in its first configuration and at "
        f"{ambient_temperature or '15 °C'}; "
        '"configuration" and "ambient_temperature" there change that'
    )
    draft.left_out.append(f"of {path.name}: the measured points, since the fitted curves are taken")


def _map(draft: Draft, station: Element) -> Keys:
    drives = _by_id(station.findall("drives/*"), "id", "<drives>")
    compressors = _by_id(station.findall("compressors/*"), "id", "<compressors>")
    machines, driven = {}, [one.get("drive", "").strip() for one in compressors.values()]
    for (name, compressor), drive in zip(compressors.items(), driven, strict=True):
        if drive not in drives:
            raise InputError(f"{quoted(name)} names the unknown drive {quoted(drive)}")
        machines[name] = _compressor(draft, compressor) | _drive(draft, drives[drive])
    ways = _by_id(station.findall("configurations/configuration"), "confId", "<configurations>")
    configurations = {name: {"stages": _stages(one)} for name, one in ways.items()}
    drive_of = dict(zip(compressors, driven, strict=True))
    for stages in [one["stages"] for one in configurations.values()] or [[list(machines)]]:
        used = [drive_of[name] for stage in stages for name in stage if name in drive_of]
        if shared := [drive for drive in drives if used.count(drive) > 1]:
            raise InputError(
                f"machines that run together share the drive {quoted(shared[0])}, and a map has "
                "one for each; give each its own, with its part of the power"
            )
    chosen = {"configuration": next(iter(ways)), "configurations": configurations} if ways else {}
    return chosen | {"machines": machines}


def _stages(configuration: Element) -> list[list[str]]:
    stages = sorted(configuration.findall("stage"), key=lambda one: one.get("stageNr", "").zfill(9))
    return [
        [unit.get("id", "").strip() for unit in stage.findall("compressor")] for stage in stages
    ]


def _compressor(draft: Draft, element: Element) -> Keys:
    keys: Keys = {"speed": [_value(element, "speedMin"), _value(element, "speedMax")]}
    if element.tag == "turboCompressor":
        curves = {"head": ("n_isoline", 9), "efficiency": ("eta_ad_isoline", 9)}
        curves |= {"surge": ("surgeline", 3), "choke": ("chokeline", 3)}
        return keys | {key: _curve(element, *source) for key, source in curves.items()}
    if element.tag != "pistonCompressor":
        raise InputError(
            f"<{element.tag[:40]}> is neither a turboCompressor nor a pistonCompressor"
        )
    keys |= {"kind": "piston", "volume": _value(element, "operatingVolume")}
    keys["efficiency"] = [_value(element, "adiabaticEfficiency")]
    for key, tag in (("ratio_max", "maximalCompressionRatio"), ("torque_max", "maximalTorque")):
        if element.find(tag) is not None and (most := _value(element, tag)):  # 0 is no limit
            keys[key] = most
    if element.find("additionalReductionVolFlow") is not None:
        what = '"additionalReductionVolFlow" of {}; below its lowest speed a piston recycles'
        draft.drop(what, element.get("id", ""))
    return keys


def _drive(draft: Draft, element: Element) -> Keys:
    name, keys = element.get("id", ""), {}
    if element.find("power_fun_coeff_1") is not None:
        terms = 3 if element.find("power_fun_coeff_4") is None else 9
        keys["power"] = _curve(element, "power_fun", terms)
    elif element.find("powerMax") is not None:
        keys["power"] = [_value(element, "powerMax", _KILOWATTS), 0.0, 0.0]
    elif element.find("maximalPowerMeasurements") is not None:
        raise InputError(
            f"the drive {quoted(name)} has measured powers, but no curve through them; add its "
            "<power_fun_coeff_1> and the following"
        )
    else:
        draft.assume("the drive {} states no most power, so it has no limit", name)
    if element.find("powerMin") is not None:
        draft.drop('"powerMin" of the drive {}, which may run at less', name)
    if element.tag not in _BURN_GAS:
        draft.assume("the drive {} takes no gas from the network", name)
    elif (fuel := _curve(element, "energy_rate_fun", 3)) == _NO_DATA:
        draft.drop('the fuel of {}, which has no data; "fuel_efficiency" gives some', name)
    elif "calorific_value" not in draft.gas:
        raise InputError(
            f"the drive {quoted(name)} burns gas; give the sources in {draft.files[0].name} a "
            "<calorificValue> and a <normDensity>"
        )
    else:
        keys["fuel"] = fuel
    return keys


def _curve(element: Element, stem: str, terms: int) -> list[float]:
    return [_value(element, f"{stem}_coeff_{term}") for term in range(1, terms + 1)]


def _value(owner: Element, tag: str, sizes: dict[str, float] = _UNITS) -> float:
    where = f"{quoted(owner.get('id', ''))}, <{tag}>"
    if len(found := owner.findall(tag)) != 1:
        raise InputError(f"{where}: comes {len(found)} times; give it once")
    text, unit = found[0].get("value", ""), found[0].get("unit", "").strip()
    if unit not in sizes:
        raise InputError(f"{where}: unknown unit {quoted(unit)}; use {listed(filter(None, sizes))}")
    try:
        if math.isfinite(value := float(text)):
            return value * sizes[unit]
    except ValueError:
        pass
    raise InputError(f"{where}: the value {quoted(text)} is not a number with a decimal point")


def _by_id(elements: list[Element], key: str, where: object) -> dict[str, Element]:
    found = {element.get(key, "").strip(): element for element in elements}
    if "" in found or len(found) < len(elements):
        raise InputError(f'{where}: each entry needs an "{key}" of its own')
    return found
