"""A pandapipes net. A node's id is the index of its junction."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from gasjax.errors import InputError
from gasjax.formats.importers.draft import Draft, Points, schedule
from gasjax.formats.importers.pandapipes_file import (
    atmosphere,
    gas,
    is_frame,
    pump_curve,
    rows,
    unwrap,
)
from gasjax.formats.importers.pandapipes_profiles import Profiles
from gasjax.formats.importers.pandapipes_stations import (
    add_flow_control,
    add_idle_regulator,
    add_pump,
    add_regulator,
    add_resistor,
    bypass_reversed,
    diameter,
)
from gasjax.formats.importers.records import Record
from gasjax.formats.importers.risers import add_risers
from gasjax.schema.faults import listed, quoted

_FRICTION = {
    "nikuradse": "nikuradse-laminar",
    "colebrook": "colebrook",
    "swamee-jain": "swamee-jain",
}
_WITHDRAWALS = {"sink": 1, "source": -1, "mass_storage": 1}
_SAME_TEMPERATURE = 0.2  # [K] such as 10 °C written as 283 K and as 283.15 K
_BOOKKEEPING = ("version", "format_version", "converged", "component_list", "sector")


def is_net(content: Any) -> bool:
    """Whether a JSON file's content is a pandapipes net."""
    return isinstance(content, dict) and (
        content.get("_class") == "pandapipesNet" or is_frame(content.get("junction"))
    )


def read(path: Path, content: Any, step: float | None = None) -> Draft:
    """Convert the content of a file from `pandapipes.to_json`, whose time steps are so long [s]."""
    if not is_net(content):
        raise InputError(
            f"{path}: is not a pandapipes net; save one with pandapipes.to_json, "
            "or name the folder of a GasTranSim case"
        )
    reader = _Reader(path, unwrap(content, str(path)), step)
    reader.junctions()
    reader.boundaries()
    reader.pipes_and_valves()
    reader.stations()
    reader.profiles.refuse_the_rest()
    reader.drop_unsupplied()
    reader.fluid()
    add_risers(reader.draft)
    reader.list_other_tables()
    reader.draft.revisions.append(partial(bypass_reversed, reader.draft))
    return reader.draft


