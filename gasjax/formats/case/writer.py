"""From a case to a self-contained case file that reads back exactly."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import takewhile
from typing import Any

from gasjax.formats.case.reader import FORMAT
from gasjax.formats.files import PathLike
from gasjax.formats.outputs import check_output, files_of, is_signed, signed, write_text
from gasjax.network.case import EDGE_TABLES, INCIDENTAL, Case
from gasjax.schema.table import written


def dumps(
    case: Case, *, header: Iterable[str] = (), comments: Mapping[str, str] | None = None
) -> str:
    """The case as TOML. `header` lines open the file; `comments` stand above the tables named."""
    return as_toml(file_tables(case), header, comments)


def fingerprint(case: Case) -> str:
    """The same for cases that mean the same, however they are shown."""
    return fingerprint_of(file_tables(case))


def fingerprint_of(tables: Mapping[str, Any]) -> str:
    meaning = {name: table for name, table in tables.items() if name not in INCIDENTAL}
    if "objective" in meaning:
        meaning["objective"] = {k: v for k, v in meaning["objective"].items() if k != "currency"}
    return hashlib.sha256(as_toml(meaning).encode()).hexdigest()


def file_tables(case: Case) -> dict[str, Any]:
    """All that its file holds."""
    tables: dict[str, Any] = {"format": FORMAT} | written(case)
    _drop_implied_junctions(case, tables["nodes"])
    return tables


def as_toml(
    tables: Mapping[str, Any], header: Iterable[str] = (), comments: Mapping[str, str] | None = None
) -> str:
    comments = comments or {}
    plain = {key: value for key, value in tables.items() if not isinstance(value, dict | list)}
    lines = [*_comment("\n".join(header)), *_pairs(plain)]
    last = ["initial"] if "initial" in tables.keys() - plain.keys() else []
    for name in (
        "gas",
        "gases",
        "heat",
        "nodes",
        *EDGE_TABLES,
        "leaks",
        "zones",
        "rules",
        "objective",
        "meters",
        "estimate",
        "units",
        "uncertain",
        "correlation",
        "optimize",
        *last,
    ):
        if name in tables or name in comments:
            lines += ["", *_comment(comments.get(name, ""))]
        if name in ("rules", "uncertain", "correlation"):
            lines += _repeated(name, tables.get(name, ()))
        elif name in tables:
            table = dict(tables[name])
            controls = table.pop("controls") if name == "optimize" else ()
            lines += [f"[{name}]", *_lines(table, whole=name != "initial")]
            if controls:
                lines += ["", *_repeated("optimize.controls", controls)]
    return "\n".join(lines) + "\n"


def _drop_implied_junctions(case: Case, nodes: dict[str, Any]) -> None:
    """Leave out the last plain junctions, where the edges name them in the same order."""
    plain = list(takewhile(lambda name: not nodes[name], reversed(nodes)))[::-1]
    ends = dict.fromkeys(end for edge in case.edges.values() for end in (edge.start, edge.end))
    among = set(plain)
    if [name for name in ends if name in among] == plain:
        for name in plain:
            del nodes[name]


def save(case: Case, path: PathLike, *, force: bool = False) -> None:
    """Write the case as a file that needs no other.

    Without `force`, it replaces only a file that it wrote and that nobody has edited, and not the
    one that the case was read from.
    """
    check_output(path, partial(is_signed, "save"), files_of(case), force)
    write_text(path, signed(dumps(case), "save"))


def toml_value(value: Any) -> str:
    """One value in TOML. tomlkit does the same, but takes seconds for a large network."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        escaped = re.sub(r'["\\]', r"\\\g<0>", value)
        return '"' + re.sub(r"[\0-\x1f\x7f]", lambda c: f"\\u{ord(c[0]):04x}", escaped) + '"'
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}" if value else "{}"
    if isinstance(value, list | tuple):
        entries = [toml_value(entry) for entry in value]
        if len(entries) > 6 and isinstance(value[0], list | tuple):
            return "[\n" + "".join(f"  {entry},\n" for entry in entries) + "]"
        return f"[{', '.join(entries)}]"
    value += 0  # −0 would come back as 0
    return repr(value).removesuffix(".0") if abs(value) < 1e15 else repr(value)


def _pairs(table: Mapping[str, Any]) -> Iterator[str]:
    return (f"{_key(key)} = {toml_value(value)}" for key, value in table.items())


def _lines(table: Mapping[str, Any], prefix: str = "", whole: bool = True) -> Iterator[str]:
    """One entry a line. One that is too large for that, such as a map, gets dotted keys."""
    for key, value in table.items():
        if (
            isinstance(value, dict)
            and value
            and (not whole or "map" in value or "demands" in value)
        ):
            yield from _lines(value, f"{prefix}{_key(key)}.", whole=False)
        else:
            yield f"{prefix}{_key(key)} = {toml_value(value)}"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def _repeated(name: str, entries: Iterable[Mapping[str, Any]]) -> list[str]:
    return [line for entry in entries for line in ("", f"[[{name}]]", *_lines(entry))][1:]


def _comment(text: str) -> Iterator[str]:
    for line in text.splitlines():
        yield "# " + "".join(c if c.isprintable() else " " for c in line) if line else "#"
