"""A function as one operation of JAX, which is compiled whole and has its samples last."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from gasjax.physics.arrays import Array
from gasjax.solver.runtime.batching import Flags, evaluate
from gasjax.solver.runtime.expansions import EXPANSIONS
from gasjax.solver.runtime.graphs import graph_of
from gasjax.solver.runtime.native import native

Tree = TypeVar("Tree")


def kernel(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """The same function of arrays, with the loops that `fusion` chooses for it.

    Under `jax.vmap`, `batching` keeps its samples in the last axis. If it is linear in some of its
    arguments, its transpose is a kernel too. It must not close over a traced array.
    """

    @functools.wraps(function)
    def call(*arguments: Any) -> Tree:
        jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        found = _kernel.bind(*jax.tree.leaves(arguments), call=_Call(jaxpr))
        return jax.tree.unflatten(jax.tree.structure(shapes), found)

    return call


@dataclasses.dataclass(frozen=True, eq=False)
class _Call:
    jaxpr: Any  # for one sample
    # For each `vmap`, from the innermost: its size, and the arguments that have its axis.
    batches: tuple[tuple[int, Flags], ...] = ()

    def evaluate(self, *arguments: Array, fuse: bool = False) -> list[Array]:
        size, flags = self.batches[-1] if self.batches else (1, [False] * len(arguments))
        jaxpr = self.jaxpr
        if inner := self.batches[:-1]:
            shapes = [
                jax.ShapeDtypeStruct(jnp.shape(one)[: jnp.ndim(one) - flag], aval.dtype)
                for one, flag, aval in zip(arguments, flags, jaxpr.in_avals, strict=True)
            ]
            jaxpr = jax.make_jaxpr(_Call(jaxpr, inner).evaluate)(*shapes)
        return evaluate(graph_of(jaxpr, EXPANSIONS if fuse else {}), arguments, flags, size, fuse)


def _shapes(*arguments: Any, call: _Call) -> list[Any]:
    sizes = [size for size, _ in call.batches]
    return [jax.core.ShapedArray((*one.shape, *sizes), one.dtype) for one in call.jaxpr.out_avals]


def _eagerly(*arguments: Array, call: _Call) -> list[Array]:
    return jax.jit(functools.partial(_kernel.bind, call=call))(*arguments)


def _on_cpu(*arguments: Array, call: _Call) -> list[Array]:
    return native(functools.partial(call.evaluate, fuse=True))(*arguments)


def _on_accelerator(*arguments: Array, call: _Call) -> list[Array]:
    """Its compiler writes several arrays in one loop by itself."""
    return call.evaluate(*arguments)


def _batched(arguments: Sequence[Any], axes: Sequence[int | None], call: _Call) -> tuple[Any, Any]:
    flags = [axis is not None for axis in axes]
    moved = [
        one if axis is None else jnp.moveaxis(one, axis, -1)
        for one, axis in zip(arguments, axes, strict=True)
    ]
    size = next(compress(moved, flags)).shape[-1]
    found = _kernel.bind(*moved, call=_Call(call.jaxpr, (*call.batches, (size, flags))))
    return found, [one.ndim - 1 for one in found]


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], call: _Call) -> tuple[Any, Any]:
    """Only second derivatives come here, and go on as JAX's own operations."""
    varies, function = [type(one) is not ad.Zero for one in tangents], jaxpr_as_fun(call.jaxpr)
    for _, flags in call.batches:
        function = jax.vmap(function, tuple(-1 if flag else None for flag in flags), -1)
    values, changes = (list(compress(part, varies)) for part in (primals, tangents))
    return jax.jvp(lambda *own: function(*_replaced(primals, varies, own)), values, changes)


def _transposed(cotangents: Sequence[Any], *arguments: Any, call: _Call) -> list[Any]:
    linear = list(map(ad.is_undefined_primal, arguments))
    known, counts = [not one for one in linear], [type(one) is not ad.Zero for one in cotangents]
    shapes = call.jaxpr.in_avals

    def transposed(fixed: list[Array], weights: list[Array]) -> Sequence[Array]:
        def counted(*own: Array) -> list[Array]:
            every = _replaced(_replaced(shapes, known, fixed), linear, own)
            return list(compress(jaxpr_as_fun(call.jaxpr)(*every), counts))

        return jax.linear_transpose(counted, *compress(shapes, linear))(weights)

    own = list(compress(shapes, known)), list(compress(call.jaxpr.out_avals, counts))
    batches = tuple(
        (size, [*compress(flags, known), *[True] * sum(counts)]) for size, flags in call.batches
    )
    found = _kernel.bind(
        *compress(arguments, known),
        *compress(cotangents, counts),
        call=_Call(jax.make_jaxpr(transposed)(*own), batches),
    )
    # What all samples share gets the sum of their parts.
    for place, k in enumerate(compress(range(len(shapes)), linear)):
        shared = [axis for axis, (_, flags) in enumerate(call.batches) if not flags[k]]
        found[place] = found[place].sum([len(shapes[k].shape) + axis for axis in shared])
    return _replaced([None] * len(arguments), linear, found)


def _replaced(items: Sequence[Any], where: Flags, others: Sequence[Any]) -> list[Any]:
    waiting = iter(others)
    return [next(waiting) if flag else one for one, flag in zip(items, where, strict=True)]


_kernel = Primitive("kernel")
_kernel.multiple_results = True
_kernel.def_abstract_eval(_shapes)
_kernel.def_impl(_eagerly)
mlir.register_lowering(_kernel, mlir.lower_fun(_on_accelerator))
mlir.register_lowering(_kernel, mlir.lower_fun(_on_cpu), platform="cpu")
batching.primitive_batchers[_kernel] = _batched
ad.primitive_jvps[_kernel] = _jvp
ad.primitive_transposes[_kernel] = _transposed
