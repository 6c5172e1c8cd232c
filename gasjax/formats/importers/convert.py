"""`gasjax init`: read the sources, and write the case."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from gasjax.errors import InputError
from gasjax.formats.case.reader import EXAMPLES, example_text, loads
from gasjax.formats.files import PathLike
from gasjax.formats.importers import document, sources
from gasjax.formats.importers.draft import Draft, with_absolute_limits
from gasjax.formats.importers.register.hints import Hints
from gasjax.formats.outputs import check_output, is_signed, signed, write_text
from gasjax.network.case import Case
from gasjax.schema.faults import listed

# From a case and the nodes whose pressures are assumed, to a case with settings and notes on them
Settler = Callable[[Case, list[str]], tuple[Case, Sequence[str]]]


class Imported(NamedTuple):
    """A new case, with what the source left open and what the case cannot hold."""

    case: Case
    assumptions: list[str]
    left_out: list[str]


def init(
    sources: Sequence[PathLike],
    output: PathLike,
    *,
    force: bool = False,
    settle: Settler | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    where: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
    snap: float | str | None = None,
    crs: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Imported:
    """Write a case file from tables, GIS layers, another tool's files or a built-in example.

    It returns the `case`, its `assumptions`, and what was `left_out`.

    Args:
        sources: Tables (`.csv`, `.xlsx`) and layers (`.geojson`, `.gpkg`, `.shp`) of pipes, nodes
            and stations;
            a GasLib `.net`, alone or with its `.scn` or TRR 154's JSON, and its `.cs`;
            a morgen `.net`, alone or with an `.ini`; a pandapipes JSON file; a matgas `.m`, alone
            or with its transient CSV; a GasTranSim folder; or the name of an example.
        output: The case file to write.
        force: Replace any `output`, not only an unedited one of the same call.
        settle: Finds settings. The source's pressure bounds then become limits.
        columns: The heading under which a key stands, such as `{"length": "LEN [km]"}`; or
            several, if the tables differ.
        where: Only the rows with these cells, in the tables that have such a column.
        defaults: For empty cells and missing columns, such as `{"roughness": "0.1 mm"}`.
        snap: Lines are joined within this distance, in metres or with its unit; 0.1 m by default.
        crs: The system of the places in a file that names none, such as `"EPSG:25832"`.
        decimal: The mark, where a table leaves it open.
        encoding: A table's code page, such as `"cp1250"`.

    Raises:
        InputError: A source is at fault, or the output cannot be written.
    """
    names = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    paths, target = [Path(name) for name in names], Path(output)
    _check_name(target, paths)
    hints = Hints(columns or {}, where or {}, defaults or {}, snap, crs, decimal, encoding)
    command = repr(["init", *(os.path.normpath(path) for path in paths), bool(settle)])
    check_output(target, partial(is_signed, command), (), force)
    text, assumptions, left_out = _converted(paths, target, settle, hints)
    case = loads(text)
    write_text(target, signed(text, command))
    return Imported(case, assumptions, left_out)


def _converted(
    paths: list[Path], target: Path, settle: Settler | None, hints: Hints
) -> tuple[str, list[str], list[str]]:
    if len(paths) == 1 and str(paths[0]) in EXAMPLES and not sources.is_source(paths[0]):
        if settle:
            raise InputError(f"--settle: {paths[0]} has its settings already; drop the flag")
        return example_text(str(paths[0])), [], []
    draft = sources.read(paths, hints)
    notes: Sequence[str] = ()
    case = draft.finish()
    if settle:
        case, notes = _settled(case, draft, settle)
    return document.compose(case, draft, target, notes), draft.assumptions, draft.left_out


def _settled(case: Case, draft: Draft, settle: Settler) -> tuple[Case, Sequence[str]]:
    outdated = {*draft.unsettled, *case.notes}
    bounds = {
        id: with_absolute_limits(keys) for id, keys in draft.bounds.items() if id in case.nodes
    }
    case, notes = settle(case.replace(nodes=bounds), draft.references)
    for entries in (draft.assumptions, draft.left_out):
        entries[:] = [entry for entry in entries if entry not in outdated]
    if draft.references:
        draft.assumptions.append(
            f"no pressure is given, so {listed(draft.references)} is held at one that suits the "
            "bounds; its flow balances the others"
        )
    draft.assumptions += case.notes
    draft.limits_file = None
    return case, notes


def _check_name(target: Path, paths: list[Path]) -> None:
    is_source = os.path.realpath(target) in map(os.path.realpath, paths)
    if target.suffix.lower() in sources.SUFFIXES or (is_source and os.path.lexists(target)):
        raise InputError(f"{target}: is a name for a source; name a .toml file to write")