class _Reader:
    def __init__(self, path: Path, content: Any, step: float | None) -> None:
        self.path, self.net = path, Record(str(path), content)
        name = self.net.get("name", "")
        self.draft = Draft("pandapipes", [path], path.stem if name in ("", "net") else name)
        self.temperatures: dict[str, float] = {}
        self.idle: set[str] = set()  # junctions out of service
        self.profiles = Profiles(self.draft, (row for _, row in self.rows("controller")), step)

    def rows(self, table: str, switch: str | None = "in_service") -> Iterator[tuple[str, Record]]:
        """The rows of a table that are in service."""
        if table not in self.net:
            return
        for name, fields in rows(self.net.get(table), f"{self.path}: {table}"):
            row = self.draft.record(table, f"{self.path}: {table} {quoted(name)}", fields)
            if not switch or row.flag(switch, True):
                yield name, row
            else:
                row.skip(*fields)
                self.draft.drop(f"{table} {{}}, out of service", name, edge="to_junction" in row)

    def values(self, table: str, name: str, row: Record, key: str, *default: float) -> np.ndarray:
        """A number of a row over time, as any controller sets it."""
        return self.profiles.values(table, name, key, row.number(key, *default))

    def series(self, values: np.ndarray) -> float | Points:
        return schedule(self.profiles.points(values))

    def junction(self, row: Record, key: str) -> str:
        if (name := row.id(key)) not in self.draft.nodes:
            raise row.fault(f"{quoted(key)} names the unknown junction {quoted(name)}")
        return name

    def ends(self, row: Record) -> tuple[str, str]:
        return self.junction(row, "from_junction"), self.junction(row, "to_junction")

    def absolute(self, gauge_bar: np.ndarray, junction: str) -> np.ndarray:
        return gauge_bar * 1e5 + atmosphere(self.draft.nodes[junction]["height"])

    def junctions(self) -> None:
        self.net.get("junction")
        for name, row in self.rows("junction", switch=None):
            if abs(height := row.number("height_m", 0.0)) > 2e4:
                raise row.fault(f'"height_m" must be within 20 km of sea level, not {height:g}')
            self.draft.nodes[name] = {"height": height}
            self.temperatures[name] = row.positive("tfluid_k")
            if not row.flag("in_service", True):
                self.idle.add(name)
        if is_frame(geodata := self.net.get("junction_geodata", None)):
            if geodata["_class"] == "GeoDataFrame":
                self.draft.left_out.append("junction_geodata, which holds geometries, not x and y")
                return
            for name, row in self.rows("junction_geodata"):
                if name in self.draft.nodes and "x" in row and "y" in row:
                    self.draft.nodes[name] |= {"x": row.number("x"), "y": row.number("y")}

    def boundaries(self) -> None:
        pressures = defaultdict(list)
        for name, row in self.rows("ext_grid"):
            junction, kind = self.junction(row, "junction"), row.get("type", "pt")
            if kind not in ("p", "t", "pt", "tp"):
                raise row.fault(f'"type" must be "p", "t" or "pt", not {quoted(kind)}')
            if "p" in kind:
                pressures[junction].append(
                    self.absolute(self.values("ext_grid", name, row, "p_bar"), junction)
                )
            if "t" in kind:
                self.temperatures[junction] = row.positive("t_k", self.temperatures[junction])
        for junction, values in pressures.items():
            self.draft.nodes[junction]["pressure"] = self.series(np.mean(values, axis=0))
            if np.ptp(values, axis=0).any():
                self.draft.assume("the external grids at {} differ; their mean holds", junction)
        if pressures.keys() <= self.idle:
            raise self.net.fault("no ext_grid in service gives a pressure; add one")
        self.draft.assumptions.append(
            "gauge pressures are made absolute as pandapipes does it, with the standard "
            "atmosphere at each junction's height (1.01325 bar at 0 m)"
        )
        for table, sign in _WITHDRAWALS.items():
            for name, row in self.rows(table):
                flow = sign * self.values(table, name, row, "mdot_kg_per_s", 0.0)
                flow *= self.values(table, name, row, "scaling", 1.0)
                self.draft.withdraw(self.junction(row, "junction"), self.profiles.points(flow))

    def pipes_and_valves(self) -> None:
        pipes = {name: (row, list(self.ends(row))) for name, row in self.rows("pipe")}
        for name, row in self.rows("valve", switch=None):
            if "element" not in row:
                ends = self.ends(row)
            elif (kind := row.get("et")) == "ju":
                ends = self.junction(row, "junction"), self.junction(row, "element")
            elif kind != "pi":
                raise row.fault(f'"et" must be "ju" or "pi", not {quoted(kind)}')
            elif (pipe := row.id("element")) in pipes:
                ends = self.detach(row, pipe, pipes[pipe][1])
            else:
                self.draft.drop("valve {}, on a pipe that is not in service", name, edge=True)
                continue
            if row.flag("opened", True) and row.number("loss_coefficient", 0.0):
                self.draft.assume("an open valve with a loss is a resistor: {}", f"valve_{name}")
                add_resistor(self.draft, f"valve_{name}", ends, row)
            else:
                opened = self.profiles.values("valve", name, "opened", row.flag("opened", True))
                self.draft.connect("valves", name, ends, open=self.series(opened != 0))
        for name, (row, (start, end)) in pipes.items():
            self.draft.connect(
                "pipes",
                name,
                (start, end),
                length=row.number("length_km") * 1e3,
                diameter=diameter(row),
                roughness=row.number("k_mm") / 1e3,
                loss_coefficient=self.pipe_loss(name, row),
            )

    def pipe_loss(self, name: str, row: Record) -> float:
        loss, sections = row.number("loss_coefficient", 0.0), row.positive("sections", 1.0)
        if not sections.is_integer():
            raise row.fault(f'"sections" must be a whole number, not {sections:g}')
        if loss and sections > 1:
            what = "as in pandapipes, the loss coefficient of pipe {} counts once for each section"
            self.draft.assume(what, name)
        return loss * sections

    def detach(self, valve: Record, pipe: str, pipe_ends: list[str]) -> tuple[str, str]:
        """Make room for a valve between a junction and a pipe, and return the valve's ends."""
        junction = self.junction(valve, "junction")
        inner = f"{junction}_pipe_{pipe}"
        if junction in pipe_ends:
            pipe_ends[pipe_ends.index(junction)] = inner
            self.draft.nodes[inner] = dict(self.draft.nodes[junction])
            self.draft.nodes[inner].pop("pressure", None)
            self.draft.assume("a new node lies between a valve and its pipe: {}", inner)
        elif inner not in pipe_ends:
            raise valve.fault(f"pipe {quoted(pipe)} does not end at junction {quoted(junction)}")
        return junction, inner

    def stations(self) -> None:
        draft = self.draft
        for name, row in self.rows("compressor"):
            ratio = self.series(self.values("compressor", name, row, "pressure_ratio"))
            draft.connect("compressors", name, self.ends(row), ratio=ratio, non_return=False)
            draft.assume("compressor {}: the efficiency is 0.8", name)
        for name, row in self.rows("pump"):
            kind = row.get("std_type", None)
            types = self.net.get(self.net.spelling("std_types", "std_type"), {})
            curve = pump_curve(types, kind, f"{self.path}: the pump type {quoted(kind)}")
            add_pump(draft, f"pump_{name}", self.ends(row), row, curve)
        for name, row in self.rows("heat_exchanger"):
            add_resistor(draft, f"heat_exchanger_{name}", self.ends(row), row)
            draft.assume("a heat exchanger is a resistor: {}", f"heat_exchanger_{name}")
        for name, row in self.rows("press_control"):
            if row.flag("control_active", True):
                target = self.junction(row, "controlled_junction")
                gauge = self.values("press_control", name, row, "controlled_p_bar")
                pressure = self.series(self.absolute(gauge, target))
                add_regulator(draft, name, self.ends(row), target, pressure)
            else:
                add_idle_regulator(draft, name, self.ends(row), row)
        for name, row in self.rows("flow_control"):
            ends = self.ends(row)
            if not row.flag("control_active", True):
                draft.connect("short_pipes", f"flow_control_{name}", ends)
            else:
                flow = self.values("flow_control", name, row, "controlled_mdot_kg_per_s")
                if flow.min() < 0 < flow.max():
                    raise row.fault("its flow changes its direction; make it two flow controls")
                ends = ends if flow.min() >= 0 else (ends[1], ends[0])
                add_flow_control(draft, f"flow_control_{name}", ends, self.series(abs(flow)))

    def temperature(self) -> float:
        """pandapipes gives each junction its own, and a case without [heat] has one."""
        served = {name: own for name, own in self.temperatures.items() if name in self.draft.nodes}
        cold, warm = min(served, key=served.__getitem__), max(served, key=served.__getitem__)
        if served[warm] - served[cold] > _SAME_TEMPERATURE:
            raise self.net.fault(
                f"junction {quoted(cold)} has {served[cold]:g} K and {quoted(warm)} has "
                f'{served[warm]:g} K, but a case has one temperature; give all "tfluid_k" and '
                '"t_k" that value. To follow the temperature, add [heat] to the new case'
            )
        return fmean(served.values())

    def fluid(self) -> None:
        where = f"{self.path}: fluid"
        fluid = Record(where, unwrap(self.net.get("fluid"), where))
        if fluid.get("fluid_type", "gas") != "gas":
            raise fluid.fault(
                f"{quoted(fluid.get('name', ''))} is not a gas; gasjax has no liquids"
            )
        properties = self.draft.record("the fluid", where, fluid.get("all_properties"))
        self.draft.gas = gas(properties, self.temperature())

        where = f"{self.path}: user_pf_options"
        options = self.draft.record("the options", where, self.net.get("user_pf_options", {}))
        options.skip("hyd_flag")
        law = options.get("friction_model", "nikuradse")
        if not isinstance(law, str) or law not in _FRICTION:
            raise options.fault(f"the friction model {quoted(law)} is not {listed(_FRICTION)}")
        self.draft.gas["friction"] = _FRICTION[law]
        if "friction_model" not in options:
            self.draft.assumptions.append(
                'the file names no friction law, so it is pandapipes\' default, "nikuradse-laminar"'
                '; write friction = "colebrook" in [gas] if you calculate with that'
            )

    def drop_unsupplied(self) -> None:
        """Like pandapipes, serve only what an external grid reaches."""
        draft = self.draft
        grids = {name for name, keys in draft.nodes.items() if "pressure" in keys} - self.idle

        def unsupplied(through_closed: bool) -> list[str]:
            parts = draft.parts(through_closed=through_closed)
            return [name for part in parts if grids.isdisjoint(part) for name in part]

        draft.remove(unsupplied(through_closed=True), "which no external grid reaches")
        shut_in = unsupplied(through_closed=False)
        draft.cut_off(shut_in, "behind a closed valve")
        draft.remove([name for name in shut_in if name in self.idle], "out of service")
        for name in filter(self.idle.__contains__, draft.nodes):
            why = "but edges in service reach it, so it counts, as it does in pandapipes"
            draft.assume(f"junction {{}} is out of service, {why}", name)

    def list_other_tables(self) -> None:
        self.net.skip(*_BOOKKEEPING)
        for name in self.net.unread():
            value, where = self.net.get(name), f"{self.path}: {quoted(name)}"
            table = unwrap(value, where) if is_frame(value) else None
            if table is not None and not name.startswith("res_"):
                self.refuse_if_active(name, rows(value, where))
            if not isinstance(table, dict) or table.get("index", True):
                kind = "the results {}" if name.startswith("res_") else "of the net: {}"
                self.draft.drop(kind, name)

    def refuse_if_active(self, table: str, entries: Iterator[tuple[str, dict[str, Any]]]) -> None:
        """Elements of other kinds would change the answer."""
        for name, fields in entries:
            if not fields.get("in_service", True):
                continue
            where = f"{self.path}: {table} {quoted(name)}"
            if any(key.endswith("junction") for key in fields):
                raise InputError(
                    f"{where}: gasjax has no such element; set its in_service to False"
                )
