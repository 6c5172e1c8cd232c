"""How long the network lasts after each failure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gasjax.report.outages import time_left
from gasjax.report.plots import style
from gasjax.schema.faults import visible

MOST_BARS = 20


def endurance(result: Any, *, ax: Axes) -> None:
    table, horizon = result.table.head(MOST_BARS), result.case.horizon
    lasts = np.maximum(table["first_violation_s"].fillna(horizon) - result.at_time, 0) / 3600
    broken, rows = table["first_violation_s"].notna().to_numpy(), np.arange(len(table))
    bars = ax.barh(rows, lasts, color=np.where(broken, style.COLOURS[1], style.COLOURS[0]))
    ax.bar_label(
        bars,
        [f" {time_left(3600 * t)}" if b else " holds" for t, b in zip(lasts, broken, strict=True)],
    )
    ax.set_yticks(rows, [visible(id)[:40] for id in table["id"]], parse_math=False)
    ax.set(xlabel="time to act, until the first limit breaks [h]", ylim=(len(table) - 0.5, -0.5))
    ax.set_xlim(0, 1.15 * (horizon - result.at_time) / 3600)
    ax.spines[["top", "right"]].set_visible(False)
