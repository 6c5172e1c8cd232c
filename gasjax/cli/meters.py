"""The commands `estimate` and `leaks`."""

from pathlib import Path
from typing import Annotated

import typer

import gasjax
from gasjax.cli import options as opt
from gasjax.cli.options import OUTPUT, option
from gasjax.cli.output import Output
from gasjax.cli.process import working

ESTIMATE = "Example: `gasjax estimate metered metered_day --report today.html --out today.nc`"
LEAKS = "Example: `gasjax leaks metered metered_leak --report leaks.html`"

Readings = Annotated[
    str,
    typer.Argument(
        metavar="READINGS",
        help="A .csv, .xlsx or .parquet file, with a row for each time or for each reading.",
        show_default=False,
    ),
]
After = Annotated[
    Path | None, option("Go on from this estimate of the same case.", metavar="FILE.nc")
]
Save = Annotated[
    Path | None, option("Write the case with what was learnt.", OUTPUT, metavar="CASE.toml")
]


def estimate(
    case: opt.Case,
    readings: Readings,
    after: After = None,
    save: Save = None,
    onward: Annotated[
        Path | None,
        option("Write the rest of the case, from the estimate on.", OUTPUT, metavar="CASE.toml"),
    ] = None,
    json: opt.Json = False,
    out: opt.Out = None,
    report: opt.Report = None,
    table: opt.Table = None,
    every: opt.Every = None,
    attach_case: opt.AttachCase = False,
    force: opt.Force = False,
) -> None:
    """Tune a case to its meters: the state now with its errors, frictions, and bad meters."""
    output = Output(json, out, report, attach_case, force, table, every, save, "estimate", onward)
    with working():
        loaded = output.checked(case, Path(readings), after)
        if onward:
            from gasjax.studies.estimate.record import check_onward

            check_onward(loaded, readings, after)
        result = gasjax.estimate(loaded, readings, after=after)
    (output if result.converged else output.sparing()).finish(result)


def leaks(
    case: opt.Case,
    readings: Readings,
    false_alarms: Annotated[float, option("How many a year are allowed; 1 by default.")] = 1.0,
    after: After = None,
    json: opt.Json = False,
    out: opt.Out = None,
    report: opt.Report = None,
    table: opt.Table = None,
    every: opt.Every = None,
    attach_case: opt.AttachCase = False,
    force: opt.Force = False,
) -> None:
    """Whether the meters show a leak: since when, where and how much."""
    output = Output(json, out, report, attach_case, force, table, every)
    with working():
        loaded = output.checked(case, Path(readings), after)
        result = gasjax.leaks(loaded, readings, after=after, false_alarms=false_alarms)
    (output if result.converged else output.sparing()).finish(result)
