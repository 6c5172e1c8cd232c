"""Summaries that fit one screen, the worst first."""

import itertools
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gasjax.network.display import SHARE, Display, chance
from gasjax.network.limits import (
    HYDROGEN,
    KINDS,
    LINEPACK,
    POWER,
    PRESSURE,
    QUALITIES,
    TEMPERATURE,
    VELOCITY,
    Limit,
    limits_of,
    overstep,
    shifts,
)
from gasjax.report import costs, operation, outages, savings, schedule
from gasjax.report.describe import period
from gasjax.report.ways import going, sudden_cause, ways
from gasjax.report.words import counted
from gasjax.results.start import broken_start
from gasjax.schema.faults import quoted, shown_of, visible
from gasjax.schema.units import BAR

if TYPE_CHECKING:
    from gasjax.results.estimate import Estimate
    from gasjax.results.optimum import Optimum
    from gasjax.results.simulation import Simulation
    from gasjax.results.study import Study
    from gasjax.results.sweep import Sweep

Part = str | dict[str, str] | Table  # a line, rows of names and values, or a table

_ROWS, _WAYS, _FAILURES = 6, 3, 25
_COLUMNS, _HOURS = 5, 25  # of a schedule


def show(parts: Iterable[Part]) -> None:
    console = Console(highlight=False)
    for part in filter(None, parts):
        if isinstance(part, dict):
            rows = Table.grid(padding=(0, 2))
            rows.add_column(style="dim", no_wrap=True)
            rows.add_column(overflow="fold")
            for name, value in part.items():
                rows.add_row(name, _text(value))
            console.print(rows)
        elif isinstance(part, Table):
            console.print("", part)
        else:
            console.print(_text(part), soft_wrap=True)


def summary(result: Any) -> Iterator[Part]:
    by_verb: dict[str, Any] = {
        "simulate": _simulation,
        "uq": _study,
        "sweep": _sweep,
        "optimize": _optimum,
        "outages": _outages,
        "capacity": _planning,
        "compare": _planning,
        "estimate": _estimate,
        "leaks": _estimate,
    }
    yield result.case.title
    yield period(result.case) * bool(result.case.start)
    yield broken_start(result.case, result.dataset)
    shown = Display(result.case)
    yield from by_verb[result.dataset.attrs["verb"]](result, shown)
    if "curtailed" in result.dataset:
        yield from _shortfall(result, shown)
    if "released_mean" in result.dataset and (lost := operation.losses(result, shown)):
        yield f"Released gas: {lost}."
    if not result.converged:
        lacks = "CONVERGED" if result.dataset.get("feasible", True) else "CONFIRMED AS SAFE"
        yield f"NOT {lacks}: see the messages on standard error."


def _text(text: str) -> Text:
    """Ids are text: neither markup nor control characters have an effect."""
    return Text(visible(text))


def _table(
    header: list[str], rows: Iterable[Iterable[str]], total: int, most: int = _ROWS
) -> Table:
    rows = list(islice(rows, shown_of(total, most)))
    more = f"and {total - len(rows):,} more" if total > len(rows) else None
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, caption=more, caption_justify="left")
    for position, name in enumerate(header):
        table.add_column(_text(name), justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_text, row))
    return table


def _estimate(result: "Estimate", shown: Display) -> Iterator[Part]:
    from gasjax.report import meters

    answer = meters.answer(result)
    yield from (answer.verdict, *answer.details)
    yield meters.accuracy(result)
    for table in (meters.meter_table, meters.pipe_table, meters.node_table, meters.input_table):
        most = 2 * _ROWS if table is meters.meter_table else _ROWS
        if (own := table(result, most)).rows:
            yield _table(own.head, own.rows, own.total, most)


