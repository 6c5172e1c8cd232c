"""The commands `capacity` and `compare`."""

from pathlib import Path
from typing import Annotated

import typer

import gasjax
from gasjax.cli import options as opt
from gasjax.cli.options import ACCURACY, OUTPUT, option
from gasjax.cli.output import Output
from gasjax.cli.process import working
from gasjax.errors import InputError

CAPACITY = "Example: `gasjax capacity valley --node works --report offer.html`"
COMPARE = "Example: `gasjax compare today.toml with_loop.toml --report both.html`"

Entry = Annotated[bool, option("Gas is fed in there, and not taken out.", None, "--entry")]
Probability = Annotated[float, option("How likely all limits must hold; 0.95 by default.")]
Table = Annotated[
    Path | None, option("Write the table, in your units.", OUTPUT, metavar="FILE.csv|.xlsx")
]


def capacity(
    case: opt.Case,
    node: Annotated[
        list[str] | None, option("Where; may be repeated. All exits by default.", metavar="ID")
    ] = None,
    entry: Entry = False,
    together: Annotated[
        bool, option("Add the same flow at all these nodes at once.", None, "--together")
    ] = False,
    probability: Probability = 0.95,
    n_1: Annotated[bool, option("They must hold after any single failure.", None, "--n-1")] = False,
    only: Annotated[
        str | None, option("The ids or kinds that fail, as in outages.", metavar="A,B,...")
    ] = None,
    rtol: Annotated[
        float, option("The error that is aimed at; 0.01 of the capacity by default.", ACCURACY)
    ] = 0.01,
    scheduler: opt.Scheduler = None,
    device: opt.Device = "auto",
    save: Annotated[
        Path | None,
        option("Write the case with that flow and its schedule.", OUTPUT, metavar="CASE.toml"),
    ] = None,
    json: opt.Json = False,
    out: opt.Out = None,
    report: opt.Report = None,
    table: Table = None,
    attach_case: opt.AttachCase = False,
    force: opt.Force = False,
) -> None:
    """The most flow that can be added at a node at a given risk, and what would raise it."""
    if save and not (together or len(set(node or ())) == 1):
        raise InputError(
            "--save: writes the case of one offer. Name one --node, or add --together."
        )
    output = Output(json, out, report, attach_case, force, table, None, save, "capacity")
    with working():
        result = gasjax.capacity(
            output.checked(case),
            nodes=node,
            entry=entry,
            together=together,
            probability=probability,
            n_1=n_1,
            only=None if only is None else [kind.strip() for kind in only.split(",")],
            rtol=rtol,
            scheduler=scheduler,
            device=device,
        )
    output.finish(result)


def compare(
    variants: Annotated[
        list[Path],
        typer.Argument(
            metavar="A B...", help="Case files, examples or saved results.", show_default=False
        ),
    ],
    node: Annotated[
        list[str] | None,
        option("Whose capacity to compare; the 8 largest exits by default.", metavar="ID"),
    ] = None,
    no_capacity: Annotated[bool, option("Compare none.", None, "--no-capacity")] = False,
    entry: Entry = False,
    probability: Probability = 0.95,
    samples: Annotated[int, option("How many the cases share; 1024 by default.")] = 1024,
    seed: Annotated[int, option("Of their draw; 0 by default.")] = 0,
    scheduler: opt.Scheduler = None,
    device: opt.Device = "auto",
    json: opt.Json = False,
    out: opt.Out = None,
    report: opt.Report = None,
    table: Table = None,
    force: opt.Force = False,
) -> None:
    """What differs among variants in cost, risk, margins and capacity."""
    if node and no_capacity:
        raise InputError("--node and --no-capacity: give one of them, not both.")
    output = Output(json, out, report, False, force, table)
    for path in variants:  # no output may replace a file of any of them
        is_saved = path.suffix.lower() == ".nc"
        output.check(gasjax.load_result(path).case if is_saved else gasjax.load(path), variants)
    with working():
        result = gasjax.compare(
            variants,
            nodes=() if no_capacity else node,
            entry=entry,
            probability=probability,
            samples=samples,
            seed=seed,
            scheduler=scheduler,
            device=device,
        )
    output.finish(result)
