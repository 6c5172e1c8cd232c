"""One step: the least of a quadratic plus convex, piecewise linear terms, within a box.

Each term is a weight times the positive part of a function that is the largest of many linear
ones. Those enter as *cuts*, when a solution has shown that they matter. DAQP solves the programs.
"""

import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import daqp
import numpy as np
from jaxtyping import Float, Int

from gasjax.optimise.quantiles import around, below, window

Vector = Float[np.ndarray, " free"]
Jacobian = Float[np.ndarray, "output free"]
Inequalities = tuple[Float[np.ndarray, "row free"], Float[np.ndarray, " row"]]

_ROUNDS, _GAP = 60, 0.1  # cuts are added until the gain is known within this share
_NEAREST = 400  # rows of a `Mean` that one step heeds
_BETWEEN = 0.45, 0.15  # shares of the way from the best step to the latest
_VALUE = operator.attrgetter("value")
_IDLE = 10  # rounds after which a cut that has not acted is dropped
_PROXIMAL = 1e-3  # DAQP needs some curvature in the terms' own variables


class Rows(NamedTuple):
    """Terms that are each the largest of their rows."""

    values: Float[np.ndarray, " row"]
    outputs: Int[np.ndarray, " row"]  # with which they change,
    factors: Float[np.ndarray, " row"]  # at these rates
    terms: Int[np.ndarray, " row"]


class Mean(NamedTuple):
    """A term that is a smoothed quantile, over some scenarios, of the largest row of each.

    Which scenarios lie above the level stays as it is. The others may change places, and so it is
    convex, and sees a limit coming that only they are near.
    """

    values: Float[np.ndarray, "scenario row"]
    level: float
    lower: Float[np.ndarray, " scenario"]  # their weights below it
    upper: Float[np.ndarray, " scenario"]  # their shares in the mean above it
    firsts: Int[np.ndarray, " scenario"]  # a row's output is counted from here
    outputs: Int[np.ndarray, " row"]
    factors: Float[np.ndarray, " row"]
    term: int

    def ranked(self, values: Float[np.ndarray, "scenario row"], weights: np.ndarray) -> "Mean":
        """With these values, and the scenarios' places by them."""
        worst, level = values.max(axis=1), self.level
        lower = below(worst, weights, level)
        upper = around(worst, weights, level, window(level)) - around(
            worst, lower, level, window(level)
        )
        return self._replace(values=values, lower=lower, upper=upper)

    def shares(self, worst: Float[np.ndarray, " scenario"]) -> Float[np.ndarray, " scenario"]:
        return self.upper + around(worst, self.lower, self.level, window(self.level))


class Terms(NamedTuple):
    rows: Rows
    means: Sequence[Mean]
    total: int  # their count

    def sizes(
        self, change: Float[np.ndarray, " output"] | None = None
    ) -> Float[np.ndarray, " term"]:
        """Their positive parts, after a change of the outputs."""
        sizes, rows = np.zeros(self.total), self.rows
        moves = 0.0 if change is None else rows.factors * change[rows.outputs]
        np.maximum.at(sizes, rows.terms, rows.values + moves)
        for mean in self.means:
            worst = (mean.values if change is None else _moved(mean, change)).max(axis=1)
            sizes[mean.term] = max(mean.shares(worst) @ worst, 0.0)
        return sizes


class _Cut(NamedTuple):
    term: int
    value: float  # at d = 0
    slope: Vector
    outputs: Int[np.ndarray, " n"]  # of which it is a sum,
    shares: Float[np.ndarray, " n"]  # with these weights


class Program(NamedTuple):
    """Minimise gradient · d + d · curvature · d / 2 + weights · terms(jacobian (d − origin))."""

    gradient: Vector
    curvature: Float[np.ndarray, "free free"]
    terms: Terms
    weights: Float[np.ndarray, " term"]
    jacobian: Jacobian
    box: Float[np.ndarray, "2 free"]
    inequalities: Inequalities  # A and b: A d ≤ b
    origin: Vector


class Step(NamedTuple):
    move: Vector
    value: float
    sizes: Float[np.ndarray, " term"]  # of the terms after it
    multipliers: Float[np.ndarray, " output"]
    prices: Float[np.ndarray, " term"]  # what each holds back, per unit
    is_solved: bool = True  # or else DAQP failed, and a far better step may exist


def solve(program: Program, precision: float) -> Step:
    """The best step that was seen; at worst, none."""
    reach = np.abs(program.jacobian) @ np.abs(program.box - program.origin).max(axis=0)
    means = [_nearest(mean, reach) for mean in program.terms.means]
    program = program._replace(terms=program.terms._replace(means=means))
    start, change = _judged(program, 0 * program.gradient)
    if not program.gradient.size:
        return start
    best, duals, idle = start, np.zeros(0), np.zeros(0, int)
    cuts: list[_Cut] = []
    new = list(_cuts(program, change, np.zeros(program.terms.total)))
    for _ in range(_ROUNDS):
        kept = idle < _IDLE
        trying = [cut for cut, keep in zip(cuts, kept, strict=True) if keep] + new
        if (found := _solved(program, trying, start.sizes)) is None:
            break
        cuts, (move, bounds, duals) = trying, found
        idle = np.where(duals > 0, 0, np.append(idle[kept], np.zeros(len(new), int)) + 1)
        step, change = _judged(program, move)
        least = step.value - program.weights @ (step.sizes - bounds)
        new, centre, best = (
            list(_cuts(program, change, bounds)),
            best.move,
            min(best, step, key=_VALUE),
        )
        # The solutions leap about, so cuts from nearer the best one tell more.
        for share in _BETWEEN if means and step.value > least + precision else ():
            step, change = _judged(program, centre + share * (move - centre))
            new += (
                _tangent(program, mean, _moved(mean, change))
                for mean in means
                if step.sizes[mean.term]
            )
            best = min(best, step, key=_VALUE)
        if best.value - least <= _GAP * max(start.value - best.value, precision):
            break
    for cut, dual in zip(cuts, duals, strict=True):
        if dual > 0:
            np.add.at(best.multipliers, cut.outputs, dual * cut.shares)
            best.prices[cut.term] += dual
    return best._replace(is_solved=found is not None)


