"""Have XLA compile a function whole on a CPU, instead of launching each operation on its own.

Before JAX 0.12, XLA aborts the process if such a function leaves an argument unused. There, only
the innermost loops are compiled whole.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

from gasjax.physics.arrays import Array

Flat = Callable[..., list[Array]]
_ANY_FUNCTION = jax.__version_info__ >= (0, 12)


def native(function: Flat) -> Flat:
    return _whole(function) if _ANY_FUNCTION else function


def innermost(loop: Flat) -> Flat:
    return loop if _ANY_FUNCTION else _whole(loop)


def _whole(function: Flat) -> Flat:
    def marked(*arguments: Any) -> list[Array]:
        first, *others = jax.jit(function)(*arguments)
        return [set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false"), *others]

    return marked
