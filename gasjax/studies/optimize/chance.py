"""The probability that limits hold, as a smooth function of their excess at collocation points.

The histories are interpolated to quasi-random samples. Each sample's worst excess is a soft
maximum, and whether it is below zero is a sigmoid. Both have a `width`, in standard deviations.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from gasjax import stochastic
from gasjax.physics.arrays import Array
from gasjax.stochastic.copula import Copula

Excess = Float[Array, "point time limit"]  # see `limits.excess`

HOLDS = -1e3  # stands for a limit that plays no part, in standard deviations
_FAR = 30  # widths below zero, where a limit has no effect on any digit that matters
_BISECTIONS = 60


class Quadrature(NamedTuple):
    """A sparse grid as arrays."""

    points: Float[Array, "point input"]
    weights: Float[Array, " point"]
    basis: Float[Array, "sample point"]  # interpolates to equally likely samples

    @classmethod
    def of(cls, grid: stochastic.SparseGrid, copula: Copula, samples: int) -> "Quadrature":
        """The grid lies on the copula's germs."""
        laws = grid.distributions
        if not laws:
            return cls(np.zeros((1, 0)), np.ones(1), np.ones((1, 1)))
        drawn = stochastic.sampling.points(laws, 0, samples, seed=0)
        return cls(copula.inputs(grid.points), grid.weights, grid.basis(drawn))

    def mean(self, values: Float[Array, "point ..."]) -> Float[Array, "..."]:
        return jnp.tensordot(self.weights, values, 1)

    def variance(self, values: Float[Array, "point ..."]) -> Float[Array, "..."]:
        """Of the interpolant over the samples. Negative weights could make it negative."""
        centred = self.basis - jnp.mean(self.basis, axis=0)
        covariance = centred.T @ centred / len(centred)
        values = values - values[0]
        return jnp.maximum(jnp.sum(values * jnp.tensordot(covariance, values, 1), axis=0), 0.0)


def worst_by_limit(
    quadrature: Quadrature,
    scaled: Excess,
    width: Float[Array, ""] | float,
    maximum: Callable[..., Array],
) -> Float[Array, "limit sample"]:
    """A smooth `maximum` over time of an excess that is counted in standard deviations."""

    def near(history: Float[Array, "point time"]) -> Float[Array, " sample"]:
        return maximum(quadrature.basis @ history, width, axis=1)

    def far(history: Float[Array, "point time"]) -> Float[Array, " sample"]:
        return jnp.full(len(quadrature.basis), jnp.max(history))

    @jax.checkpoint
    def worst(history: Float[Array, "point time"]) -> Float[Array, " sample"]:
        reach = 2 * jnp.sum(jnp.abs(history - history[0]), axis=0)  # of the interpolant
        return lax.cond(jnp.max(history[0] + reach) > -_FAR * width, near, far, history)

    return lax.map(worst, jnp.moveaxis(scaled, -1, 0))


def soft_maximum(values: Array, width: Float[Array, ""] | float, axis: int) -> Array:
    """Convex, which suits an optimiser, but too high where many values tie."""
    if not values.shape[axis]:
        return jnp.max(values, axis, initial=HOLDS)
    return width / 2 * jax.nn.logsumexp(2 / width * values, axis)


def fair_maximum(values: Array, width: Float[Array, ""] | float, axis: int) -> Array:
    """The mean of the values near the top: exact where they tie, as in a steady flow."""
    if not values.shape[axis]:
        return jnp.max(values, axis, initial=HOLDS)
    return jnp.sum(jax.nn.softmax(4 / width * values, axis) * values, axis)


def probability(worst: Float[Array, "*n sample"], width: Float[Array, ""] | float) -> Array:
    return jnp.mean(jax.nn.sigmoid(-worst / width), axis=-1)


def quantile(
    worst: Float[Array, "n sample"], level: Float[Array, ""], width: Float[Array, ""]
) -> Float[Array, " n"]:
    """The shift of `worst` at which `probability` reaches `level`.

    It is at most zero exactly if the probability is at least that. But it keeps a slope where the
    probability is flat at 0 or 1, and it is nearly linear in the set points.
    """
    fixed = lax.stop_gradient(worst)

    def halve(_: int, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bounds[0] + bounds[1]) / 2
        enough = probability(fixed - middle[:, None], width) >= level
        return jnp.where(enough, bounds[0], middle), jnp.where(enough, middle, bounds[1])

    bounds = fixed.min(axis=1) - _FAR * width, fixed.max(axis=1) + _FAR * width
    shift = lax.fori_loop(0, _BISECTIONS, halve, bounds)[1]
    # By the implicit function theorem, it moves with the samples that lie near it.
    distance = (fixed - shift[:, None]) / width
    nearness = jax.nn.softmax(jax.nn.log_sigmoid(distance) + jax.nn.log_sigmoid(-distance), axis=1)
    return shift + jnp.sum(nearness * (worst - fixed), axis=1)
