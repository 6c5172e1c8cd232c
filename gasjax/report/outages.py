"""What the loss of each element does, in words and as a table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gasjax.network.display import Display
from gasjax.network.limits import KINDS
from gasjax.report.operation import mass
from gasjax.report.words import counted, hours
from gasjax.schema.faults import quoted

_TOLD = 3


def when(result: Any) -> str:
    if not result.case.horizon:
        return "in the steady state"
    duration = result.options.get("duration")
    return f"from {hours(result.at_time)} " + (f"for {hours(duration)}" if duration else "on")


def columns(result: Any, shown: Display) -> dict[str, Callable[[Any], str]]:
    """Each is made from a row of its table."""
    largest = np.nanmax(result.table["unserved_kg"].to_numpy(), initial=0.0)

    def unserved(row: Any) -> str:
        if np.isnan(row.unserved_kg):
            return "not known"
        return mass(shown, row.unserved_kg, largest) if row.unserved_kg else ""

    return {
        "failure of": lambda row: row.id,
        "kind": lambda row: row.kind.replace("_", " "),
        "first violation": lambda row: _time(result, row.first_violation_s),
        "what breaks": _breach,
        "unserved": unserved,
        "collapse": lambda row: f"{row.collapse_node} {_time(result, row.collapse_s)}".strip(),
    }


def harmful(result: Any) -> Any:
    table = result.table
    return table[table["first_violation_s"].notna() | (table["unserved_kg"] > 0)]


def verdict(result: Any) -> str:
    count, every = len(harmful(result)), counted(len(result.table), "single failure")
    if not count:
        return f"The network bears each of {every} {when(result)}."
    harm = "breaks a limit or cuts" if count == 1 else "break a limit or cut"
    return f"{count} of {every} {when(result)} {harm} demand."


def sentences(result: Any, shown: Display) -> list[str]:
    """On the worst failures."""

    def sentence(row: Any) -> str:
        parts = []
        if row.violation_id:
            after = max(row.first_violation_s - result.at_time, 0.0)
            delay = f" {hours(after)} later" if result.case.horizon and after else ""
            parts.append(f"the {_breach(row)} breaks{delay}")
        if row.collapse_node:
            at = f" at {hours(row.collapse_s)}" * bool(result.case.horizon)
            parts.append(f"{quoted(row.collapse_node)} has no solution{at}")
        if row.unserved_kg > 0:
            parts.append(f"{mass(shown, row.unserved_kg)} are not served")
        return f"If {quoted(row.id)} fails, {'; '.join(parts)}."

    return [sentence(row) for row in harmful(result).head(_TOLD).itertuples()]


def _time(result: Any, seconds: float) -> str:
    return "" if np.isnan(seconds) else f"at {hours(seconds)}" if result.case.horizon else "at once"


def _breach(row: Any) -> str:
    if not row.violation_id:
        return ""
    return (
        f"{row.violation_kind} {KINDS[row.violation_kind].quantity.preposition} {row.violation_id}"
    )
