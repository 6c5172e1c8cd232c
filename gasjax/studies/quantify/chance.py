"""The probability that limits hold, as a smooth function of their excess at collocation points.

The histories are interpolated to quasi-random samples. Each sample's worst excess is a soft
maximum, and whether it is below zero is a sigmoid. Both have a `width`, in standard deviations.
"""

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
) -> Float[Array, "limit sample"]:
    """A smooth maximum over time of an excess that is counted in standard deviations."""

    def near(history: Float[Array, "point time"]) -> Float[Array, " sample"]:
        return fair_maximum(quadrature.basis @ history, width, axis=1)

    def far(history: Float[Array, "point time"]) -> Float[Array, " sample"]:
        return jnp.full(len(quadrature.basis), jnp.max(history))

    @jax.checkpoint
    def worst(history: Float[Array, "point time"]) -> Float[Array, " sample"]:
        reach = 2 * jnp.sum(jnp.abs(history - history[0]), axis=0)  # of the interpolant
        return lax.cond(jnp.max(history[0] + reach) > -_FAR * width, near, far, history)

    return lax.map(worst, jnp.moveaxis(scaled, -1, 0))


def fair_maximum(values: Array, width: Float[Array, ""] | float, axis: int) -> Array:
    """The mean of the values near the top: exact where they tie, as in a steady flow."""
    if not values.shape[axis]:
        return jnp.max(values, axis, initial=HOLDS)
    return jnp.sum(jax.nn.softmax(4 / width * values, axis) * values, axis)


def probability(worst: Float[Array, "*n sample"], width: Float[Array, ""] | float) -> Array:
    return jnp.mean(jax.nn.sigmoid(-worst / width), axis=-1)
