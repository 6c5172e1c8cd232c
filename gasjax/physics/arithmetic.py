"""Arithmetic that is cheaper than JAX's own."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float

from gasjax.physics.arrays import Array, namespace

Tree = TypeVar("Tree")


@jax.custom_jvp
def together(values: Tree) -> Tree:
    """The same arrays, all of one shape, computed in a single loop.

    XLA gives each result a loop of its own, and each loop costs 20 ms to compile and repeats what
    it shares with the others. The exception is a reduction of several arrays, so this is one.
    """
    leaves, structure = jax.tree.flatten(values)
    if len(leaves) == 1:
        return values
    zeros = [np.array(-0.0).astype(leaf.dtype) for leaf in leaves]
    axis, padding = leaves[0].ndim, [(0, 0, 0)] * leaves[0].ndim + [(1, 0, 0)]
    pairs = [
        lax.pad(leaf[..., None], zero, padding) for leaf, zero in zip(leaves, zeros, strict=True)
    ]
    return jax.tree.unflatten(
        structure, lax.reduce(pairs, zeros, functools.partial(jax.tree.map, jnp.add), [axis])
    )


@together.defjvp
def _together_jvp(primals: tuple[Tree], tangents: tuple[Tree]) -> tuple[Tree, Tree]:
    return together(*primals), tangents[0]


def staged(values: Tree) -> Tree:
    """`together`, in a loop that no other takes in. NumPy's arrays stay as they are."""
    return values if namespace(values) is np else lax.optimization_barrier(together(values))


def pointwise(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """A dear `function(constants, *values)` that acts on each place alone.

    Its derivatives are worked out once, so that a change of any kind costs a few products.
    """
    own = jax.custom_jvp(function)

    def changed(primals: tuple, tangents: tuple) -> tuple[Tree, Tree]:
        def by(k: int) -> Tree:
            def along(value: Array) -> Tree:
                return function(*primals[:k], value, *primals[k + 1 :])

            slopes = staged(jax.jvp(along, (primals[k],), (jnp.ones_like(primals[k]),))[1])
            return jax.tree.map(lambda slope: slope * tangents[k], slopes)

        found = own(*primals)
        parts = [by(k) for k in range(1, len(primals)) if type(tangents[k]) is not SymbolicZero]
        return found, jax.tree.map(lambda one, *own: sum(own, jnp.zeros_like(one)), found, *parts)

    own.defjvp(changed, symbolic_zeros=True)
    return lambda *arguments: (function if namespace(arguments) is np else own)(*arguments)


@jax.custom_jvp
def inverse(values: Float[Array, " *n"]) -> Float[Array, " *n"]:
    """1/x. Divisions are the dearest part of a step, and the derivative of this needs none."""
    return 1 / values


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -(result * result) * tangents[0]


@jax.custom_jvp
def log(values: Float[Array, " *n"]) -> Float[Array, " *n"]:
    """ln x to 1e-14, for normal numbers above zero, in a quarter of XLA's instructions.

    x = 2^k m with m between √½ and √2, and ln m = 2 artanh((m − 1)/(m + 1)) is a short series.
    """
    bits = lax.bitcast_convert_type(values, jnp.int64)
    exponent = (bits - np.float64(0.5**0.5).view(np.int64)) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _polynomial([2 / power for power in range(1, 17, 2)], ratio * ratio)
    return exponent.astype(jnp.int32) * math.log(2) + ratio * series


@log.defjvp
def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log(*primals), inverse(*primals) * tangents[0]


@jax.custom_jvp
def inverse_tenth_root(values: Float[Array, " *n"]) -> Float[Array, " *n"]:
    """x^−0.1 to 1e-14, for x from 1e-30 to 1e30, without a logarithm or a division."""
    # The bits of a number are its logarithm, roughly. That gives a root that is 5 % off at most.
    bits = lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32)
    guess = (1.1 * (127 - 0.05) * 2**23 - 0.1 * bits.astype(jnp.float32)).astype(jnp.int32)
    root = lax.bitcast_convert_type(guess, jnp.float32).astype(values.dtype)
    # With the residual r = 1 − x root¹⁰, the true root is root · (1 − r)^−0.1.
    binomial = np.cumprod([1.0, *((k + 0.1) / (k + 1) for k in range(6))])
    for _ in range(2):
        root *= _polynomial(binomial.tolist(), 1 - values * root**10)
    return root


@inverse_tenth_root.defjvp
def _inverse_tenth_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = inverse_tenth_root(*primals)
    return root, -0.1 * root**11 * tangents[0]


def _polynomial(coefficients: list[float], x: Float[Array, " *n"]) -> Float[Array, " *n"]:
    """From the constant term up."""
    total: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total
