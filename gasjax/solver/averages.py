"""What a step is given of a dense series, whose points need not lie on the grid.

A flow is the scheme's own derivative of the series' exact integral, so the gas that has entered
the pipes is exact at every time of the grid. A level is the line through the grid's times that
fits the series best, by least squares. That is the series itself if all its points are on the grid.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from gasjax.grids.points import Dense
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
        if series.steps:
            return np.tile(series.values[latest(series.times, self.ends.mean(0))], (2, 1))
        return np.interp(self.ends, series.times, series.values)

    def integrals(self, means: Float[np.ndarray, " piece"]) -> Float[np.ndarray, " time"]:
        """Over the step that ends at each time."""
        return np.bincount(self.step, self.lengths * means)


class Fit(NamedTuple):
    """The linear map from the points of some levels to their best lines on a grid.

    The normal equations are tridiagonal. Their right side is a sparse sum of the points.
    """

    rows: Int[Array, " entry"]  # time
    columns: Int[Array, " entry"]  # level
    points: Int[Array, " entry"]
    weights: Float[Array, " entry"]
    bands: Float[Array, "3 time"]  # of each row: below, on and above the diagonal
    start: Float[Array, " column"]  # 0 where the steady start has no set point, else 1

    @classmethod
    def of(
        cls, levels: list[tuple[Dense, int]], times: Float[np.ndarray, " time"], start: np.ndarray
    ) -> "Fit":
        """`levels` come with the index of their first point."""
        entries = []
        for series, first in levels:
            rows, points, weights = _moments(series.times, times)
            entries.append((rows, np.full_like(rows, series.column), first + points, weights))
        before, after = np.diff(times, prepend=0.0), np.diff(times, append=times[-1])
        bands = np.stack([before, 2 * (before + after), after]) / 6
        bands[:, 0] = 0, 1, 0  # the steady start has the series' own value
        return cls._make((*map(np.concatenate, zip(*entries, strict=True)), bands, start))

    def __call__(
        self, values: Float[Array, "*sample point"]
    ) -> Float[Array, "*sample time column"]:
        xp = namespace(self, values)
        terms = xp.moveaxis(values[..., self.points] * self.weights, -1, 0)
        sums = xp.zeros((self.bands.shape[1], self.start.size, *terms.shape[1:]))
        if xp is np:
            np.add.at(sums, (self.rows, self.columns), terms)
        else:
            sums = sums.at[self.rows, self.columns].add(terms)
        lines = xp.moveaxis(_solve(self.bands, sums), (0, 1), (-2, -1))
        return lines * xp.where(np.arange(len(sums))[:, None] == 0, self.start, 1.0)

    def transpose(
        self, weights: Float[np.ndarray, "time column sample"], count: int
    ) -> Float[np.ndarray, "point sample"]:
        """From weights on the lines to weights on all `count` points."""
        below, diagonal, above = self.bands
        weights = np.concatenate([weights[:1] * self.start[:, None], weights[1:]])
        sums = _solve(np.stack([np.roll(above, 1), diagonal, np.roll(below, -1)]), weights)
        result = np.zeros((count, weights.shape[-1]))
        np.add.at(result, self.points, self.weights[:, None] * sums[self.rows, self.columns])
        return result


def averaged(series: Dense, steps: Steps) -> Float[np.ndarray, " time"]:
    """The value that each step is given."""
    times = np.asarray(steps.clock)
    if not series.is_flow:
        fit = Fit.of([(series._replace(column=0), 0)], times, np.ones(1))
        return np.asarray(fit(series.values))[:, 0]
    pieces = Pieces.of(series.times, times)
    mass = pieces.integrals(pieces.values(series).mean(0))
    # `rate · u − past` in increments, which lose no digits to a long sum.
    flows = np.asarray(steps.rate * mass + steps.past[:, 1] * np.roll(mass, 1))
    flows[0] = np.interp(0.0, series.times, series.values)
    return flows


def _moments(
    points: Float[np.ndarray, " point"], times: Float[np.ndarray, " time"]
) -> tuple[Int[np.ndarray, " entry"], Int[np.ndarray, " entry"], Float[np.ndarray, " entry"]]:
    """Time, point, and the integral of the product of their hat functions."""
    pieces = Pieces.of(points, times)
    place = np.interp(pieces.ends, points, np.arange(len(points)))
    left = np.minimum(place.mean(0).astype(int), len(points) - 2)
    along = (pieces.ends - times[pieces.step - 1]) / np.diff(times)[pieces.step - 1]
    entries = [
        (row, point, pieces.lengths * (a.sum(0) * b.sum(0) + (a * b).sum(0)) / 6 * (row > 0))
        for row, a in ((pieces.step - 1, 1 - along), (pieces.step, along))
        for point, b in ((left, 1 - (place - left)), (left + 1, place - left))
    ]
    share = place[0, 0] - left[0]
    entries.append((np.zeros(2, int), left[0] + np.arange(2), np.array([1 - share, share])))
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
