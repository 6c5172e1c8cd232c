"""The sections of an estimate's page."""

from functools import partial
from typing import Any

from gasjax.report import figures, meters
from gasjax.report.plots import maps
from gasjax.report.plots import meters as plots
from gasjax.results.estimate import Estimate
from gasjax.schema.faults import quoted

_MOST_METERS = 12  # whose readings are drawn
_HEIGHT = 2.6  # [in]


def sections(result: Estimate) -> dict[str, Any]:
    case, first, width = result.case, meters.meter_table(result), figures.WIDE[0]
    caption = "The meters by their health" + ", and where gas leaks" * bool(len(result.losses))
    pictures = [
        figures.picture(f"{caption}.", partial(plots.meters, result), maps.figure_size(case))
    ]
    for tag, *_ in first.rows[:_MOST_METERS] if case.horizon else ():
        caption = f"{quoted(tag)} against the model, before and after the fit."
        pictures.append(
            figures.picture(caption, partial(plots.readings, result, tag), (width, _HEIGHT))
        )
    if case.pipes:
        size = width, 1 + 0.22 * min(len(case.pipes), plots.MOST_PIPES)
        caption = "The friction of the pipes, over that of the case, with 95 % intervals."
        pictures.append(figures.picture(caption, partial(plots.frictions, result), size))
    every = (one(result) for one in (meters.node_table, meters.pipe_table, meters.input_table))
    return {
        "first": first,
        "overview": pictures,
        "tables": [one for one in every if one.rows],
        "accuracy": [(name.capitalize(), text) for name, text in meters.accuracy(result).items()],
    }
