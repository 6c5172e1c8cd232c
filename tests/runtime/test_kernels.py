"""A kernel computes what its function does, and JAX's own transformations are the reference."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from gasjax.solver.runtime import fusion
from gasjax.solver.runtime.batching import anywhere, share_of
from gasjax.solver.runtime.kernels import kernel

SAMPLES, SIZE = 5, 40
PLACES = np.random.default_rng(1).integers(0, SIZE, 12)
MATRIX = np.random.default_rng(2).normal(size=(SIZE, 3))


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64():
        yield


def arithmetic(x, shared):
    """Long and deep enough for several loops, with results of several types."""
    y, outputs = x, []
    for k in range(25):
        y = jnp.sqrt(1 + y * y) / (1.5 + shared) - jnp.where(y > 0.3, 0.1 * k, x[0])
        outputs += [y * k] * (k % 6 == 0)
    return outputs, y > 0, y.astype(jnp.float32) * 3, y.argmax(), y.sum()


def rearranging(x, shared):
    rows = jnp.stack([x, shared]).reshape(2, 4, -1).transpose(2, 0, 1)
    padded = jnp.pad(jnp.concatenate([x[::-1][1::3], shared[:2]]), (1, 2), constant_values=7.0)
    own = jnp.argmin(x)  # a place that differs among the samples
    return rows, padded, x[PLACES], rows[:, 1, PLACES % 4], x[own], shared.at[own].set(0.0)


def scattering(x, shared):
    beyond = np.append(PLACES, SIZE + 3)
    rows = jnp.stack([x, shared]).at[:, PLACES].add(x[:12])
    return shared.at[beyond].add(x[:13]), rows, x.at[2:5].set(shared[:3]), x @ MATRIX, x @ shared


def looping(x, shared):
    """Each sample takes its own count of trips. One part of the carry is never used."""

    def halve(carry):
        return carry[0] / 2 + 0.01 * shared, carry[1] + 1, carry[2] * 3

    left, trips, _ = lax.while_loop(lambda c: jnp.abs(c[0][0]) > 0.05, halve, (10 * x, 0, shared))
    total, running = lax.scan(lambda c, own: (c + own * x[0], c), 0.0, shared, reverse=True)
    chosen = lax.cond(shared[0] > 0.5, lambda: x * 2, lambda: shared)
    return left, trips, total, running, chosen


def arguments():
    rng = np.random.default_rng(0)
    return rng.normal(size=(SAMPLES, SIZE)), rng.uniform(size=SIZE)


def assert_same(found, expected):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for one, other in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert one.dtype == other.dtype
        np.testing.assert_allclose(one, other, rtol=1e-6 if one.dtype == "float32" else 1e-11)


@pytest.mark.parametrize("function", [arithmetic, rearranging, scattering, looping])
def test_alone_and_in_a_batch_it_gives_what_jax_does(function):
    xs, shared = arguments()
    expected = jax.jit(jax.vmap(function, (0, None)))(xs, shared)
    assert_same(jax.jit(jax.vmap(kernel(function), (0, None)))(xs, shared), expected)
    first = jax.tree.map(lambda leaf: leaf[0], expected)
    assert_same(jax.jit(kernel(function))(xs[0], shared), first)


def test_batches_nest():
    xs, shared = arguments()

    def nested(function):
        inner = jax.vmap(function, (0, None))
        return jax.jit(jax.vmap(inner, (None, 1)))(xs, np.column_stack([shared, shared**2]))

    def both(x, shared):
        return looping(x, shared)[:4], shared[PLACES]

    assert_same(nested(kernel(both)), nested(both))


def test_a_batch_has_its_samples_last_in_every_array():
    xs, shared = arguments()
    batched = jax.vmap(kernel(lambda x, shared: (x[PLACES] * 2, looping(x, shared))), (1, None), -1)
    shapes = set(
        re.findall(r"tensor<((?:\d+x){2,})", jax.jit(batched).lower(xs.T, shared).as_text())
    )
    assert f"{SIZE}x{SAMPLES}x" in shapes
    assert not {shape for shape in shapes if shape.startswith(f"{SAMPLES}x")} - {"5x1x", "5x2x"}


def test_derivatives_of_a_linear_kernel_are_those_of_its_function():
    """What the samples share gets the sum of their parts, and second derivatives pass too."""
    xs, shared = arguments()

    def linear(x, change):
        return lax.scan(lambda c, own: (c * own[0] + own[1], c), 0.0, (x, change))[1][PLACES]

    def transposed(function, xs):
        pull = jax.linear_transpose(
            lambda change: jax.vmap(function, (0, None))(xs, change), shared
        )
        return pull(jnp.cos(xs[:, :12]))[0]

    def both(function):
        return jax.jit(lambda: jax.jvp(lambda xs: transposed(function, xs), (xs,), (xs**2,)))()

    assert_same(both(kernel(linear)), both(linear))


def test_samples_can_ask_about_each_other():
    def function(x):
        return share_of(x > 0), lax.cond(anywhere(x > 2), lambda: x + 1, lambda: x - 1)

    xs = np.array([-1.0, 1.0, 3.0, -2.0])
    shares, moved = jax.jit(jax.vmap(kernel(function)))(xs)
    assert (shares.tolist(), moved.tolist()) == ([0.5] * 4, (xs + 1).tolist())
    assert jax.jit(kernel(function))(1.0) == (1.0, 0.0)


def test_storing_changes_no_bit():
    values = np.array([-0.0, np.inf, -np.inf, np.nan, 1e-300])
    given = values, values.astype(np.float32), np.arange(5, dtype=np.uint32), values > 0
    for found, own in zip(jax.jit(fusion.stored)(*given), given, strict=True):
        assert (found.dtype, np.asarray(found).tobytes()) == (own.dtype, own.tobytes())