def _simulation(result: "Simulation", shown: Display) -> Iterator[Part]:
    data, grid, nodes = result.dataset, result.grid, result.nodes
    names = ("algebraic", "semilinear", "Euler")
    shares = [(name, (grid.models == k).mean()) for k, name in enumerate(names) if grid.cells.size]
    eta = ", ".join(f"η_{k} {float(data[f'eta_{k}'].sum()):+.1e}" for k in "xtm")
    level, step = shown.pressure, shown.pressure.difference
    error = shown.error(BAR * float(data["pressure_error"].max()))
    yield {
        **(
            {costs.name(shown, result.case): costs.objective(result, shown)}
            if result.case.horizon
            else {}
        ),
        **({} if shown.objective.unit else {"indicators": eta}),
        "pressures": f"{level.span(data['pressure'].values, nodes.index)}, ± {error}",
        **_largest_flow(result, shown),
        **_gas(result, shown),
        **operation.balance(result, shown),
        "grid": f"{counted(len(grid.times) - 1, 'step')}, {counted(grid.cells.sum(), 'cell')}; "
        + ", ".join(f"{share:.0%} {name}" for name, share in shares if share),
    }

    def row(id: str) -> list[str]:
        left = margins[id]
        state = (
            "" if left == float("inf") else step.number(left, sign="+") + " BROKEN" * (left < -1e-5)
        )
        return [id, *(level.number(value, id) for value in nodes.loc[id]), state]

    lowest = nodes["pressure_min_bar"].to_dict()
    margins = dict.fromkeys(lowest, float("inf"))
    for limit, reach, _ in (
        _nearest(result, one) for one in limits_of(result.case) if one.quantity == PRESSURE
    ):
        margins[limit.id] = min(margins[limit.id], limit.sign * (limit.value / 1e5 - reach))
    order = sorted(margins, key=lambda id: (margins[id], lowest[id]))
    header = ["node", *(f"{name} [{level.unit}]" for name in ("min", "max", "final"))]
    header.append(f"to its limit [{step.unit}]")
    yield _table(header, map(row, order), len(order))
    yield from _zones(result, shown)
    if others := [one for one in limits_of(result.case) if one.quantity != PRESSURE or one.course]:
        yield _other_limits(result, others, shown)
    if len(events := operation.ranked(result.events)):
        told = (
            [one.id, operation.state(one.regime).removeprefix("is "), operation.span(shown, one)]
            for one in events.itertuples()
        )
        yield _table(["what", "state", "when"], told, len(events), 2 * _ROWS)
    if gradient := result.gradient:
        slopes = [(f"input {name}", [value]) for name, value in gradient["uncertain"].items()]
        controls = gradient["controls"].items()
        slopes += [(id, [one * shown.set_point(id).size for one in own]) for id, own in controls]
        slopes.sort(key=lambda pair: -max(map(abs, pair[1])))
        rows = ([name, _few(f"{value:+.4e}" for value in values)] for name, values in slopes)
        per = f"per unit, {step.unit}{', % of a share' * bool(result.case.gases)} or ratio"
        yield _table(["gradient by", per], rows, len(slopes))


def _largest_flow(result: "Simulation", shown: Display) -> dict[str, str]:
    at_ends = (abs(result.dataset[name]).max("time").to_series() for name in ("flow", "outflow"))
    peaks = np.maximum(*at_ends)
    if peaks.empty:
        return {}
    rows = {"flows": f"up to {shown.flow.text(peaks.max())}, in {quoted(peaks.idxmax())}"}
    if len(speeds := result.velocity.max()):
        fastest = shown.of(VELOCITY).text(speeds.max())
        rows["velocities"] = f"up to {fastest}, in {quoted(speeds.idxmax())}"
    return rows


def _zones(result: "Simulation", shown: Display) -> Iterator[Part]:
    scale, histories = shown.of(LINEPACK), result.dataset.get(LINEPACK.name)
    if histories is not None:
        rows = (
            [id, *map(scale.number, (own.iloc[0], own.min(), own.max(), own.iloc[-1]))]
            for id, own in histories.to_pandas().items()
        )
        ends = (f"{end} [{scale.unit}]" for end in ("at first", "min", "max", "final"))
        yield _table(["linepack of", *ends], rows, len(result.case.zones))


def _gas(result: "Simulation", shown: Display) -> dict[str, str]:
    """The ranges over time: of the temperature everywhere, and of the rest at the customers."""
    data, case, rows = result.dataset, result.case, {}
    takes = np.array([bool(node.demand) for node in case.nodes.values()])
    nodes, where = (takes, " at the customers") if case.gases and takes.any() else (slice(None), "")
    for name in list(case.gases)[1:]:
        shares = data["share"].sel(gas=name).values[:, nodes]
        rows[f"share of {name}"] = SHARE.span(shares, None) + where
    for one in (one for one in QUALITIES if one != HYDROGEN and one.name in data):
        values, reference = data[one.name].values, ""
        if one != TEMPERATURE:
            values, reference = (
                values[:, nodes],
                f"{where}, at {case.gas.reference_temperatures} °C",
            )
        rows[one.meaning] = shown.of(one).span(values, None) + reference
    return rows


