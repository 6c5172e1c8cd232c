"""Many samples at once: vmapped chunks, spread over cores, devices or an executor."""

import functools
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from gasjax.solver.cache import compiled
from gasjax.solver.problem import Problem

# Calls a function on each item, in any place, and yields the results in order.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

AHEAD = 4  # chunks under way per worker, so that none waits while a result is handled
_CPU_LANES = 8  # doubles in a cache line; wider chunks fall out of the cache
_ACCELERATOR_LANES = 1024
_CPU_MEMORY = 2**28  # [B] per chunk
_BYTES_PER_ENTRY = 48


def footprint(times: int, cells: int, nodes: int, edges: int) -> int:
    """The entries that a run with error estimates keeps, at about 48 bytes each."""
    return times * (cells + nodes + 3 * edges)


def lanes_for(problem: Problem, most: int | None = None) -> int:
    """How many samples one vmapped chunk takes on this device."""
    layout, device = problem.layout, jax.local_devices()[0]
    size = footprint(
        problem.times.size, layout.pipe.size, problem.system.held.size, layout.end.size
    )
    if device.platform == "cpu":
        widest, memory = _CPU_LANES, _CPU_MEMORY
    else:
        widest, memory = _ACCELERATOR_LANES, (device.memory_stats() or {}).get("bytes_limit", 0) / 2
    fit = min(widest, most or widest, max(1, memory // (_BYTES_PER_ENTRY * size)))
    return 1 << int(fit).bit_length() - 1


def workers() -> int:
    """How many chunks run at once: one per core, or one per accelerator."""
    if jax.default_backend() != "cpu":
        return jax.local_device_count()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(cores or 1, jax.local_device_count())


def in_order(
    submit: Callable[[Any], Any], items: Iterable[Any], width: Callable[[], int]
) -> Iterator[Any]:
    """The results of the futures that `submit` makes, with `width()` of them under way.

    `Executor.map` would take all items at once, and memory would grow with their count.
    """
    pending: deque[Any] = deque()
    waiting = iter(items)
    try:
        while True:
            pending.extend(map(submit, itertools.islice(waiting, max(width() - len(pending), 0))))
            if not pending:
                return
            yield pending[0].result()
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()


def in_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """The local `Mapper`. Compiled code releases the interpreter, so threads fill all cores."""
    count = workers()
    pool = ThreadPoolExecutor(count)
    try:
        yield from in_order(lambda item: pool.submit(function, item), items, lambda: AHEAD * count)
    finally:
        # After Ctrl-C, a compilation that is under way is not worth waiting for.
        pool.shutdown(wait=False)


def run_on(number: int, function: Callable[..., PyTree], *arguments: Any) -> PyTree:
    """Call a `compiled` function on the device whose turn it is, and fetch its numpy arrays."""
    devices = jax.local_devices()
    with jax.enable_x64(), jax.default_device(devices[number % len(devices)]):
        return jax.tree.map(np.asarray, function(*arguments))


def run_chunk(function: Callable[..., PyTree], shared: tuple, chunk: tuple[int, tuple]) -> PyTree:
    """`function(*shared, *sample)` for the samples of one numbered chunk, as numpy arrays."""
    number, samples = chunk
    if len(samples[0]) == 1:
        alone = run_on(number, compiled(function), *shared, *(leaf[0] for leaf in samples))
        return jax.tree.map(lambda leaf: leaf[None], alone)
    in_axes = (None,) * len(shared) + (0,) * len(samples)
    return run_on(number, compiled(function, in_axes), *shared, *samples)


def each(
    function: Callable[..., PyTree],
    shared: tuple,
    samples: tuple[np.ndarray, ...],
    lanes: int,
    mapper: Mapper = in_threads,
) -> Iterator[PyTree]:
    """Yield `function(*shared, *sample)` for each row of `samples`, `lanes` to a chunk."""
    count = len(samples[0])
    # A short last chunk repeats its last sample, since a new shape would be a new compilation.
    rows = np.minimum(np.arange(-(-count // lanes) * lanes), count - 1).reshape(-1, lanes)
    chunks = enumerate(tuple(leaf[chunk] for leaf in samples) for chunk in rows)
    results = mapper(functools.partial(run_chunk, function, shared), chunks)
    return itertools.islice(itertools.chain.from_iterable(map(_unstack, results)), count)


def _unstack(tree: PyTree) -> Iterator[PyTree]:
    leaves, structure = jax.tree.flatten(tree)
    return (jax.tree.unflatten(structure, lane) for lane in zip(*leaves, strict=True))
