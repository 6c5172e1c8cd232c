"""Sweeps and batched gradients on a GPU by width, checked against the CPU's results.

    python -m benchmarks.gpu [--device gpu|cpu] [--short]

It needs nothing but gasjax, and ends within eight minutes: a row that would not fit is left out.
GasLib-582 is run if `slow/gaslib582_day.toml` lies in a folder `shared`, here or one further up,
or beside $GASJAX_DATA. `--device cpu --short` shows that it runs where there is no GPU.
"""

import argparse
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import gasjax
from benchmarks.measure import GRID, header, row, seconds
from gasjax.ensemble.statistics import Statistics
from gasjax.solver.batches import Save, run_batch
from gasjax.solver.problem import Discretiser
from gasjax.solver.system import controls_of

BUDGET = 440.0  # [s] no row is begun that might end after this
WIDTHS = {"sweep": (4096, 16384, 256), "gradient": (256, 2048)}  # the most telling first
CHECKED, AGREEMENT = 8, 1e-7  # samples; relative
MILLION = 1_000_000

Work = Callable[[np.ndarray], np.ndarray]  # from the random inputs to a few numbers for each sample


def cases() -> Iterator[tuple[str, gasjax.Case]]:
    yield "GasLib-40", gasjax.load("gaslib40")
    folders = Path(os.environ.get("GASJAX_DATA", ".")).resolve().parent, "shared", "../shared"
    paths = [Path(folder, "slow/gaslib582_day.toml") for folder in folders]
    if path := next(filter(Path.exists, paths), None):
        yield "GasLib-582", gasjax.load(path)
    else:
        print("GasLib-582 is left out, since its file was not found.\n")


def sweeping(case: gasjax.Case, width: int) -> Work:
    problem = Discretiser(case).for_batches(gasjax.Grid.uniform(case, **GRID), MILLION)
    save = Save(Statistics(case, problem), wide=True)

    def work(ys: np.ndarray) -> np.ndarray:
        rows = run_batch(problem, controls_of(case), ys, save, map, width).rows
        return rows.extremes["pressure_min"]

    return work


def differentiating(case: gasjax.Case, width: int) -> Work:
    simulator = gasjax.Simulator(case, **GRID)
    slopes = jax.jit(jax.vmap(jax.grad(lambda y: simulator(y=y).pressure.mean())))
    return lambda ys: np.asarray(slopes(ys))


def inputs(case: gasjax.Case, count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-0.5, 0.5, (count, len(case.inputs)))


class Clock:
    """A row is taken to last no more than twice as long as the longest so far."""

    def __init__(self) -> None:
        self._began = self._last = time.monotonic()
        self._longest = 0.0

    def has_time(self) -> bool:
        now = time.monotonic()
        self._longest, self._last = max(self._longest, now - self._last), now
        return now - self._began + 2 * self._longest < BUDGET


def measure(make: Callable[..., Work], case: gasjax.Case, width: int, expected: Any) -> list[Any]:
    """The first call's seconds, the microseconds of a sample, and the deviation from the CPU."""
    work, ys, found = make(case, width), inputs(case, width), []
    first = seconds(lambda: found.append(work(ys)))
    deviation = np.abs(found[0][:CHECKED] - expected).max() / np.abs(expected).max()
    return [first, 1e6 * seconds(lambda: work(ys)) / width, deviation]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.gpu", description=__doc__)
    parser.add_argument("--device", choices=("gpu", "cpu"), default="gpu")
    parser.add_argument("--short", action="store_true", help="narrow batches, to see that it runs")
    options, clock = parser.parse_args(), Clock()
    if options.device != jax.default_backend() == "cpu":
        print("not run: JAX has found no GPU")
        return
    jax.config.update("jax_enable_x64", True)
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    device, every, worst = jax.devices(options.device)[0], dict(cases()), 0.0
    print(f"{device.device_kind}, with JAX {jax.__version__}.\n")

    header("case", "work", "width", "first call [s]", "µs a sample", "deviation from the CPU")
    expected: dict[tuple[str, str], np.ndarray] = {}
    rows = [
        (turn, kind, name) for name in every for kind in WIDTHS for turn in range(len(WIDTHS[kind]))
    ]
    for turn, kind, name in sorted(rows, key=lambda own: own[0]):
        make, case = sweeping if kind == "sweep" else differentiating, every[name]
        width = WIDTHS[kind][turn] // (1 if name == "GasLib-40" else 4)  # which holds more
        if options.short and turn:
            break
        if not clock.has_time():
            row(name, kind, width, "no time left", "", "")
            continue
        if (name, kind) not in expected:
            with jax.default_device("cpu"):
                expected[name, kind] = make(case, CHECKED)(inputs(case, CHECKED))
        width = 2 * CHECKED if options.short else width
        with jax.default_device(device):
            first, each, deviation = measure(make, case, width, expected[name, kind])
        row(name, kind, width, f"{first:.1f}", f"{each:.3g}", f"{deviation:.1e}")
        worst = np.max([worst, deviation])
        if (turn, kind, name) == (0, "sweep", "GasLib-40"):
            whole(case, 64 if options.short else min(MILLION, int(60e6 / each)), options.device)
    sys.exit(None if worst <= AGREEMENT else f"the results differ from the CPU's by {worst:.1e}")


def whole(case: gasjax.Case, samples: int, device: Any) -> None:
    """`gasjax.sweep` itself, with its compiling, its store and its statistics."""
    total = seconds(lambda: gasjax.sweep(case, samples=samples, device=device, **GRID))
    row(
        "GasLib-40",
        f"a whole sweep of {samples:,}",
        "",
        f"{total:.1f}",
        f"{1e6 * total / samples:.3g}",
        "",
    )


if __name__ == "__main__":
    main()
