"""Case files that are far too large, known by their text, since parsing would take a minute."""

import re

from gasjax.errors import InputError
from gasjax.schema.sizes import MAX_ELEMENTS, MAX_SERIES_POINTS, MAX_TABLE_POINTS, TOO_MANY_ELEMENTS

_PROSE = re.compile(r""""(?:[^"\\\n]++|\\.)*+"|'[^'\n]*+'|#.*""")  # strings and comments
_RUN_OF_POINTS = re.compile(r"(?:\[[^][]*+\]\s*+,\s*+)++")
_TABLES_PER_ELEMENT = 3  # its own, that of its series, and one to spare


def check_counts(text: str, name: str) -> None:
    """Only what is surely beyond a limit is refused. The case counts the rest exactly."""
    if max(map(text.count, "[=")) <= min(MAX_ELEMENTS, MAX_SERIES_POINTS):
        return
    bare = _PROSE.sub("", text)
    for run in _RUN_OF_POINTS.finditer(bare):
        if run[0].count("[") > MAX_SERIES_POINTS:
            line = bare.count("\n", 0, run.start()) + 1
            raise InputError(
                f"{name}: the series in line {line} has more than {MAX_SERIES_POINTS} points; "
                "thin it out"
            )
    if bare.count("[") > MAX_TABLE_POINTS:
        raise InputError(
            f"{name}: its series hold more than {MAX_TABLE_POINTS} points; thin them out"
        )
    edges = len(re.findall(r"from(?<![\w-]from)[ \t]*+=", bare))
    tables = bare.count("{") + len(re.findall(r"\n[ \t]*+\[[^][,\n]*+\]", bare))
    if edges > MAX_ELEMENTS or tables > _TABLES_PER_ELEMENT * MAX_ELEMENTS:
        raise InputError(f"{name}: {TOO_MANY_ELEMENTS}")
