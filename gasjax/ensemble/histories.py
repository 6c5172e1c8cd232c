"""Which histories a study keeps, and at which times."""

import numpy as np
from jaxtyping import Float, Int

from gasjax.adapt.indicators import Indicators
from gasjax.grids.breaks import break_times
from gasjax.grids.grid import Grid
from gasjax.network.case import Case
from gasjax.network.limits import (
    PRESSURE,
    VELOCITY,
    columns_of,
    limited,
    limited_nodes,
    limits_of,
    observables_of,
    observed,
    spans,
)
from gasjax.schema.series import interpolated
from gasjax.solver.solution import Solution

_MOST_OUTPUTS = 100_000  # beyond this, only the nodes that have limits are kept
_TIMES, _FEW_TIMES = 400, 96  # that are kept of a small network, and of a large one


class Histories:
    """The series of each quantity at the places in `ids`.

    Samples end on different grids, so they are interpolated to `times`.
    """

    def __init__(self, case: Case, times: Float[np.ndarray, " time"]) -> None:
        self.times = times
        self.ids = {one: one.ids(case) for one in observables_of(case)}
        of_nodes = [one for one in self.ids if one.table == PRESSURE.table]
        if len(of_nodes) * len(case.nodes) * len(self.times) > _MOST_OUTPUTS:
            self.ids |= dict.fromkeys(of_nodes, limited_nodes(case))
        if VELOCITY in self.ids:
            self.ids[VELOCITY] = limited(case, VELOCITY)
        self.rows = spans({one: len(ids) for one, ids in self.ids.items()})  # of their series
        self.columns = np.concatenate(  # of each series in what `observed` gives
            [
                span.start + np.flatnonzero(np.isin(one.ids(case), self.ids[one]))
                for one, span in columns_of(case).items()
            ]
        )
        bounded = np.array([one.column for one in limits_of(case)], int)
        self.of_limits: Int[np.ndarray, " limit"] = np.searchsorted(self.columns, bounded)

    @classmethod
    def on(cls, case: Case, grid: Grid) -> "Histories":
        """At some of a grid's times, and at the corners of the series if those are few."""
        most, corners = _TIMES if len(case.nodes) < 100 else _FEW_TIMES, break_times(case)
        kept = np.zeros(len(grid.times), bool)
        kept[:: 1 + len(kept) // most] = kept[-1] = True
        if len(corners) <= most // 2:
            kept[np.searchsorted((grid.times[1:] + grid.times[:-1]) / 2, corners)] = True
        return cls(case, grid.times[kept])

    def errors(self, found: Indicators) -> Float[np.ndarray, " series"]:
        """Of a pressure, that of its whole history; of the others, that of their extremes [SI]."""
        errors = found.extreme_error.max(axis=0)
        errors[: len(found.pressure_error)] = found.pressure_error
        return errors[self.columns]

    def __call__(self, solution: Solution) -> Float[np.ndarray, "series time"]:
        """In SI."""
        times, values = np.asarray(solution.times), np.asarray(observed(solution))
        return interpolated(self.times, times, values, self.columns).T
