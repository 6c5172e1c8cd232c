"""A case: the network, its schedule, its uncertainty and its objective."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeVar, cast

from pydantic import Field, StrictStr

from gasjax.network.checks.contents import Contents
from gasjax.network.checks.doubts import notes_on
from gasjax.network.checks.elements import element_faults, input_faults
from gasjax.network.checks.floating import floating_parts
from gasjax.network.checks.gauges import gauge_faults
from gasjax.network.checks.leaks import ruptures, size_faults
from gasjax.network.checks.meters import meter_faults
from gasjax.network.checks.starts import start_faults
from gasjax.network.checks.topology import examine
from gasjax.network.controlled import Compressor, ControlValve
from gasjax.network.conversions import Atmosphere, conversion_at, in_si
from gasjax.network.correlation import Correlation, correlation_matrix
from gasjax.network.elements import (
    CheckValve,
    Edge,
    Node,
    Pipe,
    Resistor,
    ShortPipe,
    Valve,
    Zone,
    link_of,
    taps_at,
)
from gasjax.network.feeds import nominal_gas, shares_of
from gasjax.network.frames import FRAME_KEYS, spread
from gasjax.network.gas import IDENTITY, Gas, Heat, NamedGas, metered_as, molar_of, standing_for
from gasjax.network.goals import (
    Control,
    Objective,
    Optimization,
    control_in_si,
    control_quantities,
    name_of,
    target_of,
)
from gasjax.network.history import with_past_means
from gasjax.network.initial import Initial, Saved, is_saved
from gasjax.network.leaks import Leak, hole_of
from gasjax.network.links import Link, Switch
from gasjax.network.meters import Estimation, Meter
from gasjax.network.rules import SWITCHES, Action, Condition, Rule
from gasjax.network.rules import is_whole as is_whole_rule
from gasjax.network.rules import target_of as target_of_action
from gasjax.network.settings import SETTABLE, Setting, setting_of
from gasjax.network.sources import LONGEST_HORIZON, Calendar
from gasjax.network.spellings import DEFAULTS, Units, spellings
from gasjax.network.spread import Spread
from gasjax.network.uncertainty import RandomInput, Uncertain, estimate_inputs, expand
from gasjax.schema import units
from gasjax.schema.clock import Clock
from gasjax.schema.faults import listed, quoted, refuse
from gasjax.schema.frozen import ById
from gasjax.schema.merge import merge
from gasjax.schema.series import Series, restated
from gasjax.schema.sizes import MAX_ELEMENTS, MAX_RANDOM_INPUTS, TOO_MANY_ELEMENTS
from gasjax.schema.table import (
    Reading,
    Table,
    is_sound,
    keys_of,
    unchecked,
    unstated,
    values_of,
    written,
)
from gasjax.schema.units import Basis
from gasjax.schema.values import Duration, Factor, Quantity, Stamp, TimeOfCase, TimeZone

if TYPE_CHECKING:
    import networkx as nx
    import numpy as np

    from gasjax.stochastic.copula import Copula

# No part of what a case means: how it is shown, and the calendar, which its series have taken in.
INCIDENTAL = ("units", "start", "timezone")

_Case = TypeVar("_Case", bound="Case")
_Table = TypeVar("_Table", bound=Table)


@dataclass(frozen=True)
class Origin:
    """The file that a case was read from, perhaps before some changes in code."""

    name: str  # the path as given, or the name of an example
    text: str
    folder: Path  # where its relative paths start
    notes: tuple[str, ...] = ()  # what its readers assumed
    base: "Origin | None" = None  # of a variant


@dataclass(frozen=True)
class _Derived:
    edges: dict[str, Edge]
    links: dict[str, Link]
    inputs: tuple[RandomInput, ...] = ()
    variance_kept: dict[str, float] | None = None
    notes: tuple[str, ...] = ()
    origin: Origin | None = None
    opened: tuple[str, ...] = ()
    bypassed: tuple[str, ...] = ()
    correlation: "np.ndarray | None" = None
    announced: tuple[Switch, ...] | None = None  # see `with_outages`
    tracked: bool = False
    holes: dict[str, Link] = field(default_factory=dict)
    blown_down: tuple[str, ...] = ()
    refusal: str = ""  # see `with_refusal`
    settings: dict[str, Setting] = field(default_factory=dict)  # filled on first use


def _by_id(description: str) -> Any:
    return Field(default_factory=ById, description=description)


class Case(Table):
    """A gas network with its schedule. It is checked, immutable, and SI throughout.

    Keywords are the keys of the case file. Quantities are strings with units, or numbers in SI.
    `demand`, `supply` and `pressure` each take a pandas DataFrame with a column for each node.
    """

    _file_keys: ClassVar = ("format", "network", "nomination", "network_limits", "csv", "base")

    title: StrictStr = Field(default="", description="A name for reports.")
    horizon: Annotated[float, TimeOfCase(units.TIME, least=0, most=LONGEST_HORIZON)] = Field(
        description='How long to simulate, or until when; "0 s" gives the steady state alone [s].'
    )
    window: Duration | None = Field(
        default=None, description="Length of the intervals on which the grid adapts [s]."
    )
    ramp: Annotated[float, Quantity(units.TIME, least=0, most=1e9)] = Field(
        default=300.0,
        description="How long a step of a flow, a pressure or a set point takes, centred on its "
        'time; "0 s" is a true jump [s].',
    )
    start: Stamp | None = Field(
        default=None, description="The timestamp that is time 0; by default the data's first."
    )
    timezone: TimeZone | None = Field(
        default=None, description='Of timestamps that have no offset, such as "Europe/Berlin".'
    )
    atmosphere: Atmosphere = Field(
        default="by-height",
        description="What gauge pressures refer to: the standard atmosphere at the node's height "
        'above the sea, or with "sea-level" 1.01325 bar.',
    )
    demand_scale: Annotated[float, Factor(least=0, most=1e3)] = Field(
        default=1.0, description="A factor on all demands."
    )
    crs: Annotated[StrictStr, Field(pattern=r"^[A-Z]+:\d+$")] | None = Field(
        default=None,
        description='Of x and y, such as "EPSG:25832"; "EPSG:4326" is longitude and latitude.',
    )
    initial: Initial = Field(
        default="steady",
        description='"steady", "periodic" for a horizon that ends as it began, or a saved '
        "simulation, whose last state is taken.",
    )
    gas: Gas = Field(description="The gas and its laws.")
    gases: dict[str, NamedGas] = _by_id(
        "The gases that are fed in, by name. The first is the rest."
    )
    heat: Heat | None = Field(default=None, description="Switches the balance of energy on.")
    nodes: dict[str, Node] = _by_id("Nodes by id. An unlisted end of an edge is a plain junction.")
    pipes: dict[str, Pipe] = _by_id("Pipes by id.")
    compressors: dict[str, Compressor] = _by_id("Compressor stations by id.")
    valves: dict[str, Valve] = _by_id("Valves by id.")
    short_pipes: dict[str, ShortPipe] = _by_id("Links without loss, by id.")
    control_valves: dict[str, ControlValve] = _by_id("Pressure regulators by id.")
    resistors: dict[str, Resistor] = _by_id("Local losses by id.")
    check_valves: dict[str, CheckValve] = _by_id("Valves that pass gas one way, by id.")
    leaks: dict[str, Leak] = _by_id("Holes to the air, by id.")
    zones: dict[str, Zone] = _by_id("Sets of pipes whose linepack is watched, by name.")
    rules: tuple[Rule, ...] = Field(default=(), description="What stations and operators react to.")
    objective: Objective = Field(
        default=Objective(), description="The number that a run is judged by."
    )
    uncertain: tuple[Uncertain, ...] = Field(default=(), description="The random inputs.")
    correlation: tuple[Correlation, ...] = Field(
        default=(), description="Which of them go together."
    )
    optimize: Optimization | None = Field(
        default=None, description="What an optimisation may change."
    )
    meters: dict[str, Meter] = _by_id("What is measured, by the historian's tags.")
    estimate: Estimation = Field(
        default=Estimation(), description="What is not known before the meters are read."
    )
    units: Units | None = Field(default=None, description="The units in which people are answered.")

    @property
    def edges(self) -> dict[str, Edge]:
        """The pipes and all that else joins two nodes, by id."""
        return self._derived.edges

    @property
    def inputs(self) -> tuple[RandomInput, ...]:
        """The components of y, in order. A fluctuation has one for each of its terms."""
        return self._derived.inputs

    @property
    def variance_kept(self) -> dict[str, float]:
        """For each fluctuation and history, the share of its variance that its terms hold."""
        return dict(self._derived.variance_kept or {})

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, and what looks odd but can be solved."""
        origin = self._derived.origin
        return (origin.notes if origin else ()) + self._derived.notes

    def replace(self, **changes: Any) -> Self:
        """A checked copy with changes, which merge by id and key. None removes an entry.

        For instance `case.replace(horizon="6 h", nodes={"town": {"demand": "30 kg/s"}})`.
        Flows that were given in Nm³ or kWh keep their volume or energy when the gas changes,
        and series with timestamps keep their dates when `start` does. A saved state as `initial`
        takes the place of each `initial_pressure`.
        """
        if changes.keys() & set(FRAME_KEYS):
            reading = Reading()
            changes = spread(changes, set(self.nodes), reading)
            refuse(reading.faults, type(self).__name__)
        base: Any = self
        if is_saved(changes.get("initial")):
            stores = (id for id, node in self.nodes.items() if node.initial_pressure)
            emptied = {id: {"initial_pressure": None} for id in stores}
            base = merge(type(self), self, {"nodes": emptied})
        tables = merge(type(self), base, changes)
        if isinstance(nodes := tables.get("nodes"), dict) and changes.keys() & set(EDGE_TABLES):
            # A junction with no flow and no limit goes when its last edge does.
            ends = set(_ends(tables))
            tables["nodes"] = {
                n: node for n, node in nodes.items() if n in ends or not _is_plain(node)
            }
        return with_origin(type(self)(**tables), self._derived.origin)

    def graph(self) -> "nx.MultiDiGraph":
        """The network for networkx. Edges are keyed by id and have a `kind`; attributes are SI."""
        import networkx as nx

        def attributes(element: Table) -> dict[str, Any]:
            values = values_of(element).items()
            others = "start", "end", "route", "loop"
            given = {k: v for k, v in values if v is not None and k not in others}
            # networkx's writers go by the exact type.
            return {k: float(v) if isinstance(v, float) else v for k, v in given.items()}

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

    def _key(self) -> tuple[Any, ...]:
        return tuple(value for name, value in values_of(self).items() if name not in INCIDENTAL)

    # What is derived lives in pydantic's slot for private values, which pickles and copies.

    @property
    def _derived(self) -> _Derived:
        assert self.__pydantic_private__
        return self.__pydantic_private__["derived"]

    def _derive(self, derived: _Derived) -> Self:
        object.__setattr__(self, "__pydantic_private__", {"derived": derived})
        return self

    @classmethod
    def _read(cls, given: Any, where: str, reading: Reading) -> Self:
        if isinstance(given, cls):
            return given
        if isinstance(given, Mapping) and _count_elements(given) > MAX_ELEMENTS:
            reading.faults.append(TOO_MANY_ELEMENTS)
            return cls._read(None, where, Reading())  # every key is at fault
        if not reading.in_file and isinstance(given, Mapping) and given.keys() & set(FRAME_KEYS):
            given = spread(given, set(_ends(given)), reading)
        case = super()._read(given, where, reading)
        if case.nodes is None:  # not even a table
            return case
        if case.gas and case.gases:
            gases = {name: metered_as(one, case.gas) for name, one in case.gases.items()}
            case = unchecked(case, gases=ById(gases))
        case, about_data = case._with_first_gas(reading)._completed(reading)._placed(reading)
        edges = {name: e for table in EDGE_TABLES for name, e in getattr(case, table).items()}
        case._derive(_Derived(ById(edges), {name: link_of(e) for name, e in edges.items()}))
        reading.faults += element_faults(contents_of(case))
        reading.faults += meter_faults(contents_of(case), case.meters)
        if reading.faults:
            return case
        # The rest needs sound elements.
        if any(entry.history for entry in case.uncertain):
            conversion = conversion_at(case.gas, None, None)
            nodes = with_past_means(case.nodes, case.uncertain, conversion, case.horizon, reading)
            case = unchecked(case, nodes=ById(nodes))._derive(case._derived)
        case._derive(_Derived(case.edges, links_of(case), *case._expanded(reading)))
        contents = contents_of(case)
        reading.faults += [*input_faults(contents), *gauge_faults(contents)]
        reading.faults += [*start_faults(contents), *size_faults(contents)]
        found = examine(contents)
        reading.faults += found.faults
        notes = (*about_data, *notes_on(contents), *found.notes)
        opened, bypassed = tuple(found.opened), tuple(found.bypassed)
        keys = {key for node in case.nodes.values() for key in node.model_fields_set}
        watched = any(key.startswith(("hydrogen", "wobbe", "calorific_value")) for key in keys)
        derived = replace(case._derived, tracked=bool(case.gases or case.heat or watched))
        derived = _with_holes(derived, contents) if case.leaks else derived
        links = links_of(case) | {
            id: links_of(case)[id].fallible() for id in switched_by_rules(case)
        }
        case._derive(replace(derived, links=links, notes=notes, opened=opened, bypassed=bypassed))
        correlation = correlation_matrix(case.correlation, case.inputs, reading)
        return with_inputs(
            case._derive(replace(case._derived, correlation=correlation)), case.inputs
        )

    def _with_first_gas(self, reading: Reading) -> Self:
        """The first of `gases` is the one that `gas` stands for."""
        if self.gas and not (self.gases or "composition" in self.gas.model_fields_set):
            stale = dict.fromkeys(set(IDENTITY) - self.gas.model_fields_set)  # of other gases
            return unchecked(self, gas=unstated(self.gas, **stale))
        if not (self.gas and self.gases):
            return self
        name, first = next(iter(self.gases.items()))
        if not (
            is_sound(first)
            and (first.composition or first.gas_constant)
            and self.gas.reference_temperatures
        ):
            return self
        own = [key for key in IDENTITY if key in self.gas.model_fields_set]
        if own and len(self.gases) == 1:
            problem = f"{quoted(name)} is its first, and so would be all the gas there is"
            reading.fault("gases", f"{problem}; describe the usual gas here too, before it")
        elif own:
            problem = f"the first of [gases], {quoted(name)}, stands for it"
            reading.fault("gas", f"{problem}; drop {listed(own)} here, or move that to [gases]")
        gas = standing_for(self.gas, first.composition, molar_of(first, self.gas))
        return unchecked(self, gas=gas)

    def _placed(self, reading: Reading) -> tuple[Self, list[str]]:
        """Count the times of dated series from time 0. Also gives the notes on all data."""
        stated = (name for name in ("start", "timezone") if name in self.model_fields_set)
        if any(getattr(self, name) is None for name in stated):  # at fault
            return self, []
        calendar = Calendar(self.start, self.timezone, reading)
        changes = calendar.place(with_series(self), self.horizon)
        if self.optimize and self.optimize.controls:
            where = "optimize.controls[{}].times"
            controls = (
                unchecked(one, times=one.times and calendar.times(where.format(k), one.times))
                for k, one in enumerate(self.optimize.controls, start=1)
            )
            changes["optimize"] = unchecked(self.optimize, controls=tuple(controls))
        calendar.check_bases(self.nodes, self.gas)
        # An implied start is not stated, so that it follows the data through `replace`.
        placed = unchecked(self, start=calendar.start, **changes)
        return placed, calendar.notes(placed.horizon)

    def _completed(self, reading: Reading) -> Self:
        """Add the plain junctions, and convert what depends on another table to SI."""
        nodes, junction = dict(self.nodes), Node()
        for edge in (edge for table in EDGE_TABLES for edge in getattr(self, table).values()):
            for end in filter(None, (edge.start, edge.end)):
                nodes.setdefault(end, junction)

        blends = self.gases and self.gas and not reading.faults

        def at(id: str | None, table: _Table, fed_by: str | None = None) -> _Table:
            """A flow counts in the gas that a node feeds, or else in the first."""
            # Gases that are at fault lack nothing more.
            gas, source = self.gas if blends or not self.gases else None, nodes.get(fed_by or "")
            if gas and source and shares_of(source).keys() <= self.gases.keys():
                gas = nominal_gas(source, gas, self.gases)
            height = nodes[id].height if id in nodes else None
            return in_si(table, conversion_at(gas, self.atmosphere, height), gas, reading)

        def station(edge: Compressor | ControlValve) -> Edge:
            if caps := edge.caps:
                inlet_pressure = at(edge.start, caps).inlet_pressure
                caps = unchecked(at(edge.end, caps), inlet_pressure=inlet_pressure)
                edge = unchecked(edge, caps=caps)
            return at(link_of(edge).held, edge)

        def part_of_rule(part: Condition | Action) -> Table:
            if isinstance(part, Condition):
                return at(part.node, part)
            table, id, _ = target_of_action(part)
            edge = None if table == "nodes" else getattr(self, table).get(id)
            return at(link_of(edge).held, part) if edge else at(id, part, id)

        def rule(one: Rule) -> Rule:
            parts = {key: getattr(one, key) for key in ("when", "until", "then")}
            return unchecked(one, **{key: own and part_of_rule(own) for key, own in parts.items()})

        tables: dict[str, Any] = {
            table: ById({id: station(e) for id, e in getattr(self, table).items()})
            for table in ("compressors", "control_valves")
        }
        tables["nodes"] = ById(
            {id: at(id, node, id) if node is not junction else node for id, node in nodes.items()}
        )
        tables["rules"] = tuple(rule(one) if is_whole_rule(one) else one for one in self.rules)
        tables["zones"] = ById({name: at(None, zone) for name, zone in self.zones.items()})
        tables["uncertain"] = tuple(
            at(None, entry, next(iter(entry.nodes or ()), None)) for entry in self.uncertain
        )
        if self.optimize and self.optimize.controls:
            controls = (at(id, one, one.node) for id, one in self._controls(self.optimize, reading))
            tables["optimize"] = unchecked(at(None, self.optimize), controls=tuple(controls))
        completed = unchecked(self, **tables)
        completed.model_fields_set.add("nodes")
        return completed

    def _controls(
        self, optimize: Optimization, reading: Reading
    ) -> Iterator[tuple[str | None, Control]]:
        """Each with the node that it acts on."""
        for index, control in enumerate(optimize.controls, start=1):
            table, id = target_of(control)
            if table and (
                setting := setting_of(table, id, getattr(self, table).get(id), control.gas)
            ):
                where = f"optimize.controls[{index}]"
                yield setting.node, control_in_si(control, setting, where, reading)
            else:
                yield None, control

    def _expanded(self, reading: Reading) -> tuple[tuple[RandomInput, ...], dict[str, float]]:
        inputs, variance_kept, conversion = [], {}, conversion_at(self.gas, None, None)
        for index, entry in enumerate(self.uncertain, start=1):
            try:
                terms, kept = expand(entry, self.horizon, conversion, self.nodes, self.edges)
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
        if (spread := spread_of(self)) and spread.leading:
            inputs += estimate_inputs(spread.leading)
        return tuple(inputs), variance_kept

    def _written(self) -> dict[str, Any]:
        tables = super()._written()
        # Values are written in units of our own, which would change those of the answers.
        if used := own_spellings(self):
            tables["units"] = used | tables.get("units", {})
        if any(node.height for node in self.nodes.values()):  # then 0 m is worth stating
            for keys in tables["nodes"].values():
                keys.setdefault("height", "0 m")
        settings = settings_of(self)
        for index, id in enumerate(controlled(self)):
            entry = tables["optimize"]["controls"][index]
            quantities = control_quantities(settings[id])
            entry |= {key: quantities[key].write(entry[key]) for key in quantities if key in entry}
        return tables


