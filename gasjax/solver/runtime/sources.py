"""The source files that a module's code can reach: its own, and all that it imports of ours."""

import functools
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

_ROOT = Path(__file__).parents[3]
# Imports inside functions count too. Parsing would add a tenth of a second to every command.
_IMPORT = re.compile(
    r"^ *(?:from (gasjax[\w.]*|\.[\w.]*) import (\([^)]*\)|[^#\n]*)|import (gasjax[\w.]*))", re.M
)


def reached_from(modules: Iterable[str]) -> list[Path]:
    """The files of these modules, which are imported, and those that they import in turn."""
    found: set[Path] = set()
    waiting = [Path(str(sys.modules[name].__file__)) for name in modules]
    while waiting:
        if (source := waiting.pop()) not in found:
            found.add(source)
            waiting += _imported_by(source)
    return sorted(found)


@functools.cache
def _imported_by(source: Path) -> list[Path]:
    found: list[Path] = []
    for origin, names, whole in _IMPORT.findall(source.read_text("utf-8")):
        dots = len(origin) - len(origin.lstrip("."))
        path = (source.parents[dots - 1] if dots else _ROOT).joinpath(*(origin or whole).split("."))
        parts = [path / name for name in re.findall(r"(\w+)(?: as \w+)?", names)]
        # What a package itself offers may come from anywhere in it.
        are_modules = path.is_dir() and parts and all(any(_files(part)) for part in parts)
        found += (file for part in (parts if are_modules else [path]) for file in _files(part))
    return found


def _files(path: Path) -> Iterator[Path]:
    """Those of a package or a module, if it is either."""
    if path.is_dir():
        yield from path.rglob("*.py")
    elif path.with_suffix(".py").exists():
        yield path.with_suffix(".py")
