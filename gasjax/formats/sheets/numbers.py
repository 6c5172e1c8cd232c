"""Numbers as cells spell them: with either decimal mark, in groups, and with units."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain

from gasjax.errors import InputError
from gasjax.formats.sheets.grid import Cell
from gasjax.schema.faults import listed, quoted
from gasjax.schema.units import Kind, Unit, agreed, find_unit

NUMBER = re.compile(r"([-+]?[\d.,]*\d[.,]?)([eE][-+]?\d+)?\s*(.*)", re.DOTALL)
_GROUPING = re.compile(r"(?<=\d)[ '’\xa0\u202f\u2009](?=\d{3}(?!\d))")
_TYPOGRAPHY = {ord("−"): "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # wide
_UNSURE = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_READABLE = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
# Nearly all of a large sheet is spelled like this, and needs no further care.
_SIMPLE = re.compile(r"-?[0-9]{1,30}+([.,])[0-9]{1,30}+")
_SIMPLE_LINES = {
    mark: re.compile(rf"(?:-?[0-9]{{1,30}}+(?:{fraction})?+\n)*+")
    for mark, fraction in ((".", r"\.[0-9]{1,30}+"), (",", r",[0-9]{1,30}+"), (None, ""))
}
_ERROR = re.compile(r"#[A-Z][A-Z/0_]+[!?]|#N/[AV]|#NV")


def split_number(cell: Cell, decimal: str | None) -> tuple[float, str]:
    """A cell's number, and whatever follows it as a unit."""
    if not isinstance(cell, str):
        return cell, ""
    match = NUMBER.fullmatch(ungrouped(cell))
    mark = decimal or "."
    if not match or not _READABLE[mark].fullmatch(match[1]):
        refuse_broken(cell)
        name = "comma" if mark == "," else "point"
        kind = f"a number with a decimal {name}" if match else "a number"
        raise InputError(f"{quoted(cell)} is not {kind}; correct it, or leave the cell empty")
    digits, exponent, unit = match.groups("")
    if not decimal and _UNSURE.fullmatch(digits):
        raise InputError(
            f"{quoted(cell)} could have a decimal mark or a thousands separator; "
            'add decimal = "." or decimal = "," beside the file\'s name'
        )
    return float(digits.replace("," if mark == "." else ".", "").replace(",", ".") + exponent), unit


def bare_numbers(cells: Sequence[Cell], decimal: str | None) -> list[float] | None:
    """A whole column at once, if all its cells are simple numbers without units."""
    if (types := set(map(type, cells))) == {float}:
        return list(map(float, cells))
    if types != {str} or not _SIMPLE_LINES[decimal].fullmatch(
        text := "\n".join(map(str, cells)) + "\n"
    ):
        return None
    numbers = list(map(float, text.replace(",", ".").split()))
    return numbers if len(numbers) == len(cells) else None  # a cell may have two lines


def is_broken(cell: str) -> bool:
    """Whether it holds a spreadsheet's error, or a formula in place of its value."""
    return bool(_ERROR.fullmatch(cell)) or (cell.startswith("=") and len(cell) > 1)


def refuse_broken(cell: str) -> None:
    if _ERROR.fullmatch(cell):
        raise InputError(f"{quoted(cell)} is the error of a formula; correct that in the sheet")
    if is_broken(cell):
        raise InputError(
            f"the formula {quoted(cell)} has no computed value; "
            "open the file in Excel or LibreOffice, recalculate it, and save it"
        )


def decimal_mark(columns: Sequence[Sequence[Cell]], separator: str | None) -> str | None:
    """The mark that the cells show to be the decimal one, if any do."""
    marked = {
        cell
        for cell in chain.from_iterable(map(set, columns))
        if isinstance(cell, str) and ("." in cell or "," in cell)
    }
    votes = Counter[str]()
    for cell in marked:
        if simple := _SIMPLE.fullmatch(cell):
            votes[simple[1]] += not _UNSURE.fullmatch(cell)
        elif match := NUMBER.fullmatch(ungrouped(cell)):
            marks = [mark for mark, form in _READABLE.items() if form.fullmatch(match[1])]
            if len(marks) == 1:
                votes[marks[0]] += 1
    if votes.total():
        return max(sorted(votes), key=votes.__getitem__)
    has_commas = any("," in cell and cell[0].isdigit() for cell in marked)
    return "." if separator == "," and not has_commas else None


def agreed_unit(kind: Kind, in_cell: str, in_heading: str, stated: str | None) -> Unit | None:
    """The unit that a cell, its heading and the case agree on."""
    spellings = [spelling for spelling in (in_cell or in_heading, stated) if spelling]
    found = [find_unit(spelling[:80], kind) for spelling in spellings]
    if found and not agreed(found[0], found[-1]):
        raise InputError(f"the file and the case give the units {listed(spellings)}; drop one")
    return agreed(found[0], found[-1]) if found else None


def ungrouped(cell: str) -> str:
    return _GROUPING.sub("", cell[:200].translate(_TYPOGRAPHY))
