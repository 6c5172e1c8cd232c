"""Who gets what gas, and when."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gasjax.network.display import SHARE
from gasjax.network.limits import PRESSURE, QUALITIES, Observable, limited_nodes
from gasjax.report.views import SimulationView, View
from gasjax.report.words import counted
from gasjax.schema.faults import quoted

_TRACE = 1e-4  # a share that is not worth a word
_TOLD = 3  # gases that get a sentence


def customers(seen: View) -> list[str]:
    """The nodes that have a demand; all, if none has."""
    known = seen.histories[PRESSURE].columns
    return [id for id in known if seen.case.nodes[id].demand] or list(known)


def watched(seen: View) -> list[str]:
    """The customers, and the other nodes that have a limit."""
    own = {*customers(seen), *limited_nodes(seen.case)}
    return [id for id in seen.histories[PRESSURE].columns if id in own]


def varying(seen: View) -> list[Observable]:
    """The qualities whose histories the result has, and that are not the same everywhere."""
    values = {one: seen.histories[one].to_numpy() for one in QUALITIES}
    return [
        one for one, own in values.items() if own.size and np.ptp(own) > 1e-6 * own.max() + 1e-9
    ]


def deliveries(seen: SimulationView) -> pd.DataFrame:
    """A row for each gas but the first and each customer that gets any, the earliest first.

    It has the `first`, `peak` and `final` shares, and the times `from_s` and `to_s` between which
    half the peak is passed.
    """
    rows = []
    for gas in list(seen.case.gases)[1:]:
        for id, own in seen.shares(gas)[customers(seen)].items():
            if (peak := own.max()) > _TRACE:
                span = _above(seen.times, own.to_numpy(), peak / 2)
                rows.append((gas, id, own.iloc[0], peak, *span, own.iloc[-1]))
    table = pd.DataFrame(rows, columns=["gas", "id", "first", "peak", "from_s", "to_s", "final"])
    return table.sort_values(["from_s", "peak"], ascending=[True, False], kind="stable")


def sentences(seen: SimulationView) -> Iterator[str]:
    for gas, own in list(deliveries(seen).groupby("gas", sort=False))[:_TOLD]:
        most, first = own.loc[own["peak"].idxmax()], own.iloc[0]
        text = f"{quoted(gas)} reaches {counted(len(own), 'customer')}"
        if early := int((own["first"] > _TRACE).sum()):
            text += " from the start" if early == len(own) else f", {early} of them from the start"
        elif first.from_s > 0:
            text += f", first {quoted(first.id)} at {seen.clock.text(first.from_s)}"
        yield f"{text}. Its share is highest at {quoted(most.id)}, with {SHARE.text(most.peak)}."


def _above(times: np.ndarray, values: np.ndarray, level: float) -> tuple[float, float]:
    """When they first rise above a level, and last fall below it."""
    first, last = np.flatnonzero(values >= level)[[0, -1]]
    rising, falling = [max(first - 1, 0), first], [min(last + 1, len(times) - 1), last]
    begin, end = (float(np.interp(level, values[own], times[own])) for own in (rising, falling))
    return begin, end
