"""The look that all plots share. It is set on each axes, never in matplotlib's settings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.ticker import MaxNLocator

from gasjax.schema.clock import DAY, Clock, duration, round_step
from gasjax.schema.faults import quoted

# Okabe and Ito's palette for colour-blind readers, without the yellow that is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
INK, GREY, FAINT = "#222222", "#8a8f98", "#d9dce1"
SIZE = (8.0, 4.2)  # [in]
LETTER = 5.2  # [pt] the usual width of a small letter
_LONGEST = 30  # letters of an id


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """The given axes, or those of a new figure that `pyplot.show` and notebooks will display."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def width(ax: Axes) -> float:
    """Of the axes, in points."""
    return ax.bbox.width * 72 / ax.figure.dpi


def text(id: str) -> str:
    """An id as matplotlib shows it to the letter, with the middle of a long one left out."""
    if len(id) > _LONGEST:
        id = f"{id[: _LONGEST // 2]}…{id[1 - _LONGEST // 2 :]}"
    return "".join(quoted(letter)[1:-1] for letter in id).replace("$", r"\$")


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """A legend above the axes, where it hides nothing."""
    if not entries:
        return
    handles, labels = zip(*entries, strict=True)
    lengths = np.array([len(label) for label in labels]) * LETTER + 38
    fitting = (
        count
        for count in range(len(labels), 1, -1)
        if sum(column.max() for column in np.array_split(lengths, count)) <= width(ax)
    )
    lines = math.ceil(len(labels) / next(fitting, 1))
    box = ax.legend(
        handles,
        [" "] * len(labels),  # set below: matplotlib drops those that start with an underscore
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=math.ceil(len(labels) / lines),
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.2,
        handletextpad=0.5,
    )
    for entry, label in zip(box.get_texts(), labels, strict=True):
        entry.set_text(label)


def scale(ax: Axes, colours: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """A colour bar beside the axes."""
    bar = ax.figure.colorbar(colours, ax=ax, label=label, fraction=0.04, pad=0.02, **options)
    bar.ax.spines["outline"].set_visible(False)
    return bar


def over_time(ax: Axes, hours: np.ndarray, clock: Clock) -> None:
    """Make x the axis of time. It counts hours from the start, and shows the case's clock."""
    ax.set_xlabel(f"time from {clock.at(0):%Y-%m-%d %H:%M}" if clock.start else "time [h]")
    if hours[-1] == hours[0]:
        ax.set_xticks([0], ["0 (steady state)"])
        return
    ax.set_xlim(hours[0], hours[-1])
    if clock.start:
        ticks = clock_ticks(clock, int(width(ax) / 50))
        ax.set_xticks([time / 3600 for time, _ in ticks], [label for _, label in ticks])
    elif hours[-1] >= 12:  # parts of a day
        ax.xaxis.set_major_locator(
            MaxNLocator("auto", steps=[1, 1.2, 2, 2.4, 3, 4, 6, 10], integer=True)
        )


def clock_ticks(clock: Clock, most: int) -> list[tuple[float, str]]:
    """About so many round times [s], with their labels. Midnight bears the date."""
    step = round_step(clock.horizon / max(most, 2))

    def label(time: float) -> str:
        if not clock.start:
            return duration(time)
        now = clock.at(time)
        text = f"{now:%H:%M:%S}" if step < 60 else f"{now:%H:%M}"
        return f"{now.day} {now:%b}" if text == "00:00" and clock.horizon > DAY + 3600 else text

    return [(time, label(time)) for time in clock.round_times(step)]


def values(ax: Axes, label: str) -> None:
    """Make y an axis of plain numbers."""
    ax.set_ylabel(label)
    low, high = ax.get_ylim()
    if high - low < (least := 1e-4 * abs(high)):  # or rounding errors would fill the plot
        ax.set_ylim(low - least, high + least)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(axis="y", color=FAINT, linewidth=0.6)


def rows(ax: Axes, labels: Sequence[str]) -> None:
    """Make y a list that reads downwards, with row k at y = k."""
    ax.set_yticks(range(len(labels)), labels, fontsize="small" if len(labels) < 25 else "x-small")
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def nothing(ax: Axes, reason: str) -> Axes:
    """Say why there is nothing to draw, so that a script for many cases carries on."""
    ax.text(0.5, 0.5, reason, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax
