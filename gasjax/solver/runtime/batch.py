"""Many samples at once: vmapped chunks, spread over cores, devices or an executor."""

import contextlib
import functools
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from gasjax.physics.arrays import Array

# Calls a function on each item, in any place, and yields the results in order.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

AHEAD = 4  # chunks under way per worker, so that none waits while a result is handled
_WIDEST = 1024  # samples in a chunk on an accelerator
_CPU_MEMORY = 2**28  # [B] per chunk
_BYTES_PER_ENTRY = 48


def devices() -> Sequence[Any]:
    """Those that the user has chosen with JAX's `default_device`: one, a platform's, or all."""
    chosen = jax.config.jax_default_device
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)


def footprint(times: int, cells: int, nodes: int, edges: int) -> int:
    """The entries that a run with error estimates keeps, at about 48 bytes each."""
    return times * (cells + nodes + 3 * edges)


def chunk_size(entries: int, samples: int, on_cpu: int = 1) -> int:
    """How many of these `samples`, each with this `footprint`, one vmapped chunk takes."""
    device = devices()[0]
    if device.platform == "cpu":
        # Spare places take less time than a program for fewer samples would to compile.
        widest, memory = on_cpu, _CPU_MEMORY
    else:
        widest = min(_WIDEST, 2 * samples - 1)
        memory = (device.memory_stats() or {}).get("bytes_limit", 0) / 2
    fit = min(widest, max(1, memory // (_BYTES_PER_ENTRY * entries)))
    return 1 << int(fit).bit_length() - 1


def workers() -> int:
    """How many chunks run at once: one per core, or one per accelerator."""
    if devices()[0].platform != "cpu":
        return len(devices())
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(cores or 1, len(devices()))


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
    count, chosen = workers(), jax.config.jax_default_device
    pool = ThreadPoolExecutor(count)

    def call(item: Any) -> Any:
        with jax.default_device(chosen):  # the caller's choice may hold in its own thread alone
            return function(item)

    try:
        yield from in_order(lambda item: pool.submit(call, item), items, lambda: AHEAD * count)
    finally:
        # After Ctrl-C, a compilation that is under way is not worth waiting for.
        pool.shutdown(wait=False)


def on_device(number: int) -> contextlib.AbstractContextManager:
    """Compiled calls within go to the device whose turn it is."""
    chosen = devices()
    return jax.default_device(chosen[number % len(chosen)])


def each(
    function: Callable[..., Iterable[Any]],
    shared: tuple,
    samples: tuple[Array, ...],
    size: int = 1,
    mapper: Mapper = in_threads,
) -> Iterator[Any]:
    """One result per row of `samples`, from `function(*shared, *chunk)` on chunks of a `size`."""
    count = len(samples[0])
    # A short last chunk repeats its last sample, since a new shape would be a new compilation.
    rows = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    chunks = enumerate(tuple(leaf[chunk] for leaf in samples) for chunk in rows)
    results = mapper(functools.partial(_run_chunk, function, shared), chunks)
    return itertools.islice(itertools.chain.from_iterable(results), count)


def _run_chunk(
    function: Callable[..., Iterable[Any]], shared: tuple, chunk: tuple[int, tuple]
) -> list[Any]:
    with on_device(chunk[0]):
        return list(function(*shared, *chunk[1]))
