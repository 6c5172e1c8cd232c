"""What the runs so far predict of the other candidates.

Polynomial chaos converges fastest on a smooth response, and its moments are exact. A Gaussian
process follows kinks. Each output gets the one that better predicts the runs that are left out.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .candidates import Candidates
from .gaussian_process import GaussianProcess
from .regression import Regression

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int
    from numpy.typing import NDArray

_AS_GOOD_AS_EXACT = 3e-3  # of a standard deviation: polynomials that miss less need no rival


class Prediction(NamedTuple):
    """A run that was learnt from gets the prediction of the others."""

    values: Float[NDArray, "point output"]
    misses: Float[NDArray, "point output"]  # the sizes to expect
    is_polynomial: Bool[NDArray, " output"]
    moments: Float[NDArray, "2 output"]  # the polynomials' means and variances


def predict(
    candidates: Candidates,
    learnt: Int[NDArray, " run"],
    weights: Float[NDArray, " run"],
    values: Float[NDArray, "run output"],
    smooth: Bool[NDArray, " output"],
    wanted: Int[NDArray, " point"] | None = None,
) -> Prediction:
    """From the `values` at the candidates `learnt`, for all or for those `wanted`.

    Polynomials are tried for the outputs that may be `smooth`.
    """
    places = np.arange(len(candidates)) if wanted is None else wanted
    _, rows, runs = np.intersect1d(places, learnt, assume_unique=True, return_indices=True)
    shape, laws = (len(places), values.shape[1]), candidates.copula.germs
    found, misses, moments = np.empty(shape), np.empty(shape, np.float32), np.zeros((2, shape[1]))

    errors, polynomials = np.full(shape[1], np.inf), {}
    if smooth.any():
        regression = Regression(laws, candidates.germs[learnt], weights)
        for k in np.flatnonzero(smooth):
            fit = regression.fit(values[:, [k]])
            missed = regression.misses(values[:, [k]], fit)[:, 0]
            polynomials[k], errors[k] = (fit.surrogate, missed), _root_mean_square(missed)

    is_polynomial = errors <= _AS_GOOD_AS_EXACT * values.std(axis=0) + 1e-9 * np.abs(values[0])
    if (rough := np.flatnonzero(~is_polynomial)).size:
        process = GaussianProcess(candidates.features(candidates.inputs[learnt]), values[:, rough])
        held_out, doubts = process.held_out
        is_polynomial[rough] = errors[rough] <= _root_mean_square(values[:, rough] - held_out)
        if not is_polynomial.all():
            features = candidates.features(candidates.inputs[places])
            found[:, rough], misses[:, rough] = process(features)
            found[np.ix_(rows, rough)], misses[np.ix_(rows, rough)] = held_out[runs], doubts[runs]

    if (chosen := np.flatnonzero(is_polynomial)).size:
        longest = max((polynomials[k][0] for k in chosen), key=lambda one: len(one.degrees))
        coefficients = np.zeros((len(longest.degrees), len(chosen)))
        for column, k in enumerate(chosen):
            coefficients[: len(polynomials[k][0].degrees), column] = polynomials[k][
                0
            ].coefficients.T
        together = longest.map(lambda _: coefficients)
        missed = np.column_stack([polynomials[k][1] for k in chosen])
        found[:, chosen], misses[:, chosen] = together(candidates.germs[places]), errors[chosen]
        found[np.ix_(rows, chosen)] = (values[:, chosen] - missed)[runs]
        moments[:, chosen] = together.mean, together.variance
    return Prediction(found, misses, is_polynomial, moments)


def _root_mean_square(values: Float[NDArray, " run *output"]) -> Float[NDArray, "*output"]:
    return np.sqrt(np.square(values).mean(axis=0))
