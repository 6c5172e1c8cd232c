"""Timing that a busy machine cannot skew, and processes whose memory can be told apart."""

import multiprocessing
import os
import resource
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

# GasLib-40 on this grid is the work that gasjax and CasADi share.
GRID: dict[str, Any] = {"dt": 300.0, "dx": 5000.0, "model": "semilinear", "scheme": "box"}


def use_cores(count: int) -> None:
    """Call before JAX is imported."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def in_turns(works: dict[str, Callable[[], object]], rounds: int) -> dict[str, list[float]]:
    """Time each once per round, so that all meet the same load. An untimed call comes first, and
    again before the timed one if it is short enough to suffer from a cold cache."""
    for work in works.values():
        work()
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            first = seconds(work)
            times[name].append(seconds(work) if first < 0.1 else first)
    return times


def spread(values: list[float], scale: float = 1.0, digits: str = ".3g") -> str:
    """The median, and the quartiles in brackets."""
    if len(values) == 1:
        return f"{scale * values[0]:{digits}}"
    low, middle, high = (f"{scale * q:{digits}}" for q in statistics.quantiles(values, n=4))
    return f"{middle} [{low}, {high}]"


def ratio(above: list[float], below: list[float]) -> str:
    return spread([a / b for a, b in zip(above, below, strict=True)])


def peak_memory(who: int = resource.RUSAGE_SELF) -> float:
    """In GB."""
    return resource.getrusage(who).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))
