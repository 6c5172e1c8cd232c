"""What the loss of each element does, in words and as a table."""

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from gasjax.network.display import Display
from gasjax.network.limits import KINDS
from gasjax.report.answer import Answer
from gasjax.report.words import counted, lasting
from gasjax.results.outages import Outages
from gasjax.schema.faults import listed, quoted

_TOLD = 3
_OF_UNSERVED = 0.01  # its error, at best
_AT_ONCE = 60.0  # [s] in which nobody can act


def answer(result: Outages) -> Answer:
    shown, worst = Display(result.case), harmful(result)
    details = [_sentence(result, shown, row) for row in worst.head(_TOLD).itertuples()]
    for row in result.table.query("margin_id != ''").head(int(worst.empty)).itertuples():
        details.append(
            f"The loss of {_element(row)} comes nearest: {_margin(result, shown, row, 'is')}."
        )
    is_bad = len(worst) or len(_doubtful(result))
    return Answer(verdict(result), "bad" if is_bad else "good", details, list(_actions(result)))


def verdict(result: Outages) -> str:
    count, every = len(harmful(result)), counted(len(result.table), "single failure")
    doubt = ""
    if ids := _doubtful(result)["id"].tolist():
        doubt = f" Within the estimate's errors, the loss of {listed(ids, _TOLD)} may do harm"
        doubt += " too." if count else " all the same."
    if not count:
        return f"The network bears each of {every} {_when(result)}.{doubt}"
    harm = "breaks a limit or cuts" if count == 1 else "break a limit or cut"
    return f"{count} of {every} {_when(result)} {harm} demand.{doubt}"


def harmful(result: Outages) -> Any:
    table = result.table
    return table[table["first_violation_s"].notna() | (table["unserved_kg"] > 0)]


def _doubtful(result: Outages) -> Any:
    """Those that only some draws of an estimate find harmful."""
    others = result.table.drop(harmful(result).index)
    return others[others["risk"] > 0] if result.draws else others[:0]


def columns(result: Outages, shown: Display) -> dict[str, Callable[[Any], str]]:
    """Each is made from a row of its table. Those that would stay empty are left out."""
    largest = np.nanmax(result.table["unserved_kg"].to_numpy(), initial=0.0)

    def unserved(row: Any) -> str:
        if np.isnan(row.unserved_kg):
            return "not known"
        return _amount(shown, row.unserved_kg, largest) if row.unserved_kg else ""

    def least(row: Any) -> str:
        if row.collapse_node:
            return f"{row.collapse_node} runs out{_at(result, shown, row.collapse_s)}"
        if not row.margin_id:
            return ""
        size = shown.of(row.margin_kind).difference.rounded(row.least_margin, digits=3)
        if result.draws and row.least_margin_std > 0:
            size = shown.of(row.margin_kind).difference.within(
                row.least_margin, row.least_margin_std
            )
        return f"{size}, {row.margin_id}{_at(result, shown, row.margin_s)}"

    def drawn(row: Any) -> str:
        if not (result.draws and row.risk):
            return ""
        count = "all" if row.risk == 1 else f"{row.risk * result.draws:.0f}"
        is_timed = result.case.horizon and not np.isnan(row.earliest_violation_s)
        span = (
            shown.clock.span(row.earliest_violation_s, row.latest_violation_s) if is_timed else ""
        )
        return f"{count} fail {span}".strip()

    every = {
        "loss of": lambda row: f"{row.kind.replace('_', ' ')} {row.id}",
        "time to act": lambda row: time_left(row.time_to_act_s) * bool(result.case.horizon),
        "what breaks first": lambda row: row.violation_id and _breach(result, shown, row),
        f"of {result.draws} draws of the estimate": drawn,
        "least margin": least,
        "unserved": unserved,
    }
    rows = list(result.table.itertuples())
    return {name: cell for name, cell in every.items() if any(map(cell, rows))}


