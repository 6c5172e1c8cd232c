"""A network of morgen, with or without a scenario."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

import networkx as nx

from gasjax.formats.importers import morgen_file
from gasjax.formats.importers.draft import Draft, schedule
from gasjax.formats.importers.records import Record
from gasjax.formats.importers.reference import add_references
from gasjax.physics.gas import ATMOSPHERE, GRAVITY
from gasjax.schema.faults import listed, quoted
from gasjax.schema.units import BAR

_TABLES = {"P": "pipes", "S": "short_pipes", "C": "compressors", "V": "valves"}
_ICE = 273.15  # [K]
_LEVEL = 1e-3  # [m] heights that differ by less are the same


def read(net: Path, ini: Path | None) -> Draft:
    """Read a .net file, and the boundary values of an .ini file."""
    title = f"{net.stem}, {ini.stem}" if ini else net.stem
    draft = Draft("morgen", filter(None, (net, ini)), title)
    reader = _Reader(draft)
    reader.edges(net)
    reader.heights()
    draft.consumers = reader.demands
    draft.assumptions.append(
        "as in morgen, a node with a single edge is a supply if that edge leaves it, and else a "
        f"demand. The supplies, in order: {listed(reader.supplies, 12) or 'none'}. "
        f"The demands: {listed(reader.demands, 12) or 'none'}"
    )
    if ini:
        reader.scenario(draft.record("the scenario", str(ini), morgen_file.read_scenario(ini)))
    else:
        _add_gas(draft, _ICE + 10, 518.3)
        draft.assumptions.append(
            "there is no .ini file, so the gas is methane at 10 °C, any compressors are bypassed, "
            "and no gas flows until you add demands"
        )
    add_references(draft, dict.fromkeys(reader.supplies, 0.0))
    return draft


def _add_gas(draft: Draft, temperature: float, gas_constant: float) -> None:
    """The laws are those that morgen's own configuration file chooses."""
    draft.gas = {
        "temperature": temperature,
        "gas_constant": gas_constant,
        "norm_density": ATMOSPHERE / (gas_constant * _ICE),
        "compressibility": "aga",
        "critical_pressure": 45.988 * BAR,
        "critical_temperature": _ICE - 82.595,
    }
    draft.assumptions.append(
        "the files name no laws, so they are morgen's defaults: each pipe has Shifrinson's "
        'friction factor, 0.11 (k/D)^0.25, and compressibility is "aga" for methane. z follows '
        "the local pressure, where morgen takes one mean for the network"
    )


