"""What the page, the terminal and the table show of a capacity or a comparison."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from gasjax.report import capacity, comparison
from gasjax.report.answer import Answer
from gasjax.report.tables import Table
from gasjax.results.capacity import Capacity
from gasjax.results.comparison import Comparison

Planning = Capacity | Comparison

_OFFERS, _GAINS, _FIGURES = 50, 6, 20  # rows on a terminal
_MOST_ROWS = 200


def answer(result: Planning) -> Answer:
    return capacity.answer(result) if isinstance(result, Capacity) else comparison.answer(result)


def frame(result: Planning) -> pd.DataFrame:
    return capacity.frame(result) if isinstance(result, Capacity) else comparison.frame(result)


def summary(result: Planning) -> Iterator[str | Table]:
    if isinstance(result, Comparison):
        yield from comparison.failures_of(result)
        yield comparison.table(result, _FIGURES)
        return
    yield capacity.verdict(result)
    yield from capacity.answer(result).details * capacity.is_single(result)
    yield capacity.offers(result, _OFFERS)
    yield capacity.gains(result, _GAINS)


def sections(result: Planning) -> dict[str, Any]:
    """Of the page."""
    from gasjax.report import figures  # and with it matplotlib
    from gasjax.report.plots import maps, planning

    if isinstance(result, Comparison):
        counts = result.table.query("kind == ''")["quantity"].value_counts(sort=False)
        pictures = [
            figures.picture(
                f"The {name} of each variant.",
                partial(planning.differences, result, name),
                (figures.WIDE[0], min(1.2 + 0.22 * count, 9.0)),
            )
            for name, count in counts.items()
        ]
        met = "met" if result.converged else "NOT met"
        accuracy = [("Tolerances", met), ("Shared samples", f"{result.options['samples']:,}")]
        first = comparison.table(result, _MOST_ROWS)
        return {"first": first, "overview": pictures, "accuracy": accuracy}
    size, gains = maps.figure_size(result.case), capacity.gains(result)
    drawn = {"The flow that can be added.": planning.capacity}
    if gains.rows:
        drawn["What a loop would add. Rings mark the limits and stations that count."] = (
            planning.gains
        )
    return {
        "first": capacity.offers(result, _MOST_ROWS),
        "overview": [
            figures.picture(text, partial(draw, result), size) for text, draw in drawn.items()
        ],
        "tables": [*[gains] * bool(gains.rows), *capacity.schedule(result)],
        "accuracy": capacity.accuracy(result),
    }