EDGE_TABLES = tuple(
    name for name, key in keys_of(Case).items() if key.table and issubclass(key.table, Edge)
)

# What the package needs of a case and users do not, so that it need not stay as it is.


def with_series(case: Case) -> dict[str, Any]:
    """The tables that can have any, by name."""
    names = "nodes", *EDGE_TABLES, "leaks", "zones", "uncertain", "objective"
    return {name: getattr(case, name) for name in names}


def links_of(case: Case) -> dict[str, Link]:
    """How each of `case.edges` behaves."""
    return case._derived.links


def stations_of(case: Case) -> dict[str, Link]:
    """The edges that hold no gas, law by law, as results list them: the compressors first."""
    stations = (pair for pair in links_of(case).items() if not pair[1].stores)
    return dict(sorted(stations, key=lambda pair: EDGE_TABLES.index(pair[1].law)))


def taps_of(case: Case) -> list[Link]:
    """The laws of its nodes, and its holes. In the solver's arrays they follow the stations."""
    fallible = {one.outage.id for one in case.inputs if one.outage and one.outage.of_source}
    taps = (tap for id, node in case.nodes.items() for tap in taps_at(id, node, id in fallible))
    return [*taps, *holes_of(case).values()]


def holes_of(case: Case) -> dict[str, Link]:
    """The leaks at nodes, which are all once a case is `with_holes_at_nodes`."""
    return case._derived.holes


