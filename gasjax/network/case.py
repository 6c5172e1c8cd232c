"""A case: the network, its schedule, its uncertainty and its objective."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import Field, StrictStr

from gasjax.network import checks, topology, units
from gasjax.network.elements import (
    Compressor,
    ControlValve,
    Edge,
    Node,
    Pipe,
    Resistor,
    ShortPipe,
    Valve,
)
from gasjax.network.faults import place, quoted
from gasjax.network.fields import Duration, Quantity
from gasjax.network.gas import Gas
from gasjax.network.goals import Objective, Optimization, control_quantities
from gasjax.network.limits import MAX_RANDOM_INPUTS
from gasjax.network.merge import merge
from gasjax.network.table import ById, Reading, Table
from gasjax.network.uncertainty import RandomInput, Uncertain, expand

if TYPE_CHECKING:
    import networkx as nx

EDGE_TABLES = ("pipes", "compressors", "valves", "short_pipes", "control_valves", "resistors")


@dataclass(frozen=True)
class Origin:
    """The file that a case was read from, perhaps before some changes in code."""

    name: str  # the path as given, or the name of an example
    text: str
    folder: Path  # where its relative paths start
    notes: tuple[str, ...] = ()  # what its readers assumed


@dataclass(frozen=True)
class _Derived:
    edges: dict[str, Edge]
    inputs: tuple[RandomInput, ...] = ()
    variance_kept: dict[str, float] | None = None
    notes: tuple[str, ...] = ()
    origin: Origin | None = None
    opened: tuple[str, ...] = ()
    bypassed: tuple[str, ...] = ()


def _by_id(description: str) -> Any:
    return Field(default_factory=ById, description=description)


class Case(Table):
    """A gas network with its schedule. It is checked, immutable, and SI throughout.

    Keywords are the keys of the case file. Quantities are strings with units, or numbers in SI.
    """

    _file_keys: ClassVar = ("format", "network", "nomination", "network_limits", "start", "csv")

    title: StrictStr = Field(default="", description="A name for reports.")
    horizon: Annotated[float, Quantity(units.TIME, least=0, most=1e9)] = Field(
        description='How long to simulate; "0 s" gives the steady state alone [s].'
    )
    window: Duration | None = Field(
        default=None, description="Length of the intervals on which the grid adapts [s]."
    )
    gas: Gas = Field(description="The gas and its laws.")
    nodes: dict[str, Node] = _by_id("Nodes by id. An unlisted end of an edge is a plain junction.")
    pipes: dict[str, Pipe] = _by_id("Pipes by id.")
    compressors: dict[str, Compressor] = _by_id("Compressor stations by id.")
    valves: dict[str, Valve] = _by_id("Valves by id.")
    short_pipes: dict[str, ShortPipe] = _by_id("Links without loss, by id.")
    control_valves: dict[str, ControlValve] = _by_id("Pressure regulators by id.")
    resistors: dict[str, Resistor] = _by_id("Local losses by id.")
    objective: Objective = Field(
        default=Objective(), description="The number that a run is judged by."
    )
    uncertain: tuple[Uncertain, ...] = Field(default=(), description="The random inputs.")
    optimize: Optimization | None = Field(
        default=None, description="What an optimisation may change."
    )

    @property
    def edges(self) -> dict[str, Edge]:
        """Pipes, compressors, valves, short pipes, control valves and resistors, by id."""
        return self._derived.edges

    @property
    def inputs(self) -> tuple[RandomInput, ...]:
        """The components of y, in order. A fluctuation has one for each of its terms."""
        return self._derived.inputs

    @property
    def variance_kept(self) -> dict[str, float]:
        """For each fluctuation, the share of its variance that its terms hold."""
        return dict(self._derived.variance_kept or {})

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, and what looks odd but can be solved."""
        return (self._origin.notes if self._origin else ()) + self._derived.notes

    def replace(self, **changes: Any) -> Self:
        """A checked copy with changes, which merge by id and key. None removes an entry.

        For instance `case.replace(horizon="6 h", nodes={"town": {"demand": "30 kg/s"}})`.
        Flows that were given in Nm³ keep their volume when the gas changes.
        """
        tables = merge(type(self), self, changes)
        if isinstance(nodes := tables.get("nodes"), dict) and changes.keys() & set(EDGE_TABLES):
            # A junction with no flow and no limit goes when its last edge does.
            ends = set(_ends(tables))
            tables["nodes"] = {
                n: node for n, node in nodes.items() if n in ends or not _is_plain(node)
            }
        return type(self)(**tables)._from(self._origin)

    def graph(self) -> "nx.MultiDiGraph":
        """The network for networkx. Edges are keyed by id and have a `kind`; attributes are SI."""
        import networkx as nx

        def attributes(element: Table) -> dict[str, Any]:
            values = element._values().items()
            return {k: v for k, v in values if v is not None and k not in ("start", "end")}

        graph = nx.MultiDiGraph(name=self.title)
        graph.add_nodes_from((name, attributes(node)) for name, node in self.nodes.items())
        for table in EDGE_TABLES:
            for name, edge in getattr(self, table).items():
                graph.add_edge(edge.start, edge.end, name, kind=table[:-1], **attributes(edge))
        return graph

    def __repr__(self) -> str:
        counts = {table: len(getattr(self, table)) for table in ("nodes", *EDGE_TABLES)}
        counts["random_inputs"] = len(self.inputs)
        parts = [
            f"{count} {name.replace('_', ' ')[: -1 if count == 1 else None]}"
            for name, count in counts.items()
            if count
        ]
        title = f" {quoted(self.title)}" if self.title else ""
        return f"<Case{title}: {', '.join(parts)}, {units.show(self.horizon, units.TIME)}>"

    # What is derived lives in pydantic's slot for private values, which pickles and copies.

    @property
    def _derived(self) -> _Derived:
        return self.__pydantic_private__["derived"]  # type: ignore[index]

    @property
    def _origin(self) -> Origin | None:
        return self._derived.origin

    def _derive(self, derived: _Derived) -> Self:
        object.__setattr__(self, "__pydantic_private__", {"derived": derived})
        return self

    def _from(self, origin: Origin | None) -> Self:
        return self._derive(replace(self._derived, origin=origin))

    @classmethod
    def _read(cls, given: Any, where: str, reading: Reading) -> Self:
        if isinstance(given, cls):
            return given
        case = super()._read(given, where, reading)
        if case.nodes is None:  # not even a table
            return case
        edges = {name: e for table in EDGE_TABLES for name, e in getattr(case, table).items()}
        case = case._completed(reading)
        case._derive(_Derived(ById(edges)))
        reading.faults += checks.element_faults(case, EDGE_TABLES)
        if reading.faults:
            return case
        # The rest needs sound elements.
        case._derive(_Derived(case.edges, *case._expanded(reading)))
        reading.faults += checks.input_faults(case)
        found = topology.examine(case)
        reading.faults += found.faults
        notes = (*checks.notes(case), *found.notes)
        opened, bypassed = tuple(found.opened), tuple(found.bypassed)
        return case._derive(replace(case._derived, notes=notes, opened=opened, bypassed=bypassed))

    def _completed(self, reading: Reading) -> Self:
        """Add the plain junctions, and convert what depends on another table to SI."""
        nodes = {
            name: self._weighed(node, place("nodes", name), reading)
            for name, node in self.nodes.items()
        }
        junction = Node()
        for edge in (edge for table in EDGE_TABLES for edge in getattr(self, table).values()):
            for end in filter(None, (edge.start, edge.end)):
                nodes.setdefault(end, junction)
        uncertain = tuple(
            self._weighed(entry, f"uncertain[{index}]", reading)
            for index, entry in enumerate(self.uncertain, start=1)
        )
        optimize = self.optimize
        if optimize and optimize.controls:
            optimize = optimize._with(controls=tuple(self._controls(optimize, reading)))
        completed = self._with(nodes=ById(nodes), uncertain=uncertain, optimize=optimize)
        completed.model_fields_set.add("nodes")
        return completed

    def _weighed(self, table: Any, where: str, reading: Reading) -> Any:
        for name in ("demand", "supply"):
            series = getattr(table, name)
            if series is None or not series._volumes or self.gas is None:
                continue
            if self.gas.norm_density is not None:
                weighed = series._with_volumes(series._volumes, self.gas.norm_density)
                table = table._with(**{name: weighed})
            elif "norm_density" not in self.gas.model_fields_set:
                reading.fault("gas", 'flows by volume need "norm_density"; add it, or use kg/s')
        return table

    def _controls(self, optimize: Optimization, reading: Reading) -> Iterator[Any]:
        for index, control in enumerate(optimize.controls, start=1):
            compressor = self.compressors.get(control.compressor)
            if compressor and compressor.mode:
                control = control._in_si(compressor.mode, f"optimize.controls[{index}]", reading)
            yield control

    def _expanded(self, reading: Reading) -> tuple[tuple[RandomInput, ...], dict[str, float]]:
        inputs, variance_kept = [], {}
        for index, entry in enumerate(self.uncertain, start=1):
            try:
                terms, kept = expand(entry, self.horizon)
            except (ValueError, ArithmeticError) as error:
                reading.fault(f"uncertain[{index}]", error)
                continue
            inputs += terms
            if kept is not None:
                variance_kept[entry.name] = kept
            if len(inputs) > MAX_RANDOM_INPUTS:
                remedy = "group the nodes, or keep fewer terms"
                reading.fault("uncertain", f"more than {MAX_RANDOM_INPUTS} inputs; {remedy}")
                break
        return tuple(inputs), variance_kept

    def _written(self) -> dict[str, Any]:
        tables = super()._written()
        for index, control in enumerate(self.optimize.controls if self.optimize else ()):
            entry = tables["optimize"]["controls"][index]
            quantities = control_quantities(str(self.compressors[control.compressor].mode))
            entry |= {key: quantities[key].write(entry[key]) for key in quantities if key in entry}
        return tables


def _ends(tables: dict[str, Any]) -> Iterator[str]:
    for edges in (tables.get(table) for table in EDGE_TABLES):
        for edge in edges.values() if isinstance(edges, Mapping) else ():
            keys = edge if isinstance(edge, Mapping) else getattr(edge, "__dict__", {})
            yield from (str(keys.get(key)) for key in ("start", "end", "from", "to"))


def _is_plain(node: Any) -> bool:
    return isinstance(node, Node) and node._written().keys() <= {"height", "x", "y"}
