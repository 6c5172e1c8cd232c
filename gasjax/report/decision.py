"""What a page or a workbook opens with, for a result of any verb."""

import re

from gasjax.report import meters, optimum, outages, planning
from gasjax.report.answer import Answer, answer
from gasjax.report.views import View, view
from gasjax.results.estimate import Estimate
from gasjax.results.optimum import Optimum
from gasjax.results.outages import Outages
from gasjax.results.result import Result

# A note on a sheet begins with its path, as the case names it. The reader gets only the name.
_FOLDERS = re.compile(r"""^([A-Za-z]:)?[^:"]*[/\\](?=[^:"/\\]+\.[A-Za-z]{3,4}[,: ])""")


def view_of(result: Result) -> View | None:
    """None for failures, offers and variants, and for an optimum that has no study."""
    is_bare = isinstance(result, Outages | planning.Planning) or (
        isinstance(result, Optimum) and not result.study
    )
    return None if is_bare else view(result)


def of(result: Result, seen: View | None = None) -> Answer:
    if isinstance(result, planning.Planning):
        return planning.answer(result)
    if isinstance(result, Outages):
        return outages.answer(result)
    if isinstance(result, Estimate):
        return meters.answer(result)
    seen = seen or view_of(result)
    return (
        optimum.answer(result, seen)
        if isinstance(result, Optimum)
        else answer(seen or view(result))
    )


def warnings_of(result: Result) -> list[str]:
    return [_FOLDERS.sub("", warning) for warning in result.warnings]