def first_hole(case: Case) -> int:
    """Its place among the stations and the taps."""
    return len(case.edges) - len(case.pipes) + len(taps_of(case)) - len(case.leaks)


def blown_down(case: Case) -> tuple[str, ...]:
    """The holes that open at time 0, after the start, since nothing could make up for their gas."""
    return case._derived.blown_down


def _with_holes(derived: _Derived, case: Contents) -> _Derived:
    broken, unfed = ruptures(case), {id for part in floating_parts(case) for id in part.fed}
    holes = {
        id: hole_of(leak, case.nodes[leak.node].height, id in broken)
        for id, leak in case.leaks.items()
        if leak.node
    }
    at_first = (id for id, one in holes.items() if one.is_open(0.0) and case.horizon)
    at_once = tuple(id for id in at_first if id in broken or holes[id].start in unfed)
    return replace(derived, holes=holes, blown_down=at_once)


def curtailable(case: Case) -> list[str]:
    return [id for id, node in case.nodes.items() if node.curtail_below is not None]


def filled_caverns(case: Case) -> list[str]:
    """The stores that begin at an `initial_pressure`, in a period too: none sets their level."""
    return [id for id, node in case.nodes.items() if node.initial_pressure and node.volume]


def is_capped(case: Case) -> bool:
    """Whether any station or node has a law beyond the plain ones."""
    units = case.compressors.values()
    return bool(
        taps_of(case)
        or case.rules
        or any(unit.fuel_efficiency or unit.power_min for unit in units)
        or any(link.capped or link.running or link.flow for link in links_of(case).values())
    )


