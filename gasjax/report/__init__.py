"""Results for people: plots, a page of HTML, and summaries for the terminal."""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gasjax.studies.result import Result

__all__ = ["write_report"]


def write_report(
    result: "Result", path: str | os.PathLike[str], *, command: str | None = None
) -> None:
    """Write a result as one page of HTML that needs no other file and no network.

    Args:
        result: What `simulate`, `quantify`, `sweep` or `optimize` gave, or `load_result`.
        path: Ends in `.html`. The file is written whole or not at all.
        command: The command line that made the result, for the reader to repeat it.
    """
    from gasjax.report import page  # matplotlib is slow to import

    page.write(result, path, command)
