"""A case of GasModels.jl in its matgas format, with or without a transient CSV."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.importers import lanl
from gasjax.formats.importers.draft import Draft, Keys, Points, schedule
from gasjax.formats.importers.estimate import estimate
from gasjax.formats.importers.matgas_file import Matrix, read_matlab, read_transient
from gasjax.formats.importers.records import Record
from gasjax.formats.importers.reference import add_references
from gasjax.network.case import Case
from gasjax.schema.faults import quoted

_EDGE = "id fr_junction to_junction"
_TAKE = "id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status"
# The columns that every table has, in their order where no header says otherwise.
_COLUMNS = {
    "junction": "id p_min p_max p_nominal junction_type status | pipeline_name edi_id lat lon",
    "pipe": f"{_EDGE} diameter length friction_factor p_min p_max status | is_bidirectional",
    "compressor": f"{_EDGE} c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min "
    "inlet_p_max outlet_p_min outlet_p_max status | operating_cost directionality",
    "short_pipe": f"{_EDGE} status | is_bidirectional",
    "resistor": f"{_EDGE} drag diameter status | is_bidirectional",
    "loss_resistor": f"{_EDGE} p_loss status | is_bidirectional",
    "regulator": f"{_EDGE} reduction_factor_min reduction_factor_max flow_min flow_max status",
    "valve": f"{_EDGE} status | flow_coefficient",
    "receipt": _TAKE.replace("withdrawal", "injection"),
    "delivery": _TAKE,
    "transfer": _TAKE,
}
_OLD_NAMES = {"f_junction": "fr_junction", "t_junction": "to_junction"}
# A series of these does not change a simulation: prices, and bounds for an optimiser.
_IDLE_SERIES = ("_price", "_cost", "_min", "_max", "_nominal")
_FLOWS = {
    "receipt": ("injection", -1),
    "delivery": ("withdrawal", 1),
    "transfer": ("withdrawal", 1),
}
_NOMINAL = {"junction": "p_nominal"} | {name: f"{own[0]}_nominal" for name, own in _FLOWS.items()}


def read(path: Path, transient: Path | None) -> Draft:
    """Read a .m file, and lay the series of a CSV file over its nominal values."""
    title, fields, others = read_matlab(path)
    draft = Draft("matgas", filter(None, (path, transient)), fields.pop("name", title or path.stem))
    for name in others:
        draft.drop('what is assigned to {}, since only "mgc" holds the case', name)
    reader = _Reader(draft, draft.record("the file", str(path), fields))
    reader.gas_and_units()
    if transient:
        start, system, reader.series = read_transient(transient)
        if system:
            reader.series_in(system)
        draft.horizon = max(points[-1][0] for points in reader.series.values())
        draft.assumptions.append(f"time 0 is {start}, and series are linear between their points")
    reader.junctions()
    reader.edges()
    reader.flows()
    reader.list_unused_series()
    draft.remove(reader.idle, "with status 0")
    supplies = {name: -draft.withdrawal(name) for name in reader.feeding if name in draft.nodes}
    draft.upper_bounds = {
        name: keys.get("pressure_max") or 0.0 for name, keys in draft.nodes.items()
    }
    add_references(draft, supplies)
    if draft.edges["compressors"]:
        draft.revisions.append(reader.with_set_points)
    return draft


class _Reader:
    def __init__(self, draft: Draft, file: Record) -> None:
        self.draft, self.file = draft, file
        self.scales = self.series_scales = lanl.Scales()
        self.series: dict[tuple[str, str, str], Points] = {}
        self.ids: dict[str, set[str]] = {}
        self.idle: list[str] = []
        self.nominal: dict[str, float] = {}  # pressures by junction [Pa]
        self.feeding: list[str] = []  # the junctions at which gas may enter
        self.running: dict[tuple[str, str], Keys] = {}  # what starts a compressor, by its ends

    def gas_and_units(self) -> None:
        file, draft = self.file, self.draft
        temperature = file.positive("temperature")
        molar_mass = file.positive("gas_molar_mass", None)
        molar_mass = molar_mass or lanl.AIR_MOLAR_MASS * file.positive("gas_specific_gravity")
        gas_constant = file.positive("R", lanl.MOLAR_GAS_CONSTANT) / molar_mass
        exponent = file.positive("specific_heat_capacity_ratio", 1.4)
        draft.gas = lanl.ideal_gas(gas_constant, temperature, exponent)
        z, energy = file.positive("compressibility_factor", 1.0), gas_constant * temperature
        speed = file.positive("sound_speed", math.sqrt(z * energy))
        if not math.isclose(speed**2, z * energy, rel_tol=1e-3):
            z = speed**2 / energy
            draft.assumptions.append(f"the sound speed overrules the other gas data: z = {z:.4g}")
        if z != 1:
            draft.gas |= {"compressibility": "linear", "z_offset": z}
            draft.assumptions.append(f"z is {z:.4g} at all pressures")
            if "sound_speed" not in file:
                draft.assumptions.append(
                    'z is the "compressibility_factor", but GasModels computes a missing '
                    '"sound_speed" with z = 1; for its results, write z_offset = 1 in [gas]'
                )

        system, per_unit = str(file.get("units")).lower(), file.spelling("is_per_unit", "per_unit")
        if system not in ("si", "usc") or (file.flag(per_unit, False) and system != "si"):
            raise file.fault("\"units\" must be 'si' or 'usc', and 'si' for data per unit")
        if system == "usc":
            self.scales = self.series_scales = lanl.customary(gas_constant, temperature)
            draft.assumptions.append(f"{draft.files[0].name} is in {lanl.CUSTOMARY}")
        elif file.flag(per_unit, False):
            pressure, length = file.positive("base_pressure"), file.positive("base_length")
            flow = file.positive("base_flow", pressure / speed)
            self.scales = lanl.Scales(pressure, length, diameter=1.0, flow=flow, power=flow)
            draft.assumptions.append(
                f"the data are per unit of {pressure:g} Pa, {length:g} m and {flow:g} kg/s; as in "
                "GasModels, diameters and series are in SI, and powers scale like flows"
            )

    def series_in(self, system: str) -> None:
        """The CSV file names its own units."""
        gas, self.series_scales = self.draft.gas, lanl.Scales()
        if system != "si":
            self.series_scales = lanl.customary(gas["gas_constant"], gas["temperature"])
            self.draft.assumptions.append(f"{self.draft.files[1].name} is in {lanl.CUSTOMARY}")

    def matrix(self, name: str) -> Matrix:
        if not isinstance(matrix := self.file.get(name, Matrix([])), Matrix):
            raise self.file.fault(f'"mgc.{name}" must be a table in square brackets')
        return matrix

    def rows(self, table: str, *, idle_too: bool = False) -> Iterator[tuple[str, Record]]:
        matrix, more = self.matrix(table), self.matrix(f"{table}_data")
        usual, _, optional = (part.split() for part in _COLUMNS[table].partition("|"))
        header = [_OLD_NAMES.get(word, word) for word in matrix.header]
        named = {*usual[:2], "status"} <= set(header)
        names = header if named else usual + optional
        if more.rows and len(more.rows) != len(matrix.rows):
            raise self.file.fault(f'"mgc.{table}_data" needs one row for each of "mgc.{table}"')
        seen = self.ids[table] = set()
        for index, (line, values) in enumerate(matrix.rows):
            where = f"{self.file.where}, line {line}"
            if len(values) != len(matrix.rows[0][1]):
                raise InputError(f"{where}: the rows of {table} differ in length; complete them")
            fields = _fields(names, values)
            fields |= _fields(more.header, more.rows[index][1]) if more.rows else {}
            row = self.draft.record(table, where, fields)
            if (name := row.id("id")) in seen:
                raise row.fault(f"the {table} id {quoted(name)} comes twice; renumber one")
            seen.add(name)
            if row.flag("status") or idle_too:
                yield name, row
            else:
                self.draft.drop(f"{table} {{}}, with status 0", name, edge="fr_junction" in row)

    def junction(self, row: Record, key: str) -> str:
        if (name := row.id(key)) not in self.draft.nodes:
            raise row.fault(f"{quoted(key)} names the unknown junction {quoted(name)}")
        return name

    def ends(self, row: Record) -> tuple[str, str]:
        return self.junction(row, "fr_junction"), self.junction(row, "to_junction")

    def directed(self, table: str, name: str, row: Record) -> tuple[str, str]:
        """The ends of an edge, behind a check valve if it passes gas one way only."""
        ends, way = self.ends(row), row.number("flow_direction", 0.0)
        both = row.number("directionality", 0.0) != 1 and row.flag("is_bidirectional", True)
        if way < 0 and not both:
            raise row.fault('"flow_direction" is -1 on a one-way edge; give it status 0 instead')
        # A compressor that is to pass gas forwards only has a flap of its own.
        if (both and not way) or (table == "compressor" and way >= 0):
            return ends
        return self.draft.one_way(f"{table}_{name}", ends, forwards=way >= 0)

    def bound(self, junction: str, row: Record, prefix: str = "") -> None:
        """An edge's bounds on a pressure are limits at its junction."""
        node = self.draft.nodes[junction]
        for side, tighter in (("min", max), ("max", min)):
            if limit := lanl.limit(row.number(f"{prefix}p_{side}", None), self.scales.pressure):
                node[f"pressure_{side}"] = tighter(limit, node[f"pressure_{side}"] or limit)

    def over_time(self, key: tuple[str, str, str], row: Record, kind: str) -> Points:
        """A nominal value, or its series from the CSV file, in SI."""
        nominal = [(0.0, row.number(key[2]) * getattr(self.scales, kind))]
        scale = getattr(self.series_scales, kind)
        return [(time, value * scale) for time, value in self.series.pop(key, ())] or nominal

    def junctions(self) -> None:
        self.file.get("junction")
        pressure = self.scales.pressure
        for name, row in self.rows("junction", idle_too=True):
            self.draft.nodes[name] = {
                "pressure_min": lanl.limit(row.number("p_min", None), pressure),
                "pressure_max": lanl.limit(row.number("p_max", None), pressure),
                "height": row.number("elevation", 0.0) * self.scales.length,
                "x": row.number("lon", None),
                "y": row.number("lat", None),
            }
            self.nominal[name] = row.number("p_nominal", 0.0) * pressure
            if row.flag("junction_type", False):
                points = self.over_time(("junction", name, "p_nominal"), row, "pressure")
                self.draft.nodes[name]["pressure"] = schedule(points)
                self.draft.assume("a slack junction is held at its nominal pressure: {}", name)
            else:
                self.draft.drop("the nominal pressure of junction {}", name)
            if not row.flag("status"):
                self.idle.append(name)

    def edges(self) -> None:
        draft, scales = self.draft, self.scales
        for name, row in self.rows("pipe"):
            draft.connect("pipes", name, self.directed("pipe", name, row), **lanl.pipe(row, scales))
            for junction in self.ends(row):
                self.bound(junction, row)
        for name, row in self.rows("compressor"):
            self.compressor(name, row)
        for name, row in self.rows("short_pipe"):
            draft.connect("short_pipes", name, self.directed("short_pipe", name, row))
        for name, row in self.rows("resistor"):
            keys = {
                "drag": row.number("drag"),
                "diameter": row.number("diameter") * scales.diameter,
            }
            draft.connect("resistors", name, self.directed("resistor", name, row), **keys)
        for name, row in self.rows("loss_resistor"):
            ends = self.directed("loss_resistor", name, row)
            name = f"loss_resistor_{name}" if name in self.ids["resistor"] else name
            loss = row.number("p_loss") * scales.pressure
            draft.connect("resistors", name, ends, pressure_loss=loss)
        for name, row in self.rows("regulator"):
            self.regulator(name, row)
        for name, row in self.rows("valve", idle_too=True):
            ends = self.directed("valve", name, row) if row.flag("status") else self.ends(row)
            draft.connect("valves", name, ends, open=row.flag("status"))
            draft.assume("valve {}: open at status 1, closed at status 0", name)
        for table in ("pipe", "compressor"):
            if self.matrix(f"ne_{table}").rows:
                what = f"the {table}s of {{}}, which are candidates for expansion"
                draft.drop(what, f"mgc.ne_{table}", edge=True)

    def compressor(self, name: str, row: Record) -> None:
        """As idle as its row allows: bypassed, or else at its least ratio."""
        (inlet, outlet), ends = self.ends(row), self.directed("compressor", name, row)
        kind, way = row.number("directionality", None), row.number("flow_direction", 0.0)
        if kind not in (None, 0, 1, 2):
            raise row.fault(f'"directionality" must be 0, 1 or 2, not {kind:g}')
        forwards, least = kind == 1 or way > 0, max(row.number("c_ratio_min", 1.0), 1.0)
        flap = {"non_return": forwards or kind is None}
        keys: Keys = {"power_max": lanl.limit(row.number("power_max", None), self.scales.power)}
        if forwards or (least > 1 and way == 0):
            keys |= {"ratio": least, **flap}
            self.draft.assume("compressor {} cannot be bypassed, so it has its least ratio", name)
        self.draft.connect("compressors", name, ends, **keys)
        self.bound(inlet, row, "inlet_")
        self.bound(outlet, row, "outlet_")
        reach = row.number("c_ratio_max", 1.0) * self.nominal[inlet]
        bound = row.number("outlet_p_max", math.inf) * self.scales.pressure
        if way >= 0:
            self.running[ends] = {"outlet_pressure": float(round(min(reach, bound))), **flap}

    def regulator(self, name: str, row: Record) -> None:
        """As far open as its row allows."""
        if (most := row.number("reduction_factor_max", 1.0)) >= 1:
            self.draft.connect("control_valves", name, self.directed("regulator", name, row))
            self.draft.assume("matgas has no set points, so regulator {} is fully open", name)
            return
        ends = self.ends(row)
        outlet = most * self.nominal[ends[0]]
        self.draft.connect("control_valves", name, ends, outlet_pressure=outlet)
        self.draft.assume(
            'regulator {} cannot open fully, so it holds its "reduction_factor_max" times the '
            "nominal pressure at its inlet",
            name,
        )

    def flows(self) -> None:
        for table, (word, sign) in _FLOWS.items():
            for name, row in self.rows(table):
                points = self.over_time((table, name, f"{word}_nominal"), row, "flow")
                node = self.junction(row, "junction_id")
                self.draft.withdraw(node, [(time, sign * flow) for time, flow in points])
                if table != "delivery" or min(flow for _, flow in points) < 0:
                    self.feeding.append(node)
                if row.flag("is_dispatchable", False):
                    self.draft.assume(f"a dispatchable {table} has its nominal flow: {{}}", name)

    def list_unused_series(self) -> None:
        for table, name, parameter in self.series:
            network, series = self.draft.files
            if name not in self.ids.get(table, (name,)):
                raise InputError(f"{series}: {network.name} has no {table} {quoted(name)}")
            if not parameter.endswith(_IDLE_SERIES) or (
                parameter.endswith("_nominal") and parameter != _NOMINAL.get(table)
            ):
                raise InputError(
                    f"{series}: {quoted(parameter)} of {table} {quoted(name)} cannot be imported; "
                    "take its rows out, and give the case that series afterwards"
                )
            self.draft.drop(f"the series of {{}}: {quoted(parameter)}", f"{table} {name}")

    def with_set_points(self, case: Case) -> Case:
        """Start the compressors only if the gas would not arrive without them."""
        note = "matgas has no set points, so the compressors (efficiency 0.8)"
        state = estimate(case)
        if min(state.squares.values()) > 0.05 * max(state.squares.values()):
            self.draft.assumptions.append(f"{note} are bypassed")
            return case
        changes = {
            name: self.running[unit.start, unit.end]
            for name, unit in case.compressors.items()
            if (unit.start, unit.end) in self.running and state.flows[name] >= 0
        }
        try:
            case = case.replace(compressors=changes)
        except InputError:
            self.draft.assumptions.append(f"{note} are bypassed, though the flows may need them")
        else:
            self.draft.assumptions.append(
                f"{note}, which the flows need, hold their highest ratio times the nominal "
                "pressure at their inlet, within their outlet's bound, unless gas passes backwards"
            )
        return case


def _fields(names: list[str], values: list[Any]) -> dict[str, Any]:
    names = names + [f"column {index + 1}" for index in range(len(names), len(values))]
    return dict(zip(names, values, strict=False))