def gases_of(case: Case) -> Mapping[str, Gas | NamedGas]:
    return case.gases or {"gas": case.gas}


def is_tracked(case: Case) -> bool:
    """Whether the gas or its temperature can differ from place to place, or has to be watched."""
    return case._derived.tracked


def edge_ids(case: Case) -> list[str]:
    """The pipes and stations, in the order of every array of flows."""
    return [*case.pipes, *stations_of(case)]


def controlled(case: Case) -> dict[str, Control]:
    """The controls of `[optimize]`, by the names of their series."""
    return {name_of(one): one for one in (case.optimize.controls if case.optimize else ())}


def settings_of(case: Case) -> dict[str, Setting]:
    """What a run may be given anew: the compressors' set points, and what `[optimize]` frees."""
    if known := case._derived.settings:
        return known
    free = [(name, *target_of(one), one.gas) for name, one in controlled(case).items()]
    places: list[tuple[str, str, str, str | None]]
    places = [(id, "compressors", id, None) for id in case.compressors]
    places += [place for table in list(SETTABLE)[1:] for place in free if place[1] == table]
    found = {
        name: setting_of(table, id, getattr(case, table)[id], gas)
        for name, table, id, gas in places
    }
    known.update({name: setting for name, setting in found.items() if setting})
    return known


