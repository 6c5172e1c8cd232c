"""Changing a user's own case file, with its comments and its layout kept."""

import os
import re
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.case.reader import EXAMPLES, loads
from gasjax.formats.case.writer import dumps, toml_value
from gasjax.formats.files import PathLike, locate
from gasjax.formats.mentions import naming_histories, series_keys
from gasjax.formats.outputs import (
    check_output,
    check_suffix,
    files_of,
    is_signed,
    signed,
    write_text,
)
from gasjax.network.case import (
    Case,
    Origin,
    clock_of,
    origin_of,
    own_spellings,
    set_points,
    settings_of,
    spellings_of,
)
from gasjax.network.conversions import conversion_at
from gasjax.network.variants import is_written_out, written_out
from gasjax.schema.clock import Clock
from gasjax.schema.table import written
from gasjax.schema.units import PRESSURE, TIME, Basis, find_unit, parse, spell
from gasjax.schema.values import seconds_on

_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\\n])*"' r"|'''.*?'{3,5}|'[^'\n]*'|#[^\n]*", re.DOTALL
)


def check_rewrite(path: PathLike, case: Case, force: bool, command: str = "optimize") -> Path:
    """Refuse a place that `rewrite` may not write to. Each `command` replaces only its own."""
    check_suffix(path, ".toml")
    return check_output(path, partial(is_signed, command), files_of(case), force)


def rewrite(case: Case, path: PathLike, *, force: bool = False, command: str = "optimize") -> None:
    """Write the file that `case` came from to `path`, with all that was changed in code since."""
    path, origin = check_rewrite(path, case, force, command), origin_of(case)
    text = (origin and _edited(origin, case, path.absolute().parent)) or dumps(case)
    # A comment whose place has gone moves to the top.
    lost = Counter(_comments(origin.text if origin else "")) - Counter(_comments(text))
    comments = "".join(f"{comment}\n" for comment in lost.elements())
    write_text(path, signed(comments + text, command))


def _comments(text: str) -> list[str]:
    return [token.rstrip() for token in _STRING_OR_COMMENT.findall(text) if token[0] == "#"]


def _edited(origin: Origin, wanted: Case, folder: Path) -> str | None:
    """The original text with the differences put in, or None if that cannot give `wanted`."""
    import tomlkit
    from tomlkit.exceptions import TOMLKitError

    try:
        document = tomlkit.parse(origin.text)
        own = _like(wanted, loads(origin.text, folder=origin.folder))
        _patch(document, written(own), _in_own_units(wanted, own), clock_of(wanted))
        _rebase(document, origin.folder, folder)
        found = _like(wanted, loads(document.as_string(), folder=folder))
        _patch(
            document,
            {"units": own_spellings(found)},
            {"units": own_spellings(wanted)},
            clock_of(wanted),
        )
        return document.as_string() if found == wanted else None
    except (InputError, TOMLKitError):  # for instance, a file that it names has gone
        return None


def _like(wanted: Case, read: Case) -> Case:
    """A result's case is `written_out`, which is no change to write down."""
    return written_out(read) if is_written_out(wanted) else read


def _in_own_units(case: Case, before: Case) -> dict[str, Any]:
    """As it is `written`, but with new pressures to keep in the unit that people read them in."""
    tables, old, spelling = written(case), set_points(before), spellings_of(case)["pressure"]

    def spelled(value: Any, air: float) -> Any:
        if _is_steps(value):
            return {"steps": spelled(value["steps"], air)}
        if isinstance(value, list):
            return [[time, spelled(pressure, air)] for time, pressure in value]
        return _pressure_text(parse(value, PRESSURE).number, spelling, air)

    for id, setting in settings_of(case).items():
        if setting.quantity.kind is PRESSURE and setting.series != old.get(id):
            air = conversion_at(None, case.atmosphere, case.nodes[setting.node].height).atmosphere
            element = tables[setting.table][id]
            element[setting.key] = spelled(element[setting.key], air)
    return tables


def _pressure_text(pascal: float, spelling: str, air: float) -> str:
    """The shortest that reads as exactly this, where the `air` is so much above the sea's [Pa].

    Adding that skips some floats just below a power of two, which are written as absolute.
    """
    unit = find_unit(spelling, PRESSURE)
    air *= unit.basis == Basis.GAUGE
    exact = (Fraction(pascal) - Fraction(air) - unit.offset) / unit.factor
    number = Decimal(exact.numerator) / exact.denominator
    texts = [f"{round(number, places):f} {spelling}" for places in range(19)]
    exactly = (text for text in texts if parse(text, PRESSURE).number + air == pascal)
    return next(exactly, f"{Decimal(repr(pascal)).scaleb(-5)} bara")


def _patch(
    table: Any, old: dict[str, Any], new: dict[str, Any], clock: Clock, top: bool = True
) -> None:
    import tomlkit

    for key in old.keys() - new.keys():
        table.pop(key, None)
    for key, value in new.items():
        if value == old.get(key):
            continue
        if isinstance(value, dict) and not _is_steps(value):
            if key not in table:
                table[key] = tomlkit.table() if top else tomlkit.inline_table()
            _patch(table[key], old.get(key, {}), value, clock, top=False)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            before = old.get(key, [])
            if len(before) != len(value):
                table[key] = value
                continue
            for entry, was, becomes in zip(table[key], before, value, strict=True):
                _patch(entry, was, becomes, clock, top=False)
        else:
            points: Any = table[key]["steps"] if _is_steps(table.get(key)) else table.get(key)
            text = points.as_string() if isinstance(points, tomlkit.items.Array) else ""
            table[key] = tomlkit.value(_annotated(value, text, clock))


def _is_steps(value: Any) -> bool:
    """Whether it is a series, and not a table with an element of that name."""
    return isinstance(value, dict) and isinstance(value.get("steps"), list)


def _annotated(value: Any, before: str, clock: Clock) -> str:
    """A value in TOML. The comments in the series that it replaces stay with their times."""

    def on_the_clock(time: str) -> str:
        seconds = seconds_on(clock, time)
        return clock.exactly(seconds) or spell(seconds, TIME)

    if _is_steps(value):
        return f"{{ steps = {_annotated(value['steps'], before, clock)} }}"
    if isinstance(value, list) and all(isinstance(point, list) for point in value):
        value = [[on_the_clock(time), entry] for time, entry in value]
    if not (isinstance(value, list) and _comments(before)):
        return toml_value(value)
    loose, remarks = [], {}
    for line in before.split("\n"):
        point = re.match(r"""[\s\[]*\[\s*["']([^"']+)["']\s*,""", line)
        for comment in _comments(line):
            time = point and on_the_clock(point[1])
            if any(isinstance(entry, list) and entry[0] == time for entry in value):
                remarks[time] = f"  {comment}"
            else:
                loose.append(comment)
    points = [f"{toml_value(e)},{remarks.get(e[0], '') if remarks else ''}" for e in value]
    return "[\n" + "".join(f"  {line}\n" for line in loose + points) + "]"


def _rebase(document: Any, old: Path, new: Path) -> None:
    sheets = document.get("csv", [])
    paths = [(document, key) for key in ("network", "nomination") if key in document]
    paths += [(document, "base")] * ("base" in document and document["base"] not in EXAMPLES)
    paths += [(document, "initial")] * str(document.get("initial")).lower().endswith(".nc")
    paths += [(entry, "file") for entry in (sheets if isinstance(sheets, list) else [sheets])]
    paths += [(entry[key], "file") for entry, key, *_ in series_keys(document)]
    paths += [(entry["history"], "file") for entry in naming_histories(document).values()]
    old, new = old.resolve(), new.resolve()
    for table, key in paths if old != new else ():
        if not Path(table[key]).is_absolute():
            target = locate(str(table[key]), old).resolve()
            # Files in one project move together; those that share only the root do not.
            if target.parts[:2] == new.parts[:2]:
                target = Path(os.path.relpath(target, new))
            table[key] = target.as_posix()
