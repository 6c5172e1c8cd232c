"""Arithmetic that is cheaper than JAX's own."""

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


def pointwise(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """A dear `function(constants, *values)` that acts on each place alone.

    Its derivatives are worked out once, so that a change of any kind costs a few products.
    """
    own = jax.custom_jvp(function)

    def changed(primals: tuple, tangents: tuple) -> tuple[Tree, Tree]:
        def by(k: int) -> Tree:
            def along(value: Array) -> Tree:
                return function(*primals[:k], value, *primals[k + 1 :])

            slopes = jax.jvp(along, (primals[k],), (jnp.ones_like(primals[k]),))[1]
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
    """From the constant term up. By Estrin's scheme, in which few products wait for each other."""
    terms: list[Any] = coefficients
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]
