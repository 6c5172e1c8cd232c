"""Dimension-adaptive Smolyak collocation: the paper's ASmol."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from .distributions import Distribution, as_distributions
from .estimate import PROBE_MARGIN, SCOUTS, Estimate, Goal
from .frontier import Frontier
from .grid import Index, SparseGrid, directions, parents, with_ancestors
from .result import Collocation, Step
from .rules import sizes
from .sampling import transform, unit_points

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import ArrayLike, NDArray

Profit = Literal["safe", "mean"]
TOO_NOISY = "The noise in the values hides the tolerance. Compute them more exactly, or loosen it."
PROBES = 4
TAIL, TAIL_WEIGHT = 2.5, 0.02  # two more lie this many deviations out, and stand for this share
SPREAD_RTOL = 0.05  # the chosen output's surrogate is good to this share of its deviation


class Halt(Exception):
    """Raised by the function or by `progress`, it ends a grid's growth with what is known."""


class Run(NamedTuple):
    result: Collocation
    out_of_points: bool
    scatter: float | None  # the chosen output's misfit at the probes, if there are any


def collocate(
    function: Callable[[NDArray], ArrayLike],
    distributions: Iterable[Distribution],
    *,
    tol: float,
    output: int = 0,
    surrogate_tol: ArrayLike = math.inf,
    noise: ArrayLike = 0.0,
    profit: Profit = "safe",
    max_points: int = 2000,
    progress: Callable[[Step], object] | None = None,
) -> Collocation:
    """Interpolate `function` on a sparse grid that grows until the tolerances are met.

    Args:
        function: from points [n, input] to values [n, output] or [n]. Called once per step.
        distributions: one per input.
        tol: absolute, on the mean of the output at position `output`.
        surrogate_tol: on the root mean square error of the surrogate; one number, or one per
            output with infinity for those that don't matter.
        noise: how far the values scatter round a smooth function; one number or one per output.
        profit: "mean" is the paper's rule: refine the index that changed the mean most, until
            none changed it by `tol`. It takes fewer points and can miss whole terms.
        max_points: the limit on evaluations. The first step is taken whatever it costs.
        progress: called after each step.

    Raises:
        NonFiniteValue: with the point at which the function failed.
    """
    check_options(tol, surrogate_tol, noise, profit)
    result, _, scatter = run(
        function,
        as_distributions(distributions),
        tol=tol,
        output=output,
        surrogate_tol=surrogate_tol,
        noise=lambda outputs: per_output("noise", noise, outputs),
        profit=profit,
        max_points=max_points,
        progress=progress,
    )
    # The weights of a grid in many inputs amplify noise, here taken as uniform within its level.
    level = per_output("noise", noise, result.surrogate.mean.size)[output]
    if scatter is not None:
        level = min(level, PROBE_MARGIN * scatter)
    amplified = float(level * np.linalg.norm(result.grid.weights) / math.sqrt(3))
    if result.converged and amplified > tol:
        result = replace(result, converged=False, message=TOO_NOISY)
    return replace(result, error_estimate=max(result.error_estimate, amplified))


def run(
    function: Callable[[NDArray], ArrayLike],
    laws: tuple[Distribution, ...],
    *,
    tol: float,
    output: int,
    surrogate_tol: ArrayLike,
    noise: Callable[[int], NDArray],  # from the count of outputs, which the first call shows
    profit: Profit,
    max_points: int,
    progress: Callable[[Step], object] | None,
    correction: bool = False,  # only a small part of a sum, so its own spread is no measure
) -> Run:
    """`collocate`, with the details that the multilevel method needs."""
    frontier = Frontier(function, laws, probes(laws, profit))
    outputs = len(frontier.mean)
    goal = Goal(
        position(output, outputs),
        tol,
        per_output("surrogate_tol", surrogate_tol, outputs),
        noise(outputs),
        math.inf if correction else SPREAD_RTOL,
        paper=profit == "mean",
    )
    history = []
    tails = frontier.probes[:0] if correction or goal.paper else _tail_probes(frontier, output)
    while True:
        estimate = Estimate(frontier, goal)
        errors = estimate.surrogate_error, estimate.misfit
        excess, misfit = (float(np.max(one / goal.surrogate_tol)) for one in errors)
        mean = float(frontier.mean[output])
        history.append(Step(frontier.points, mean, estimate.error, 0, excess, misfit))
        converged = estimate.error <= tol and estimate.surrogate_met
        try:
            if progress:
                progress(history[-1])
            if converged or not _grow(frontier, estimate, tails, max_points - frontier.points):
                break
        except Halt:
            break
        tails = tails[:0]

    out_of_points = not converged and bool(estimate.marked or estimate.surprised)
    rough = () if converged else _rough_inputs(frontier, estimate)
    grid, surrogate = frontier.interpolant()
    result = Collocation(
        mean=float(surrogate.mean[output]),
        std=float(surrogate[output].std),
        error_estimate=estimate.error,
        converged=converged,
        message="" if converged else _explain(rough, out_of_points, max_points),
        rough=rough,
        points=frontier.points,
        surrogate=surrogate,
        grid=grid,
        surrogate_error=estimate.surrogate_error,
        history=tuple(history),
    )
    return Run(result, out_of_points, float(estimate.misfit[output]) if estimate.probed else None)


