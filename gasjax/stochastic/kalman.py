"""The Kalman filter and smoother of a linear model, in stages.

The unknowns are independent and normal. Each stage brings some *fresh* ones, shows in some
readings, and hands a few combinations of all that it knows on to the next. So time and memory grow
in proportion to the stages. Any number of records are filtered at once, as columns.

The recursions are those of Durbin and Koopman, Time Series Analysis by State Space Methods (2012),
chapter 4. Unknowns that last through all stages are a second filter on the innovations of the
first, as in Friedland's two-stage filter (1969).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float
from scipy import linalg

Readings = Float[np.ndarray, "reading column"]
Unknowns = Float[np.ndarray, "unknown column"]


class Stage(NamedTuple):
    """Its variables are those that it was handed, and then its fresh ones."""

    seen: Float[np.ndarray, "reading variable"]
    handed_on: Float[np.ndarray, "variable next"] | None  # None for all of them

    def hand_on(self, values: Float[np.ndarray, "first n"]) -> Float[np.ndarray, "next n"]:
        """From values of its first variables, the others being zero."""
        if self.handed_on is not None:
            return self.handed_on[: len(values)].T @ values
        return np.pad(values, [(0, self.seen.shape[1] - len(values)), (0, 0)])


class Chain:
    """The readings and the unknowns of its stages lie end to end."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = stages
        widths = [one.seen.shape[1] for one in stages]
        handed = [one.seen if one.handed_on is None else one.handed_on for one in stages[:-1]]
        self._rows = np.cumsum([0, *(len(one.seen) for one in stages)])
        self._fresh = np.cumsum([0, *np.subtract(widths, [0, *(one.shape[1] for one in handed)])])

    def __iter__(self) -> Iterator[tuple[Stage, slice, slice]]:
        """Each stage, with its readings and its fresh unknowns."""
        for k, stage in enumerate(self.stages):
            yield stage, slice(*self._rows[k : k + 2]), slice(*self._fresh[k : k + 2])

    def __matmul__(self, unknowns: Unknowns) -> Readings:
        found, handed = np.empty((self._rows[-1], unknowns.shape[1])), unknowns[:0]
        for stage, rows, fresh in self:
            variables = np.vstack([handed, unknowns[fresh]])
            found[rows], handed = stage.seen @ variables, stage.hand_on(variables)
        return found

    def lasting(self, effects: Float[np.ndarray, "reading unknown"]) -> Self:
        """Of unknowns that act on all its stages."""
        return type(self)([Stage(effects[rows], None) for _, rows, _ in self])


class _Update(NamedTuple):
    whitening: Float[np.ndarray, "reading reading"]  # lower triangular
    seen: Float[np.ndarray, "reading variable"]  # whitened
    gain: Float[np.ndarray, "next reading"]


class Filter:
    """`covariance` is that of what the last stage hands on, given all readings."""

    def __init__(
        self,
        chain: Chain,
        prior: Float[np.ndarray, " unknown"],
        noise: Float[np.ndarray, " reading"],
    ) -> None:
        """`prior` and `noise` are variances."""
        self._chain, self._updates = chain, list[_Update]()
        known = np.zeros((0, 0))
        for stage, rows, fresh in chain:
            old, seen, onward = len(known), stage.seen, stage.handed_on
            shared = np.hstack([seen[:, :old] @ known, seen[:, old:] * prior[fresh]])
            factor = np.linalg.cholesky(shared @ seen.T + np.diag(noise[rows]))
            whitening = linalg.lapack.dtrtri(factor, lower=True)[0] if factor.size else factor
            gain = stage.hand_on((whitening @ shared).T)
            if onward is None:
                known = linalg.block_diag(known, np.diag(prior[fresh]))
            else:
                weighted = np.vstack([known @ onward[:old], prior[fresh, None] * onward[old:]])
                known = onward.T @ weighted
            known = (known + known.T) / 2 - gain @ gain.T
            self._updates.append(_Update(whitening, whitening @ seen, gain))
        self.covariance = known

    def filtered(self, readings: Readings) -> tuple[Readings, Float[np.ndarray, "next column"]]:
        """The innovations, and the mean of what the last stage hands on.

        An innovation is what the readings before it did not foretell of one, over its standard
        deviation. If the model holds, they are independent and standard normal.
        """
        found, mean = np.empty(readings.shape), readings[:0]
        for (stage, rows, _), (whitening, seen, gain) in zip(
            self._chain, self._updates, strict=True
        ):
            found[rows] = whitening @ readings[rows] - seen[:, : len(mean)] @ mean
            mean = stage.hand_on(mean) + gain @ found[rows]
        return found, mean

    def smoothed(self, innovations: Readings) -> tuple[Readings, Unknowns]:
        """The scores of the noise and of the unknowns. Times their variances, these are their
        means given all readings. It is the transpose of `filtered`."""
        found, scores = np.empty(innovations.shape), []
        later = np.zeros((len(self.covariance), innovations.shape[1]))
        backwards = zip(list(self._chain)[::-1], self._updates[::-1], strict=True)
        for (stage, rows, fresh), (whitening, seen, gain) in backwards:
            own = innovations[rows] - gain.T @ later
            score = seen.T @ own + (later if stage.handed_on is None else stage.handed_on @ later)
            old = len(score) - (fresh.stop - fresh.start)
            found[rows], later = whitening.T @ own, score[:old]
            scores.append(score[old:])
        return found, np.vstack(scores[::-1])


def principal_space(
    effects: Float[np.ndarray, "output variable"],
) -> Float[np.ndarray, "variable combination"]:
    """Orthonormal combinations of the variables, beyond which none has an effect of length 1."""
    factor, order, rank, _ = linalg.lapack.dpstrf(effects.T @ effects, tol=1.0, lower=True)
    return linalg.qr(np.tril(factor)[np.argsort(order), :rank], mode="economic")[0]


def square_root(covariance: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n n"]:
    """Whose product with its transpose is the covariance, which rounding may leave indefinite."""
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0.0))
