"""What a schedule saves, what it borrows from the next day, and when its units stop."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from gasjax.network.case import clock_of
from gasjax.network.display import Display
from gasjax.network.goals import sense_of
from gasjax.report import costs
from gasjax.results.optimum import Optimum
from gasjax.schema.faults import quoted


def rows(optimum: Optimum, shown: Display) -> dict[str, str]:
    """Those that are known."""
    found, (first, last) = {}, optimum.linepack
    is_cost = sense_of(optimum.case.objective) > 0
    if is_cost and optimum.feasible and np.isfinite(saving := optimum.mean_before - optimum.mean):
        share = f", or {abs(saving) / optimum.mean_before:.1%}" if optimum.mean_before > 0 else ""
        found["saving" if saving >= 0 else "extra cost"] = (
            costs.like(optimum, shown, abs(saving)) + share
        )
    if first > 0 and optimum.case.horizon:
        scale = shown.linepack(first)
        found["linepack"] = f"from {scale.text(first)} to {scale.text(last)}"
        if len(gases := list(optimum.case.gases)) > 1:
            found["linepack"] += f", counted as so many moles of {quoted(gases[0])}"
    return found


def sentences(optimum: Optimum, shown: Display) -> Iterator[str]:
    known = rows(optimum, shown)
    if "saving" in known:
        yield f"The saving over the case's own schedule is {known['saving']}."
    if "linepack" in known:
        yield f"The {'mean ' * bool(optimum.case.inputs)}linepack goes {known['linepack']}."
    for id in optimum.running:
        if off := stops(optimum, id):
            yield f"{quoted(id)} is off {off}."
    if optimum.converged:
        yield "The optimum is a local one: a quite different schedule may be better still."


def stops(optimum: Optimum, id: str) -> str:
    points = [*optimum.running.get(id, ()), [optimum.case.horizon, True]]
    spans = ((begin, end) for (begin, on), (end, _) in pairwise(points) if not on)
    return " and ".join(clock_of(optimum.case).during(begin, end) for begin, end in spans)
