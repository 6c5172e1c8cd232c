"""Results that an earlier release saved, in today's form.

Format 1 is that of gasjax 0.1.0. A saved case leaves out its defaults, and several have changed
since. So those of its day are written into it, and it still gives its numbers.
"""

from __future__ import annotations

import copy
import re
import tomllib
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gasjax.deferred import xr
from gasjax.errors import InputError
from gasjax.formats.case.reader import loads
from gasjax.formats.case.writer import as_toml, file_tables, fingerprint, fingerprint_of
from gasjax.network.case import EDGE_TABLES, Case, Origin, contents_of, with_origin, with_refusal
from gasjax.network.checks.starts import overridden_stores
from gasjax.network.controlled import SET_POINTS, Compressor
from gasjax.network.gas import density_gap
from gasjax.network.limits import limits_of, observables_of
from gasjax.results.result import FORMAT
from gasjax.results.variables import common_unit, labels, limit_coordinates, quantity
from gasjax.schema.table import Reading, keys_of, read

Tables = dict[str, Any]  # of a case file

_LAW = "compressibility", "critical_pressure", "critical_temperature", "z_offset", "z_slope"
_IDENTITY = "composition", "gas_constant", "norm_density", "calorific_value"
_OF_HEAT = {
    "nodes": ("temperature",),
    "compressors": ("cooler",),
    "pipes": ("transfer", "soil_temperature"),
}
_THIN = re.compile(r'"(0\.[0-7]\d* bar|[0-7]?\d?\d(\.\d+)? mbar)"')  # "bara" has to confirm these


def migrate(stored: xr.Dataset) -> tuple[Case, xr.Dataset]:
    """The case and the dataset of a saved result."""
    text, dataset = stored["case"].item(), stored.drop_vars("case")
    dataset = dataset.assign_attrs({"confidence": 0.95} | dataset.attrs)  # until they stated it
    if stored.attrs["format"] == FORMAT:
        case = _case_of(text)
    else:
        case = _case_of(_migrated(tomllib.loads(text)))
        dataset = _completed(dataset, case).assign_attrs(format=FORMAT)
    return case, _with_margins(_with_errors(dataset, case))


def migrated_identity(stored: dict[str, Any], case: Case) -> dict[str, Any]:
    """That of an unfinished sweep. Those of 0.1.0 state a version, and another fingerprint."""
    if "version" in stored and stored["case"] in _earlier_fingerprints(case):
        return stored | {"case": fingerprint(case)}
    return stored


def migrated_blob(content: bytes) -> bytes:
    """Of an unfinished sweep. Those of 0.1.0 are NumPy's own format, without a checksum."""
    return zlib.compress(content, level=0) if content.startswith(b"\x93NUMPY") else content


# Cases that are refused today


class _Unheeded(list[str]):
    """Faults that do not end the reading."""

    def __bool__(self) -> bool:
        return False


def _unchecked(tables: Tables) -> Case:
    keys = {key: value for key, value in tables.items() if key != "format"}
    return read(Case, keys, "", Reading(in_file=True, faults=_Unheeded()))


def _case_of(text: str) -> Case:
    """A result opens even if today's checks refuse its case. The verbs then refuse that too."""
    try:
        return loads(text)
    except InputError as refusal:
        try:
            case = _unchecked(tomllib.loads(text))
        except (ValueError, TypeError, KeyError, AttributeError):  # gasjax never wrote this
            raise refusal from None
        return with_refusal(with_origin(case, Origin("the case", text, Path.cwd())), str(refusal))


# The case of format 1


def _migrated(tables: Tables) -> str:
    _drop_idle_keys(tables)
    _keep_meanings(tables)
    for table, key, value in list(_earlier_defaults(tables)):
        table.setdefault(key, value)
    _fill_pipes(tables)
    _burn_gross(tables)
    return _THIN.sub(r'"\1a"', as_toml(tables))


