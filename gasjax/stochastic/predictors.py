"""What the runs so far predict of the other candidates.

Polynomial chaos converges fastest on a smooth response, and its moments are exact. A Gaussian
process follows kinks. Each output gets the one that better predicts the runs that are left out.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .candidates import Candidates
from .gaussian_process import GaussianProcess
from .regression import Fit, Regression

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int
    from numpy.typing import NDArray

_AS_GOOD_AS_EXACT = 3e-3  # of a standard deviation: polynomials that miss less need no rival
_PROJECTED = 1024  # points on which a Gaussian process is turned into polynomials
_COMPONENTS, _JUDGES = 8, 512  # the principal ones that it predicts; outputs that give them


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
        process = GaussianProcess(candidates.features[learnt], values[:, rough])
        held_out, doubts = process.held_out
        is_polynomial[rough] = errors[rough] <= _root_mean_square(values[:, rough] - held_out)
        if not is_polynomial.all():
            features = candidates.features if wanted is None else candidates.features[wanted]
            found[:, rough], misses[:, rough] = process(features)
            found[np.ix_(rows, rough)], misses[np.ix_(rows, rough)] = held_out[runs], doubts[runs]

    if (chosen := np.flatnonzero(is_polynomial)).size:
        longest = max((polynomials[k][0] for k in chosen), key=lambda one: len(one.degrees))
        coefficients = np.zeros((len(longest.degrees), len(chosen)))
        for column, k in enumerate(chosen):
            own = polynomials[k][0].coefficients[:, 0]
            coefficients[: len(own), column] = own
        together = longest.map(lambda _: coefficients)
        germs = candidates.germs if wanted is None else candidates.germs[wanted]
        missed = np.column_stack([polynomials[k][1] for k in chosen])
        found[:, chosen], misses[:, chosen] = together(germs), errors[chosen]
        found[np.ix_(rows, chosen)] = (values[:, chosen] - missed)[runs]
        moments[:, chosen] = together.mean, together.variance
    return Prediction(found, misses, is_polynomial, moments)


def expand(
    candidates: Candidates,
    numbers: Int[NDArray, " run"],
    weights: Float[NDArray, " run"],
    values: Float[NDArray, "run output"],
) -> Fit:
    """Polynomial chaos of the `values` at the candidates `numbers`.

    Few runs support only a low degree. A Gaussian process through their principal components
    supplies more points, if that misses less.
    """
    laws, spread = candidates.copula.germs, values.std(axis=0)
    regression = Regression(laws, candidates.germs[numbers], weights)
    direct = regression.fit(values)
    varying = np.flatnonzero(spread > 1e-9 * np.abs(values[0]))
    is_exact = np.all(direct.errors[varying] <= _AS_GOOD_AS_EXACT * spread[varying])
    if is_exact or not _COMPONENTS < len(numbers) < _PROJECTED / 4:
        return direct

    judges, centred = varying[:: 1 + len(varying) // _JUDGES], values - values.mean(axis=0)
    components = np.linalg.svd(centred[:, judges] / spread[judges], full_matrices=False)[0]
    components = components[:, :_COMPONENTS]
    loadings = components.T @ centred
    rest = regression.fit(values - components @ loadings)

    process = GaussianProcess(candidates.features[numbers], components)
    more = process(candidates.features[:_PROJECTED])[0]
    on_more = Regression(laws, candidates.germs[:_PROJECTED], candidates.weights[:_PROJECTED])
    projected = on_more.fit(more)
    missed = np.square((components - process.held_out[0]) @ loadings)
    errors = np.sqrt(np.average(missed, axis=0, weights=weights))
    errors = np.sqrt(errors**2 + projected.errors**2 @ loadings**2 + rest.errors**2)
    if errors[judges] @ (1 / spread[judges]) >= direct.errors[judges] @ (1 / spread[judges]):
        return direct
    return Fit(projected.surrogate.map(lambda terms: terms @ loadings) + rest.surrogate, errors)


def _root_mean_square(values: Float[NDArray, " run *output"]) -> Float[NDArray, "*output"]:
    return np.sqrt(np.square(values).mean(axis=0))
