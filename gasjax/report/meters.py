"""An estimate in words and tables."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gasjax.network.display import Display, Scale
from gasjax.report import tables
from gasjax.report.answer import Answer
from gasjax.report.words import counted, lasting
from gasjax.results.estimate import Estimate, Leaks
from gasjax.schema.faults import listed, quoted, shown_of

_GROUPS, _MEMBERS = 3, 5  # of what cannot be told apart, in words
_NOTABLE = 0.02  # of a variance
_SPANS = 3  # of one kind of fault, in words
_FLOWS = "demand", "supply", "flow"


def answer(result: Estimate) -> Answer:
    shown, faults = Display(result.case), result.faults
    bad, is_wrong = faults["meter"].nunique(), bool(result.unexplained or len(result.losses))
    verdict = f"{bad or 'None'} of the {counted(len(result.meters), 'meter')} had a fault."
    if result.unexplained:
        verdict = f"The model does not explain {listed(result.unexplained)}. {verdict}"
    elif not len(result.losses):
        verdict = f"The tuned model explains the readings. {verdict}"
    details = [*leak_sentences(result, shown), state(result, shown), *insights(result)]
    if len(result.losses):
        verdict = f"{_leaking(result.losses)} {verdict}"
    elif isinstance(result, Leaks):
        verdict = f"No leak is found. {verdict}"
    details += [sensitivity(result, shown)] if isinstance(result, Leaks) else []
    actions = [
        f"Have {quoted(tag)} checked: {_faults_of(own, result, shown)}."
        for tag, own in faults.groupby("meter", sort=False)
    ]
    return Answer(verdict, "bad" if is_wrong else "good", details, actions[: tables.MOST_ROWS])


def _leaking(losses: pd.DataFrame) -> str:
    new, known = (losses["pipe"][losses["is_new"] == own].unique() for own in (True, False))
    if not len(known):
        return f"Gas leaks from {listed(new)}."
    news = f"There is a new leak in {listed(new)}" if len(new) else "No new leak is found"
    return f"{news}. Gas still leaks from {listed(known)}."


def state(result: Estimate, shown: Display) -> str:
    nodes, data = result.nodes, result.dataset
    worst, packed = nodes["pressure_final_std_bar"].idxmax(), float(data["linepack"][-1])
    error = shown.pressure.difference.rounded(nodes["pressure_final_std_bar"][worst], digits=2)
    when = f"At {shown.clock.text(result.case.horizon)}, the" if result.case.horizon else "The"
    linepack = shown.linepack(packed).within(packed, float(data["linepack_std"][-1]))
    return (
        f"{when} linepack is {linepack}. The pressure is least certain at {quoted(worst)}: "
        f"± {error}, as a standard deviation."
    )


def leak_sentences(result: Estimate, shown: Display) -> Iterator[str]:
    data = result.dataset
    for leak in result.losses.itertuples():
        low, high = (shown.flow.rounded(one, digits=3) for one in leak.flow_interval_kg_s)
        near, far = (
            f"{one / 1e3:.4g}"
            for one in np.round(leak.position_interval_m, -2 if leak.position_m > 2e3 else 0)
        )
        since = "the start" if not leak.start_s else _minute(shown, leak.start_s)
        flow = shown.flow.rounded(leak.flow_kg_s, digits=3)
        origin = result.case.pipes[leak.pipe].start
        text = (
            f"{quoted(leak.pipe)} loses {flow} ({low} to {high}) at {leak.position_m / 1e3:.3g} km "
            f"({near} to {far} km) from {quoted(origin)}, since {since}. "
            f"The readings first told at {_minute(shown, leak.alarm_s)}."
        )
        others = set(
            data["stretch_pipe"].values[data["stretch_loss"].values == leak.Index].tolist()
        ) - {leak.pipe}
        text += f" It could also lie in {listed(sorted(others))}." * bool(others)
        yield text + f" It could also be {leak.rivals}." * bool(leak.rivals)


def sensitivity(result: Leaks, shown: Display) -> str:
    smallest = result.smallest[result.usual_wait]
    best, worst = (
        f"{_flow(shown, smallest[id])} in {quoted(id)}"
        for id in (smallest.idxmin(), smallest.idxmax())
    )
    rate = counted(result.options["false_alarms"], "false alarm")
    return (
        f"Within {lasting(result.usual_wait)}, these meters would find a leak of {best}"
        + f", and {worst}" * (len(smallest) > 1)
        + f", with at most {rate} a year."
    )


def insights(result: Estimate) -> Iterator[str]:
    """What the meters cannot tell, and which one more would."""
    case, unseen = result.case, result.dataset["friction_is_unseen"].to_series()
    if case.pipes and not any(one.quantity in _FLOWS for one in case.meters.values()):
        yield (
            "No flow is metered, so friction and flow trade against each other: the pressures fit "
            "more friction with less flow as well."
        )
    for group in result.confounded[:_GROUPS]:
        most = shown_of(len(group), _MEMBERS)
        names = [f"the {name} of {quoted(id)}" for name, id in group[:most]]
        names += [f"{len(group) - most} more"] * (len(group) > most)
        yield f"The meters cannot tell apart {', '.join(names[:-1])} and {names[-1]}."
    if unseen.any():
        yield f"They say next to nothing of the friction of {listed(unseen.index[unseen])}."
    further = result.further_meter
    place = (
        f"at {quoted(further['node'])}" if "node" in further else f"in {quoted(further['edge'])}"
    )
    gains = [
        f"of the {name}s by {100 * gain:.0f} %"
        for name in ("pressure", "friction")
        if (gain := further[f"{name}_gain"]) >= _NOTABLE
    ]
    if gains:
        yield (
            f"A further meter would help most for the {further['quantity']} {place}: it would "
            f"lower the variance {' and '.join(gains)}."
        )


def meter_table(result: Estimate, most: int = tables.MOST_ROWS) -> tables.Table:
    """Those with faults first, and then those that fit worst."""
    shown = Display(result.case)
    meters = result.meters
    faults = dict(list(result.faults.groupby("meter")))
    order = np.lexsort(
        (-(meters["rms"] / meters["std"]).fillna(0), ~meters.index.isin(list(faults)))
    )

    def health(row: Any) -> str:
        told = [_faults_of(faults[row.Index], result, shown)] if row.Index in faults else []
        return "; ".join(told + ["not explained"] * (row.Index in result.unexplained))

    def opens(row: Any) -> dict[str, Any]:
        meter = result.case.meters[row.Index]
        return {"place": "node" if meter.node else "edge", "id": meter.node or meter.edge}

    columns = {
        "meter": lambda row: row.Index,
        "unit": lambda row: row.unit,
        "misfit before": lambda row: tables.number(row.rms_before, ".3g"),
        "after": lambda row: tables.number(row.rms, ".3g"),
        "faults": health,
    }
    return tables.table("Meters", meters.iloc[order], columns, most, opens)


def pipe_table(result: Estimate, most: int = tables.MOST_ROWS) -> tables.Table:
    """The most surely changed first."""
    pipes, shown = result.pipes, Display(result.case)
    order = np.argsort(
        -(pipes["friction_ratio"] - 1).abs() / pipes["friction_ratio_std"].clip(lower=1e-9),
        kind="stable",
    )
    columns = {
        "pipe": lambda row: row.Index,
        "friction ratio": lambda row: Scale("").within(row.friction_ratio, row.friction_ratio_std),
    }
    for wait, flows in result.smallest.items() if isinstance(result, Leaks) else ():
        columns[f"leak found in {lasting(wait)}"] = partial(_smallest, shown, flows)
    return tables.table(
        "Pipes", pipes.iloc[order], columns, most, lambda row: {"place": "edge", "id": row.Index}
    )


def node_table(result: Estimate, most: int = tables.MOST_ROWS) -> tables.Table:
    """The least certain first."""
    scale = Display(result.case).pressure
    nodes = result.nodes.sort_values("pressure_final_std_bar", ascending=False)
    columns = {
        "node": lambda row: row.Index,
        f"pressure [{scale.unit}]": lambda row: scale.number(row.pressure_final_bar, row.Index),
        f"± [{scale.difference.unit}]": lambda row: scale.difference.number(
            row.pressure_final_std_bar
        ),
    }
    return tables.table(
        "Pressures at the end", nodes, columns, most, lambda row: {"place": "node", "id": row.Index}
    )


def input_table(result: Estimate, most: int = tables.MOST_ROWS) -> tables.Table:
    columns = {
        "input": lambda row: row.Index,
        "value": lambda row: f"{row.value:.3g} ± {row.std:.2g}",
    }
    return tables.table("Random inputs", result.inputs, columns, most)


def accuracy(result: Estimate) -> dict[str, str]:
    meters, data = result.meters, result.dataset
    others, unused = int(data["other_tags"]), int((~data["reading_used"]).sum())
    passed = f"; {counted(others, 'other tag')} passed over" * bool(others)
    steps = counted(data.sizes["time"] - 1, "step")
    cells = counted(int(data["cells"].sum()), "cell")
    share = (meters["grid_error"] / meters["std"]).max()
    return {
        "readings": f"{meters['readings'].sum():,} fitted, {unused:,} left out{passed}",
        "grid": f"{steps}, {cells}; its error counts as noise, and is up to {share:.2g} of it",
    }


def _faults_of(own: pd.DataFrame, result: Estimate, shown: Display) -> str:
    told, unit = [], result.meters["unit"][own["meter"].iloc[0]]

    def when(span: Any) -> str:
        if span.from_s == span.to_s:
            return f"at {shown.clock.text(span.to_s)}"
        return shown.clock.during(span.from_s, span.to_s)

    for kind, spans in own.groupby("kind", sort=False):
        most, parts = shown_of(len(spans), _SPANS), []
        for span in spans.head(most).itertuples():
            size = f"of {span.size:+.3g} {unit}".rstrip() + " " if kind == "offset" else ""
            parts.append(size + when(span) + f" (or {span.rivals})" * bool(span.rivals))
        more = f" and {len(spans) - most} more times" * (len(spans) > most)
        told.append(f"{kind} {', '.join(parts)}{more}")
    return "; ".join(told)


def _smallest(shown: Display, flows: pd.Series, row: Any) -> str:
    return _flow(shown, flows[row.Index])


def _flow(shown: Display, flow: float) -> str:
    """None is found where the meters are blind, long before the flow is infinite."""
    return shown.flow.rounded(flow, digits=2) if flow < 1e4 else "none"


def _minute(shown: Display, time: float) -> str:
    return shown.clock.text(60 * round(time / 60))
