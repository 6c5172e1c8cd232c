"""Units as they stand in headings and titles: among words, with multiples, gross or net."""

import re
from fractions import Fraction
from functools import cache, lru_cache
from unicodedata import normalize

from gasjax.errors import InputError
from gasjax.schema.faults import listed, quoted
from gasjax.schema.units import (
    FLOW,
    NUMBER,
    PRESSURE,
    PRICE,
    TEMPERATURE,
    Kind,
    Unit,
    agreed,
    find_unit,
)

THOUSANDS = r"thousands?|tausend|tsd|milliers?|duizend|'?000'?s|'000|10\^3|[x×*] ?1[., ]?000"
MILLIONS = r"million(?:s|en)?|mio|miljoen|millones|10\^6"
# What could be a multiple: the numerals of Europe's languages and of others in Latin letters,
# powers of ten, the prefixes of units, and any word in a script whose numerals are not listed.
NUMERAL = re.compile(
    rf"""(?ix)(?<![\w@])(?<!\d[.,:/\ -])(?:(?-x:{THOUSANDS}|{MILLIONS})
    |mi[ai]|mij[eë]|mil|mila|miles|mill?e|ml[nd]|mrd|[mb]n|thsd?|tys|tis|bin|ribu|juta|ngh[ìi]n
    |(?:\w*tausend|\w*duizend|thous|hund[er]|tus[ei]n|þús|tuha[nt]|t[uū]kst|tysi|tis[iíou][cčć]
      |hiljad|eze?r|binler|miglia|mill[aoó]|[mb]ill?[ijyh][aeoóõu]|lakh|crore|centaine|ciento
      |multipli|т[иы]с|хил|м[иі]л|мл[нр]|χιλ|εκατ)\w*
    |[x×*]\ ?10+|10*(?:[.,\ ]?000)+'?s?|100s?|10\^\d|1?e\+?0?[2-9]
    |(?-i:[kKMT]M?(?:[NS]?m3|Dth|scf|EUR|USD)\S*
      |(?:(?:^|(?<=in\ ))K|(?:^|(?<=in\ )|(?<=[(\[]))(?:k|MM?))(?!.?\w))
    )(?!\w|[.,:/-]\d)|(?-i:[\u0530-\u1bff\u3040-\ud7ff]+)"""
)
_PREFIX = rf"(?i:{THOUSANDS}|{MILLIONS}|(?<!\d )(?<![.,])1[., ]?000)\.? ?(?:of |de )?"
# A word with any multiple before it, unless it is the unit of some other number.
_WORD = re.compile(rf"(?<![\w/])(?:{_PREFIX}|(?<!\d ))[^\s\d()\[\],;:/]+\d?(?:/\w+)*")
_POSTFIX = re.compile(rf"(?i)([^\s\[(]+)[])]? [\[(]?({THOUSANDS}|{MILLIONS})[])]*$")
_BASES = {
    "gross": "H[so]|PCS|(?i:GCV|HHV|(?:gross|higher) (?:calorific|heating) value|Brennwert)",
    "net": "H[iu]|PCI|(?i:NCV|LHV|(?:net|lower) (?:calorific|heating) value|Heizwert)",
}
_BASIS = rf"\b(?:{'|'.join(_BASES.values())})\b"


def energy_bases(text: str) -> set[str]:
    """The calorific values that it names, of "gross" and "net"."""
    text = text.replace("_", " ")
    return {basis for basis, names in _BASES.items() if re.search(rf"\b(?:{names})\b", text)}


def without_basis(text: str) -> str:
    return re.sub(rf" ?[(\[]{_BASIS}[)\]]|,? ?{_BASIS}", "", text).strip()


def _folded(unit: str) -> str:
    return unit.lower() if len(unit) > 2 else unit


@cache
def _spellings(kind: Kind) -> set[str]:
    amounts = (name.removesuffix("/h") for name in kind.units if kind is FLOW)
    return {_folded(name) for name in (*kind.units, *amounts) if name}


