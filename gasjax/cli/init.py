"""The command `init`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import gasjax
from gasjax.cli import options as opt
from gasjax.cli.options import option
from gasjax.cli.process import Exit, tell, working
from gasjax.errors import InputError

EXAMPLE = "Example: `gasjax init pipes.csv nodes.csv -o my.toml`"
_REGISTER = "Tables and GIS layers"


def init(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="SOURCE...",
            help="Tables (.csv, .xlsx) or layers (.geojson, .gpkg, .shp) of pipes, nodes and "
            "stations; a GasLib .net with its .scn or a .json of TRR 154, a morgen .net and .ini, "
            "a pandapipes .json, a matgas .m, a GasTranSim folder, or the name of an example.",
            show_default=False,
        ),
    ],
    out: Annotated[Path, option("The file to write.", None, "--out", "-o", metavar="CASE.toml")],
    force: opt.Force = False,
    settle: Annotated[
        bool,
        option("Also find settings that keep the network's pressure bounds.", None, "--settle"),
    ] = False,
    column: Annotated[
        list[str] | None,
        option('Where a key stands, like length="LEN [km]".', _REGISTER, metavar="KEY=HEADING"),
    ] = None,
    where: Annotated[
        list[str] | None,
        option("Only the rows with this cell.", _REGISTER, metavar="HEADING=VALUE"),
    ] = None,
    default: Annotated[
        list[str] | None,
        option('For empty cells, like roughness="0.1 mm".', _REGISTER, metavar="KEY=VALUE"),
    ] = None,
    snap: Annotated[
        str | None, option("Join lines within this; 0.1m by default.", _REGISTER, metavar="LENGTH")
    ] = None,
    crs: Annotated[
        str | None, option("Of places whose file names none.", _REGISTER, metavar="EPSG:CODE")
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, option("The mark, where 1.234 leaves it open.", _REGISTER)
    ] = None,
    encoding: Annotated[str | None, option("A code page such as cp1250.", _REGISTER)] = None,
) -> None:
    """Write a commented, runnable case from tables, GIS layers, another tool or an example."""
    from gasjax.report import describe, terminal

    found: list[gasjax.Settlement] = []

    def settled(case: gasjax.Case, references: list[str]) -> tuple[gasjax.Case, tuple[str, ...]]:
        with working():
            found.append(gasjax.settle(case, sources=references))
        return found[0].case, found[0].notes

    imported = gasjax.init(
        sources,
        out,
        force=force,
        settle=settled if settle else None,
        columns=_pairs("--column", column, 'length="LEN [km]"'),
        where=_single("--where", where, 'status="in service"'),
        defaults=_single("--default", default, 'roughness="0.1 mm"'),
        snap=snap and opt.number_or_text(snap),
        crs=crs,
        decimal=decimal,
        encoding=encoding,
    )
    told = [("assumed", imported.assumptions), ("left out", imported.left_out)]
    for label, lines in (*told, *(("settled", one.notes) for one in found)):
        for line in lines:
            tell(label, line)
    terminal.show(
        [f"Wrote {out}: {describe.contents(imported.case)}.", f"Next: gasjax simulate {out}"]
    )
    if any(len(one.broken) for one in found):
        raise typer.Exit(Exit.NOT_CONVERGED)


def _pairs(flag: str, given: list[str] | None, example: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in given or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{flag}: cannot read {text!r}. Write it like {flag} {example}.")
        found.setdefault(name, []).append(value)
    return found


def _single(flag: str, given: list[str] | None, example: str) -> dict[str, str]:
    found = _pairs(flag, given, example)
    if twice := [name for name, values in found.items() if len(values) > 1]:
        raise InputError(f"{flag}: {twice[0]!r} comes twice. Give it once.")
    return {name: values[0] for name, values in found.items()}
