"""The options that several commands share."""

import contextlib
from pathlib import Path
from typing import Annotated, Any, Literal, TypedDict

import typer

from gasjax.errors import InputError


def option(text: str, panel: str | None = None, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **settings)


ACCURACY, GRID, PAPER, OUTPUT = "Accuracy", "Fixed choices", "The paper's variants", "Output"

Case = Annotated[
    str,
    typer.Argument(
        metavar="CASE",
        help="A case file, or an example: gaslib11, gaslib40, gaslib11_optimize, metered.",
        show_default=False,
    ),
]
At = Annotated[
    str | None, option("The random inputs; their means by default.", metavar="Y1,Y2,...")
]
Tol = Annotated[float | None, option("Absolute tolerance on the objective.", ACCURACY)]
Rtol = Annotated[float | None, option("Relative tolerance on it; 1e-4 by default.", ACCURACY)]
PressureTol = Annotated[
    str,
    option(
        "Tolerance on pressures, in bar or like 0.1mbar; 0.02 by default, less below 10 barg.",
        ACCURACY,
        metavar="BAR|auto|off",
    ),
]
Dt = Annotated[float | None, option("The longest time step.", GRID, metavar="SECONDS")]
Dx = Annotated[float | None, option("The longest cell.", GRID, metavar="METRES")]
Model = Annotated[
    Literal["euler", "semilinear", "algebraic"] | None, option("The model of all pipes.", GRID)
]
Scheme = Annotated[
    Literal["box", "box2"], option("First or second (the default) order in time.", GRID)
]
Stop = Annotated[Literal["safeguarded", "signed"], option("The error estimate to stop on.", PAPER)]
Scheduler = Annotated[
    str | None, option("Run the samples on this Dask scheduler.", metavar="ADDRESS")
]
Device = Annotated[
    Literal["auto", "cpu", "gpu"], option("By default a GPU gets only work that is large enough.")
]
Json = Annotated[bool, option("Print one JSON object and nothing else.", OUTPUT, "--json")]
Out = Annotated[Path | None, option("Save the result.", OUTPUT, metavar="FILE.nc|.csv|.geojson")]
Report = Annotated[
    Path | None, option("Write a page to read or mail.", OUTPUT, metavar="FILE.html")
]
Table = Annotated[
    Path | None,
    option("Write a table by the hour, in your units.", OUTPUT, metavar="FILE.csv|.xlsx"),
]
Every = Annotated[
    str | None, option("The time between its rows; 1h by default.", OUTPUT, metavar="TIME")
]
AttachCase = Annotated[
    bool, option("Put the whole case, with its data, into that page.", OUTPUT, "--attach-case")
]
Force = Annotated[
    bool, option("Replace any file, not only gasjax's earlier outputs.", OUTPUT, "--force")
]


def numbers(name: str, text: str, example: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",") if text.strip()]
    except ValueError:
        raise InputError(f"{name}: cannot read {text!r}. Write it like {name} {example}.") from None


def point(at: str | None) -> list[float] | None:
    return None if at is None else numbers("--at", at, "0.5,-1,0")


def number_or_text(text: str) -> float | str:
    """A bare number is in SI."""
    with contextlib.suppress(ValueError):
        return float(text)
    return text


class Accuracy(TypedDict):
    tol: float | None
    rtol: float | None
    pressure_tol: float | str


def accuracy(tol: float | None, rtol: float | None, pressure_tol: str) -> Accuracy:
    """The tolerances, as the verbs take them."""
    return {"tol": tol, "rtol": rtol, "pressure_tol": pressure(pressure_tol)}


def pressure(text: str) -> float | str:
    """A bare number is in bar."""
    with contextlib.suppress(ValueError):
        return float(text.removesuffix("bar"))
    word = text.strip().lower()
    return word if word in ("auto", "off") else text.strip()
