"""An optimum's schedule as a table, for the terminal and the page alike."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gasjax.network.case import set_points, settings_of
from gasjax.network.display import Display
from gasjax.report.tables import Table, number, table
from gasjax.results.optimum import Optimum
from gasjax.schema.faults import listed
from gasjax.schema.series import mean_of


def by_time(optimum: Optimum) -> Table:
    """A row for each time at which anything changes, and a column for each set point."""
    case, shown, points = optimum.case, Display(optimum.case), optimum.schedule
    series = {id: set_points(case)[id] for id in points["compressor"].unique()}

    def set_point(id: str, row: Any) -> str:
        running = getattr(case.compressors.get(id), "running", None)
        value = float(series[id].at(row.Index)) / settings_of(case)[id].unit[1]
        return (
            "off"
            if running and not running.at(row.Index)
            else shown.set_point(id).number(value, id)
        )

    columns = {"time": lambda row: shown.clock.text(row.Index)}
    columns |= {f"{id} [{shown.set_point(id).unit}]": partial(set_point, id) for id in series}
    times = np.unique(points["time_s"].clip(0, case.horizon))
    rows = pd.DataFrame({"until": np.append(times[1:], case.horizon)}, index=times)
    if price := case.objective.price:
        unit = f"[{shown.objective.unit}/MWh]" if shown.objective.unit else "per MWh"
        columns[f"mean price {unit}"] = lambda row: number(
            mean_of(price, row.Index, row.until), ".4g"
        )
    lines = [id for id, own in series.items() if not own.steps]
    caption = "The schedule. Each set point holds until the next row"
    if lines:
        caption = "The schedule, linear between its times"
        caption += f" for {listed(lines)}; the others hold" * (len(lines) < len(series))
    return table(caption, rows, columns, most=None)  # the reader acts on it, so it is never cut
