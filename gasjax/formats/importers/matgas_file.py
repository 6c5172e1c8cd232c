"""The syntax of a matgas file, a small part of MATLAB, and of its transient CSV. Nothing is run."""

import csv
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from gasjax.errors import InputError
from gasjax.formats.files import read_text
from gasjax.formats.importers.draft import Points
from gasjax.schema.faults import listed, quoted

_TOKEN = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|%.*|\.\.\..*|[][{};=]|[^][{};=%,\s]+""")
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf|nan)", re.IGNORECASE)
_OTHER_NAME = re.compile(r"(?!(?:mgc|if|for|while|end)\b)[A-Za-z][\w.]*")
_NO_LIMIT = 1e100
_SYSTEMS = ("si", "usc", "english")
_HEADINGS = ("timestamp", "component_type", "component_id", "parameter", "value")


@dataclass
class Matrix:
    """The rows of a table, each with its line, and the words of the comment above it."""

    header: list[str]
    rows: list[tuple[int, list[Any]]] = field(default_factory=list)


class Script(NamedTuple):
    """What a .m file does."""

    title: str  # the function's name
    fields: dict[str, Any]  # the values and matrices that it assigns to `mgc`
    others: list[str]  # the other names that it assigns to


def read_matlab(path: Path) -> Script:
    """Read the assignments of a .m file."""
    title, comment, continued, hidden = "", "", False, False
    fields: dict[str, Any] = {}
    others: list[str] = []
    matrix: Matrix | None = None
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        where = f"{path}, line {line}"
        if hidden or text.strip() == "%{":
            hidden = text.strip() != "%}"
            continue
        tokens = _TOKEN.findall(text)
        if not tokens or tokens[0].startswith("%"):
            comment = text if tokens else comment
            continue
        fresh, continued = not continued, tokens[-1].startswith("...")
        tokens = [token for token in tokens if not token.startswith(("%", "..."))]
        tokens.reverse()
        while tokens:
            token = tokens.pop()
            if matrix is not None:
                if token in ("]", "}"):
                    matrix = None
                elif token in ("[", "{", "="):
                    raise InputError(f'{where}: the table above is still open; close it with "];"')
                elif token != ";":
                    if fresh or not matrix.rows:
                        matrix.rows.append((line, []))
                    matrix.rows[-1][1].append(_value(token))
                fresh = token == ";"
            elif token == "function":
                title, tokens = tokens[0] if tokens else "", []
            elif re.fullmatch(r"mgc\.\w+", token) and len(tokens) > 1 and tokens.pop() == "=":
                if token[4:] in fields:
                    raise InputError(f"{where}: {quoted(token)} is set twice; keep one")
                if (value := tokens.pop()) in ("[", "{"):
                    matrix = Matrix(comment.replace("%column_names%", "% ").strip("% \t").split())
                fields[token[4:]], comment = matrix or _value(value), ""
            elif other := _other_target(token, tokens):
                others.append(other)
                matrix, comment = _pass_over(tokens), ""
            elif token not in (";", "end"):
                raise InputError(
                    f"{where}: cannot read {quoted(text.strip())}; "
                    'a matgas file has only lines such as "mgc.name = value;" and tables'
                )
    if matrix is not None:
        raise InputError(f'{path}: ends within a table; close it with "];"')
    if others and not fields:
        raise InputError(f'{path}: sets {listed(others, 2)}, but nothing of "mgc"; rename them')
    return Script(title, fields, others)


def _other_target(token: str, tokens: list[str]) -> str:
    """The name that a statement sets, as in `x = 1` or `x(2, 3) = 1`, unless that is the case."""
    name = _OTHER_NAME.match(token)
    if not name or "=" not in tokens:
        return ""
    rest = token[name.end() :] + "".join(takewhile("=".__ne__, reversed(tokens)))
    return name[0] if re.fullmatch(r"(\([^;]*\))?", rest) else ""


def _pass_over(tokens: list[str]) -> Matrix | None:
    """Take a statement off the reversed `tokens`. If it opens a table, return one to discard."""
    # A comma, which is no token, may also end it.
    while tokens and not (tokens[-1].startswith("mgc.") and tokens[-2:-1] == ["="]):
        if (token := tokens.pop()) == ";":
            break
        if token in ("[", "{"):
            return Matrix([])
    return None


def _value(token: str) -> Any:
    if _NUMBER.fullmatch(token):
        value = float(token)
        return value if value != value else max(-_NO_LIMIT, min(value, _NO_LIMIT))
    return {"true": True, "false": False}.get(token, token.strip("'\""))


def _word(cell: str) -> str:
    """A name or an id, without what a spreadsheet may have done to it."""
    return re.sub(r"\.0*\Z", "", unicodedata.normalize("NFKC", cell).lower())


class Transient(NamedTuple):
    """What a transient CSV file holds."""

    start: str  # its first timestamp
    system: str | None  # of units, if a line such as "#english" names one
    series: dict[tuple[str, str, str], Points]  # by component type, id and parameter


def read_transient(path: Path) -> Transient:
    lines = list(enumerate(read_text(path).split("\n"), start=1))
    lines = [(line, text) for line, text in lines if text.strip(' ,;\t"')]
    remarks = {_word(text.strip('#,;\t" ')) for _, text in lines if text.lstrip(' "')[0] == "#"}
    if len(systems := remarks.intersection(_SYSTEMS)) > 1:
        raise InputError(f"{path}: names the units {listed(sorted(systems))}; keep one")
    lines = [(line, text) for line, text in lines if text.lstrip(' "')[0] != "#"]
    separator = max(",;\t", key=lines[0][1].count) if lines else ","
    try:
        rows = list(csv.reader((text for _, text in lines), delimiter=separator))
    except csv.Error as error:
        raise InputError(f"{path}: is not valid CSV: {error}") from None
    headings = [_word(cell.strip()) for cell in rows[0]] if rows else []
    if len(rows) < 2 or sorted(filter(None, headings)) != sorted(_HEADINGS):
        raise InputError(f'{path}: needs the line "{",".join(_HEADINGS)}", and rows under it')
    points = defaultdict(list)
    for (line, _), row in zip(lines[1:], rows[1:], strict=False):
        cells = dict(zip(headings, map(str.strip, row), strict=False))
        if any(row[len(headings) :]) or cells.get("") or not all(map(cells.get, _HEADINGS)):
            raise InputError(f"{path}, line {line}: needs five cells; correct it, or remove it")
        stamp, table, name, parameter, value = (cells[heading] for heading in _HEADINGS)
        point = _point(stamp, value, separator, f"{path}, line {line}")
        points[_word(table), _word(name), _word(parameter)].append(point)
    times = [time for own in points.values() for time, _ in own]
    if len({time.tzinfo is None for time in times}) > 1:
        raise InputError(f"{path}: only some timestamps have an offset from UTC; give all one")
    start = min(times)
    series = {
        key: sorted(((time - start).total_seconds(), value) for time, value in own)
        for key, own in points.items()
    }
    return Transient(start.isoformat(" "), next(iter(systems), None), series)


def _point(stamp: str, cell: str, separator: str, where: str) -> tuple[datetime, float]:
    # A spreadsheet that parts its cells otherwise may write a decimal comma.
    if separator != "," and re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
        raise InputError(f"{where}: {quoted(cell)} is ambiguous; part the cells with commas")
    number = cell if separator == "," else cell.replace(",", ".")
    if not (_NUMBER.fullmatch(number) and abs(float(number)) <= _NO_LIMIT):
        raise InputError(f"{where}: {quoted(cell)} is not a plain number; correct it")
    try:
        return datetime.fromisoformat(stamp), float(number)
    except ValueError:
        raise InputError(
            f"{where}: {quoted(stamp)} is no timestamp of GasModels; write 2025-01-31T06:00:00"
        ) from None
