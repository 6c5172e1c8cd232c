"""Units that a sheet mentions in passing, such as in its title."""

import re
import unicodedata
from collections.abc import Iterable

from gasjax.schema import units
from gasjax.schema.units import Kind, Unit

# A word with any power of ten before it, unless it is the unit of some other number.
_WORD = re.compile(
    r"(?<![\w/])(?:1000 ?(?=[NS]?m3)|(?<!\d ))[^\W\d]\w+(?:\([agnü]\))?(?: ?/ ?\w+)*|\bt/[hd]\b"
)


def tabled_unit(spelling: str, kind: Kind | None = None) -> Unit | None:
    """Without pint, to which nearly any word is a unit."""
    compact = unicodedata.normalize("NFKC", spelling).replace(" ", "")
    kinds = [kind] if kind else [units.FLOW, units.PRESSURE, units.NUMBER]
    return next((one.units[compact] for one in kinds if compact in one.units), None)


def other_unit(texts: Iterable[str], used: str, kind: Kind) -> str | None:
    """A unit of this kind that the texts name, if they do not also name the one that is used."""
    text = unicodedata.normalize("NFKC", "\n".join(texts)[:10_000])
    text = re.sub(r" per (?=hour|day|second|h\b|d\b)", "/", text)
    own, others = units.find_unit(used[:80], kind), []
    for word in _WORD.findall(text):
        # "kWh" says nothing of the time.
        forms = [word, *(f"{word}/{time}" for time in ("s", "h", "d") if word != "cf")]
        if found := {unit for form in forms if (unit := tabled_unit(form, kind))}:
            if any(units.agreed(own, unit) for unit in found):
                return None
            others.append(word)
    return others[0] if others else None
