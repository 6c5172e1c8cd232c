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
    """Of all gases but the first, along the first axis. Its `place`s run from 0 to 1."""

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
        before, after = _of_blend(self.before, self.after), _of_blend(self.after, self.before)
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


def _of_blend(own: Array, other: Array) -> Array:
    """`_limited`, also for the first gas, which has what the others leave.

    Gases that are limited one by one no longer add up. Those that are in excess give way in
    proportion, which keeps each within its range.
    """
    if len(own) < 2:
        return _limited(own, other)
    limited = _limited(*(jnp.concatenate([-x.sum(0, keepdims=True), x]) for x in (own, other)))
    excess = limited.sum(0)
    in_excess = jnp.where(limited * excess > 0, limited, 0.0)
    total = in_excess.sum(0)
    return (limited - in_excess * (excess / jnp.where(jnp.abs(total) < _FLAT, 1.0, total)))[1:]


def _limited(own: Array, other: Array) -> Array:
    """In a gas that is all alike, rounding picks the branch. So there the slope is that of none."""
    bound = 2 * other
    limited = jnp.where(own * other > 0, jnp.where(jnp.abs(own) < jnp.abs(bound), own, bound), 0.0)
    is_flat = jnp.abs(own) + jnp.abs(other) < _FLAT
    return jnp.where(is_flat, own + lax.stop_gradient(limited - own), limited)
