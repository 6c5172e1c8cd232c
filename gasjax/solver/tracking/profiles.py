"""A share along a cell: the parabola with its mean and with its values at both ends.

All three are carried along (Yabe and others, 2001), which spreads a front far less than values
that are worked out from the neighbours. The parabola is limited as by Colella and Woodward (1984).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from gasjax.physics.arrays import Array

_FLAT = 1e-9


class Profile(NamedTuple):
    """Its `place`s run from 0 to 1."""

    mean: Array
    before: Array  # the mean less the value at the start
    after: Array  # the value at the end less the mean
    cubic: Array | None = None  # a term that the scheme leaves out
    unlimited: Array | None = None  # the share of the limiting that is undone

    @classmethod
    def of(cls, start: Array, mean: Array, end: Array) -> "Profile":
        return cls(mean, mean - start, end - mean)

    def at(self, place: Array) -> tuple[Array, Array]:
        """The integral up to there, and the value. Neither leaves the range of the three."""
        before, after = _limited(self.before, self.after), _limited(self.after, self.before)
        if self.unlimited is not None:
            before += self.unlimited * (self.before - before)
            after += self.unlimited * (self.after - after)
        rest = 1 - place
        integral = place * (self.mean - rest * (before * rest + after * place))
        value = self.mean + before * rest * (3 * place - 1) + after * place * (3 * place - 2)
        # At the very ends it has the values that the neighbours have, so that nothing jumps.
        value += (before - self.before) * rest**8 + (self.after - after) * place**8
        if self.cubic is not None:
            integral += self.cubic * (place * rest) ** 2
            value += 2 * self.cubic * place * rest * (rest - place)
        return integral, value


def _limited(own: Array, other: Array) -> Array:
    """In a gas that is all alike, rounding picks the branch. So there the slope is that of none."""
    bound = 2 * other
    limited = jnp.where(own * other > 0, jnp.where(jnp.abs(own) < jnp.abs(bound), own, bound), 0.0)
    is_flat = jnp.abs(own) + jnp.abs(other) < _FLAT
    return jnp.where(is_flat, own + lax.stop_gradient(limited - own), limited)
