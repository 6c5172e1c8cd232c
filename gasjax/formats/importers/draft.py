"""A case in the making, with an account of what was assumed and what was left out."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from gasjax.errors import InputError
from gasjax.formats.importers.records import Record
from gasjax.network.case import EDGE_TABLES, Case
from gasjax.schema import units
from gasjax.schema.faults import listed, place, quoted, suggestion
from gasjax.schema.series import Series
from gasjax.schema.sizes import MAX_ELEMENTS

Keys = dict[str, Any]
Points = list[tuple[float, float]]  # (time, value)

_ELEMENT = re.compile(r'(?m)^(- |)(\w+\.(?:[\w-]+|"(?:\\.|[^"\\])*"))')  # that a fault begins with


class Draft:
    """The tables of a case, in SI or as strings with units, before they are checked."""

    def __init__(self, tool: str, files: Iterable[Path], title: object) -> None:
        self.tool, self.files = tool, list(files)
        self.title = "".join(c for c in str(title)[:200] if c.isprintable())
        self.horizon = 0.0
        self.ramp: float | None = None  # of steps, if not the default
        self.crs: str | None = None
        self.gas: Keys = {}
        self.gases: dict[str, Keys] = {}
        self.nodes: dict[str, Keys] = {}
        self.edges: dict[str, dict[str, Keys]] = {table: {} for table in EDGE_TABLES}
        self.rows: dict[str, str] = {}  # where each node or edge stands, by its `place` in a case
        self.assumptions: list[str] = []
        self.left_out: list[str] = []
        self.consumers: list[str] = []  # nodes that are meant to have a demand
        self.upper_bounds: dict[str, float] = {}  # of pressures, limits or not [Pa]
        self.limits_file: Path | None = None  # a .net whose pressure bounds can be switched on
        self.bounds: dict[str, Keys] = {}  # of pressures, which become limits if it is settled
        self.heat: dict[str, dict[str, Keys]] = {}  # what [heat] would use, by table and id
        self.soil_temperature: str | None = None  # likewise
        self.references: list[str] = []  # the nodes whose pressures are assumed
        self.unsettled: list[str] = []  # the assumptions and omissions that settling does away with
        self.revisions: list[Callable[[Case], Case]] = []  # choices that need the checked case
        self._withdrawals: dict[str, list[Series]] = defaultdict(list)
        self._records: dict[str, list[Record]] = defaultdict(list)
        self._dropped: dict[str, list[str]] = defaultdict(list)
        self._edge_losses: set[str] = set()  # the keys of `_dropped` that tell of edges
        self._assumed: dict[str, list[str]] = defaultdict(list)

    def record(self, table: str, where: str, fields: Any) -> Record:
        """Wrap a row. Whatever no one reads of it will be listed as left out."""
        if len(self._records[table]) > MAX_ELEMENTS:
            raise InputError(f"{where}: is past the {MAX_ELEMENTS} elements that gasjax takes")
        self._records[table].append(record := Record(where, fields))
        return record

    def assume(self, what: str, name: str) -> None:
        """Note an assumption on one of possibly many elements; {} stands for their ids."""
        self._assumed[what].append(name)

    def drop(self, what: str, name: str, *, edge: bool = False) -> None:
        """Note that something is left out of one of possibly many elements, likewise.

        Args:
            edge: A whole edge is left out, which explains it if none remains.
        """
        self._dropped[what].append(name)
        if edge:
            self._edge_losses.add(what)

    def connect(self, table: str, name: str, ends: tuple[str, str], /, **keys: Any) -> None:
        """Add an edge. A pipe of no length becomes what it acts as."""
        if ends[0] == ends[1]:
            self.drop("{}, with both ends at one node", f"{table[:-1]} {name}", edge=True)
        elif table == "pipes" and keys["length"] == 0:
            drag = keys.get("loss_coefficient")
            kind, keys = ("resistor", {"drag": drag, "diameter": keys["diameter"]})
            kind, keys = (kind, keys) if drag else ("short_pipe", {})
            self.assume(f"a pipe of no length is a {kind.replace('_', ' ')}: {{}}", f"pipe_{name}")
            self.connect(f"{kind}s", f"pipe_{name}", ends, **keys)
        elif name in self.edges[table]:
            raise InputError(f"{self.files[0]}: two {table} have the id {quoted(name)}; rename one")
        else:
            self.edges[table][name] = {"from": ends[0], "to": ends[1], **keys}

    def one_way(self, name: str, ends: tuple[str, str], forwards: bool) -> tuple[str, str]:
        """Put a check valve before an edge, and return the ends that are left for the edge."""
        start, between = ends[0], f"{name}_inlet"
        self.nodes[between] = place_of(self.nodes[start])
        valve = (start, between) if forwards else (between, start)
        self.connect("check_valves", f"{name}_one_way", valve)
        self.assume("an edge that passes gas one way has a check valve: {}", f"{name}_one_way")
        return between, ends[1]

    def withdraw(self, node: str, points: Points) -> None:
        """Add to the gas that is taken out at a node [kg/s]."""
        try:
            self._withdrawals[node].append(Series(*zip(*points, strict=True)))
        except InputError as error:
            raise InputError(f"{self.files[-1]}: the flow at {quoted(node)}: {error}") from None

    def withdrawal(self, node: str) -> float:
        """The net flow out of a node at time 0 [kg/s]."""
        return sum(float(series.at(0.0)) for series in self._withdrawals.get(node, ()))

    def has_flow(self, node: str) -> bool:
        """Whether gas enters or leaves at a node, at any time."""
        stated = (self.nodes[node].get(key) for key in ("demand", "supply"))
        return any(any(series.values) for series in self._withdrawals.get(node, ())) or any(
            units.parse(flow, units.FLOW).number if isinstance(flow, str) else flow
            for flow in stated
        )

    def parts(self, *, through_closed: bool = False) -> list[list[str]]:
        """The connected parts, with their nodes in order."""
        graph = nx.Graph()
        graph.add_nodes_from(self.nodes)
        edges = (edge for edge in self._all_edges() if through_closed or edge.get("open", True))
        graph.add_edges_from((edge["from"], edge["to"]) for edge in edges)
        order = {name: index for index, name in enumerate(self.nodes)}
        return [sorted(part, key=order.__getitem__) for part in nx.connected_components(graph)]

    def cut_off(self, nodes: Iterable[str], why: str) -> None:
        """Drop the flows at some nodes."""
        for node in nodes:
            if any(any(series.values) for series in self._withdrawals.pop(node, ())):
                self.drop(f"the flow at {{}}, {why}", node)

    def remove(self, nodes: Iterable[str], why: str) -> None:
        """Drop some nodes, with their flows and their edges."""
        gone = dict.fromkeys(nodes)
        self.cut_off(gone, why)
        for node in gone:
            del self.nodes[node]
            self.drop(f"node {{}}, {why}", node)
        for table, edges in self.edges.items():
            for name in [n for n, e in edges.items() if e["from"] in gone or e["to"] in gone]:
                del edges[name]
                self.drop("{}, at a node that is left out", f"{table[:-1]} {name}", edge=True)

    def ends(self) -> set[str]:
        """The nodes that have an edge."""
        return {edge[end] for edge in self._all_edges() for end in ("from", "to")}

    def row_of(self, node: str) -> str:
        return self.rows.get(place("nodes", node), str(self.files[0]))

    def misspelt(self, node: str) -> str:
        """A `suggestion` among the ends of edges that no table of nodes has."""
        unlisted = (id for id in self.nodes if place("nodes", id) not in self.rows)
        return suggestion(node, unlisted) if self.rows else ""

    def remove_lone_nodes(self) -> None:
        """Drop the nodes that have neither an edge nor a pressure."""
        ends = self.ends()
        lone = [n for n, keys in self.nodes.items() if n not in ends and "pressure" not in keys]
        if ends and (served := [name for name in lone if self.has_flow(name)]):
            remedy = self.misspelt(served[0]) or "; connect that node, or take its flow out"
            raise InputError(
                f"{self.row_of(served[0])}: gas is to enter or leave at {listed(served)}, where no "
                f"edge in service starts or ends{remedy}"
            )
        self.remove(lone, "where no edge starts or ends")

    def finish(self) -> Case:
        """The checked case. This also completes `assumptions` and `left_out`."""
        self.remove_lone_nodes()
        lost = self._loss_of_all_edges()
        if lost and not self.nodes:
            raise InputError(f"{self.files[0]}: gives no network, since gasjax leaves out {lost}")
        self._add_flows()
        self._separate_ids()
        try:
            case = self._case()
            for revise in self.revisions:
                case = revise(case)
        except InputError as error:
            raise InputError(self._placed(_problem(error))) from None
        self.assumptions += [*_sentences(self._assumed), *case.notes]
        self.left_out += _sentences(self._dropped)
        for table, records in self._records.items():
            if unread := dict.fromkeys(key for record in records for key in record.unread()):
                self.left_out.append(f"of {table}: {listed(unread, 40)}")
        self.left_out += [lost] if lost else []
        return case

    def _placed(self, problem: str) -> str:
        """Each fault of an element with the row that it comes from."""

        def with_row(match: re.Match[str]) -> str:
            return f"{match[1]}{row}: {match[2]}" if (row := self.rows.get(match[2])) else match[0]

        placed = _ELEMENT.sub(with_row, problem)
        return f"{self.files[0]}: as a case: {problem}" if placed == problem else placed

    def _case(self) -> Case:
        nodes = {name: with_absolute_limits(keys) for name, keys in _rounded(self.nodes).items()}
        tables = {"horizon": self.horizon, "gas": self.gas, "gases": self.gases, **self.edges}
        tables |= {"ramp": self.ramp, "crs": self.crs}
        return Case(title=self.title, **_rounded(tables) | {"nodes": nodes})

    def _loss_of_all_edges(self) -> str:
        """Why none of the source's edges remains, if that is so. It replaces the single notes."""
        if any(self.edges.values()) or not self._edge_losses:
            return ""
        causes = {what: self._dropped.pop(what) for what in sorted(self._edge_losses)}
        return (
            f"all its pipes and stations, so no gas can flow: {'; '.join(_sentences(causes))}. "
            "Make those that are to carry gas ordinary elements in service"
        )

    def _all_edges(self) -> Iterator[Keys]:
        return (edge for edges in self.edges.values() for edge in edges.values())

    def _add_flows(self) -> None:
        given = [name for name, keys in self.nodes.items() if "pressure" in keys]
        self.cut_off(given, "where the pressure is given and the flow is a result")
        for node, terms in self._withdrawals.items():
            times = np.unique(np.concatenate([series.times for series in terms]))
            total = np.sum([series.at(times) for series in terms], axis=0)
            if total.any():
                key, total = ("supply", abs(total)) if total.max() <= 0 else ("demand", total)
                self.nodes[node][key] = schedule(list(zip(times, total, strict=True)))

    def _separate_ids(self) -> None:
        """Other tools number each kind of edge by itself, but a case has one set of ids."""
        taken: set[str] = set()
        for table, edges in self.edges.items():
            if not taken.isdisjoint(edges):
                self.edges[table] = {f"{table[:-1]}_{name}": edge for name, edge in edges.items()}
                first = next(iter(edges))
                self.assumptions.append(
                    f"the {table.replace('_', ' ')} share ids with other edges, so theirs get a "
                    f"prefix: {quoted(first)} is now {quoted(f'{table[:-1]}_{first}')}"
                )
            taken.update(self.edges[table])


