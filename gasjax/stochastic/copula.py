"""Inputs that depend on each other, as functions of independent ones.

Those are called *germs*. An input is its own germ, unless it is correlated or lognormal; then the
germ is standard normal. Polynomials and samples live on the germs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .distributions import Distribution, LogNormal, Normal, bell, logarithm_of

if TYPE_CHECKING:
    from jaxtyping import Bool, Float
    from numpy.typing import NDArray

REACH = 8.0  # standard deviations, beyond which a probability has no digits left beside 1
ROUNDING = 1e-10  # of the eigenvalues of a correlation matrix


@dataclass(frozen=True, eq=False)
class Copula:
    """A Gaussian copula: the inputs' distributions, and the correlations of their scores."""

    marginals: tuple[Distribution, ...]
    correlation: Float[NDArray, "input input"] | None = None

    @cached_property
    def correlated(self) -> Bool[NDArray, " input"]:
        if self.correlation is None:
            return np.zeros(len(self.marginals), bool)
        return np.count_nonzero(self.correlation, axis=1) > 1

    @cached_property
    def germs(self) -> tuple[Distribution, ...]:
        return tuple(Normal() if k in self._mapped else law for k, law in enumerate(self.marginals))

    @property
    def is_plain(self) -> bool:
        """Whether every input is its own germ."""
        return not self._mapped

    def inputs(self, germs: Float[NDArray, "n input"]) -> Float[NDArray, "n input"]:
        ys = self._mixed(germs, 0.5)
        for k in self._mapped:
            ys[:, k] = at_score(self.marginals[k], ys[:, k])
        return ys

    def germs_at(self, ys: Float[NDArray, "n input"]) -> Float[NDArray, "n input"]:
        """The inverse of `inputs`."""
        scores = np.array(ys, float)
        for k in self._mapped:
            scores[:, k] = score_of(self.marginals[k], ys[:, k])
        return self._mixed(scores, -0.5)

    def germs_from(self, scores: Float[NDArray, "n input"]) -> Float[NDArray, "n input"]:
        """The germs that are as likely as these standard normal numbers."""
        germs = np.empty(scores.shape)
        for k, law in enumerate(self.germs):
            germs[:, k] = at_score(law, scores[:, k])
        return germs

    def pulled_back(
        self, scores: Float[NDArray, "n input"], by_input: Float[NDArray, "n input"]
    ) -> Float[NDArray, "n input"]:
        """Gradients by the scores, from those by the inputs that they give."""
        mixed, slopes = self._mixed(self.germs_from(scores), 0.5), np.array(by_input, float)
        for k in self._mapped:
            slopes[:, k] *= slope_at_score(self.marginals[k], mixed[:, k])
        slopes = self._mixed(slopes, 0.5)  # which is its own transpose
        for k, law in enumerate(self.germs):
            slopes[:, k] *= slope_at_score(law, scores[:, k])
        return slopes

    @cached_property
    def _mapped(self) -> tuple[int, ...]:
        pairs = enumerate(zip(self.marginals, self.correlated, strict=True))
        return tuple(k for k, (law, tied) in pairs if tied or isinstance(law, LogNormal))

    def _mixed(self, values: NDArray, power: float) -> NDArray:
        """The symmetric root keeps each germ nearest to its input, whatever their order."""
        values, tied = np.array(values, float), self.correlated
        if self.correlation is not None and tied.any():
            sizes, axes = np.linalg.eigh(self.correlation[np.ix_(tied, tied)])
            sizes, axes = sizes[sizes > ROUNDING], axes[:, sizes > ROUNDING]
            values[:, tied] = values[:, tied] @ (axes * sizes**power @ axes.T)
        return values


def at_score(law: Distribution, scores: Float[NDArray, " n"]) -> Float[NDArray, " n"]:
    """The values that are as likely as these standard normal numbers."""
    if isinstance(law, Normal):
        return law.mean + law.std * scores
    if isinstance(law, LogNormal):
        return np.exp(at_score(logarithm_of(law), scores))
    from scipy.special import ndtr

    return law.quantile(ndtr(np.clip(scores, -REACH, REACH)))


def slope_at_score(law: Distribution, scores: Float[NDArray, " n"]) -> Float[NDArray, " n"]:
    """The derivative of `at_score`."""
    if isinstance(law, Normal):
        return np.full(len(scores), law.std)
    if isinstance(law, LogNormal):
        return logarithm_of(law).std * at_score(law, scores)
    from scipy.special import ndtr

    inside = np.clip(scores, -REACH, REACH)
    return law._quantile_slope(ndtr(inside)) * bell(inside) * (inside == scores)


def score_of(law: Distribution, values: Float[NDArray, " n"]) -> Float[NDArray, " n"]:
    """The inverse of `at_score`, by bisection."""
    scores = np.zeros(len(values))
    for step in REACH / 2.0 ** np.arange(1, 50):
        scores += step * np.sign(values - at_score(law, scores))
    return scores


def at_odds(correlation: Float[NDArray, "input input"]) -> list[int]:
    """A least set of inputs whose correlations cannot hold together. Empty if all can."""

    def is_possible(members: list[int]) -> bool:
        sizes = np.linalg.eigvalsh(correlation[np.ix_(members, members)])
        return bool(sizes.min(initial=0.0) >= -ROUNDING)

    members = np.flatnonzero(np.count_nonzero(correlation, axis=1) > 1).tolist()
    if is_possible(members):
        return []
    for member in members[::-1]:
        if not is_possible(fewer := [other for other in members if other != member]):
            members = fewer
    return members
