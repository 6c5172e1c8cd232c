"""The commands. Each reads its options, calls one verb and hands the result on."""

import dataclasses
from importlib import metadata
from pathlib import Path
from typing import Annotated, Literal

import typer

import gasjax
from gasjax.cli import init, meters, planning
from gasjax.cli import options as opt
from gasjax.cli.options import ACCURACY, OUTPUT, PAPER, option
from gasjax.cli.output import Output, print_json
from gasjax.cli.process import Exit, tell, working
from gasjax.errors import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"gasjax {metadata.version('gasjax')}")
        raise typer.Exit


@app.callback(epilog="Example: `gasjax uq gaslib11 --report out.html`")
def _main(
    version: Annotated[
        bool, option("Print the version.", None, "--version", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """Transient gas networks under uncertain demand: cost, risk and the cheapest safe schedule."""


@app.command(epilog="Example: `gasjax simulate gaslib11 --tol 1e-6 --out run.nc`")
def simulate(
    case: opt.Case,
    at: opt.At = None,
    gradient: Annotated[
        bool, option("Differentiate by the inputs and set points.", None, "--gradient")
    ] = False,
    scheduler: opt.Scheduler = None,
    device: opt.Device = "auto",
    tol: opt.Tol = None,
    rtol: opt.Rtol = None,
    pressure_tol: opt.PressureTol = "auto",
    dt: opt.Dt = None,
    dx: opt.Dx = None,
    model: opt.Model = None,
    scheme: opt.Scheme = "box2",
    stop: opt.Stop = "safeguarded",
    by_window: Annotated[bool, option("Adapt window by window.", PAPER, "--by-window")] = False,
    json: opt.Json = False,
    out: opt.Out = None,
    report: opt.Report = None,
    table: opt.Table = None,
    every: opt.Every = None,
    attach_case: opt.AttachCase = False,
    force: opt.Force = False,
) -> None:
    """Run a case once, to a tolerance."""
    output = Output(json, out, report, attach_case, force, table, every)
    point = opt.point(at)
    with working():
        result = gasjax.simulate(
            output.checked(case),
            **opt.accuracy(tol, rtol, pressure_tol),
            dt=dt,
            dx=dx,
            model=model,
            scheme=scheme,
            at=point,
            gradient=gradient,
            stop=stop,
            by_window=by_window,
            scheduler=scheduler,
            device=device,
        )
    output.finish(result)


@app.command(epilog="Example: `gasjax uq gaslib11 --tol 1e-6 --report risk.html`")
def uq(
    case: opt.Case,
    method: Annotated[
        Literal["auto", "collocation", "sampling"],
        option("By default sparse grids where they converge, and else sampling."),
    ] = "auto",
    max_points: Annotated[
        int | None, option("The most; 2000 per level of a sparse grid by default.")
    ] = None,
    scheduler: opt.Scheduler = None,
    device: opt.Device = "auto",
    risk_tol: Annotated[
        float | None, option("Absolute tolerance on every probability; 0.005 by default.", ACCURACY)
    ] = None,
    risk_rtol: Annotated[
        float | None, option("Relative tolerance on each limit's, for rare events.", ACCURACY)
    ] = None,
    tol: opt.Tol = None,
    rtol: opt.Rtol = None,
    pressure_tol: opt.PressureTol = "auto",
    scheme: opt.Scheme = "box2",
    levels: Annotated[int, option("Coarser levels below the finest; 0 by default.", PAPER)] = 0,
    reduction: Annotated[float, option("Of the tolerance per level; 0.5 by default.", PAPER)] = 0.5,
    rates: Annotated[
        str | None, option("Given instead of fitted.", PAPER, metavar="C_H,C_Y,S,MU")
    ] = None,
    profit: Annotated[Literal["safe", "mean"], option("What steers the points.", PAPER)] = "safe",
    stop: opt.Stop = "safeguarded",
    mesh: Annotated[int | None, option("Count on this many points per input.", PAPER)] = None,
    json: opt.Json = False,
    out: opt.Out = None,
    report: opt.Report = None,
    table: opt.Table = None,
    every: opt.Every = None,
    attach_case: opt.AttachCase = False,
    force: opt.Force = False,
) -> None:
    """The expected cost, and how likely each limit is to break."""
    output = Output(json, out, report, attach_case, force, table, every)
    with working():
        result = gasjax.quantify(
            output.checked(case),
            **opt.accuracy(tol, rtol, pressure_tol),
            method=method,
            risk_tol=risk_tol,
            risk_rtol=risk_rtol,
            levels=levels,
            reduction=reduction,
            rates=None if rates is None else _rates(rates),
            profit=profit,
            stop=stop,
            scheme=scheme,
            max_points=max_points,
            mesh=mesh,
            scheduler=scheduler,
            device=device,
        )
    if result.dataset["interrupted"]:
        output.sparing().deliver(result)
        raise typer.Exit(Exit.INTERRUPTED)
    output.finish(result)


def _rates(text: str) -> "gasjax.stochastic.Rates":
    values = opt.numbers("--rates", text, "0.1,0.1,1,2")
    if len(values) != 4 or not all(0 < value < float("inf") for value in values):
        raise InputError("--rates: give four numbers above zero, like --rates 0.1,0.1,1,2.")
    return gasjax.stochastic.Rates(*values)


@app.command(epilog="Example: `gasjax sweep gaslib11 --samples 10000 --out sweep.nc`")
def sweep(
    case: opt.Case,
    samples: Annotated[int | None, option("How many to draw; 1024 by default.")] = None,
    seed: Annotated[int | None, option("Of the draw; 0 by default.")] = None,
    method: Annotated[
        Literal["sobol", "monte-carlo"], option("Quasi-random (the default) or independent.")
    ] = "sobol",
    points: Annotated[
        Path | None, option("Your own inputs or set points, one row each.", metavar="FILE.csv")
    ] = None,
    scheduler: opt.Scheduler = None,
    device: opt.Device = "auto",
    tol: opt.Tol = None,
    rtol: opt.Rtol = None,
    pressure_tol: opt.PressureTol = "auto",
    dt: opt.Dt = None,
    dx: opt.Dx = None,
    model: opt.Model = None,
    scheme: opt.Scheme = "box2",
    json: opt.Json = False,
    out: Annotated[
        Path | None,
        option("Save the result. With .nc, a broken run resumes.", OUTPUT, metavar="FILE.nc|.csv"),
    ] = None,
    report: opt.Report = None,
    table: opt.Table = None,
    every: opt.Every = None,
    attach_case: opt.AttachCase = False,
    force: opt.Force = False,
) -> None:
    """Run many samples, on every core and device. Those without a solution are counted."""
    output = Output(json, out, report, attach_case, force, table, every)
    store = out if out and out.suffix.lower() == ".nc" else None
    with working():
        result = gasjax.sweep(
            output.checked(case, points),
            samples=samples,
            seed=seed,
            method=method,
            points=points,
            **opt.accuracy(tol, rtol, pressure_tol),
            dt=dt,
            dx=dx,
            model=model,
            scheme=scheme,
            out=store,
            force=force,
            scheduler=scheduler,
            device=device,
        )
    output = dataclasses.replace(output, out=None if store else out)
    if result.failed == result.samples:
        output.sparing().deliver(result)
        raise gasjax.SimulationError("no sample has a physical solution.")
    output.finish(result)


@app.command(epilog='Example: `gasjax outages gaslib11 --at-time "6 h" --duration "2 h"`')
def outages(
    case: opt.Case,
    at_time: Annotated[
        str, option("When each fails, like 6h or 17:00; at the start by default.", metavar="TIME")
    ] = "0",
    duration: Annotated[
        str | None, option("For how long; to the horizon by default.", metavar="TIME")
    ] = None,
    only: Annotated[
        str | None,
        option(
            "Ids, or of compressors, stations, valves, control_valves, sources, pipes.",
            metavar="A,B,...",
        ),
    ] = None,
    at: opt.At = None,
    scheduler: opt.Scheduler = None,
    device: opt.Device = "auto",
    pressure_tol: opt.PressureTol = "auto",
    json: opt.Json = False,
    out: opt.Out = None,
    report: opt.Report = None,
    table: Annotated[
        Path | None, option("Write all failures in words.", OUTPUT, metavar="FILE.csv|.xlsx")
    ] = None,
    attach_case: opt.AttachCase = False,
    force: opt.Force = False,
) -> None:
    """Let each compressor, station, valve, source and pipe fail in turn, and rank what follows."""
    output = Output(json, out, report, attach_case, force, table)
    if at and ":" in at:
        raise InputError(f"--at: gives the random inputs. For a time, write --at-time {at}.")
    point = opt.point(at)
    with working():
        result = gasjax.outages(
            output.checked(case),
            at_time=opt.number_or_text(at_time),
            duration=None if duration is None else opt.number_or_text(duration),
            only=None if only is None else [kind.strip() for kind in only.split(",")],
            at=point,
            pressure_tol=opt.pressure(pressure_tol),
            scheduler=scheduler,
            device=device,
        )
    output.finish(result)


@app.command(
    epilog="Example: `gasjax optimize gaslib11_optimize --probability 0.9 --save best.toml`"
)
def optimize(
    case: opt.Case,
    probability: Annotated[
        float | None, option("How likely the limits must hold; the case's by default.")
    ] = None,
    per_limit: Annotated[
        bool | None,
        option("Ask that of each limit singly, or of all at once.", None, "--per-limit/--joint"),
    ] = None,
    samples: Annotated[int | None, option("Fresh runs that verify the schedule.")] = None,
    seed: Annotated[int, option("Of those runs; 0 by default.")] = 0,
    scheduler: opt.Scheduler = None,
    device: opt.Device = "auto",
    tol: opt.Tol = None,
    rtol: opt.Rtol = None,
    pressure_tol: opt.PressureTol = "auto",
    save: Annotated[
        Path | None, option("Write the case with the new schedule.", OUTPUT, metavar="CASE.toml")
    ] = None,
    json: opt.Json = False,
    out: opt.Out = None,
    report: opt.Report = None,
    table: opt.Table = None,
    every: opt.Every = None,
    attach_case: opt.AttachCase = False,
    force: opt.Force = False,
) -> None:
    """The cheapest schedule that keeps the limits with a given probability."""
    output = Output(json, out, report, attach_case, force, table, every, save)
    try:
        with working():
            result = gasjax.optimize(
                output.checked(case),
                probability=probability,
                per_limit=per_limit,
                **opt.accuracy(tol, rtol, pressure_tol),
                samples=samples,
                seed=seed,
                scheduler=scheduler,
                device=device,
            )
    except gasjax.InfeasibleError as error:
        dataclasses.replace(output, save=None).sparing().deliver(error.best)
        raise
    if interrupted := bool(result.dataset["interrupted"]):
        output = output.sparing()
    output.deliver(result)
    if not result.converged:
        raise typer.Exit(Exit.INTERRUPTED if interrupted else Exit.NOT_CONVERGED)


app.command(epilog=planning.CAPACITY)(planning.capacity)
app.command(epilog=planning.COMPARE)(planning.compare)


@app.command(epilog="Example: `gasjax report day.nc --table day.xlsx`")
def report(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT.nc", help="What --out saved.", show_default=False)
    ],
    page: Annotated[
        Path | None,
        option(
            "The page. Without --table, it is by default the result's name with .html.",
            *(OUTPUT, "--report", "--out", "-o"),
            metavar="FILE.html",
        ),
    ] = None,
    table: opt.Table = None,
    every: opt.Every = None,
    attach_case: opt.AttachCase = False,
    force: opt.Force = False,
) -> None:
    """Make the page, or the table by the hour, from a saved result. Nothing is solved."""
    loaded, page = (
        gasjax.load_result(result),
        page or (None if table else result.with_suffix(".html")),
    )
    output = Output(False, None, page, attach_case, force, table, every)
    output.check(loaded.case)
    output.write(loaded, command=None)
    for path in filter(None, (page, table)):
        tell("wrote", path)


app.command(epilog=init.EXAMPLE)(init.init)
app.command(epilog=meters.ESTIMATE)(meters.estimate)
app.command(epilog=meters.LEAKS)(meters.leaks)


@app.command(epilog="Example: `gasjax check my.toml`")
def check(case: opt.Case, json: opt.Json = False) -> None:
    """Read and check a case without solving it, and describe its network."""
    from gasjax.report import describe, terminal

    loaded = gasjax.load(case)
    for note in loaded.notes:
        tell("warning", note)
    if json:
        print_json(describe.facts(loaded))
    else:
        terminal.show(describe.description(loaded))


@app.command(epilog="Example: `gasjax schema > gasjax.schema.json`")
def schema() -> None:
    """Print the JSON Schema of the case file, which gives editors completion."""
    from gasjax.formats import json_schema

    print_json(json_schema())
