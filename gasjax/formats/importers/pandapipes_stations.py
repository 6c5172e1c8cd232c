"""pandapipes' pumps, regulators and local losses."""

from typing import Any

from gasjax.formats.importers.draft import Draft, Keys
from gasjax.formats.importers.records import REQUIRED, Record

Ends = tuple[str, str]
_REGULATOR_BORE = 0.1  # [m] what pandapipes takes for files that give a press_control none
_HIGHEST_DEGREE = 4  # of a droop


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
    draft.connect("compressors", name, ends)
    lost = "the curve of {}, which is bypassed"
    if not curve:
        draft.drop(f"{lost}: the file does not have its type", name)
    elif curve[0] <= 0:
        draft.drop(f"{lost}: it has no lift at rest", name)
    elif len(curve) - 1 > _HIGHEST_DEGREE:
        draft.drop(f"{lost}: the degree is above {_HIGHEST_DEGREE}", name)
    else:
        keys: Keys = {"pressure_jump": curve[0] * 1e5}
        if curve[1:]:
            keys["droop"] = [-term for term in curve[1:]]
        if curve[1:] and "stanet_id" in row:
            keys["droop_at"] = "mean"
            draft.assume(
                "{} comes from STANET, and is read as STANET reads it: its curve takes the volume "
                'at the mean pressure. Remove "droop_at" to take the inlet\'s, as pandapipes does',
                name,
            )
        draft.attempt("compressors", name, keys, lost)
        draft.assume(
            "a pump is a compressor with a curve: {}",
            name,
        )


def add_regulator(draft: Draft, name: str, ends: Ends, target: str, pressure: float) -> None:
    """A press_control that holds the junction `target` at a pressure [Pa]."""
    draft.connect("control_valves", name, ends, outlet_pressure=pressure)
    draft.assume("press_control {}: a control valve, which never raises pressure", name)
    if target != ends[1]:
        lost = "the controlled junction of press_control {}, which holds its outlet instead"
        draft.attempt("control_valves", name, {"controlled_node": target}, lost)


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
