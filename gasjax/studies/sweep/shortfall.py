"""The statistics of unserved and of released gas."""

from __future__ import annotations

from typing import Any

import numpy as np

from gasjax.ensemble.statistics import Rows
from gasjax.network.case import Case, curtailable
from gasjax.network.holes import released_gases
from gasjax.results.unserved import released_variables, unserved_variables
from gasjax.results.variables import WithInterval
from gasjax.stochastic.tally import Tally


class Shortfall:
    """Gathers samples a block at a time: by node, by leak or by gas, and last in total."""

    def __init__(self, case: Case, replicated: bool) -> None:
        self._case, self._ids = case, curtailable(case)
        self._tallies, self._of_leaks, self._of_gases = (
            [Tally(1, replicated) for _ in range(len(ids) + 1)]
            for ids in (self._ids, case.leaks, released_gases(case))
        )

    def add(self, start: int, rows: Rows) -> None:
        """A sample without a solution has no amount, and counts as cut."""
        for masses, tallies in (
            (rows.unserved, self._tallies),
            (rows.released, self._of_leaks),
            (rows.gas_released, self._of_gases),
        ):
            if masses is None:
                continue
            amounts = np.column_stack([masses, masses.sum(axis=1)])
            amounts[rows.status != 0] = np.nan
            for tally, own in zip(tallies, amounts.T, strict=True):
                tally.add(start, own, ~(own[:, None] <= 0))

    def variables(self, certain: bool) -> dict[str, Any]:
        """`certain` says that nothing was left to chance."""

        def stacked(estimates: list[Any]) -> WithInterval:
            values = np.ravel([value for value, _ in estimates])
            intervals = np.reshape([interval for _, interval in estimates], (-1, 2))
            return values, np.column_stack([values] * 2) if certain else np.maximum(intervals, 0)

        found: dict[str, Any] = {}
        if self._ids:
            means = stacked([one.mean() for one in self._tallies])
            chances = stacked([one.frequencies() for one in self._tallies])
            found |= unserved_variables(self._ids, means, chances, None)
        if self._case.leaks:
            lost = (
                stacked([one.mean() for one in own])
                for own in (self._of_leaks, self._of_gases[:-1])
            )
            found |= released_variables(self._case, *lost)
        return found