def schedule(points: Points) -> float | Points:
    """A series as a case takes it: one number if it never changes."""
    return points if len({value for _, value in points}) > 1 else points[0][1]


def place_of(node: Keys) -> Keys:
    """The keys that say where a node is."""
    return {key: value for key, value in node.items() if key in ("height", "x", "y")}


def with_absolute_limits(node: Keys) -> Keys:
    """A source's bound may lie below the atmosphere, which a case takes only if it says so."""
    bounds = {key: node.get(key) for key in ("pressure_min", "pressure_max")}
    limits = {key: one for key, one in bounds.items() if one and not isinstance(one, str)}
    return node | {
        key: f"{limit / units.BAR!r} bara" for key, limit in limits.items() if limit < units.BAR
    }


def _problem(error: InputError) -> str:
    return str(error).removeprefix("Case: ").replace(" in Case:", ":", 1)


def _sentences(groups: dict[str, list[str]]) -> list[str]:
    return [what.replace("{}", listed(dict.fromkeys(ids), 12), 1) for what, ids in groups.items()]


def _rounded(value: Any) -> Any:
    """Twelve digits keep all that a file states, and drop the noise of converting its units."""
    if isinstance(value, dict):
        return {key: _rounded(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(entry) for entry in value]
    return float(f"{value:.12g}") if isinstance(value, float) else value
