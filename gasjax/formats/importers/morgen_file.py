"""The syntax of morgen's network (.net, a list of edges) and scenario (.ini) files."""

import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from gasjax.errors import InputError
from gasjax.formats.files import read_text
from gasjax.formats.importers.records import number
from gasjax.schema.faults import quoted

PIPE_COLUMNS = ("length", "diameter", "height difference", "roughness")
_EDGE = re.compile(r'[ \t]*"?[PSCV]"?[ \t]*[,;|\t ]', re.IGNORECASE)
_CELL_ERROR = re.compile(r"[^#]*,\s*(#N/A|#[A-Z/0]+[!?])\s*(?:,|$)")
_KEYS = {key.lower(): key for key in ("T0", "Rs", "tH", "cp", "up", "uq", "ut")}
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")


class Row(NamedTuple):
    """One line of a network."""

    line: int
    kind: str  # P, S, C or V
    ends: tuple[str, str] | None  # None if the line names no node
    cells: dict[str, float]  # by PIPE_COLUMNS, as far as they are filled [m]


def is_network(path: Path) -> bool:
    """Whether a .net file lists edges as morgen does. GasLib's is XML."""
    text = read_text(path).lstrip()
    return not text.startswith("<") and any(map(_EDGE.match, text.split("\n")))


def read_edges(path: Path) -> list[Row]:
    """The edges, in the order of the file."""
    rows = []
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        where = f"{path}, line {line}"
        if line == 1 and not _EDGE.match(text):
            _check_header(text, where)
        elif error := _CELL_ERROR.match(text):  # which would pass for the start of a comment
            raise InputError(f"{where}: holds a spreadsheet's {quoted(error[1])}; put a number in")
        elif (text := _plain(text)).strip('," \t'):
            rows.append(_row(text, line, where))
    return rows


def _check_header(text: str, where: str) -> None:
    """morgen never reads its first line, so a unit that is changed there changes nothing."""
    if unit := re.search(r"\[\s*(km|cm|mm|mi|ft|in)\s*\]", text):
        raise InputError(
            f"{where}: names the unit {quoted(unit[1])}, but morgen takes every size in metres; "
            "convert that column, and write [m]"
        )


def _row(text: str, line: int, where: str) -> Row:
    try:
        kind, *cells = (cell.strip() for cell in next(csv.reader([text], skipinitialspace=True)))
    except csv.Error:
        kind, cells = "", []
    if kind.upper() not in ("P", "S", "C", "V") or any(cells[6:]):
        raise InputError(
            f"{where}: cannot read {quoted(text)}; write the type (P, S, C or V), two nodes, and "
            "for a pipe its length, diameter, height difference and roughness in metres, with "
            "commas between them and decimal points"
        )
    start, end, *sizes = [*cells, *[""] * 6][:6]
    filled = {
        column: _number(cell, f"{where}, the {column}")
        for column, cell in zip(PIPE_COLUMNS, sizes, strict=True)
        if cell.lower() not in ("", "nan")
    }
    ends = (_node(start, where), _node(end, where)) if any(cells) else None
    return Row(line, kind.upper(), ends, filled)


def _node(cell: str, where: str) -> str:
    if not (_NUMBER.fullmatch(cell) and 1 <= (value := float(cell)) < 1e15 and value.is_integer()):
        raise InputError(f"{where}: {quoted(cell)} is not a node; number them from 1")
    return str(int(value))


def read_scenario(path: Path) -> dict[str, str]:
    """The text of each key."""
    keys: dict[str, str] = {}
    for line, text in enumerate(map(_plain, read_text(path).split("\n")), start=1):
        key, equals, value = (part.strip() for part in text.partition("="))
        key = _KEYS.get(key.lower(), key)
        if text and not (key and equals):
            raise InputError(
                f'{path}, line {line}: cannot read {quoted(text)}; write "key = value"'
            )
        if key in keys:
            raise InputError(f"{path}, line {line}: {quoted(key)} is set twice; keep one")
        if key:
            keys[key] = value
    return keys


def table(text: str, where: str) -> list[list[float]]:
    """The numbers of a key: "|" parts the times, and ";" the nodes within a time."""
    return [
        [_number(cell.strip(), where) for cell in part.rstrip("; ").split(";")]
        if part.strip()
        else []
        for part in text.split("|")
    ]


def _number(cell: str, where: str) -> float:
    if not _NUMBER.fullmatch(cell):
        raise InputError(f"{where}: {quoted(cell)} is not a plain number with a decimal point")
    return number(float(cell), where)


def _plain(text: str) -> str:
    """A line without its comment, and without what a word processor may have done to it."""
    return unicodedata.normalize("NFKC", text.partition("#")[0]).replace("−", "-").strip()
