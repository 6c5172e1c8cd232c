"""A case of GasTranSim.jl, or of its steady sibling GasSteadySim.jl: a folder of JSON files."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.importers import lanl
from gasjax.formats.importers.draft import Draft, Points, schedule
from gasjax.formats.importers.gastransim_ruptures import add_ruptures
from gasjax.formats.importers.gastransim_start import with_start
from gasjax.formats.importers.records import Record, as_id, number, read_json
from gasjax.schema.faults import listed, quoted

_ROLES = ("network", "params", "bc", "ic", "disruptions")
_SET_POINTS = {0: "ratio", 1: "outlet_pressure", 2: "flow"}  # by control type


def role(path: Path) -> str | None:
    """What a file holds, going by its name: bc_ramp.json is a variant of bc.json."""
    first = re.split(r"[_.-]", path.name.lower())[0]
    return first if first in _ROLES and path.suffix.lower() == ".json" else None


def read(folder: Path | None, named: list[Path]) -> Draft:
    """Read a folder. Files that are named take the place of those with the same role."""
    folder = folder or next((p for p in named if role(p) == "network"), named[0]).parent
    files, others = _choose(folder, named)
    draft = Draft("GasTranSim", files.values(), folder.resolve().name)
    draft.left_out += [f"{path.name}: a variant; to import it, name it too" for path in others]
    network, params, bc = (
        draft.record(path.name, str(path), read_json(path))
        for path in map(files.__getitem__, _ROLES[:3])
    )
    reader = _Reader(draft, network, bc)
    reader.parameters(params)
    reader.nodes()
    reader.edges()
    reader.compressors()
    reader.refuse_the_rest()
    if reader.is_steady:
        draft.horizon = 0.0
        draft.assumptions.append(f"{files['bc'].name} has no times, so the horizon is 0 s")
        unused = (files[kind].name for kind in _ROLES[3:] if kind in files)
        draft.left_out += [f"{name}: it does not bear on a steady state" for name in unused]
        return draft
    if path := files.get("disruptions"):
        add_ruptures(draft, path, reader.scales, reader.start, is_named=path in named)
    if path := files.get("ic"):
        draft.revisions.append(partial(with_start, draft, path, reader.scales))
    return draft


def _choose(folder: Path, named: list[Path]) -> tuple[dict[str, Path], list[Path]]:
    """The file to read for each role, and the case's other files."""
    if strange := [path for path in named if not role(path)]:
        raise InputError(
            f"{strange[0]}: the name of a GasTranSim file starts with one of {listed(_ROLES, 5)}; "
            "rename it, or import it alone if it is a pandapipes net"
        )
    present = sorted(path for path in folder.glob("*.json") if role(path))
    # One variant brings its siblings: bc_ramp.json goes with params_ramp.json.
    variants = [path.stem[len(role(path) or "") :] for path in named]
    files = {}
    for kind in _ROLES:
        names = [f"{kind}{variant}.json" for variant in (*filter(None, variants), "", "_steady")]
        found = [path for path in present if role(path) == kind]
        usual = [path for name in names for path in found if path.name == name]
        choices = [path for path in named if role(path) == kind] or usual[:1]
        if not choices and kind in _ROLES[3:]:
            continue
        choices = choices or found
        if not choices:
            raise InputError(f'{folder}: has no "{kind}.json"; add it, or name it too')
        if len(choices) > 1:
            raise InputError(f"{folder}: name just one of {listed(p.name for p in choices)}")
        files[kind] = choices[0]
    used = {path.name for path in files.values()}
    return files, list({p.name: p for p in (*present, *named) if p.name not in used}.values())


