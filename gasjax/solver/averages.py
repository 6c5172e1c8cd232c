"""What a step is given of a dense series, whose points need not lie on the grid.

A flow is the scheme's own derivative of the series' exact integral, so the gas that has entered
the pipes is exact at every time of the grid. A level is the line through the grid's times that
fits the series best, by least squares. That is the series itself if all its points are on the grid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.grids.points import Acting, Dense
from gasjax.grids.ramps import corners_of
from gasjax.network.case import Case
from gasjax.physics.arrays import Array, namespace
from gasjax.schema.series import latest
from gasjax.solver.steps import Steps


class Pieces(NamedTuple):
    """The steps of a grid, cut at the points of a series, which is straight on each piece."""

    ends: Float[np.ndarray, "2 piece"]  # [s]
    step: Int[np.ndarray, " piece"]  # the index of the time at which its step ends

    @classmethod
    def of(cls, points: Float[np.ndarray, " point"], times: Float[np.ndarray, " time"]) -> "Pieces":
        cuts = np.union1d(times, points[(points > 0) & (points < times[-1])])
        return cls(np.stack([cuts[:-1], cuts[1:]]), np.searchsorted(times, cuts[1:]))

    @property
    def lengths(self) -> Float[np.ndarray, " piece"]:
        return self.ends[1] - self.ends[0]

    def values(self, series: Dense) -> Float[np.ndarray, "2 piece"]:
        """At the two ends of each piece."""
        return np.interp(self.ends, series.times, series.values)

    def hats(
        self, points: Float[np.ndarray, " point"], steps: bool = False
    ) -> list[tuple[Int[np.ndarray, " piece"], Float[np.ndarray, "2 piece"]]]:
        """The points that make a series' `values`, each with its weights in them."""
        if steps or len(points) == 1:
            return [(latest(points, self.ends.mean(0)), np.ones(self.ends.shape))]
        place = np.interp(self.ends, points, np.arange(len(points)))
        left = np.minimum(place.mean(0).astype(int), len(points) - 2)
        return [(left, 1 - (place - left)), (left + 1, place - left)]

    def integrals(self, means: Float[np.ndarray, " piece"]) -> Float[np.ndarray, " time"]:
        """Over the step that ends at each time."""
        return np.bincount(self.step, self.lengths * means)


class Sums(NamedTuple):
    """A sparse linear map from points to a table."""

    rows: Int[Array, " entry"]
    columns: Int[Array, " entry"]
    points: Int[Array, " entry"]
    weights: Float[Array, " entry"]

    def __call__(self, values: Float[Array, "*n point"], shape: tuple[int, int]) -> Array:
        """The table [row, column, *n] of this `shape`."""
        xp = namespace(self, values)
        terms = xp.moveaxis(values[..., self.points] * self.weights, -1, 0)
        sums = xp.zeros((*shape, *terms.shape[1:]), terms.dtype)
        if xp is not np:
            return sums.at[self.rows, self.columns].add(terms)
        np.add.at(sums, (self.rows, self.columns), terms)
        return sums


class Averages(NamedTuple):
    """The linear map from the points of some dense series to what each step is given of them.

    The normal equations of a level are tridiagonal. Their right side is a sum of its points.
    """

    sums: Sums  # by time and series
    is_flow: Bool[Array, " series"]
    bands: Float[Array, "3 time"]  # of each row: below, on and above the diagonal

    @classmethod
    def of(cls, case: Case, series: Sequence[tuple[Acting, int]], steps: Steps) -> "Averages":
        """The `series` come with the index of their first point."""
        entries = []
        for column, (one, first) in enumerate(series):
            times, points = corners_of(case, one.series)
            rows, corners, weights = _weights(times, one.is_drawn, steps)
            entries.append((rows, np.full_like(rows, column), first + points[corners], weights))
        sums = Sums._make(map(np.concatenate, zip(*entries, strict=True)))
        return cls(sums, np.array([one.is_drawn for one, _ in series]), _bands(steps))

    def __call__(self, values: Float[Array, "*sample point"]) -> Float[Array, "*sample average"]:
        """Series after series."""
        xp, sums = (
            namespace(self, values),
            self.sums(values, (self.bands.shape[1], self.is_flow.size)),
        )
        found = xp.where(
            self.is_flow, *(xp.moveaxis(one, 1, -1) for one in (sums, _solve(self.bands, sums)))
        )
        return xp.moveaxis(found, 0, -1).reshape(*values.shape[:-1], -1)


def averaged(series: Dense, steps: Steps) -> Float[np.ndarray, " time"]:
    """The value that each step is given."""
    rows, points, weights = _weights(series.times, series.is_flow, steps)
    sums = np.bincount(rows, weights * series.values[points])
    return sums if series.is_flow else np.asarray(_solve(_bands(steps), sums))


def _bands(steps: Steps) -> Float[np.ndarray, "3 time"]:
    times = np.asarray(steps.clock)
    before, after = np.diff(times, prepend=0.0), np.diff(times, append=times[-1])
    bands = np.stack([before, 2 * (before + after), after]) / 6
    bands[:, 0] = 0, 1, 0  # the steady start has the series' own value
    return bands


def _weights(
    points: Float[np.ndarray, " point"], is_flow: bool, steps: Steps
) -> tuple[Int[np.ndarray, " entry"], Int[np.ndarray, " entry"], Float[np.ndarray, " entry"]]:
    """Time, point and weight: in a flow, or in the integral of a level times a time's hat."""
    times = np.asarray(steps.clock)
    pieces = Pieces.of(points, times)
    step, hats = pieces.step, pieces.hats(points)
    if is_flow:  # `rate · u − past` in increments, which lose no digits to a long sum
        later = np.minimum(step + 1, len(times) - 1)
        uses = (step, steps.rate[step]), (later, steps.past[later, 1] * (later > step))
        entries = [
            (row, point, by * pieces.lengths * b.mean(0)) for row, by in uses for point, b in hats
        ]
    else:
        along = (pieces.ends - times[step - 1]) / np.diff(times)[step - 1]
        entries = [
            (row, point, pieces.lengths * (a.sum(0) * b.sum(0) + (a * b).sum(0)) / 6 * (row > 0))
            for row, a in ((step - 1, 1 - along), (step, along))
            for point, b in hats
        ]
    entries += [(np.zeros(1, int), point[:1], b[0, :1]) for point, b in hats]
    rows, columns, weights = map(np.concatenate, zip(*entries, strict=True))
    return rows, columns, weights


def _solve(bands: Float[Array, "3 time"], right: Float[Array, "time ..."]) -> Array:
    flat = right.reshape(len(right), -1)
    below, diagonal, above = bands
    if namespace(bands, right) is not np:
        solved = jax.lax.linalg.tridiagonal_solve(below, diagonal, above, jnp.asarray(flat))
        return solved.reshape(right.shape)
    from scipy.linalg import solve_banded  # slow to import, and few cases need it

    packed = np.stack([np.roll(above, 1), diagonal, np.roll(below, -1)])
    return solve_banded((1, 1), packed, flat, check_finite=False).reshape(right.shape)
