"""Changing a user's own case file, with its comments and its layout kept."""

import contextlib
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
from gasjax.formats.case.writer import as_toml, dumps, toml_value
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
    all_settings,
    clock_of,
    origin_of,
    own_spellings,
    spellings_of,
)
from gasjax.network.conversions import conversion_at
from gasjax.network.initial import Saved
from gasjax.network.shifting import with_dates_kept
from gasjax.network.variants import is_written_out, written_out
from gasjax.schema.clock import Clock
from gasjax.schema.table import written
from gasjax.schema.units import PRESSURE, TIME, Basis, find_unit, parse, spell
from gasjax.schema.values import seconds_on

_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\\n])*"' r"|'''.*?'{3,5}|'[^'\n]*'|#[^\n]*", re.DOTALL
)
_PRESSURES = "pressure", "pressure_min", "pressure_max", "curtail_below"  # of a node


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
    """The original text with the differences put in, or None if that cannot give `wanted`.

    Sheets whose series have changed give way to those.
    """
    import tomlkit
    from tomlkit.exceptions import TOMLKitError

    for dropped in ((), ("csv",)):
        with contextlib.suppress(InputError, TOMLKitError):  # for instance, a file has gone
            document, clock = tomlkit.parse(origin.text), clock_of(wanted)
            own = with_dates_kept(_like(wanted, loads(origin.text, folder=origin.folder)), wanted)
            old, new = (_in_own_units(one, spellings_of(wanted)) for one in (own, wanted))
            state = ""
            if old.get("initial") != new.get("initial") and isinstance(wanted.initial, Saved):
                state = as_toml({"initial": new.pop("initial")})  # last, since it is long
                old["initial"] = None
            _patch(document, old | dict.fromkeys(dropped), new, clock)
            _rebase(document, origin.folder, folder)
            found = _like(wanted, loads(_joined(document, state), folder=folder))
            before, after = ({"units": own_spellings(one)} for one in (found, wanted))
            _patch(document, before, after, clock)
            if found == wanted:
                return _joined(document, state)
    return None


def _joined(document: Any, state: str) -> str:
    return document.as_string().removesuffix("\n") + "\n" + state


def _like(wanted: Case, read: Case) -> Case:
    """A result's case is `written_out`, which is no change to write down."""
    return written_out(read) if is_written_out(wanted) else read


def _in_own_units(case: Case, spellings: dict[str, str]) -> dict[str, Any]:
    """As it is `written`, but with set points and series of pressures in the unit of people."""
    tables = written(case)

    def spelled(value: Any, air: float) -> Any:
        if _is_steps(value):
            return {"steps": spelled(value["steps"], air)}
        if isinstance(value, list):
            return [[time, spelled(pressure, air)] for time, pressure in value]
        return _pressure_text(parse(value, PRESSURE).number, spellings["pressure"], air)

    places = {
        (one.table, id, one.key): one.node
        for id, one in all_settings(case).items()
        if one.quantity.kind is PRESSURE
    }
    for id, node in tables["nodes"].items():
        varying = (key for key in _PRESSURES if not isinstance(node.get(key, ""), str))
        places |= {("nodes", id, key): id for key in varying}
    for (table, id, key), node in places.items():
        air = conversion_at(None, case.atmosphere, case.nodes[node].height).atmosphere
        tables[table][id][key] = spelled(tables[table][id][key], air)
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
            is_listed = isinstance(points, tomlkit.items.Array)
            if is_listed and _only_moved(old.get(key), value):
                for point, (time, _) in zip(points, _points_in(value), strict=True):
                    point[0] = _on_the_clock(clock, time)
            elif key == "horizon":
                table[key] = clock.exactly(clock.horizon) or value
            elif key == "times":
                table[key] = [_on_the_clock(clock, time) for time in value]
            else:
                text = points.as_string() if is_listed else ""
                table[key] = tomlkit.value(_annotated(value, text, clock))


def _is_steps(value: Any) -> bool:
    """Whether it is a series, and not a table with an element of that name."""
    return isinstance(value, dict) and isinstance(value.get("steps"), list)


def _points_in(value: Any) -> list[list[Any]]:
    """There are none, unless it is a series."""
    points = value["steps"] if _is_steps(value) else value
    return points if isinstance(points, list) and all(type(one) is list for one in points) else []


def _only_moved(old: Any, new: Any) -> bool:
    """Whether they are one series at other times."""
    before, after = ([point[1:] for point in _points_in(one)] for one in (old, new))
    return type(old) is type(new) and len(after) > 1 and before == after


def _on_the_clock(clock: Clock, time: str) -> str:
    seconds = seconds_on(clock, time)
    return clock.exactly(seconds) or spell(seconds, TIME)


def _annotated(value: Any, before: str, clock: Clock) -> str:
    """A value in TOML. The comments in the series that it replaces stay with their times."""
    if _is_steps(value):
        return f"{{ steps = {_annotated(value['steps'], before, clock)} }}"
    if isinstance(value, list) and all(isinstance(point, list) for point in value):
        value = [[_on_the_clock(clock, time), entry] for time, entry in value]
    if not (isinstance(value, list) and _comments(before)):
        return toml_value(value)
    loose, remarks = [], {}
    for line in before.split("\n"):
        point = re.match(r"""[\s\[]*\[\s*["']([^"']+)["']\s*,""", line)
        for comment in _comments(line):
            time = point and _on_the_clock(clock, point[1])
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