def all_settings(case: Case) -> dict[str, Setting]:
    """Those, and the set points of the other control valves."""
    own = {id: setting_of("control_valves", id, one) for id, one in case.control_valves.items()}
    return {id: setting for id, setting in own.items() if setting} | settings_of(case)


def set_points(case: Case) -> dict[str, Series]:
    """The series of those."""
    return {id: setting.series for id, setting in settings_of(case).items()}


def with_set_points(case: _Case, series: Mapping[str, Series], **tables: Any) -> _Case:
    """The case with other `set_points`, and with any further changes to its elements."""
    settings = settings_of(case)
    for name, points in series.items():
        table, key, old, node, gas = settings[name]
        id, value = node if gas else name, cast(Any, points)
        tables[table] = own = dict(tables.get(table, {}))
        if gas:
            shares = own.get(id, {}).get(key, shares_of(case.nodes[id]))
            value = {n: one for n, one in shares.items() if n != next(iter(case.gases))}
            value[gas] = points
        elif key == "supply" and (case.gases or case.nodes[id].energy_basis):
            fed = nominal_gas(case.nodes[id], case.gas, case.gases)
            value = restated(points, old, conversion_at(fed, None, None))
        own[id] = own.get(id, {}) | {key: value}
    if used := own_spellings(case):  # the series that they were taken from may be among these
        tables["units"] = used
    return case.replace(**tables)


