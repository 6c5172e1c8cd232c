"""The cores and devices among which work is shared out."""

import contextlib
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

import jax

# Calls a function on each item, in any place, and yields the results in order.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

AHEAD = 4  # chunks under way per worker, so that none waits while a result is handled
_WIDEST = 2**14  # samples in a batch on an accelerator
_CPU_MEMORY = 2**28  # [B] per batch
_BYTES_PER_ENTRY = 48
_WORTH_AN_ACCELERATOR = 2e8  # points times steps, which a core does in some ten seconds


def devices() -> Sequence[Any]:
    """Those that were chosen with JAX's `default_device`: one, or a platform's. Or else the CPU."""
    chosen = jax.config.jax_default_device
    return (
        [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen or "cpu")
    )


def placed_for(work: float) -> Any:
    """A `default_device` for so many points times steps: an accelerator only if they repay it."""
    chosen, repays = jax.config.jax_default_device, work > _WORTH_AN_ACCELERATOR * _cores()
    return chosen or (jax.default_backend() if repays else "cpu")


def footprint(times: int, cells: int, nodes: int, edges: int) -> int:
    """The entries that a run with error estimates keeps, at about 48 bytes each."""
    return times * (cells + nodes + 3 * edges)


def batch_width(entries: int, samples: int, on_cpu: int = 1) -> int:
    """How many of these `samples`, each with this `footprint`, one batch takes."""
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
    return max(_cores(), len(devices()))


def _cores() -> int:
    return (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    ) or 1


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


_mapper: ContextVar[Mapper] = ContextVar("mapper", default=in_threads)


def shared_out(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
    """The `Mapper` that was chosen, as a device is, for all that a verb does."""
    return _mapper.get()(function, items)


def runs_locally() -> bool:
    return _mapper.get() is in_threads


@contextlib.contextmanager
def sharing_out(mapper: Mapper) -> Iterator[None]:
    token = _mapper.set(mapper)
    try:
        yield
    finally:
        _mapper.reset(token)


def on_platform(platform: str) -> contextlib.AbstractContextManager:
    """Work within goes to its devices, unless some of them are chosen already."""
    chosen = jax.config.jax_default_device
    return jax.default_device(chosen if devices()[0].platform == platform else platform)


def on_device(number: int) -> contextlib.AbstractContextManager:
    """Compiled calls within go to the device whose turn it is."""
    chosen = devices()
    return jax.default_device(chosen[number % len(chosen)])