def _earlier_defaults(tables: Tables) -> Iterator[tuple[Tables, str, Any]]:
    """Those that have changed and bear on this case, each with its table and its key."""
    gas = tables["gas"]
    if any(_compositions(tables)):
        yield gas, "viscosity", "1e-05 Pa*s"
        yield gas, "isentropic_exponent", 1.296
    if not all(_compositions(tables)):
        yield gas, "compressibility", "ideal"
    if "norm_density" in gas:
        read_gas = _unchecked(tables).gas
        if density_gap(read_gas.norm_density, read_gas.gas_constant):
            yield gas, "check_norm_density", False
    if any("height" in node for node in tables["nodes"].values()):
        yield tables, "atmosphere", "sea-level"
    if _has_steps(tables):
        yield tables, "ramp", "0 s"
    for unit in _elements(tables, "compressors"):
        if _may_reverse(unit):
            yield unit, "non_return", False
        if "price" in tables.get("objective", ()) and unit.keys() & {"fuel_efficiency", "map"}:
            yield unit, "drive", [0, 1, 0]  # the price was that of shaft power
    for entry in tables.get("uncertain", ()):
        if "history" in entry:
            yield entry["history"], "means", "case"
    if "optimize" in tables:
        is_periodic = tables.get("initial") == "periodic"
        yield tables["optimize"], "end_linepack", "start" if is_periodic else "free"


def _drop_idle_keys(tables: Tables) -> None:
    """Those that did nothing, and are refused now."""
    if all(_compositions(tables)):
        _drop(tables["gas"], *_LAW)
    if "gases" in tables:
        _drop(tables["gas"], *_IDENTITY)
    for name, keys in _OF_HEAT.items() if "heat" not in tables else ():
        for element in _elements(tables, name):
            _drop(element, *keys)
    if "initial" in tables and any("initial_pressure" in one for one in tables["nodes"].values()):
        for id in overridden_stores(contents_of(_unchecked(tables))):
            _drop(tables["nodes"][id], "initial_pressure")


def _keep_meanings(tables: Tables) -> None:
    """Say in today's words what would now be read in another way."""
    for unit in _elements(tables, "compressors"):
        if not unit.keys() & SET_POINTS.keys():
            if unit.get("non_return") or unit.get("caps"):  # it was a check valve
                _drop(unit, "map")
                unit |= {"pressure_jump": "0 bar", "non_return": True}
            _drop(unit, "caps", "fuel_efficiency")
    for name, key in (("compressors", "running"), ("valves", "open")):
        for states in (element.get(key) for element in _elements(tables, name)):
            if isinstance(states, list) and not states[0][0].startswith("-"):
                states[0][0] = "0 h"  # the first state held from the start
    if any("height" in node for node in tables["nodes"].values()):
        edges = [edge for name in EDGE_TABLES for edge in _elements(tables, name)]
        for id in (*tables["nodes"], *(edge[end] for edge in edges for end in ("from", "to"))):
            tables["nodes"].setdefault(id, {}).setdefault("height", "0 m")


def _fill_pipes(tables: Tables) -> None:
    """Where a saved start lacked the inside of a pipe, that had the profile of a steady flow."""
    if not isinstance(state := tables.get("initial"), dict):
        return
    for id, pipe in tables.get("pipes", {}).items():
        flows = state["flows"].get(id, (0.0, 0.0))
        passing = np.interp((np.arange(64) + 0.5) / 64, np.linspace(0, 1, len(flows)), flows)
        falls = np.cumsum(np.append(0.0, passing**2 + 1e-12))
        start, end = (state["nodes"][pipe[key]] ** 2 for key in ("from", "to"))
        profile = np.sqrt(start + (end - start) * falls / falls[-1])
        state["pressures"].setdefault(id, profile.tolist())


def _burn_gross(tables: Tables) -> None:
    """Fuel was counted on the gross calorific value, and now is on the net one."""
    units = _elements(tables, "compressors")
    units = [unit for unit in units if unit.keys() & {"fuel_efficiency", "map"}]
    if not (units and (gas := _unchecked(tables).gas).calorific_value and gas.net_calorific_value):
        return
    ratio = gas.calorific_value / gas.net_calorific_value
    for unit in units:
        if "fuel_efficiency" in unit:
            unit["fuel_efficiency"] = min(unit["fuel_efficiency"] * ratio, 1.0)
        for machine in unit.get("map", {}).get("machines", {}).values():
            if "fuel" in machine:
                machine["fuel"] = [term / ratio for term in machine["fuel"]]


def _compositions(tables: Tables) -> list[bool]:
    """For each gas, whether it has one."""
    return ["composition" in gas for gas in _elements(tables, "gases") or [tables["gas"]]]


def _has_steps(tables: Tables) -> bool:
    """Whether a `ramp` would act: on a series, a planned start or stop, or the data at time 0."""
    elements = [one for name in ("nodes", *EDGE_TABLES) for one in _elements(tables, name)]
    values = (value for one in (*elements, *tables.get("uncertain", ())) for value in one.values())
    controls = tables.get("optimize", {}).get("controls", ())
    return (
        "initial" in tables
        or any(isinstance(value, dict) and "steps" in value for value in values)
        or any(control.get("switch") for control in controls)
    )


