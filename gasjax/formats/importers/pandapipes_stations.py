"""pandapipes' pumps, regulators and local losses."""

from typing import Any

import networkx as nx

from gasjax.formats.importers.draft import Draft, Keys, Points
from gasjax.formats.importers.estimate import Estimate, estimate
from gasjax.formats.importers.records import REQUIRED, Record
from gasjax.network.case import Case
from gasjax.network.controlled import Compressor
from gasjax.schema.units import ATMOSPHERE

Ends = tuple[str, str]
_REGULATOR_BORE = 0.1  # [m] what pandapipes takes for files that give a press_control none
_HIGHEST_DEGREE = 4  # of a droop
_SETTINGS = "ratio", "pressure_jump", "droop", "droop_at", "non_return"


def diameter(row: Record, default: Any = REQUIRED) -> float:
    """The bore [m], under its new name or its old one."""
    key = row.spelling("inner_diameter_mm", "diameter_m")
    if key not in row:
        return row.number(key, default)
    return row.number(key) / (1e3 if key == "inner_diameter_mm" else 1)


def add_resistor(draft: Draft, name: str, ends: Ends, row: Record, bore: Any = REQUIRED) -> None:
    """An element of no length, with a loss coefficient."""
    drag = row.number("loss_coefficient", 0.0)
    draft.connect("resistors", name, ends, drag=drag, diameter=diameter(row, bore))
    if drag:
        draft.assume(
            "the loss of {} goes with the density upstream. pandapipes takes the mean of both "
            "ends, and so loses 1 % more for each 2 % of the pressure that is lost",
            name,
        )


def add_pump(draft: Draft, name: str, ends: Ends, row: Record, curve: list[float]) -> None:
    """A compressor whose lift [bar] is the polynomial `curve` in its flow [m³/h]."""
    remedy = "give it a type with such a curve, or put a compressor in its place"
    if not curve:
        raise row.fault(f'the file does not have its "std_type"; {remedy}')
    if curve[0] <= 0 or len(curve) - 1 > _HIGHEST_DEGREE:
        raise row.fault(
            f"its curve needs a lift at rest, and a degree of at most {_HIGHEST_DEGREE}; {remedy}"
        )
    keys: Keys = {"pressure_jump": curve[0] * 1e5, "non_return": False}
    if curve[1:]:
        keys["droop"] = [-term for term in curve[1:]]
    if curve[1:] and "stanet_id" in row:
        keys["droop_at"] = "mean"
        draft.assume(
            "{} comes from STANET, and is read as STANET reads it: its curve takes the volume "
            'at the mean pressure. Remove "droop_at" to take the inlet\'s, as pandapipes does',
            name,
        )
    draft.connect("compressors", name, ends, **keys)
    draft.assume("a pump is a compressor with a curve: {}", name)


def bypass_reversed(draft: Draft, case: Case) -> Case:
    """pandapipes gives no lift to a unit that passes gas backwards in spite of its lift."""
    if not case.compressors:
        return case
    idle = estimate(case)
    ratios = {id: _ratio(unit, idle) for id, unit in case.compressors.items()}
    # The estimate knows no set points of regulators, which may decide the way round a loop.
    is_regulated = any(one.outlet_pressure or one.flow for one in case.control_valves.values())
    backward = [id for id in ratios if idle.flows[id] < 0]
    if is_regulated:
        backward = [id for id in backward if _is_only_way(case, id, idle)]
    running = estimate(case, ratios)
    changes = {}
    for id in backward:
        if running.flows[id] < 0:
            changes[id] = dict.fromkeys(_SETTINGS)
            draft.assume("gas passes {} backwards, so as in pandapipes it is bypassed", id)
    return case.replace(compressors=changes) if changes else case


def _ratio(unit: Compressor, idle: Estimate) -> float:
    """That of a pump is taken at rest, where its flow would turn."""
    if unit.ratio:
        return unit.ratio.values[0]
    inlet = max(idle.squares.get(unit.start, 0.0), ATMOSPHERE**2) ** 0.5
    return 1 + unit.pressure_jump.values[0] / inlet if unit.pressure_jump else 1.0


def _is_only_way(case: Case, id: str, idle: Estimate) -> bool:
    """Whether no other edge leads from a given pressure to the unit's inlet."""
    inlet, graph = case.compressors[id].start, nx.Graph()
    graph.add_node(inlet)
    graph.add_edges_from((case.edges[n].start, case.edges[n].end) for n in idle.flows if n != id)
    return not any(case.nodes[node].pressure for node in nx.node_connected_component(graph, inlet))


def add_regulator(
    draft: Draft, name: str, ends: Ends, target: str, pressure: float | Points
) -> None:
    """A press_control that holds the junction `target` at a pressure [Pa]."""
    remote = None if target == ends[1] else target
    draft.connect("control_valves", name, ends, outlet_pressure=pressure, controlled_node=remote)
    draft.assume("press_control {}: a control valve, which never raises pressure", name)


def add_flow_control(draft: Draft, name: str, ends: Ends, flow: float | Points) -> None:
    """A control valve that passes a flow [kg/s]."""
    draft.connect("control_valves", name, ends, flow=flow)
    draft.assume("{}: a control valve with a flow, which never raises pressure", name)


def add_idle_regulator(draft: Draft, name: str, ends: Ends, row: Record) -> None:
    """A press_control that is switched off. Only then does its loss count."""
    if row.number("loss_coefficient", 0.0):
        add_resistor(draft, f"press_control_{name}", ends, row, _REGULATOR_BORE)
        draft.assume(
            "an idle press_control with a loss is a resistor, of 100 mm unless it has a "
            "diameter: {}",
            f"press_control_{name}",
        )
    else:
        draft.connect("control_valves", name, ends)