def split_multiple(spelling: str) -> tuple[int, str]:
    spelling = _plain(spelling[:80])
    times = 10**6 if re.match(MILLIONS, spelling.lower()) else 1000
    found = re.match(_PREFIX, spelling)
    return (times, spelling[found.end() :]) if found else (1, spelling)


def is_unit(text: str, *kinds: Kind) -> bool:
    """An amount such as kWh counts as a flow."""
    name = split_multiple(text)[1].replace(" ", "")
    kinds = kinds or (FLOW, PRICE, PRESSURE, TEMPERATURE, NUMBER)
    return any(_folded(name) in _spellings(kind) for kind in kinds)


@lru_cache(maxsize=2**12)
def _plain(text: str) -> str:
    """With units as single words, such as kWh/h and barg, and with their multiples before them."""
    text = text[:10_000].strip().replace("_", " ").replace("10³", "1000").replace("⁶", "^6")
    text = re.sub(r" (per|pro|/) ", "/", normalize("NFKC", without_basis(text)))
    return _POSTFIX.sub(r"\2 \1", re.sub(r"(?<=[a-z3])\(([agnü])\)", r"\1", text))


def units_in(text: str, kind: Kind) -> list[str]:
    """Those of one line. A price in an unknown currency is a unit too."""
    every = (word.rstrip(".") for word in _WORD.findall(_plain(text)))
    every = (word for word in every if len(word) > 1 or word == "%")
    return [w for w in every if is_unit(re.sub(".*/", "EUR/", w) if kind is PRICE else w, kind)]


def without_units(text: str) -> str:
    return _WORD.sub(lambda w: "" if w[0][1:] and is_unit(w[0].rstrip(".")) else w[0], _plain(text))


def is_amount(spelling: str) -> bool:
    return is_unit(f"{spelling}/h", FLOW)


def unit_over(spelling: str, kind: Kind, interval: float) -> tuple[Unit, str]:
    """And a case's spelling of it. An amount is a flow over the `interval` [s]."""
    times, name = split_multiple(spelling)
    size = Fraction(times)
    if kind is FLOW and is_amount(name):
        if not interval:
            problem = f"{quoted(name)} is an amount; say how long each row lasts"
            raise InputError(f'{problem}, with a column "to" or as in unit = "{name}/h"')
        per, seconds = ("/d", 86400) if interval > 80_000 else ("/h", 3600)
        size, name = size * seconds / Fraction(interval), name + per
    unit = find_unit(name, kind)
    is_listed = spelling.replace(" ", "") in kind.units
    return unit._replace(factor=unit.factor * size), spelling if is_listed else name


def spelled_units(text: str, kind: Kind, key: str | None) -> list[str]:
    """The units where one belongs. The `key` stands in for a spelling that we do not know."""
    if is_unit(text) or re.search(r"[a-z]\^?[-−]\d", text):  # as in "kg s-1"
        return [text]
    return units_in(text, kind) or ([] if key and not re.search(r"\b\d|x\d", text) else [text])


def agreed_unit(
    own: list[str], titled: list[str], kind: Kind, interval: float, key: str | None
) -> tuple:
    """A title may name the units of other columns too, but no other multiple of this one.

    The case's own `key`, if it has one, is among the `own`.
    """
    names = own + titled or [""]
    if not interval:  # then a flow's unit says per what time an amount is
        names = [name for name in names if not any(o.startswith(f"{name}/") for o in own)]
    units = {name: unit_over(name, kind, interval) for name in names}
    for name, (unit, plain) in units.items():
        rivals = {other for other in units if agreed(unit, units[other][0]) != unit}
        akin = [one for one in titled if split_multiple(one)[1] == split_multiple(name)[1]]
        if rivals.isdisjoint(akin + (own or titled)) and (not titled or {*titled} - rivals):
            return name, unit, plain
    file = "the file, with its title," if titled else "the file"
    if key:
        raise InputError(
            f"{file} gives {listed(one for one in units if one != key)}, but the case has "
            f"unit = {quoted(key)}; keep one unit, by dropping that key if the file is right"
        )
    raise InputError(f"{file} gives {listed(units)} for the same values; keep one unit")
