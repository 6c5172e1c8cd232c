"""What differs among variants, in words and as one table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gasjax.network.display import Display, Scale
from gasjax.report import costs
from gasjax.report.answer import Answer
from gasjax.report.tables import MOST_ROWS, Table
from gasjax.results.comparison import Comparison
from gasjax.schema.faults import listed, quoted, shown_of

_PERCENT = Scale("%", 0.01)
_OF_EACH = 5  # rows of a quantity that are shown first
_ROUNDING = 1e-9


def answer(result: Comparison) -> Answer:
    shown, (first, *others) = Display(result.case), result.variants
    differing = _differing(result)
    details, failures = list(failures_of(result)), result.failures
    for name in (name for name in others if first not in failures and name not in failures):
        own = differing[differing["variant"] == name]
        own = own[(own["quantity"] != "risk") | (own["id"] == "")].groupby("quantity").head(1)
        parts = [f"{_label(result, shown, row)} {_change(shown, row)}" for row in own.itertuples()]
        details.append(f"{quoted(name)}: {'; '.join(parts) or 'nothing differs beyond its error'}.")
    return Answer(f"{listed(others, 8)} against {quoted(first)}.", None, details)


def failures_of(result: Comparison) -> Iterator[str]:
    for name, cause in result.failures.items():
        yield f"{quoted(name)} has no solution: {' '.join(cause.splitlines())}"


def table(result: Comparison, most: int | None = MOST_ROWS) -> Table:
    """The cost, the risk and the capacities, and the limits at which anything differs."""
    shown, every, keys = Display(result.case), result.table, ["quantity", "id", "kind"]
    failures = result.failures
    counts = every.groupby(keys, sort=False)["value"].transform("size")
    always = every[(every["kind"] == "") | (counts < len(result.variants) - len(failures))]
    chosen = pd.concat([always, _differing(result)])[keys].drop_duplicates()
    rank = chosen.groupby("quantity").cumcount().clip(lower=_OF_EACH).to_numpy()
    kept = chosen.iloc[rank.argsort(kind="stable")[: most and shown_of(len(chosen), most)]]
    place = {name: k for k, name in enumerate(every["quantity"].unique())}
    rows, groups = [], every.groupby(keys)
    for key in sorted(kept.itertuples(index=False), key=lambda key: place[key.quantity]):
        own = {row.variant: row for row in groups.get_group(tuple(key)).itertuples()}
        cells = (
            _cell(shown, own[name]) if name in own else "no solution" if name in failures else "–"
            for name in result.variants
        )
        rows.append([_label(result, shown, key), *cells])
    caption = "Each figure, and in brackets its difference from the first"
    return Table(caption, ["figure", *result.variants], rows, len(chosen))


def frame(result: Comparison) -> pd.DataFrame:
    """All figures, as numbers."""
    shown, rows = Display(result.case), dict[tuple[str, ...], dict[str, Any]]()
    first, *others = result.variants
    for row in result.table.itertuples():
        scale = _scale(shown, row)
        head = {"figure": _label(result, shown, row), "unit": scale.unit}
        cells = {row.variant: row.value, f"{row.variant} ±": row.error}
        if row.variant != first:
            name = f"{row.variant} less {first}"
            cells |= {name: row.difference, f"{name} ±": row.difference_error}
        numbers = {key: float(f"{own / scale.size:.6g}") for key, own in cells.items()}
        rows.setdefault((row.quantity, row.id, row.kind), head).update(numbers)
    names = [first, *(own for name in others for own in (name, f"{name} less {first}"))]
    columns = ["figure", "unit", *(own for name in names for own in (name, f"{name} ±"))]
    found = pd.DataFrame(rows.values(), columns=columns).replace([np.inf, -np.inf], np.nan)
    found = found.assign(**dict.fromkeys(result.failures, "no solution"))
    return found if result.converged else found.assign(remark="not converged")


def _differing(result: Comparison) -> pd.DataFrame:
    """By more than their errors; of each quantity, the largest against its value first."""
    table = result.table
    size, error = table["difference"].abs(), table["difference_error"].fillna(0.0)
    table = table.assign(share=size / (table["value"].abs() + size))
    table = table[(size > error) & (table["share"] > _ROUNDING)]
    place = table["quantity"].map({name: k for k, name in enumerate(table["quantity"].unique())})
    return table.iloc[np.lexsort([-table["share"], place.to_numpy(float)])]


def _scale(shown: Display, row: Any) -> Scale:
    plain = {"cost": shown.objective, "risk": _PERCENT, "capacity": shown.flow}
    return plain.get(row.quantity) or shown.of(row.kind).difference


def _label(result: Comparison, shown: Display, key: Any) -> str:
    if key.quantity == "cost":
        return costs.name(shown, result.case)
    if key.kind:
        return f"{key.quantity} {'of' if key.quantity == 'risk' else 'to'} {key.id} {key.kind}"
    return f"capacity at {key.id}" if key.id else "risk of any limit"


def _change(shown: Display, row: Any) -> str:
    text = _scale(shown, row).within(row.difference, row.difference_error)
    return "+" * (not text.startswith(("-", "–"))) + text


def _cell(shown: Display, row: Any) -> str:
    value = _scale(shown, row).within(row.value, row.error, with_error=False)
    return value if np.isnan(row.difference) else f"{value} ({_change(shown, row)})"
