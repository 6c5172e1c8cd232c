"""The statistics of unserved gas."""

from __future__ import annotations

from typing import Any

import numpy as np

from gasjax.ensemble.statistics import Rows
from gasjax.network.case import Case, curtailable
from gasjax.results.unserved import unserved_variables
from gasjax.results.variables import WithInterval
from gasjax.stochastic.tally import Tally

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

    def variables(self, certain: bool) -> dict[str, Any]:
        """`certain` says that nothing was left to chance."""
        if not self._ids:
            return {}

        def stacked(estimates: list[Any]) -> WithInterval:
            values = np.ravel([value for value, _ in estimates])
            intervals = np.reshape([interval for _, interval in estimates], (-1, 2))
            return values, np.column_stack([values] * 2) if certain else np.maximum(intervals, 0)

        means = stacked([one.mean() for one in self._tallies])
        chances = stacked([one.frequencies() for one in self._tallies])
        return unserved_variables(self._ids, means, chances, None)
