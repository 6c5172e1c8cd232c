"""The capacity that can be offered, and what would raise it, in words and as tables."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from gasjax.network.case import curtailable
from gasjax.network.display import Display, Scale
from gasjax.network.limits import CUT, KINDS, PRESSURE, limits_of
from gasjax.report import tables
from gasjax.report.answer import Answer
from gasjax.report.tables import Table
from gasjax.report.words import counted
from gasjax.results.capacity import Capacity
from gasjax.schema.faults import listed, quoted, shown_of
from gasjax.schema.units import BAR

_OTHER_BOUNDS = {
    CUT: "the demand at {} is cut",
    "collapse": "the pressure at {} collapses",
    "supply_max": "{} can supply no more over the horizon",
    "flow": "{} can pass no more over the horizon",
    "non_return": "the gas cannot go back through {}",
    "source": "no given pressure reaches {}",
    "end_linepack": "the store {} ends too low",
}
_MEASURES = {"loop": "loop on {}", "power": "power at {}"}
_TOLD = 3


def answer(result: Capacity) -> Answer:
    table, shown = result.table, Display(result.case)
    rows = list(table.sort_values("flow_kg_s", kind="stable").itertuples())
    details = [
        f"At {quoted(row.Index)}: " * (not is_single(result)) + _sentence(result, shown, row)
        for row in rows[: 1 if is_single(result) else _TOLD]
        if row.limit_kind
    ]
    best = _best_gains(result).groupby("kind").head(1).head(_TOLD).itertuples()
    actions = [
        f"Each {_unit(shown, row).unit} {_measure(row, quoted)} adds {_gain(result, shown, row)}"
        + f" at {quoted(row.node)}" * (not is_single(result))
        + "."
        for row in best
    ]
    return Answer(verdict(result), "good" if table["flow_kg_s"].any() else "bad", details, actions)


def verdict(result: Capacity) -> str:
    table, shown, options = result.table, Display(result.case), result.options
    way = "fed in" if options["entry"] else "taken out"
    sure = f" with a probability of {100 * options['probability']:.10g} %" * bool(
        result.case.inputs
    )
    kept = f"{_kept(result)}{sure}" + ", also after any single failure" * options["n_1"]
    where = f"at {'each of ' * (len(table) > 1)}{listed(table.index)}"
    if not is_single(result):
        where = f"at each of {counted(len(table), 'node')} in turn"
    if not table["flow_kg_s"].any():
        return f"Nothing more can be {way} {where} such that {kept}."
    ends = table.sort_values("flow_kg_s", kind="stable").iloc[[0, -1]].itertuples()
    flows = " to ".join(dict.fromkeys(_flow(result, shown, row) for row in ends))
    return f"{flows[:1].upper()}{flows[1:]} more can be {way} {where}, and {kept}."


def _kept(result: Capacity) -> str:
    if limits_of(result.case):
        return "all limits hold"
    return "no demand is cut" if curtailable(result.case) else "no pressure collapses"


def is_single(result: Capacity) -> bool:
    """Whether it is one offer."""
    return result.options["together"] or len(result.table) == 1


def offers(result: Capacity, most: int | None = tables.MOST_ROWS) -> Table:
    shown, table = Display(result.case), result.table
    columns: dict[str, Callable[[Any], str]] = {
        "node": lambda row: row.Index,
        "capacity": lambda row: _flow(result, shown, row),
        "may be more by": lambda row: _scale(result, shown, row.Index).rounded(
            row.error_kg_s, digits=2
        ),
        "what binds": lambda row: row.limit_kind and f"{row.limit_id} {row.limit_kind}".strip(),
    }
    if result.case.horizon:
        columns["at"] = lambda row: row.limit_kind and shown.clock.text(row.time_s)
    if result.options["n_1"]:
        columns["with the loss of"] = lambda row: row.failure_id
    return tables.table("The flow that can be added", table, columns, most)


def gains(result: Capacity, most: int | None = tables.MOST_ROWS) -> Table:
    """With several offers, each measure stands with the node that it helps most."""
    shown, table = Display(result.case), _best_gains(result)
    columns: dict[str, Callable[[Any], str]] = {
        "what would help": lambda row: _measure(row, str).removeprefix("of "),
        "adds": lambda row: f"{_gain(result, shown, row)} per {_unit(shown, row).unit}",
    }
    if not is_single(result):
        columns["at"] = lambda row: row.node
    # A few of each kind come before many of one.
    rank = table.groupby("kind").cumcount().to_numpy()
    kept = table.iloc[sorted(rank.argsort(kind="stable")[: most and shown_of(len(table), most)])]
    return tables.table("What would help", kept, columns, None)._replace(total=len(table))


def schedule(result: Capacity) -> Iterator[Table]:
    """Of one offer."""
    shown = Display(result.case)
    for id, series in result.schedule().items() if is_single(result) else ():
        scale, size = shown.set_point(id), BAR if _is_pressure(result, id) else 1.0
        rows = [
            [shown.clock.text(time), scale.text(value / size, id)]
            for time, value in zip(series.times, series.values, strict=True)
        ]
        yield Table(f"The set point of {id} that carries it", ["time", id], rows, len(rows))


def accuracy(result: Capacity) -> list[tuple[str, str]]:
    table = result.table.query("flow_kg_s > 0")
    found = [
        ("Tolerances", "met" if result.converged else "NOT met"),
        ("Runs of the simulator", f"{int(result.dataset['runs'].max()):,} for a node at most"),
    ]
    for row in table.nsmallest(1, "probability").itertuples() if result.case.inputs else ():
        figures = f"{row.probability:.6g} ± {row.probability_error:.1g}"
        found.append((f"{_kept(result).capitalize()}, on fresh samples, with at least", figures))
    return found


def frame(result: Capacity) -> pd.DataFrame:
    """All offers, with their flows as numbers. One that nothing bounds is empty."""
    own, shown = offers(result, None), Display(result.case)
    table, rows = pd.DataFrame(own.rows, columns=own.head), list(result.table.itertuples())
    scales = [_scale(result, shown, row.Index) for row in rows]
    pairs = list(zip(rows, scales, strict=True))
    numbers = {
        "capacity": [_floored(row.flow_kg_s / scale.size) for row, scale in pairs],
        "may be more by": [float(f"{row.error_kg_s / scale.size:.2g}") for row, scale in pairs],
    }
    headings = {name: f"{name} [{scales[0].unit}]" for name in numbers}
    table = table.assign(**numbers).rename(columns=headings)
    return table if result.converged else table.assign(remark="not converged")


def _is_pressure(result: Capacity, id: str) -> bool:
    data = result.dataset
    return bool((data["knot_unit"].values[data["knot_id"].values == id] == "bar").all())


def _best_gains(result: Capacity) -> pd.DataFrame:
    """Of each measure that helps, at the node where it helps most."""
    data = result.dataset
    table = pd.DataFrame({key: data[f"measure_{key}"].values for key in ("id", "kind")})
    values = data["gain"].values
    table = table.assign(gain=values.max(axis=0), node=data["node"].values[values.argmax(axis=0)])
    table = table.assign(is_limit=~table["kind"].isin(_MEASURES)).query("gain > 0")
    return table.sort_values(["is_limit", "kind", "gain"], ascending=[True, True, False])


def _scale(result: Capacity, shown: Display, node: str) -> Scale:
    return shown.fed_at(node) if result.options["entry"] else shown.flow


def _flow(result: Capacity, shown: Display, row: Any) -> str:
    if math.isinf(row.flow_kg_s):
        return "any amount"
    scale = _scale(result, shown, row.Index)
    value = _floored(row.flow_kg_s / scale.size)
    return f"{value:,.{max(-_last_digit(value), 0)}f} {scale.unit}"


def _floored(flow: float) -> float:
    """Rounded down, since it is an offer."""
    if math.isinf(flow):
        return math.nan
    last = _last_digit(flow)
    return round(math.floor(flow / 10**last) * 10**last, -last)


def _last_digit(flow: float) -> int:
    return math.floor(math.log10(flow)) - 3 if flow else 0


def _unit(shown: Display, row: Any) -> Scale:
    """Of a measure, in that of the dataset."""
    if row.kind in _MEASURES:
        return Scale("km" if row.kind == "loop" else "MW")
    if row.kind == CUT or row.kind in KINDS:
        return shown.of(PRESSURE if row.kind == CUT else row.kind).difference
    return shown.flow


def _measure(row: Any, name: Callable[[str], str]) -> str:
    return "of " + _MEASURES.get(row.kind, f"{row.kind} eased at {{}}").format(name(row.id))


def _gain(result: Capacity, shown: Display, row: Any) -> str:
    return _scale(result, shown, row.node).rounded(row.gain * _unit(shown, row).size, digits=3)


def _sentence(result: Capacity, shown: Display, row: Any) -> str:
    if row.limit_kind in KINDS:
        kind = KINDS[row.limit_kind]
        what = f"the {kind.quantity.meaning} {kind.quantity.preposition} {quoted(row.limit_id)}"
        what += f" goes {kind.side} its limit"
    elif row.limit_id:
        what = _OTHER_BOUNDS[row.limit_kind].format(quoted(row.limit_id))
    else:
        what = "the linepack ends too low"
    is_timed = result.case.horizon and row.limit_kind in (*KINDS, CUT, "collapse")
    what += f" at {shown.clock.text(row.time_s)}" if is_timed else ""
    if row.failure_id:
        what = f"without the {row.failure_kind.replace('_', ' ')} {quoted(row.failure_id)}, {what}"
    if row.flow_kg_s:
        return f"Beyond that, {what}{' too often' * bool(result.case.inputs)}."
    risk = f", with a probability of {100 * (1 - row.probability):.3g} %" * bool(result.case.inputs)
    return f"As it is, {what}{risk}."
