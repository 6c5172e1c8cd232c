"""What a report says of an optimised schedule, ahead of the study of that schedule."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gasjax.network.case import set_points, settings_of
from gasjax.network.display import Display
from gasjax.network.limits import CUT
from gasjax.report import costs, figures, savings
from gasjax.report.answer import Answer, limit_sentences, objective_of, subject
from gasjax.report.plots import maps, schedules
from gasjax.report.tables import Table, interval, table
from gasjax.report.views import View
from gasjax.report.words import percent
from gasjax.results.optimum import Optimum
from gasjax.schema.faults import quoted

_PER_PICTURE, _MOST_PICTURES = 3, 6
_TOLD = 4  # first changes of set points


def answer(optimum: Optimum, seen: View | None) -> Answer:
    """`seen` is its study, which an interrupted run lacks."""
    details = [*_safety(optimum), *_cost(optimum)]
    details += savings.sentences(optimum, Display(optimum.case))
    if seen:
        details += limit_sentences(seen)
    else:
        shown = Display(optimum.case)
        details += [
            f"{_breach(shown, limit)} with a probability of {percent(limit.probability)}."
            for limit in optimum.limits.query("probability > 0").head(3).itertuples()
        ]
    if not _verified(optimum):
        return Answer("This schedule was not verified. Do not rely on it.", "bad", details)
    if not optimum.feasible:
        return Answer("No schedule was found that is as safe as required.", "bad", details)
    verdict = "The new schedule keeps the limits" if len(optimum.limits) else "There are no limits"
    if optimum.case.inputs and len(optimum.limits):
        if optimum.options["per_limit"]:
            verdict = "The new schedule keeps its least safe limit"
        verdict += f" with a probability of {percent(optimum.probability)}"
    if optimum.mean_before > 0:
        change = optimum.mean / optimum.mean_before - 1
        how = f"{100 * abs(change):.1f} % {'less' if change < 0 else 'more'}"
        if optimum.case.objective.kind == "hydrogen-fed":
            verdict += f". It feeds {how} hydrogen than before"
        else:
            verdict += (
                f". It costs {how} than before" if len(optimum.limits) else f". The cost is {how}"
            )
    return Answer(f"{verdict}.", "good", details, list(_actions(optimum)))


def _actions(optimum: Optimum) -> Iterator[str]:
    """How the schedule begins. Its table has the rest."""
    shown, table = Display(optimum.case), optimum.schedule
    changed = table[~np.isclose(table["before"], table["after"], equal_nan=True)]
    firsts = changed.sort_values("time_s", kind="stable").drop_duplicates("compressor")
    for id, name in optimum.configurations.items():
        yield f"Run {quoted(id)} in its configuration {quoted(name)}."
    for row in firsts.head(_TOLD).itertuples():
        id, when = row.compressor, shown.clock.text(row.time_s)
        series, scale = set_points(optimum.case)[id], shown.set_point(id)
        earlier = [time for time in series.times if time < row.time_s]
        if np.isnan(row.after):
            yield f"At {when}, stop {quoted(id)}."
        elif series.steps or not row.time_s:
            yield f"At {when}, set {quoted(id)} to {scale.text(row.after, id)}."
        else:
            begin = max([0.0, *earlier])
            first = float(series.at(begin)) / settings_of(optimum.case)[id].unit[1]
            yield (
                f"From {shown.clock.text(begin)} to {when}, move {quoted(id)} evenly from "
                f"{scale.text(first, id)} to {scale.text(row.after, id)}."
            )
    yield "Then follow the schedule." if len(changed) else "Keep the schedule as it is."


def _breach(shown: Display, limit: Any) -> str:
    if limit.kind == CUT:
        return f"The demand at {quoted(limit.id)} is cut"
    return f"{subject(limit)} goes {shown.side(limit)}"


def _verified(optimum: Optimum) -> bool:
    return optimum.probability_interval != (0, 1)


def _safety(optimum: Optimum) -> Iterator[str]:
    if optimum.limits.empty:
        return
    if not optimum.case.inputs:
        if np.isfinite(before := optimum.probability_before):
            yield f"The old schedule {'kept the limits' if before == 1 else 'broke a limit'}."
        return
    singly = optimum.options["per_limit"]
    text = f"{'Each limit' if singly else 'All limits together'} must hold at all times"
    text += f" with a probability of {percent(optimum.required)}."
    if _verified(optimum):
        text += (
            f" Fresh runs of the simulator give {percent(optimum.probability)} "
            f"({interval(*optimum.probability_interval)} at {percent(optimum.confidence)} "
            "confidence)."
        )
    if np.isfinite(optimum.probability_before):
        text += f" The old schedule gave {percent(optimum.probability_before)}."
    yield text


def _cost(optimum: Optimum) -> Iterator[str]:
    text = objective_of(optimum.case, expected=bool(optimum.case.inputs))
    shown = Display(optimum.case)
    before, after = (costs.like(optimum, shown, one) for one in (optimum.mean_before, optimum.mean))
    if np.isfinite(optimum.mean_before) and np.isfinite(optimum.mean):
        yield f"{text} goes from {before} to {after}."
    elif np.isfinite(optimum.mean):
        yield f"{text} is {after}."


def pictures(optimum: Optimum, seen: View | None) -> Iterator[figures.Picture]:
    """The schedule, a few set points of one unit at a time."""
    alike = optimum.schedule.groupby("unit", sort=False)["compressor"].unique()
    groups = [
        ids[k : k + _PER_PICTURE].tolist()
        for ids in alike
        for k in range(0, len(ids), _PER_PICTURE)
    ]
    caption = "The set points before and after optimising"
    caption += ", against the tariff." if optimum.case.objective.price else "."
    for ids in groups[:_MOST_PICTURES]:
        yield figures.picture(caption, partial(schedules.schedule, optimum, ids), figures.WIDE)
    if not seen:
        draw = partial(maps.network, optimum.case)
        yield figures.picture("The network.", draw, maps.figure_size(optimum.case))._replace(
            is_map=True
        )


def tables(optimum: Optimum, seen: View | None) -> Iterator[Table]:
    """The tables of its study have its limits, but for the cuts."""
    shown = Display(optimum.case)
    limits = optimum.limits[optimum.limits["kind"] == CUT] if seen else optimum.limits
    if _verified(optimum) and len(limits):
        columns = {
            "limit of": lambda row: row.id,
            "broken if": shown.side,
            "probability": lambda row: percent(row.probability),
        }
        if optimum.case.inputs:
            heading = f"at {percent(optimum.confidence)} confidence"
            columns[heading] = lambda row: interval(row.low, row.high)
        yield table("Limits, as fresh runs of the simulator found them", limits, columns)


def accuracy(optimum: Optimum) -> Iterator[tuple[str, str]]:
    yield "Optimisation", "converged" if optimum.converged else "NOT converged"
    yield "Required probability", "confirmed" if optimum.feasible else "NOT confirmed"
    runs, gradients = (int(optimum.dataset[name]) for name in ("runs", "gradients"))
    yield "Work", f"{runs} runs, {gradients} gradients"