def check_options(tol: float, surrogate_tol: ArrayLike, noise: ArrayLike, profit: str) -> None:
    """Refuse bad options before the first, costly call."""
    if not 0 < tol < math.inf:
        raise ValueError(f"tol is {tol!r}. Give a finite number above zero.")
    if not np.all(np.asarray(surrogate_tol, float) > 0):
        raise ValueError("surrogate_tol must be above zero. Use infinity to ignore an output.")
    if not np.all(np.isfinite(noise) & (np.asarray(noise, float) >= 0)):
        raise ValueError("noise must be finite and not negative. Use 0 for exact values.")
    if profit not in ("safe", "mean"):
        raise ValueError(f'profit is {profit!r}. Give "safe" or "mean".')


def position(output: int, outputs: int) -> int:
    if not -outputs <= output < outputs:
        raise ValueError(f"output is {output}. Give a position from 0 to {outputs - 1}.")
    return output


def per_output(name: str, value: ArrayLike, outputs: int) -> Float[NDArray, " output"]:
    if np.shape(value) not in ((), (outputs,)):
        raise ValueError(f"{name} has shape {np.shape(value)}. Give one number or {outputs}.")
    return np.full(outputs, value, float)


def probes(laws: tuple[Distribution, ...], profit: Profit) -> Float[NDArray, "probe input"]:
    """Points with every input away from its middle, where all interactions show."""
    count = PROBES if laws and profit == "safe" else 0
    u = unit_points(len(laws), 0, count, (0,), "sobol") - 0.5
    return transform(laws, 0.5 + 0.15 * np.sign(u) + 0.6 * u)


def _tail_probes(frontier: Frontier, output: int) -> Float[NDArray, "probe input"]:
    """Where all inputs push the output the same way: a kink there shows on no axis."""
    laws = frontier.laws
    grid = SparseGrid.isotropic(laws, 1)
    star = grid.interpolate([frontier.values[key][output] for key in grid._row])
    slopes = star.coefficients[1::2]  # each input has a linear and a quadratic term
    if np.count_nonzero(slopes) < 2:
        return frontier.probes[:0]
    offset = TAIL * slopes / np.linalg.norm(slopes) * [law.std for law in laws]
    centre = np.array([law.mean for law in laws])
    low, high = transform(laws, np.outer([0.01, 0.99], np.ones(len(laws))))
    return np.clip([centre - offset, centre + offset], low, high)


def _grow(frontier: Frontier, estimate: Estimate, tails: NDArray, room: int) -> bool:
    """Take one step with at most `room` new points. False if nothing can be done."""
    marked = estimate.marked
    tails = tails[: max(0, room)]
    room -= len(tails)
    pairs = [index for index in marked if index not in frontier.surpluses]
    if len(pairs) > SCOUTS and any(sum(index) == max(index) for index in marked):
        # Once the axes are resolved, the probes may show that the pairs are not needed.
        marked = [index for index in marked if index in frontier.surpluses]
    if not marked and estimate.surprised:
        # No index explains the probes' misfit: search the margin, doubling the grid.
        marked, room = frontier.margin(), min(room, 2 * frontier.points)

    batch: list[Index] = []
    refined_before = len(frontier.refined)
    for index in marked:
        is_open = index in frontier.surpluses
        wanted = _successors(frontier, index, estimate.goal.paper) if is_open else [index]
        new = with_ancestors(wanted, frontier.known + batch)
        if (cost := frontier.cost(new)) <= room:
            batch += new
            room -= cost
            if is_open:
                frontier.refined.add(index)
    frontier.extend(batch, tails, TAIL_WEIGHT)
    return len(batch) + len(tails) > 0 or len(frontier.refined) > refined_before


def _successors(frontier: Frontier, index: Index, paper: bool) -> list[Index]:
    """The indices that take over from `index` when it is refined."""

    def follows(child: Index) -> bool:
        admissible = all(p == index or p in frontier.refined for p in parents(child))
        if paper:
            return admissible
        # An interaction is followed even where its axes are flat. Pairs wait for their forecast.
        return directions(child) == directions(index) or (admissible and sum(child) > 2)

    return [child for child in frontier.children(index) if follows(child)]


def _rough_inputs(frontier: Frontier, estimate: Estimate) -> tuple[int, ...]:
    """The inputs with 17 points or more whose surpluses still fall like a kink's, or slower."""
    goal, rough = estimate.goal, set()
    tol = goal.surrogate_tol.copy()
    tol[goal.output] = min(tol[goal.output], goal.tol)
    for index in frontier.open:
        norm = frontier.surpluses[index].norm
        matters = norm > np.maximum(tol / 2, 4 * estimate.noise)
        for direction, parent in zip(directions(index), parents(index), strict=True):
            if sizes(frontier.laws[direction])[index[direction]] >= 17:
                slow = norm > frontier.surpluses[parent].norm / 8
                if np.any(matters & (slow | (direction in frontier.exhausted(index)))):
                    rough.add(direction)
    return tuple(sorted(rough))


def _explain(rough: tuple[int, ...], out_of_points: bool, max_points: int) -> str:
    if rough:
        return (
            f"The response to input {', '.join(map(str, rough))} (counted from 0) is too rough for "
            "polynomials at this tolerance: it has a kink, a jump or noise. Use sampling instead."
        )
    if out_of_points:
        return (
            f"The tolerance was not reached within {max_points} points. "
            "Allow more, loosen the tolerance, or use sampling."
        )
    return TOO_NOISY