def _nearest(result: "Simulation", limit: Limit) -> tuple[Limit, float, float]:
    """When its quantity is worst off: the limit, that in the unit of results, and the time [s]."""
    of, times = limit.quantity, result.dataset["time"].values
    history = result.dataset[of.name].sel({of.dimension: limit.id}).values
    step = (limit.sign * (of.size * history - shifts([limit], times)[:, 0])).argmax()
    return limit.at(times[step]), float(history[step]), times[step]


def _other_limits(result: "Simulation", limits: list[Limit], shown: Display) -> Table:
    def row(limit: Limit) -> tuple[float, list[str]]:
        quantity, kind = limit.quantity, KINDS[limit.kind]
        limit, reach, time = _nearest(result, limit)
        beyond = overstep([limit], np.array([reach * quantity.size])).item()
        scale = shown.of(quantity)
        name = quantity.name if quantity in (POWER, HYDROGEN) else quantity.meaning
        bound = f"{name} {kind.side} {scale.rounded(limit.value / quantity.size, limit.id)}"
        reached = f"{scale(reach, limit.id):.5g}{' BROKEN' * (beyond > 0)}"
        return -beyond, [limit.id, bound, reached, shown.clock.text(time)]

    # The value of a limit that varies is the one at that time.
    header = ["limit of", "broken if", "reaches", *["at"] * any(one.course for one in limits)]
    rows = (cells[: len(header)] for _, cells in sorted(map(row, limits)))
    return _table(header, rows, len(limits))


def _few(texts: Iterable[str], most: int = 4) -> str:
    texts = list(texts)
    return "  ".join(texts if len(texts) <= most else [*texts[: most - 1], "…", texts[-1]])


def _mean_name(result: "Study | Sweep | Optimum", shown: Display) -> str:
    name = costs.name(shown, result.case)
    return result.mean_name.replace("mean", "mean" if name == "objective" else f"mean {name}")


def _study(result: "Study", shown: Display) -> Iterator[Part]:
    limits, error = result.limits, float(result.dataset["joint_violation_error"])
    causes = result.sobol()["total"].sort_values(ascending=False)
    by_level = " + ".join(map(str, result.levels["points"]))
    rows = {
        _mean_name(result, shown): costs.objective(result, shown),
        "std": costs.spread(result, shown),
        "its causes": _few(f"{name} {share:.0%}" for name, share in causes.items()),
        "method": f"{result.method}, since {result.method_reason}",
        "points": by_level if len(result.levels) > 1 else str(result.points),
        "P(any limit broken)": chance(result.joint_violation, error),
        "P(no solution)": chance(result.no_solution),
    }
    unknown = {
        "its causes": not result.conditional_std or len(causes) < 2,
        "P(any limit broken)": limits.empty,
        "P(no solution)": not result.no_solution,
    }
    yield {name: value for name, value in rows.items() if not unknown.get(name)}

    def row(limit: Any) -> list[str]:
        shares = result.main_causes(limit.kind, limit.id) if limit.probability else {}
        shares = {} if len(causes) < 2 else shares
        cause = _few((f"{name} {share:.0%}" for name, share in shares.items()), most=3)
        return [
            *_risk(shown, limit, chance(limit.probability, limit.error)),
            sudden_cause(result, limit) or cause,
        ]

    if len(limits):
        header = ["limit of", "broken", "probability", "most at risk", "main cause"]
        worst = list(map(row, limits.head(_ROWS).itertuples()))
        width = len(header) - (not any(cells[-1] for cells in worst))
        yield _table(header[:width], (cells[:width] for cells in worst), len(limits))
    for way in itertools.islice(ways(result, shown), _WAYS):
        yield " "
        yield f"{quoted(way.limit.id)} is likeliest to {going(shown, way.limit)} if {way.words}."
        yield f"To replay that: gasjax simulate CASE {way.at}"


