"""`gasjax init`: read the sources, and write the case."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gasjax.errors import InputError
from gasjax.formats.case.reader import EXAMPLES, example_text, loads
from gasjax.formats.files import PathLike, write_text
from gasjax.formats.importers import document, sources
from gasjax.network.case import Case


class Imported(NamedTuple):
    """A new case, with what the source left open and what the case cannot hold."""

    case: Case
    assumptions: list[str]
    left_out: list[str]


def init(sources: Sequence[PathLike], output: PathLike, *, force: bool = False) -> Imported:
    """Write a case file from another tool's files, or from a built-in example.

    Args:
        sources: A GasLib `.net`, alone or with its `.scn` or TRR 154's JSON, and its `.cs`;
            a morgen `.net`, alone or with an `.ini`; a pandapipes JSON file; a matgas `.m`, alone
            or with its transient CSV; a GasTranSim folder; or the name of an example.
        output: The case file to write.
        force: Overwrite `output` if it exists.

    Raises:
        InputError: A source is at fault, or the output cannot be written.
    """
    names = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    paths, target = [Path(name) for name in names], Path(output)
    _check_output(target, paths, force)
    text, assumptions, left_out = _converted(paths, target)
    case = loads(text)
    write_text(target, text)
    return Imported(case, assumptions, left_out)


def _converted(paths: list[Path], target: Path) -> tuple[str, list[str], list[str]]:
    if len(paths) == 1 and str(paths[0]) in EXAMPLES and not sources.is_source(paths[0]):
        return example_text(str(paths[0])), [], []
    draft = sources.read(paths)
    case = draft.finish()
    return document.compose(case, draft, target), draft.assumptions, draft.left_out


def _check_output(target: Path, paths: list[Path], force: bool) -> None:
    is_source = os.path.realpath(target) in map(os.path.realpath, paths)
    if target.suffix.lower() in sources.SUFFIXES or (is_source and os.path.lexists(target)):
        raise InputError(f"{target}: is a name for a source; name a .toml file to write")
    if os.path.lexists(target) and not force:
        raise InputError(f"{target}: exists already; choose another name, or add --force")