def opened_at_start(case: Case) -> tuple[str, ...]:
    """Closed valves that the steady start treats as open: one for each idle, shut-in part."""
    return case._derived.opened


def bypassed_at_start(case: Case) -> tuple[str, ...]:
    """Regulators that the steady start treats as open valves: their inlet is idle and shut in."""
    return case._derived.bypassed


def spellings_of(case: Case) -> dict[str, str]:
    """The unit in which each key of `Units` is shown."""
    temperature = case.gas.temperature if case.heat else None
    limits: dict[str, Any] = {
        "power": [
            one.caps.power if one.caps else one.power_max for one in case.compressors.values()
        ],
        "velocity": [pipe.velocity_max for pipe in case.pipes.values()],
        "linepack": [zone.linepack_min or zone.linepack_max for zone in case.zones.values()],
    }
    return spellings(case.units, case.nodes.values(), links_of(case).values(), temperature, limits)


def linepack_basis(case: Case) -> Basis:
    """By which the linepack of its zones counts."""
    spelled = spellings_of(case)["linepack"]
    return units.find_unit(spelled, units.MASS).basis if spelled else Basis.PLAIN


def clock_of(case: Case) -> Clock:
    return contents_of(case).clock


def own_spellings(case: Case) -> dict[str, str]:
    """Those that are not the defaults."""
    return {key: unit for key, unit in spellings_of(case).items() if unit != DEFAULTS[key]}


