"""The statistics of unserved gas.

It is zero up to a kink, which no polynomial follows. So even a sparse grid's study samples it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gasjax.adapt.loop import Adapter
from gasjax.ensemble.statistics import Rows
from gasjax.network.case import Case, curtailable
from gasjax.results.variables import labels, quantity
from gasjax.solver.runtime.workers import shared_out
from gasjax.studies.sweep.chunk import Chunk, Runner
from gasjax.studies.sweep.points import Draws
from gasjax.studies.sweep.statistics import Estimate, Tally, estimate_variables

_SAMPLES = 2048


class Shortfall:
    """Gathers samples a block at a time: by node, and last in total."""

    def __init__(self, case: Case, replicated: bool) -> None:
        self._ids = curtailable(case)
        self._tallies = [Tally(1, replicated) for _ in range(len(self._ids) + 1)]

    def add(self, start: int, rows: Rows) -> None:
        """A sample without a solution has no amount, and counts as cut."""
        if rows.unserved is None:
            return
        amounts = np.column_stack([rows.unserved, rows.unserved.sum(axis=1)])
        amounts[rows.status != 0] = np.nan
        for tally, own in zip(self._tallies, amounts.T, strict=True):
            tally.add(start, own, ~(own[:, None] <= 0))

    def variables(self, certain: bool, runs: int | None = None) -> dict[str, Any]:
        """`certain` says that nothing was left to chance."""
        if not self._ids:
            return {}

        def stacked(estimates: list[Any]) -> Estimate:
            values = np.ravel([value for value, _ in estimates])
            intervals = np.reshape([interval for _, interval in estimates], (-1, 2))
            return values, np.column_stack([values] * 2) if certain else np.maximum(intervals, 0)

        means = stacked([one.mean() for one in self._tallies])
        chances = stacked([one.frequencies() for one in self._tallies])
        return shortfall_variables(self._ids, means, chances, runs)


def shortfall_variables(
    ids: list[str], means: Estimate, chances: Estimate, runs: int | None
) -> dict[str, Any]:
    """From estimates by node, and last in total."""
    variables: dict[str, Any] = {"curtailed": labels(ids), "bound": labels(["low", "high"])}
    found = {
        "mean": (means, "kg", "mean unserved gas"),
        "probability": (chances, "1", "that any is cut"),
    }
    for name, ((values, intervals), unit, meaning) in found.items():
        own, total = (values[:-1], intervals[:-1]), (values[-1], intervals[-1])
        variables |= estimate_variables(f"unserved_{name}", "curtailed", own, meaning, unit)
        variables |= estimate_variables(f"total_unserved_{name}", "", total, meaning, unit)
    if runs:
        variables["unserved_samples"] = quantity("", runs, "1", "runs from which it was counted")
    return variables


def sampled_shortfall(adapter: Adapter) -> dict[str, Any]:
    """The variables of a `Shortfall`, from quasi-random runs on the adapter's grid."""
    case = adapter.discretiser.case
    source = Draws(case, _SAMPLES if case.inputs else 1, 0, "sobol")
    runner, shortfall = (
        Runner(adapter.discretiser, adapter.grid, source.count),
        Shortfall(case, True),
    )
    starts = range(0, source.count, runner.size)
    chunks = (
        Chunk(number, *source(start, min(start + runner.size, source.count)))
        for number, start in enumerate(starts)
    )
    for start, (rows, _) in zip(starts, shared_out(runner, chunks), strict=True):
        shortfall.add(start, rows)
    return shortfall.variables(not case.inputs, source.count)
