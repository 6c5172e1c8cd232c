"""The heading of a column, in a sheet or a data frame."""

import re
from typing import NamedTuple

_WITH_UNIT = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")


class Heading(NamedTuple):
    """A column's title, whole and split into a name and a unit in brackets."""

    title: str
    name: str
    unit: str


def split_heading(title: str, below: str = "") -> Heading:
    """`below` is its cell in a row of units. If both state one, both count."""
    title = " ".join(title.split())
    unit = (below[1:-1] if below[:1] in ("[", "(") else below).strip()
    if match := _WITH_UNIT.fullmatch(title[:300]):
        own = (match[2] or match[3] or "").strip()
        return Heading(title, match[1], own if unit in (own, "", "-") else f"{own} {unit}")
    return Heading(title, title, unit)