class _Reader:
    def __init__(self, draft: Draft, network: Record, bc: Record) -> None:
        self.draft, self.network, self.bc = draft, network, bc
        self.scales, self.start, self.is_steady = lanl.Scales(), 0.0, True

    def parameters(self, file: Record) -> None:
        fields = file.get(file.spelling("simulation_params", "params"))
        params = self.draft.record("the parameters", file.where, fields)

        def key(word: str) -> str:
            # The names vary from file to file, so GasTranSim too looks for a word in them.
            return next((name for name in fields if word.lower() in name.lower()), word)

        def given(word: str, default: float) -> float:
            if key(word) not in params:
                self.draft.assumptions.append(f'"{word}" is not given, so it is {default:g}')
            return params.positive(key(word), default)

        temperature = given("Temperature", 288.706)
        molar_mass = lanl.AIR_MOLAR_MASS * given("Gas specific gravity", 0.6)
        gas_constant = lanl.MOLAR_GAS_CONSTANT / molar_mass
        self.draft.gas = lanl.ideal_gas(gas_constant, temperature, given("Specific heat", 1.4))
        self.draft.assumptions.append(
            'the files name no gas law, so it is GasTranSim\'s default, "ideal", not "cnga"'
        )
        self.draft.assumptions.append(
            "gasjax chooses among three pipe models; to solve GasTranSim's equations, "
            "run it with --model semilinear"
        )
        if params.flag(key("units"), False):
            self.scales = lanl.customary(gas_constant, temperature)
            self.draft.assumptions.append(f"the files are in {lanl.CUSTOMARY}")
        self.start = params.number(key("Initial time"), 0.0)
        self.draft.horizon = params.number(key("Final time"), 3600.0) - self.start
        if self.start:
            self.draft.assumptions.append(f"time 0 is the initial time, {self.start:g} s")

    def elements(self, table: str, *id_keys: str) -> Iterator[tuple[str, Record]]:
        for name, fields in self.entries(self.network, table).items():
            row = self.draft.record(table, f"{self.network.where}: {table} {quoted(name)}", fields)
            key = row.spelling("id", f"{table[:-1]}_id", *id_keys)
            if key in row and row.id(key) != name:
                raise row.fault(f"its {quoted(key)} is {quoted(row.id(key))}; make the two agree")
            yield name, row

    def entries(self, file: Record, table: str) -> dict[str, Any]:
        if not isinstance(entries := file.get(table, {}) or {}, dict):
            raise file.fault(f"{quoted(table)} must be a table of entries by id")
        return entries

    def conditions(self, table: str, known: dict[str, Any]) -> Iterator[tuple[str, Record]]:
        for name, entry in self.entries(self.bc, table).items():
            if name in ("on", "off") and table == "boundary_control_valve":
                continue
            if name not in known:
                raise self.bc.fault(f"{table} names {quoted(name)}, which the network lacks")
            where = f"{self.bc.where}: {table} {quoted(name)}"
            fields = entry if isinstance(entry, dict) else {"value": entry}
            yield name, self.draft.record(table, where, fields)

    def series(self, condition: Record, scale: float) -> Points:
        if "time" not in condition:
            return [(0.0, condition.number("value") * scale)]
        self.is_steady = False
        times, values, where = condition.get("time"), condition.get("value"), condition.where
        if not (isinstance(times, list) and isinstance(values, list)) or not (
            0 < len(times) == len(values)
        ):
            raise condition.fault('"time" and "value" must be lists of the same length')
        pairs = zip(times, values, strict=True)
        return [(number(t, where) - self.start, number(v, where) * scale) for t, v in pairs]

    def ends(self, row: Record) -> tuple[str, str]:
        start, end = row.id(row.spelling("from_node", "fr_node")), row.id("to_node")
        if unknown := [name for name in (start, end) if name not in self.draft.nodes]:
            raise row.fault(f"names the unknown node {quoted(unknown[0])}")
        return start, end

    def nodes(self) -> None:
        nodes, scales, slack = self.draft.nodes, self.scales, []
        self.network.get("nodes")
        for name, row in self.elements("nodes"):
            nodes[name] = {
                "pressure_min": lanl.limit(row.number("min_pressure", None), scales.pressure),
                "pressure_max": lanl.limit(row.number("max_pressure", None), scales.pressure),
                "height": row.number("elevation", None),
                "x": row.number("x_coord", None),
                "y": row.number("y_coord", None),
            }
            if nodes[name]["height"] and scales != lanl.Scales():
                raise row.fault('"elevation" has no known unit in standard units; convert to SI')
            if row.flag("slack_bool", False):
                slack.append(name)
        for name, condition in self.conditions("boundary_pslack", nodes):
            nodes[name]["pressure"] = schedule(self.series(condition, scales.pressure))
        if unset := [name for name in slack if "pressure" not in nodes[name]]:
            raise self.bc.fault(f'"boundary_pslack" lacks the slack node {listed(unset)}; add it')
        for name, condition in self.conditions("boundary_nonslack_flow", nodes):
            self.draft.withdraw(name, self.series(condition, scales.flow))

    def edges(self) -> None:
        draft, scales = self.draft, self.scales
        for name, row in self.elements("pipes"):
            draft.connect("pipes", name, self.ends(row), **lanl.pipe(row, scales))
        for name, row in self.elements("short_pipes"):
            draft.connect("short_pipes", name, self.ends(row))
        for name, row in self.elements("resistors"):
            drag, diameter = row.number("drag"), row.number("diameter") * scales.diameter
            draft.connect("resistors", name, self.ends(row), drag=drag, diameter=diameter)
        for name, row in self.elements("loss_resistors"):
            loss = row.number("p_loss") * scales.pressure
            draft.connect("resistors", f"loss_resistor_{name}", self.ends(row), pressure_loss=loss)
        closed = self.switched_off("boundary_valve")
        for name, row in self.elements("valves"):
            draft.connect("valves", name, self.ends(row), open=name not in closed)
        closed = self.switched_off("boundary_control_valve")
        rows = dict(self.elements("control_valves"))
        conditions = dict(self.conditions("boundary_control_valve", rows))
        for name, row in rows.items():
            if name in closed:
                draft.connect("valves", f"control_valve_{name}", self.ends(row), open=False)
                continue
            keys = self.set_point(conditions[name]) if name in conditions else {}
            if keys.pop("ratio", 1) != 1:
                raise conditions[name].fault(
                    'a case\'s control valve holds no ratio; give it "control_type" 1, with the '
                    "outlet pressure as its value"
                )
            draft.connect("control_valves", name, self.ends(row), **keys)

    def switched_off(self, table: str) -> set[str]:
        if not isinstance(names := self.entries(self.bc, table).get("off", []), list):
            raise self.bc.fault(f'"off" in {quoted(table)} must be a list of ids')
        return {as_id(name, f"{self.bc.where}: {table}") for name in names}

    def compressors(self) -> None:
        draft, rows = self.draft, dict(self.elements("compressors", "comp_id"))
        conditions = dict(self.conditions("boundary_compressor", rows))
        for name, row in rows.items():
            keys: dict[str, Any] = {}
            if name in conditions:
                keys = self.set_point(conditions[name])
                keys |= {} if "flow" in keys else {"non_return": False}
            else:
                draft.assume("compressor {} has no set point and is bypassed", name)
            if self.scales == lanl.Scales():  # in customary units, it has no documented unit
                keys["power_max"] = lanl.limit(row.number("max_power", None), 1.0)
            draft.connect("compressors", name, self.ends(row), **keys)
        if rows:
            draft.assumptions.append(
                "the compressors' efficiency is 0.8, and as in GasTranSim they keep a ratio or an "
                "outlet pressure even if gas passes backwards"
            )

    def set_point(self, condition: Record) -> dict[str, Any]:
        types = condition.get("control_type")
        kinds = {
            number(k, condition.where) for k in (types if isinstance(types, list) else [types])
        }
        if not kinds or not kinds <= {0, 1, 2}:
            raise condition.fault('"control_type" must be 0, 1 or 2')
        if len(kinds) > 1:
            raise condition.fault(
                '"control_type" changes over time, and a station of a case has one kind of set '
                "point; import each period by itself"
            )
        mode = _SET_POINTS[int(kinds.pop())]
        scale = {"ratio": 1.0, "flow": self.scales.flow}.get(mode, self.scales.pressure)
        return {mode: schedule(self.series(condition, scale))}

    def refuse_the_rest(self) -> None:
        """Tables of other edges, or of other conditions, would change the answer."""
        for table in self.network.unread():
            rows = self.network.peek(table)
            if isinstance(rows, dict) and any(
                isinstance(row, dict) and "to_node" in row for row in rows.values()
            ):
                raise self.network.fault(f"{quoted(table)} cannot be imported; take it out")
        if unknown := [table for table in self.bc.unread() if table.startswith("boundary")]:
            raise self.bc.fault(f"{listed(unknown)} cannot be imported; take it out")
