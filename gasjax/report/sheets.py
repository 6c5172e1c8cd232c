"""How each sheet of a case was read, so that a misreading shows at a glance."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from gasjax.errors import InputError
from gasjax.network.case import Case, with_series
from gasjax.network.conversions import conversion_at
from gasjax.network.coverage import Data
from gasjax.network.history import mass_flows, mean_over
from gasjax.network.sources import data_in
from gasjax.report.words import counted
from gasjax.schema import units
from gasjax.schema.faults import listed
from gasjax.schema.series import Series, statement_of
from gasjax.schema.stamps import after, spelled

_AMOUNTS = {units.Basis.PLAIN: "t", units.Basis.ENERGY: "MWh"}  # of flows such as MW and MMSCFD


def sheets(case: Case) -> list[dict[str, Any]]:
    """One entry for each sheet and each quantity that the case takes from it."""
    groups = defaultdict(list)
    for one in data_in(with_series(case)):
        if one.source.keys:
            is_line = isinstance(one.series, Series) and not one.series.steps
            groups[one.name, one.key, one.source.units, is_line].append(one)
    return [_entry(data, key[-1], case) for key, data in groups.items()]


def _entry(data: list[Data], is_line: bool, case: Case) -> dict[str, Any]:
    horizon = case.horizon
    first = min(data, key=lambda one: one.series.times[0])
    last = max(data, key=lambda one: one.series.times[-1])
    source, roles = first.source, [one.source.columns or {} for one in data]
    entry = {
        "file": first.name,
        "quantity": first.key,
        "ids": [one.id for one in data],
        "columns": {
            role: list(dict.fromkeys(title for own in roles for title in own[role]))
            for role in roles[0]
        },
        "units": [unit for unit in source.units if unit],
        "interpolation": "linear" if is_line else "step",
        "rows": max(len(one.series.times) for one in data),
        "first": _stamp(first, 0, case),
        "last": _stamp(last, -1, case),
        "first_s": first.series.times[0],
        "last_s": last.series.times[-1],
        "summaries": list(source.summaries),
    }
    flows = [one.series for one in data if isinstance(one.series, Series)]
    if first.key not in ("demand", "supply"):
        values = [value for one in data for value in one.series.values]
        return entry | {"min": float(min(values)), "max": float(max(values))} | _range(flows)
    total_kg = horizon * sum(mean_over(series, horizon) for series in flows)
    return entry | {"total_kg": total_kg} | _total(flows, horizon)


def _stamp(one: Data, row: int, case: Case) -> str | None:
    """The row's own, or else what the case's clock shows then."""
    if one.source.stamps:
        return spelled(one.source.stamps.at(row))
    return spelled(after(case.start, case.timezone, one.series.times[row])) if case.start else None


def _range(series: list[Series]) -> dict[str, Any]:
    """In the sheet's own unit."""
    stated = [one for each in series if (one := statement_of(each)) and one.units]
    if len(names := {name for one in stated for name in one.units}) != 1:
        return {}
    name, numbers = names.pop(), [number for one in stated for number in one.numbers]
    for kind in (units.PRESSURE, units.TEMPERATURE, units.FLOW, units.NUMBER, units.PRICE):
        with suppress(InputError):
            factor, offset, _ = map(float, units.find_unit(name, kind))
            ends = [round((end(numbers) - offset) / factor, 9) for end in (min, max)]
            return {"range": ends, "range_unit": name}
    return {}


def _total(flows: list[Series], horizon: float) -> dict[str, Any]:
    """Over the horizon, in the sheet's own amount."""
    stated = [statement for series in flows if (statement := statement_of(series))]
    if len(bases := set(b"".join(one.bases for one in stated))) != 1:
        return {}
    name = stated[0].units[0].rpartition("/")[0].replace(" ", "")
    name = name if name in units.MASS.units else _AMOUNTS.get(units.Basis(*bases), "Nm3")
    own = (
        Series(series.times, one.numbers, steps=series.steps)
        for series, one in zip(flows, stated, strict=True)
    )
    total = horizon * sum(mean_over(series, horizon) for series in own)
    return {"total": total / float(units.MASS.units[name].factor), "total_unit": name}


def histories(case: Case) -> list[dict[str, Any]]:
    """The same of the past days of uncertain entries."""
    conversion = conversion_at(case.gas, None, None)
    return [
        {
            "name": entry.name,
            "ids": list(past.demands),
            "unit": past.unit,
            "days": len(flows := mass_flows(past, conversion)),
            "mean": float(np.sum([np.mean(days) for days in past.demands.values()])),
            "mean_kg_s": float(flows.mean(axis=0).sum()),
        }
        for entry in case.uncertain
        if (past := entry.history)
    ]


def described(facts: dict[str, Any]) -> Iterator[Any]:
    """Both for the terminal."""
    for entry in facts["sheets"]:
        columns, span = entry["columns"], []
        for end in ("first", "last"):
            time = units.show(entry[f"{end}_s"], units.TIME)
            span.append(f"{entry[end]} ({time})" if entry[end] else time)
        by_row = f", by the ids in {listed(columns['id'])}" * bool(columns["id"])
        kind = "lines" if entry["interpolation"] == "linear" else "steps"
        rows = {
            "columns": f"{listed(columns['values'])}{by_row}; times in {listed(columns['time'])}",
            "unit": listed(entry["units"]) or "none",
            "times": f"{counted(entry['rows'], 'row')} as {kind}, from {span[0]} to {span[1]}",
        }
        if entry["summaries"]:
            rows["left out"] = f"{listed(entry['summaries'])}, under the last time"
        if "total" in entry:
            rows["total"] = (
                f"{round(entry['total'], 3):,.10g} {entry['total_unit']} within the horizon"
            )
        elif "range" in entry:
            rows["range"] = "{:,.8g} to {:,.8g} {}".format(*entry["range"], entry["range_unit"])
        elif "min" in entry:
            scale = " per MWh" if entry["quantity"] == "price" else ", in SI units"
            rows["range"] = f"{entry['min']:,.8g} to {entry['max']:,.8g}{scale}"
        whose = f" of {listed(entry['ids'])}" * (entry["ids"] != ["objective"])
        yield from (f"{entry['file']}: {entry['quantity']}{whose}", rows)
    for entry in facts["histories"]:
        mean = f"{entry['mean']:,.6g} {entry['unit']} in all"
        yield f"the history of {listed([entry['name']])}"
        yield {"columns": listed(entry["ids"]), "days": str(entry["days"]), "mean": mean}