class _Reader:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.supplies: list[str] = []
        self.demands: list[str] = []
        self.compressors: list[str] = []  # in the order of the file
        self.climbs: dict[str, float] = {}  # from start to end, by pipe [m]

    def edges(self, path: Path) -> None:
        draft = self.draft
        leaving, entering, names = Counter[str](), Counter[str](), Counter[str]()
        for line, kind, ends, cells in morgen_file.read_edges(path):
            table = _TABLES[kind]
            if ends is None:
                what = f"the {table[:-1].replace('_', ' ')} in line {{}}, which names no nodes"
                draft.drop(what, str(line), edge=True)
                continue
            row = draft.record(table, f"{path}, line {line}", cells)
            name = "_".join((kind, *ends))
            names[name] += 1
            name += f"_{names[name]}" if names[name] > 1 else ""
            draft.connect(table, name, ends, **(self.pipe(name, row) if kind == "P" else {}))
            leaving[ends[0]] += 1
            entering[ends[1]] += 1
            if kind == "C":
                self.compressors.append(name)
            elif kind == "V":
                draft.assume("as in morgen, every valve is open: {}", name)
        draft.nodes = {node: {} for node in sorted(leaving | entering, key=int)}
        self.supplies = [n for n in draft.nodes if (leaving[n], entering[n]) == (1, 0)]
        self.demands = [n for n in draft.nodes if (leaving[n], entering[n]) == (0, 1)]

    def pipe(self, name: str, row: Record) -> dict[str, float]:
        length, diameter = row.positive("length"), row.positive("diameter")
        self.climbs[name] = row.number("height difference")
        if not 0 <= (roughness := row.number("roughness")) < diameter / 2:
            raise row.fault(
                f"a roughness of {roughness:g} m does not fit a diameter of {diameter:g} m; "
                "give both in metres"
            )
        if roughness == 0:
            self.draft.assume("a roughness of 0 gives no friction at all, as in morgen: {}", name)
        friction = 0.11 * (roughness / diameter) ** 0.25
        return {"length": length, "diameter": diameter, "friction_factor": friction}

    def heights(self) -> None:
        """morgen gives each pipe a climb, and those need not add up to zero around a loop."""
        draft, graph = self.draft, nx.DiGraph()
        for edges in draft.edges.values():
            for name, edge in edges.items():
                climb = self.climbs.get(name, 0.0)
                graph.add_edge(edge["from"], edge["to"], climb=climb)
                graph.add_edge(edge["to"], edge["from"], climb=-climb)
        heights: dict[str, float] = {}
        for root in draft.nodes:
            if root not in heights:
                heights[root] = 0.0
                for here, there in nx.bfs_edges(graph, root) if root in graph else ():
                    heights[there] = round(heights[here] + graph[here][there]["climb"], 6)
            draft.nodes[root]["height"] = heights[root]
        if any(self.climbs.values()):
            draft.assumptions.append("heights count from the lowest-numbered node of each part")
        for name, pipe in draft.edges["pipes"].items():
            arrival = heights[pipe["from"]] + self.climbs[name]
            if abs(gap := arrival - heights[pipe["to"]]) > _LEVEL:
                # A short pipe knows no gravity, so it can span what is left over.
                draft.nodes[f"{name}_end"] = {"height": arrival}
                draft.connect("short_pipes", f"{name}_gap", (f"{name}_end", pipe["to"]))
                pipe["to"] = f"{name}_end"
                draft.assume(
                    "the height differences do not add up around a loop, which drives gas round "
                    "it. As in morgen each pipe keeps its own, and a short pipe spans the gap: {}",
                    f"{name}_gap, {abs(gap):g} m",
                )

    def scenario(self, ini: Record) -> None:
        draft = self.draft
        if "T0" not in ini and "model_friction" in ini:
            raise ini.fault("holds morgen's settings; name a scenario, such as training.ini")
        gas_constant = _single(ini, "Rs")
        if gas_constant < 1:
            raise ini.fault(f'"Rs" must be a gas constant in J/kg/K, not {gas_constant:g}')
        _add_gas(draft, _single(ini, "T0") + _ICE, gas_constant)
        draft.horizon = _single(ini, "tH")
        times = _flat(ini, "ut")
        if times[:1] != [0] or times != sorted(set(times)):
            raise ini.fault('the times of "ut" must start at 0 and increase')
        pressures = self.columns(ini, "up", self.supplies, "supplies", len(times))
        flows = self.columns(ini, "uq", self.demands, "demands", len(times))
        for node, values in pressures.items():
            draft.nodes[node]["pressure"] = _steps(times, [BAR * value for value in values])
        for node, values in flows.items():
            draft.nodes[node]["demand"] = _steps(times, values)
        if any(len({*values}) > 1 for values in (*pressures.values(), *flows.values())):
            draft.ramp = 0.0  # morgen's values jump
        self.set_points(ini, {node: BAR * max(values) for node, values in pressures.items()})

    def columns(
        self, ini: Record, key: str, nodes: list[str], what: str, count: int
    ) -> dict[str, list[float]]:
        """Each node's value at each of `count` times."""
        rows = morgen_file.table(ini.get(key), f"{ini.where}, {quoted(key)}")
        for index, row in enumerate(rows, start=1):
            if len(row) != len(nodes):
                when = f" for time number {index}" if len(rows) > 1 else ""
                raise ini.fault(
                    f"{quoted(key)} needs one value for each of the {what} of "
                    f"{self.draft.files[0].name} ({listed(nodes) or 'none'}), but has "
                    f'{len(row) or "none"}{when}; list them by node number, with ";" between them'
                )
        if len(rows) == 1 < count:
            self.draft.assume("{} is given for one time only, and holds throughout", key)
            rows *= count
        if len(rows) != count:
            raise ini.fault(
                f'{quoted(key)} has {len(rows)} times and "ut" has {count}; '
                'give them as many, with "|" between them'
            )
        return {node: [row[index] for row in rows] for index, node in enumerate(nodes)}

    def set_points(self, ini: Record, held: dict[str, float]) -> None:
        """morgen's compressor holds its outlet pressure even below that of its inlet."""
        draft, stations = self.draft, self.draft.edges["compressors"]
        values = _flat(ini, "cp") if "cp" in ini else []
        if len(values) != len(self.compressors):
            raise ini.fault(
                f'"cp" needs one pressure for each of the compressors of {draft.files[0].name} '
                f"({listed(self.compressors) or 'none'}), but has {len(values) or 'none'}; "
                'list them in the order of that file, with ";" between them'
            )
        for name, value in zip(self.compressors, values, strict=True):
            if station := stations.get(name):
                station["outlet_pressure"] = held[station["to"]] = BAR * value
                station["non_return"] = False
                draft.assume(
                    "compressor {}: the efficiency is 0.8, and as in morgen gas may pass backwards",
                    name,
                )
        highest = self.pressures_at_rest(held)
        for name, station in stations.items():
            if highest[station["from"]] > (set_point := station["outlet_pressure"]) * (1 + 1e-9):
                between, outlet = f"{name}_out", station["to"]
                draft.nodes[between] = {"height": draft.nodes[outlet]["height"]}
                station["to"] = between
                ends = between, outlet
                draft.connect("control_valves", f"{name}_valve", ends, outlet_pressure=set_point)
                draft.assume(
                    "morgen's compressors also lower the pressure. Where the inlet may lie above "
                    "the set point, a control valve follows, which passes no gas backwards: {}",
                    f"{name}_valve",
                )

    def pressures_at_rest(self, held: dict[str, float]) -> dict[str, float]:
        """The most that the `held` pressures give each node without passing a compressor [Pa]."""
        draft, graph = self.draft, nx.Graph()
        graph.add_nodes_from(draft.nodes)
        for table, edges in draft.edges.items():
            if table != "compressors":
                graph.add_edges_from((edge["from"], edge["to"]) for edge in edges.values())
        # An isothermal column; the bounds only keep absurd input from overflowing.
        scale = max(draft.gas["gas_constant"] * draft.gas["temperature"] / GRAVITY, 100.0)
        highest: dict[str, float] = {}
        for zone in nx.connected_components(graph):
            fall = {
                n: math.exp(-min(max(draft.nodes[n]["height"], -2e4), 2e4) / scale) for n in zone
            }
            top = max((held[n] / fall[n] for n in zone if n in held), default=0.0)
            highest |= {node: top * fall[node] for node in zone}
        return highest


def _flat(ini: Record, key: str) -> list[float]:
    rows = morgen_file.table(ini.get(key), f"{ini.where}, {quoted(key)}")
    return [value for row in rows for value in row]


def _single(ini: Record, key: str) -> float:
    if len(values := _flat(ini, key)) != 1:
        raise ini.fault(f"{quoted(key)} has {len(values)} numbers; give it one")
    return values[0]


def _steps(times: list[float], values: list[float]) -> Any:
    """The series with its changes only."""
    changes = [i for i, value in enumerate(values) if i == 0 or value != values[i - 1]]
    series = schedule([(times[i], values[i]) for i in changes])
    return {"steps": series} if len(changes) > 1 else series