def _may_reverse(unit: Tables) -> bool:
    """Whether it runs, and has neither caps nor a map, which always kept gas from flowing back."""
    return bool(unit.keys() & SET_POINTS.keys()) and not (unit.get("caps") or "map" in unit)


def _elements(tables: Tables, name: str) -> list[Tables]:
    return list(tables.get(name, {}).values())


def _drop(table: Tables, *keys: str) -> None:
    for key in keys:
        table.pop(key, None)


def _earlier_fingerprints(case: Case) -> Iterator[str]:
    """Those that 0.1.0 gave to the cases which mean what this one does."""
    tables = file_tables(case)
    order = [key.spelling for key in keys_of(Compressor).values()]
    for id, unit in tables.get("compressors", {}).items():
        if _may_reverse(unit) and case.compressors[id].non_return:
            unit["non_return"] = True
            tables["compressors"][id] = {key: unit[key] for key in order if key in unit}
    for table, key, value in list(_earlier_defaults(tables)):
        if table.get(key) == value and key != "compressibility":  # which was always written
            del table[key]
    for node in tables["nodes"].values():
        if node.get("height") == "0 m":
            del node["height"]
    if fingerprint(_case_of(_migrated(copy.deepcopy(tables)))) == fingerprint(case):
        yield fingerprint_of(tables)


# The dataset of format 1


def _with_errors(dataset: xr.Dataset, case: Case) -> xr.Dataset:
    """An earlier study has none for its surrogate and its risks by time, so they are NaN."""
    if "objective_terms" not in dataset or "objective_error" in dataset:
        return dataset
    lacking = {"objective_error": ("", "1"), "violation_by_time_error": ("time limit", "1")}
    lacking |= {f"{one.name}_error": (one.dimension, one.unit) for one in observables_of(case)}
    for name, (dimensions, unit) in lacking.items():
        if name not in dataset:
            shape = [dataset.sizes[one] for one in dimensions.split()]
            dataset[name] = quantity(dimensions, np.full(shape, np.nan), unit, "not known")
    return dataset


def _with_margins(dataset: xr.Dataset) -> xr.Dataset:
    """Earlier outages have none, and no trips."""
    if "outage" not in dataset.dims or "least_margin" in dataset:
        return dataset
    count, units = dataset.sizes["outage"], {"least_margin": "1", "margin_s": "s", "trip_s": "s"}
    unknown = {n: quantity("outage", [np.nan] * count, u, "not known") for n, u in units.items()}
    texts = "margin_id", "margin_kind", "margin_unit", "trip_node"
    blanks = dict.fromkeys(texts, ("outage", labels([""] * count)))
    return dataset.assign(unknown).assign_coords(blanks)


def _completed(dataset: xr.Dataset, case: Case) -> xr.Dataset:
    """With all that the first files of format 1 lack."""
    verb = dataset.attrs["verb"]
    added: dict[str, xr.Variable] = {}
    if verb in ("uq", "optimize"):
        first = {"method": "collocation", "method_reason": "it was asked for"}
        dataset = dataset.assign_attrs(first | dataset.attrs)
        added["interrupted"] = quantity("", False, "1", "an interrupt ended the run")
    if verb == "optimize":
        on = np.ones(dataset.sizes["knot"], bool)
        added |= {
            "linepack_initial": quantity("", np.nan, "kg", "mean linepack at the start"),
            "linepack_final": quantity("", np.nan, "kg", "mean linepack at the horizon"),
            "negative_energy": quantity("", np.nan, "kWh", "mean work of negative power"),
            "schedule_ran": quantity("knot", on, "1", "it was on from then, originally"),
            "schedule_runs": quantity("knot", on, "1", "it is on from then"),
        }
    dataset = dataset.assign({name: one for name, one in added.items() if name not in dataset})
    if "limit_value" in dataset and "limit_unit" not in dataset:
        limits = limit_coordinates(limits_of(case))
        dataset = dataset.assign_coords(limit_unit=limits["limit_unit"])
        dataset["limit_value"].attrs = limits["limit_value"].attrs
    for variable in dataset.variables.values():
        if variable.attrs.get("units") == "bar or 1":  # of set points
            units = dataset["schedule_unit"].values if verb == "optimize" else ()
            variable.attrs["units"] = common_unit(units)
    return dataset
