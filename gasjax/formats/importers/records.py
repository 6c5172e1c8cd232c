"""Rows of another tool's tables. Each remembers what was read, so nothing is dropped unseen."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.files import check_nesting, read_text, too_deep
from gasjax.schema.faults import quoted

REQUIRED: Any = object()
_LARGEST = 1e120  # files say 1e100 for "no limit"; a square of it is still finite
_SMALLEST = 1e-30


class Record:
    """The fields of one element. A field that is null or NaN counts as absent."""

    def __init__(self, where: str, fields: Any) -> None:
        self.where = where
        if not isinstance(fields, Mapping):
            raise self.fault(f"expected a table of fields, not {quoted(fields)}")
        self._fields = {k: v for k, v in fields.items() if v is not None and v == v}
        self._read: set[str] = set()

    def __contains__(self, key: str) -> bool:
        return key in self._fields

    def fault(self, problem: str) -> InputError:
        """An error that names this element."""
        return InputError(f"{self.where}: {problem}")

    def spelling(self, *keys: str) -> str:
        """Of the names that a field has had over the versions of a format, the one used here."""
        return next((key for key in keys if key in self), keys[0])

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        """A field as it stands."""
        self._read.add(key)
        if key not in self and default is REQUIRED:
            raise self.fault(f"{quoted(key)} is missing; add it")
        return self._fields.get(key, default)

    def peek(self, key: str) -> Any:
        """A field, which does not count as read for that."""
        return self._fields.get(key)

    def number(self, key: str, default: Any = REQUIRED) -> float:
        """A finite number."""
        value = self.get(key, default)
        return number(value, f"{self.where}, {quoted(key)}") if key in self else value

    def positive(self, key: str, default: Any = REQUIRED) -> float:
        """A number that can be divided by."""
        value = self.number(key, default)
        if key in self and value < _SMALLEST:
            raise self.fault(f"{quoted(key)} must be positive, not {value:g}")
        return value

    def flag(self, key: str, default: Any = REQUIRED) -> bool:
        """A boolean, or 0 or 1."""
        value = self.get(key, default)
        if value not in (True, False):
            raise self.fault(f"{quoted(key)} must be true or false (1 or 0), not {quoted(value)}")
        return bool(value)

    def id(self, key: str) -> str:
        """An id as text."""
        return as_id(self.get(key), f"{self.where}, {quoted(key)}")

    def skip(self, *keys: str) -> None:
        """Mark fields that say nothing new, such as a second copy of the id."""
        self._read.update(keys)

    def unread(self) -> list[str]:
        """The fields that hold something and were not asked for."""
        fields = self._fields.items()
        return [k for k, v in fields if k not in self._read and v not in ("", [], {})]


def number(value: Any, where: str) -> float:
    """A value that must be a finite number."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < _LARGEST:
        raise InputError(f"{where}: expected a finite number, not {quoted(value)}")
    return float(value)


def as_id(value: Any, where: str) -> str:
    """An id as text. Tables of floats hold 7 as 7.0."""
    if isinstance(value, str):
        return value.strip()
    if not number(value, where).is_integer():
        raise InputError(f"{where}: {quoted(value)} is not an id; use a whole number")
    return str(int(value))


def read_json(path: Path) -> Any:
    """The content of a JSON file."""
    return parse_json(read_text(path), path)


def parse_json(text: str, where: object) -> Any:
    """JSON without duplicate keys, of which a parser would silently keep one."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise ValueError(f"the key {quoted(key)} comes twice in one table; rename one")
            table[key] = value
        return table

    try:
        content = json.loads(text, object_pairs_hook=unique)
    except RecursionError:
        raise too_deep(where) from None
    except ValueError as error:
        raise InputError(f"{where}: is not valid JSON: {error}") from None
    check_nesting([content], where)
    return content