def switches_of(case: Case) -> Iterator[Switch]:
    """Whatever opens, closes, starts or stops all at once, at a known time."""
    planned = planned_units(case)
    at_once = blown_down(case)
    for id, link in (links_of(case) | holes_of(case)).items():
        times = [] if id in planned else [0.0] * (id in at_once) + link.switch_times()
        yield from (Switch(time, (link.start, link.end)) for time in times)
    yield from case._derived.announced or ()


def planned_units(case: Case) -> list[str]:
    """Those that `[optimize]` may switch. Unlike a trip, their starts and stops take the `ramp`."""
    return [id for id, control in controlled(case).items() if control.switch]


def set_by_rules(case: Case, id: str) -> list[Rule]:
    """Those that change the set point of a station, or what is given at a node."""
    targets = ((rule, *target_of_action(rule.then)) for rule in case.rules)
    return [rule for rule, _, own, key in targets if own == id and key not in SWITCHES]


def switched_by_rules(case: Case) -> list[str]:
    """The compressors that a rule starts or stops, and the valves that one moves."""
    targets = (target_of_action(rule.then) for rule in case.rules)
    return list({id: None for _, id, key in targets if key in SWITCHES})


def has_random_outages(case: Case) -> bool:
    """Whether it has outages whose times differ from sample to sample."""
    return case._derived.announced is None and any(one.outage for one in case.inputs)