def _outages(result: Any, shown: Display) -> Iterator[Part]:
    yield outages.verdict(result)
    columns = outages.columns(result, shown)
    rows = ([cell(row) for cell in columns.values()] for row in result.table.itertuples())
    yield _table(list(columns), rows, len(result.table), _FAILURES)
    yield "--table and --report list them all." * (len(result.table) > _FAILURES + 1)


def _planning(result: Any, shown: Display) -> Iterator[Part]:
    from gasjax.report import planning

    for part in planning.summary(result):
        if isinstance(part, str):
            yield part
        elif part.rows:
            yield _table(part.head, part.rows, part.total, len(part.rows))


def _shortfall(result: Any, shown: Display) -> Iterator[Part]:
    def row(name: str, cut: Any) -> list[str]:
        return [name, operation.mass(shown, cut.mean_kg, total.mean_kg), _sampled(cut)]

    total, nodes = result.total_unserved, result.unserved.query("probability > 0")
    rows = [row("in total", total), *(row(one.Index, one) for one in nodes.itertuples())]
    yield _table(["unserved gas", "mean", "probability"], rows, len(rows))


def _risk(shown: Display, limit: Any, probability: str) -> list[str]:
    when = shown.clock.text(limit.time_s) if limit.probability and limit.time_s >= 0 else ""
    return [limit.id, shown.breach(limit), probability, when]


def _sampled(row: Any) -> str:
    return f"{row.probability:.3f} {_between((row.low, row.high))}"


def _sampled_limits(shown: Display, limits: Any) -> Iterator[Part]:
    if len(limits):
        rows = (_risk(shown, row, _sampled(row)) for row in limits.itertuples())
        yield _table(["limit of", "broken", "probability", "most at risk"], rows, len(limits))


def _between(interval: tuple[float, float], digits: str = ".3f") -> str:
    low, high = interval
    if digits == ".3f" and 0 < high < 0.001:  # which would read as certainty
        return f"[0, {high:.1e}]"
    return f"[{low:{digits}}, {high:{digits}}]" if low < high else ""


def _sweep(result: "Sweep", shown: Display) -> Iterator[Part]:
    rows = {"samples": f"{result.samples:,}, of which {result.failed:,} have no solution"}
    if result.failed < result.samples:
        rows[_mean_name(result, shown)] = costs.objective(result, shown)
    if result.failed < result.samples - 1:
        rows["std"] = shown.objective.within(result.std, np.ptp(result.std_interval) / 2)
    joint = f"{result.joint_violation:.4f} {_between(result.joint_violation_interval, '.4f')}"
    yield rows | {"P(any limit broken)": joint}
    yield from _sampled_limits(shown, result.limits)
    if result.options.get("points") and len(broken := np.flatnonzero(result.dataset["violated"])):
        yield f"The rows that break a limit, counted from 1: {_few(map(str, broken + 1), 20)}"


def _optimum(result: "Optimum", shown: Display) -> Iterator[Part]:
    def before(value: float, text: str) -> str:
        return f"; before: {text}" if np.isfinite(value) else ""

    singly, study = result.options["per_limit"], result.study
    name = "P(least safe limit holds)" if singly else "P(limits hold)"
    together = {"P(all hold)": f"{1 - study.joint_violation:.3f}"} if singly and study else {}
    yield {
        _mean_name(result, shown): costs.objective(result, shown)
        + before(result.mean_before, costs.like(result, shown, result.mean_before)),
        name: f"{result.probability:.3f} {_between(result.probability_interval)}"
        + before(result.probability_before, f"{result.probability_before:.3f}"),
        "required": f"{result.required:g}",
        **together,
        **savings.rows(result, shown),
        **{f"configuration of {id}": name for id, name in result.configurations.items()},
    }
    yield from _sampled_limits(shown, result.limits.query("probability > 0"))

    caption, head, rows, *_ = schedule.by_time(result)
    yield from (" ", f"{caption}.")
    for first in range(1, len(head), _COLUMNS):
        own = [0, *range(first, min(first + _COLUMNS, len(head)))]
        cells = ([row[k] for k in own] for row in rows)
        yield _table([head[k] for k in own], cells, len(rows), _HOURS)
    yield "The optimum is a local one." * result.converged