def frame(result: Outages) -> pd.DataFrame:
    """All failures, in the words of those `columns`."""
    rows, own = list(result.table.itertuples()), columns(result, Display(result.case))
    table = pd.DataFrame({name: list(map(cell, rows)) for name, cell in own.items()})
    return table if result.converged else table.assign(remark="not converged")


def _when(result: Outages) -> str:
    if not result.case.horizon:
        return "in the steady state"
    length, begin = result.options.get("duration"), Display(result.case).clock.text(result.at_time)
    return f"from {begin} " + (f"for {lasting(length)}" if length else "on")


def _sentence(result: Outages, shown: Display, row: Any) -> str:
    parts = []
    if row.violation_id:
        quantity = KINDS[row.violation_kind].quantity
        left = row.time_to_act_s
        when = f"{_at(result, shown, row.first_violation_s)}, {lasting(left)} later"
        parts.append(
            f"the {quantity.meaning} {quantity.preposition} {quoted(row.violation_id)} goes "
            + shown.side(_limit(result, row.violation_kind, row.violation_id))
            + (when if left >= _AT_ONCE else " at once" * bool(result.case.horizon))
        )
    if row.collapse_node:
        parts.append(
            f"{quoted(row.collapse_node)} runs out of gas{_at(result, shown, row.collapse_s)}"
        )
    elif row.margin_id:
        parts.append(_margin(result, shown, row, "at worst is"))
    if row.trip_node:
        parts.append(f"the supply at {quoted(row.trip_node)} trips{_at(result, shown, row.trip_s)}")
    if row.unserved_kg > 0:
        parts.append(f"{_amount(shown, row.unserved_kg, row.unserved_kg)} are not served")
    return f"If {_element(row)} fails, {'; '.join(parts)}."


def _actions(result: Outages) -> Iterator[str]:
    table = result.table
    sudden, slower = (
        table[own]
        for own in (table["time_to_act_s"] < _AT_ONCE, table["time_to_act_s"] >= _AT_ONCE)
    )
    if len(sudden) and result.case.horizon:
        yield f"Guard against the loss of {listed(sudden['id'], _TOLD)}: there is no time to act."
    for row in slower.head(1).itertuples():
        yield (
            f"Have a plan ready for the loss of {_element(row)}, which leaves "
            f"{lasting(row.time_to_act_s)} to act."
            + " The others leave longer."
            * (len(slower) > 1)
        )


def _amount(shown: Display, kilograms: float, largest: float) -> str:
    return shown.amount(largest).within(kilograms, _OF_UNSERVED * kilograms, with_error=False)


def _element(row: Any) -> str:
    return f"the {row.kind.replace('_', ' ')} {quoted(row.id)}"


def _margin(result: Outages, shown: Display, row: Any, verb: str) -> str:
    size = shown.of(row.margin_kind).difference.rounded(abs(row.least_margin), digits=3)
    side = "beyond" if row.least_margin < 0 else "clear of"
    return (
        f"{quoted(row.margin_id)} {verb} {size} {side} its limit{_at(result, shown, row.margin_s)}"
    )


def _breach(result: Outages, shown: Display, row: Any) -> str:
    limit = _limit(result, row.violation_kind, row.violation_id)
    return f"{row.violation_id} {shown.breach(limit)}{_at(result, shown, row.first_violation_s)}"


def _limit(result: Outages, kind: str, id: str) -> Any:
    """With its value as results have it."""
    quantity = KINDS[kind].quantity
    value = getattr(getattr(result.case, quantity.table)[id], kind)
    return SimpleNamespace(kind=kind, id=id, value=value / quantity.size)


def _at(result: Outages, shown: Display, time: float) -> str:
    return f" at {shown.clock.text(time)}" * bool(result.case.horizon)


def time_left(seconds: float) -> str:
    return "" if np.isnan(seconds) else "no time" if seconds < _AT_ONCE else lasting(seconds)