def with_inputs(
    case: _Case, inputs: Sequence[RandomInput], announced: Sequence[Switch] | None = None
) -> _Case:
    """The case with these inputs. The times of their outages may be `announced` to the grids."""
    outages = [one.outage for one in inputs if one.outage]
    if not outages and inputs is case.inputs:
        return case
    links = links_of(case)
    fallible = {one.id: links[one.id].fallible() for one in outages if not one.of_source}
    derived = replace(case._derived, links=links | fallible, inputs=tuple(inputs))
    known = None if announced is None else tuple(announced)
    return unchecked(case)._derive(replace(derived, announced=known))


def announcing(case: _Case, switches: Sequence[Switch]) -> _Case:
    """The case with more switches for its grids to resolve."""
    if not switches:
        return case
    announced = *(case._derived.announced or ()), *switches
    return unchecked(case)._derive(replace(case._derived, announced=announced))


def unannounced_start(case: _Case) -> _Case:
    """For grids and schedules that are to take no notice of its saved start."""
    return unchecked(case, initial="steady")._derive(case._derived)


def spread_of(case: Case) -> Spread | None:
    """Of the estimate that it starts from, if any."""
    return case.initial.spread if isinstance(case.initial, Saved) else None


def copula_of(case: Case) -> "Copula":
    """The joint distribution of its inputs."""
    from gasjax.stochastic.copula import Copula  # a case without uncertainty is spared its import

    return Copula(tuple(one.distribution for one in case.inputs), case._derived.correlation)


def origin_of(case: Case) -> Origin | None:
    return case._derived.origin


def with_origin(case: _Case, origin: Origin | None) -> _Case:
    """Note where a case that nobody holds yet came from."""
    return case._derive(replace(case._derived, origin=origin))


def with_refusal(case: _Case, refusal: str) -> _Case:
    """Note why the case of a saved result may be looked at, but no longer be solved."""
    return case._derive(replace(case._derived, refusal=refusal))


def refusal_of(case: Case) -> str:
    return case._derived.refusal


def contents_of(case: Case) -> Contents:
    return Contents(
        horizon=case.horizon,
        start=case.start,
        timezone=case.timezone,
        initial=case.initial,
        atmosphere=case.atmosphere,
        units=case.units,
        gas=case.gas,
        gases=case.gases,
        heat=case.heat,
        objective=case.objective,
        nodes=case.nodes,
        pipes=case.pipes,
        compressors=case.compressors,
        edge_tables={table: getattr(case, table) for table in EDGE_TABLES},
        links=links_of(case),
        uncertain=case.uncertain,
        inputs=case.inputs,
        optimize=case.optimize,
        zones=case.zones,
        rules=case.rules,
        leaks=case.leaks,
    )


def _count_elements(tables: Mapping[str, Any]) -> int:
    """Those that are listed, before any is validated."""
    listed = map(tables.get, ("nodes", *EDGE_TABLES))
    return sum(len(table) for table in listed if isinstance(table, Mapping))


def _ends(tables: Mapping[str, Any]) -> Iterator[str]:
    for edges in (tables.get(table) for table in EDGE_TABLES):
        for edge in edges.values() if isinstance(edges, Mapping) else ():
            keys = edge if isinstance(edge, Mapping) else getattr(edge, "__dict__", {})
            yield from (str(keys.get(key)) for key in ("start", "end", "from", "to"))


def _is_plain(node: Any) -> bool:
    return isinstance(node, Node) and written(node).keys() <= {"height", "x", "y"}