def _judged(program: Program, move: Vector) -> tuple[Step, Float[np.ndarray, " output"]]:
    """With the change of the outputs."""
    change = program.jacobian @ (move - program.origin)
    sizes = program.terms.sizes(change)
    value = move @ (program.gradient + program.curvature @ move / 2) + program.weights @ sizes
    return Step(move, value, sizes, np.zeros(len(change)), 0 * sizes), change


def _moved(mean: Mean, change: Float[np.ndarray, " output"]) -> Float[np.ndarray, "scenario row"]:
    firsts, whose = np.unique(mean.firsts, return_inverse=True)
    return mean.values + (mean.factors * change[firsts[:, None] + mean.outputs])[whose]


def _nearest(mean: Mean, reach: Float[np.ndarray, " output"]) -> Mean:
    """Without the rows that are furthest from being any scenario's largest."""
    gaps = (mean.values.max(axis=1, keepdims=True) - mean.values).min(axis=0)
    rows = np.argsort(gaps / (1e-9 + mean.factors * reach[mean.outputs].clip(reach.mean())))
    rows = rows[:_NEAREST]
    return mean._replace(
        values=mean.values[:, rows], outputs=mean.outputs[rows], factors=mean.factors[rows]
    )


def _cuts(
    program: Program, change: Float[np.ndarray, " output"], bounds: Float[np.ndarray, " term"]
) -> Iterator[_Cut]:
    """Those that most exceed the terms' `bounds`, after this change."""
    rows, most = program.terms.rows, len(program.gradient) + 8

    over = rows.values + rows.factors * change[rows.outputs] - bounds[rows.terms]
    for k in _largest(over * program.weights[rows.terms], most):
        yield _cut(
            program, rows.terms[k], rows.values[k], rows.outputs[k, None], rows.factors[k, None]
        )
    for mean in program.terms.means:
        moved = _moved(mean, change)
        shares = mean.shares(worst := moved.max(axis=1))
        if shares @ worst > bounds[mean.term] + 1e-10:
            # Rows at neighbouring times tie for all scenarios at once, so each makes a good cut.
            for row in _largest(shares @ moved - bounds[mean.term], most):
                yield _chosen(program, mean, shares, np.full(len(shares), row))
            yield _tangent(program, mean, moved)


def _tangent(program: Program, mean: Mean, moved: Float[np.ndarray, "scenario row"]) -> _Cut:
    return _chosen(program, mean, mean.shares(moved.max(axis=1)), moved.argmax(axis=1))


def _chosen(
    program: Program,
    mean: Mean,
    shares: Float[np.ndarray, " scenario"],
    rows: Int[np.ndarray, " scenario"],
) -> _Cut:
    """As if each scenario's largest row were this one."""
    scenarios = np.flatnonzero(shares > 1e-12)
    shares, rows = shares[scenarios], rows[scenarios]
    value, outputs = (
        shares @ mean.values[scenarios, rows],
        mean.firsts[scenarios] + mean.outputs[rows],
    )
    return _cut(program, mean.term, value, outputs, shares * mean.factors[rows])


def _cut(
    program: Program, term: Any, value: float, outputs: np.ndarray, shares: np.ndarray
) -> _Cut:
    slope = shares @ program.jacobian[outputs]
    return _Cut(int(term), value - slope @ program.origin, slope, outputs, shares)


def _largest(values: Float[np.ndarray, " n"], most: int) -> Int[np.ndarray, " some"]:
    above = np.flatnonzero(values > 1e-10)
    return above[np.argsort(-values[above])[:most]]


def _solved(
    program: Program, cuts: list[_Cut], sizes: Float[np.ndarray, " term"]
) -> tuple[Vector, Float[np.ndarray, " term"], Float[np.ndarray, " cut"]] | None:
    """The move, the terms' sizes as the cuts have them, and the cuts' multipliers."""
    count, (rows, room), (low, high) = len(program.gradient), program.inequalities, program.box
    terms, own = np.unique(np.array([cut.term for cut in cuts], int), return_inverse=True)
    width, weights = count + len(terms), program.weights[terms]
    hessian = np.diag(np.append(np.zeros(count), _PROXIMAL * weights))
    hessian[:count, :count] = program.curvature
    matrix = np.zeros((len(rows) + len(cuts), width))
    matrix[:, :count] = np.vstack([rows, *(cut.slope for cut in cuts)])
    matrix[len(rows) + np.arange(len(cuts)), count + own] = -1.0
    linear = np.append(program.gradient, weights * (1 - _PROXIMAL * np.minimum(sizes[terms], 100)))
    upper = np.concatenate([high, np.full(len(terms), 1e30), room, [-cut.value for cut in cuts]])
    lower = np.concatenate([low, np.zeros(len(terms)), np.full(len(matrix), -1e30)])
    found, _, status, info = daqp.solve(hessian, linear, matrix, upper, lower, primal_tol=1e-9)
    if status < 1:
        return None
    bounds = np.zeros(len(sizes))
    bounds[terms] = np.maximum(found[count:], 0.0)
    return np.clip(found[:count], low, high), bounds, np.array(info["lam"][width + len(rows) :])
