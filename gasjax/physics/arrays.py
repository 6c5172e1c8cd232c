"""Arrays are NumPy's on the host, which compiles nothing, and JAX's inside compiled code."""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = jax.Array | np.ndarray


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is JAX's, else NumPy."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def widened(values: Any, size: int) -> Any:
    """With zeros after them, along the last axis."""
    xp = namespace(values)
    spare = xp.zeros((*values.shape[:-1], size - values.shape[-1]), values.dtype)
    return xp.concatenate([values, spare], axis=-1)
