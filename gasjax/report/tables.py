"""The tables of a report, as text."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasjax.network.display import SHARE, Scale
from gasjax.network.limits import KINDS, LINEPACK, POWER, VELOCITY, WOBBE, Observable
from gasjax.report import costs, gases, operation
from gasjax.report.views import OptimumView, SimulationView, StudyView, SweepView, View, extremes_of
from gasjax.report.ways import going, ways
from gasjax.report.words import counted, percent, rarely
from gasjax.schema.faults import shown_of
from gasjax.schema.units import BAR

MOST_ROWS = 30  # the saved result has the rest
_FASTEST = 10


class Table(NamedTuple):
    caption: str
    head: list[str]
    rows: list[list[str]]
    total: int  # rows before the cut
    opens: Sequence[Mapping[str, Any]] = ()  # what a click on each row shows on the map


def number(value: float, form: str = ".2f") -> str:
    return format(value + 0.0, form) if np.isfinite(value) else "–"


def interval(low: float, high: float) -> str:
    """Of a probability."""
    if 0 < high < 0.001:
        return f"{rarely(low)} to {rarely(high)}"
    form = ".3f" if 0 < high - low < 2e-4 else ".2f" if 0 < high - low < 2e-3 else ".1f"
    return f"{number(100 * low, form)} to {number(100 * high, form)} %"


def table(
    caption: str,
    frame: pd.DataFrame,
    columns: dict[str, Callable[[Any], str]],
    most: int | None = MOST_ROWS,
    opens: Callable[[Any], Mapping[str, Any]] | None = None,
) -> Table:
    """Each column is made from a row of `frame`."""
    kept = list(frame.iloc[: most and shown_of(len(frame), most)].itertuples())
    rows = [[cell(row) for cell in columns.values()] for row in kept]
    return Table(caption, list(columns), rows, len(frame), list(map(opens, kept)) if opens else ())


def place_of(quantity: Observable) -> str:
    """What has it, on the map."""
    return {"nodes": "node", "zones": "zone"}.get(quantity.table, "edge")


def _by_index(place: str) -> Callable[[Any], Mapping[str, Any]]:
    return lambda row: {"place": place, "id": row.Index}


def tables(seen: View) -> Iterator[Table]:
    """Those that have rows."""
    every = [_limits(seen), _unserved(seen), _nodes(seen)]
    if isinstance(seen, StudyView):
        every.insert(1, _ways(seen))
    if isinstance(seen, SimulationView):
        every[1:1] = [_deliveries(seen)]
        every += [_events(seen), _edges(seen)]
    every += [_zones(seen), _velocities(seen), _qualities(seen)]
    if seen.power.to_numpy().any():
        every.append(_compressors(seen))
    if isinstance(seen, SweepView):
        columns = {
            "sample": lambda row: str(row.Index),
            "cause": lambda row: row.cause,
            "node": lambda row: row.node,
            "time": lambda row: seen.clock.text(row.time_s),
        }
        every.append(table("Samples without a solution", seen.result.failures, columns))
    return (one for one in every if one.rows)


def _limits(seen: View) -> Table:
    columns = {"limit of": lambda row: row.id, "broken if": seen.shown.breach}
    if seen.random:
        columns["probability"] = lambda row: percent(row.probability, row.high)
        columns["error range"] = lambda row: interval(row.low, row.high)
    else:
        columns["state"] = lambda row: "broken" if row.probability else "holds"
    if not seen.steady:
        columns["worst at"] = lambda row: seen.clock.text(row.time_s)

    def opens(row: Any) -> dict[str, Any]:
        return {"place": place_of(KINDS[row.kind].quantity), "id": row.id, "time": row.time_s}

    margin = "margin of the mean" if seen.random else "margin"
    columns[margin] = lambda row: seen.shown.of(row.kind).difference.text(row.margin)
    return table("Limits, the worst first", seen.limits, columns, opens=opens)


def _ways(seen: StudyView) -> Table:
    rows = [
        [f"{way.limit.id} {going(seen.shown, way.limit, 's')} if {way.words}.", way.at]
        for way in ways(seen.result, seen.shown)
    ]
    head = ["what happens", "to replay it with gasjax simulate"]
    return Table("The likeliest way for each limit to break", head, rows[:MOST_ROWS], len(rows))


def _unserved(seen: View) -> Table:
    cut, columns = seen.result.unserved, {"node": lambda row: row.Index}
    if isinstance(seen, SimulationView):
        cut = cut[cut > 0].sort_values(ascending=False).to_frame("mean_kg")
    scale = seen.shown.amount(np.nanmax(cut["mean_kg"].to_numpy(), initial=0.0))
    columns[f"{'mean' if seen.random else 'unserved'} [{scale.unit}]"] = lambda row: scale.number(
        row.mean_kg
    )
    if "probability" in cut:
        columns["probability"] = lambda row: percent(row.probability)
        columns["error range"] = lambda row: interval(row.low, row.high)
    return table("Unserved gas", cut, columns)


def _deliveries(seen: SimulationView) -> Table:
    columns = {
        "node": lambda row: row.id,
        "gas": lambda row: row.gas,
        "highest share [%]": lambda row: SHARE.number(row.peak),
    }
    if not seen.steady:
        columns["above half that from"] = lambda row: seen.clock.text(row.from_s)
        columns["until"] = lambda row: seen.clock.text(row.to_s)
        columns["at the end [%]"] = lambda row: SHARE.number(row.final)
    return table("Who gets what and when, by mole", gases.deliveries(seen), columns)


def _qualities(seen: View) -> Table:
    def span(of: Observable, row: Any) -> str:
        low, high = (
            seen.shown.of(of).number(end)
            for end in seen.histories[of][row.Index].agg(["min", "max"])
        )
        return low if low == high else f"{low} to {high}"

    varying = gases.varying(seen)
    columns: dict[str, Callable[[Any], str]] = {"node": lambda row: row.Index}
    columns |= {f"{one.meaning} [{seen.shown.of(one).unit}]": partial(span, one) for one in varying}
    caption = f"The {'mean ' * seen.random}gas at customers and limits"
    if any(one.unit == WOBBE.unit for one in varying):
        caption += f", gross and at {seen.case.gas.reference_temperatures} °C"
    return table(caption, pd.DataFrame(index=gases.watched(seen) if varying else []), columns)


def _events(seen: SimulationView) -> Table:
    columns: dict[str, Callable[[Any], str]] = {
        "what": lambda row: row.id,
        "state": lambda row: operation.state(row.regime).removeprefix("is "),
        "when": partial(operation.span, seen.shown),
    }
    return table(
        "Rules, leaks, caps, trips and curtailment", operation.ranked(seen.result.events), columns
    )


def _nodes(seen: View) -> Table:
    scale = seen.shown.pressure
    columns = {"node": lambda row: row.Index} | _extremes(seen, scale, "pressure")
    caption = "Mean pressures" if seen.random else "Pressures"
    kind = "absolute" if scale.zeros is None else "gauge"
    return table(
        f"{caption} ({kind}), the worst first",
        seen.nodes.dropna(),
        columns,
        opens=_by_index("node"),
    )


def _edges(seen: SimulationView) -> Table:
    columns = {"edge": lambda row: row.Index} | _extremes(seen, seen.shown.flow, "flow")
    columns.pop("at", None)
    return table(
        "Flows into the edges, the busiest first", seen.edges, columns, opens=_by_index("edge")
    )


def _zones(seen: View) -> Table:
    scale, histories = seen.shown.of(LINEPACK), seen.histories[LINEPACK]
    histories = seen.of_day(LINEPACK.name) if histories.empty else histories
    columns = {"zone": lambda row: row.Index}
    if not seen.steady:
        columns[f"at first [{scale.unit}]"] = lambda row: scale.number(histories[row.Index].iloc[0])
    caption = f"{'Mean linepack' if seen.random else 'Linepack'} by zone"
    rows = pd.DataFrame() if histories.empty else extremes_of(histories)
    return table(
        caption, rows, columns | _extremes(seen, scale, "linepack"), opens=_by_index("zone")
    )


def _velocities(seen: View) -> Table:
    scale, speeds = seen.shown.of(VELOCITY), seen.of_day(VELOCITY.name)
    rows = (
        pd.DataFrame()
        if speeds.empty
        else extremes_of(-speeds).sort_values("lowest", kind="stable")
    )
    columns: dict[str, Callable[[Any], str]] = {
        "pipe": lambda row: row.Index,
        f"highest [{scale.unit}]": lambda row: scale.number(-row.lowest),
    }
    if not seen.steady:
        columns["at"] = lambda row: seen.clock.text(row.lowest_at)
    caption = f"Velocities{' of the mean day' * seen.random}, the fastest first"
    return table(caption, rows, columns, _FASTEST, _by_index("edge"))


def _extremes(seen: View, scale: Scale, name: str) -> dict[str, Callable[[Any], str]]:
    def cell(end: str) -> Callable[[Any], str]:
        return lambda row: scale.number(getattr(row, end), row.Index)

    if seen.steady:
        return {f"{name} [{scale.unit}]": cell("final")}
    return {
        f"lowest [{scale.unit}]": cell("lowest"),
        "at": lambda row: seen.clock.text(row.lowest_at),
        f"highest [{scale.unit}]": cell("highest"),
        f"final [{scale.unit}]": cell("final"),
    }


def _compressors(seen: View) -> Table:
    columns, power = {"compressor": lambda row: row.Index}, seen.shown.of(POWER)
    if seen.steady:
        columns[f"power [{power.unit}]"] = lambda row: power.number(row.final)
    else:
        energy = np.trapezoid(seen.power.to_numpy(float), seen.hours, axis=0)
        by_id = dict(zip(seen.power.columns, energy, strict=True))
        columns |= {
            f"highest [{power.unit}]": lambda row: power.number(row.highest),
            f"final [{power.unit}]": lambda row: power.number(row.final),
            "energy [MWh]": lambda row: number(by_id[row.Index] / 1000, ",.2f"),
        }
    if isinstance(seen, SimulationView) and (fuel := seen.result.fuel).any():
        scale = seen.shown.amount(fuel.max())
        columns[f"fuel [{scale.unit}]"] = lambda row: scale.number(fuel[row.Index])
    return table(
        "Mean shaft power" if seen.random else "Shaft power",
        seen.compressors,
        columns,
        opens=_by_index("edge"),
    )


def _mean_of(result: Any) -> str:
    return result.mean_name.replace("mean", "Mean of the objective")


def accuracy(seen: View) -> Iterator[tuple[str, str]]:
    """What was reached, and with how much work."""
    result, data = seen.result, seen.data
    fixed = [name for name in ("dt", "dx", "model") if result.options.get(name)]
    met = f"met, apart from the error of fixing {', '.join(fixed)}" if fixed else "met"
    yield "Tolerances", met if result.converged else "NOT met"
    if isinstance(seen, SimulationView):
        if result.objective:  # it is zero unless a compressor runs for some time
            yield "Objective", costs.objective(result, seen.shown)
    elif isinstance(seen, StudyView):
        if result.conditional_mean:
            yield _mean_of(result), costs.objective(result, seen.shown)
        if len(seen.limits) and not isinstance(seen, OptimumView):
            risk, error = result.joint_violation, float(data["joint_violation_error"])
            rare = 0 < risk < 0.001 and error < risk
            doubt = f"{error:.2g}" if rare else f"{100 * error:.2g} points"
            yield "Any limit broken", f"{percent(risk, risk + error)} ± {doubt}"
        yield "Method", f"{result.method}, since {result.method_reason}"
        if seen.case.correlation:
            yield "Sobol indices", "correlated inputs share what they have in common"
        yield "Samples solved", f"{result.points} on {counted(len(result.levels), 'level')}"
    else:
        if result.conditional_mean:
            yield _mean_of(result), costs.objective(result, seen.shown)
        within = interval(*result.joint_violation_interval)
        yield "Any limit broken", f"{percent(result.joint_violation)} ({within})"
        confidence = percent(result.confidence)
        yield "Samples", f"{result.samples}; the intervals are at {confidence} confidence"
    errors = data["pressure_error"]
    if isinstance(seen, StudyView) and seen.limited:
        errors = errors.sel(node=list(seen.limited))
    if errors.size:
        where = " at nodes with limits" if isinstance(seen, StudyView) and seen.limited else ""
        yield f"Largest error of a pressure{where}", seen.shown.error(BAR * float(errors.max()))
    if "cells" in data:
        grid = result.grid
        steps = counted(len(grid.times) - 1, "time step")
        yield "Grid", f"{counted(int(grid.cells.sum()), 'cell')}, {steps}, scheme {grid.scheme}"
    for name, share in seen.case.variance_kept.items():
        yield f"Variance kept of “{name}”", percent(share)
