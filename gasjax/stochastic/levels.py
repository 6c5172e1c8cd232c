"""Multilevel collocation, the paper's Table 2. With one level it is Table 1."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from operator import add
from typing import TYPE_CHECKING

import numpy as np

from .adaptive import Profit, Run, check_options, per_output, position, probes, run
from .distributions import Distribution, as_distributions
from .frontier import checked
from .grid import SparseGrid
from .rates import fit_rates, stochastic_tolerances
from .result import Collocation, Level, Rates, Step

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import ArrayLike, NDArray

Solver = Callable[["NDArray", float], tuple["ArrayLike", "ArrayLike"]]
SCATTER = 0.25  # the chosen output's noise, over the tolerance to which it was solved
TIGHTENINGS = 2  # how often a single level that drowns in noise is solved again


def multilevel(
    function: Solver,
    distributions: Iterable[Distribution],
    *,
    tol: float,
    levels: int = 0,
    reduction: float = 0.5,
    rates: Rates | None = None,
    output: int = 0,
    surrogate_tol: ArrayLike = math.inf,
    noise: ArrayLike = 0.0,
    profit: Profit = "safe",
    max_points: int = 2000,
    progress: Callable[[Step], object] | None = None,
) -> Collocation:
    """Collocation for a function that is itself computed to a tolerance.

    Args:
        function: from points [n, input] and a tolerance on the chosen output to the values
            [n, output] and the work of each point, in any unit.
        tol: on the mean. Half goes to the function and half to the sparse grids.
        levels: the paper's K, the count of coarser levels below the finest.
        reduction: the paper's q, each level's tolerance over that of the one before.
        rates: taken on trust if given. Otherwise they are fitted, and only ever tighten.
        noise: of the other outputs on the finest level; it grows with a level's tolerance.
        max_points: the limit on each level.

    The other options are those of `collocate`.
    """
    check_options(tol, surrogate_tol, noise, profit)
    if levels < 0 or levels != int(levels):
        raise ValueError(f"levels is {levels!r}. Give a whole number, 0 for a single level.")
    if not 0 < reduction < 1:
        raise ValueError(f"reduction is {reduction!r}. Give a factor between 0 and 1, such as 0.5.")
    laws = as_distributions(distributions)
    finest = tol / (2 * (rates.c_h if rates else 1.0))
    ladder = [finest / reduction**k for k in range(int(levels), -1, -1)]
    study = _Study(
        _Cache(function), laws, output, surrogate_tol, noise, finest, profit, max_points, progress
    )

    size, trusted = 1.0, rates or Rates()
    if levels:
        star = SparseGrid.isotropic(laws, 1).points  # every level starts with these
        start = np.concatenate([star, probes(laws, profit)])
        values = np.array([study.cache(start, eta) for eta in ladder[:2]])
        values = values[:, : len(star), position(output, values.shape[2])]
        scatter = 2 * float(np.std(values[1] - values[0])) / ladder[0]
        study = replace(study, scatter=min(SCATTER, scatter))
        pilot = study.level(ladder[:1], ladder[0], math.inf).result
        size = max(abs(pilot.mean), pilot.std, ladder[0])
    if levels and rates is None:
        work = [study.cache.work(star, eta) for eta in ladder[:2]]
        rates = fit_rates(ladder[:2], values, work, pilot)
        # Two values further apart than their tolerances prove that the function misses them.
        proven = float(np.abs(values[1] - values[0]).mean()) / (ladder[0] + ladder[1])
        c_h = rates.c_h if proven > 1 else 1.0
        trusted = replace(rates, c_h=c_h, c_y=max(1.0, rates.c_y))
        while c_h * ladder[-1] > tol / 2:
            ladder = [*ladder[1:], ladder[-1] * reduction]

    tightenings = 0
    while True:
        result, hopeless = study.telescope(ladder, tol, size, trusted)
        if result.converged or hopeless or tightenings == TIGHTENINGS:
            return replace(result, rates=rates)
        # Noise is in the way. Do without the coarsest level, or else solve more exactly.
        if len(ladder) > 1:
            ladder = ladder[1:]
        else:
            ladder, tightenings = [ladder[0] / 4], tightenings + 1


class _Cache:
    """The function, asked at most once for each point and tolerance."""

    def __init__(self, function: Solver) -> None:
        self.function = function
        self.solved: dict[float, dict[bytes, tuple[NDArray, float]]] = {}

    def __call__(self, points: NDArray, tol: float) -> Float[NDArray, "n output"]:
        solved = self.solved.setdefault(tol, {})
        new = points[[point.tobytes() not in solved for point in points]]
        if len(new):
            answer = self.function(new.copy(), tol)
            if not isinstance(answer, tuple) or len(answer) != 2:
                raise ValueError("The function must return a pair: (values, work per point).")
            work = np.broadcast_to(np.asarray(answer[1], float), len(new))
            for point, row, cost in zip(new, checked(answer[0], new), work, strict=True):
                solved[point.tobytes()] = row, float(cost)
        return np.array([solved[point.tobytes()][0] for point in points])

    def work(self, points: NDArray, tol: float) -> float:
        return sum(self.solved[tol][point.tobytes()][1] for point in points)


@dataclass(frozen=True)
class _Study:
    cache: _Cache
    laws: tuple[Distribution, ...]
    output: int
    surrogate_tol: ArrayLike
    noise: ArrayLike
    finest: float  # the tolerance to which `noise` belongs
    profit: Profit
    max_points: int
    progress: Callable[[Step], object] | None
    scatter: float = SCATTER

    def level(self, ladder: Sequence[float], tol: float, surrogate_tol: ArrayLike) -> Run:
        """ASmol for what the last tolerance of `ladder` adds to the one before it."""
        number, coarse = len(ladder) - 1, ladder[-2:][0]

        def correction(points: NDArray) -> NDArray:
            values = self.cache(points, ladder[-1])
            return values - self.cache(points, coarse) if number else values

        def noise(outputs: int) -> NDArray:
            levels = per_output("noise", self.noise, outputs) * coarse / self.finest
            scatter = max(self.scatter * coarse, SCATTER * min(coarse, self.finest))
            levels[self.output] = max(levels[self.output], scatter)
            return levels

        def report(step: Step) -> None:
            if self.progress:
                self.progress(replace(step, level=number))

        return run(
            correction,
            self.laws,
            tol=tol,
            output=self.output,
            surrogate_tol=surrogate_tol,
            noise=noise,
            profit=self.profit,
            max_points=self.max_points,
            progress=report,
            correction=number > 0,
        )

    def telescope(
        self, ladder: list[float], tol: float, size: float, rates: Rates
    ) -> tuple[Collocation, bool]:
        """Steps 4 to 7. Also says whether a level was too rough or ran out of points."""
        shares = stochastic_tolerances(ladder, size, tol, rates)
        error = rates.c_h * ladder[-1]
        runs, asked = [], {}
        for k, eta in enumerate(ladder):
            # What the coarser levels left of their share goes to the dearer ones.
            left = (tol - error) / rates.c_y
            asked[eta] = float(shares[k] * max(1.0, left / shares[k:].sum()))
            part = 1.0 if len(ladder) == 1 else 0.5 / (len(ladder) - 1 if k else 1)
            runs.append(
                self.level(ladder[: k + 1], asked[eta], np.multiply(self.surrogate_tol, part))
            )
            error += rates.c_y * runs[-1].result.error_estimate
        error += sum(_uncancelled_noise(coarse, fine) for coarse, fine in pairwise(runs))

        parts = [level.result for level in runs]
        surrogate = reduce(add, (part.surrogate for part in parts))
        surrogate_error = reduce(add, (part.surrogate_error for part in parts))
        failed = [level.result for level in runs if level.out_of_points or level.result.rough]
        met = error <= tol * (1 + 1e-12) and np.all(surrogate_error <= self.surrogate_tol)
        converged = bool(met) and not failed
        messages = [part.message for part in (*failed, *parts) if part.message]
        levels = tuple(
            Level(eta, asked.get(eta), len(solved), sum(work for _, work in solved.values()))
            for eta, solved in sorted(self.cache.solved.items(), reverse=True)
        )
        result = Collocation(
            mean=float(surrogate.mean[self.output]),
            std=float(surrogate[self.output].std),
            error_estimate=error,
            converged=converged,
            message="" if converged else [*messages, "The levels are too noisy. Use fewer."][0],
            rough=tuple(sorted({direction for part in parts for direction in part.rough})),
            points=sum(level.points for level in levels),
            surrogate=surrogate,
            grid=SparseGrid(self.laws, (index for part in parts for index in part.grid.indices)),
            surrogate_error=surrogate_error,
            history=tuple(replace(s, level=k) for k, p in enumerate(parts) for s in p.history),
            levels=levels,
        )
        # A coarse level's noise can pass for roughness, so only a single level has the last word.
        return result, bool(failed) and (len(ladder) == 1 or runs[0].result in failed)


def _uncancelled_noise(coarse: Run, fine: Run) -> float:
    """A level's noise is added with one grid's weights and taken away with the next one's."""
    weights: dict[bytes, float] = {}
    for sign, grid in ((1, coarse.result.grid), (-1, fine.result.grid)):
        for point, weight in zip(grid.points, grid.weights, strict=True):
            weights[point.tobytes()] = weights.get(point.tobytes(), 0.0) + sign * weight
    # The correction's own estimate has seen the same noise.
    noise = (fine.scatter or 0.0) * math.hypot(*weights.values())
    return max(0.0, noise - fine.result.error_estimate)
