"""A few weighted outcomes that stand for all, most of them on the edge of the safe ones.

The candidates and the Gaussian process are those of `uq`. That only chooses: every scenario is run,
and weighs as much as it stands for, so a change of regime that it misses makes no bias.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gasjax.optimise.quantiles import around, window
from gasjax.stochastic.candidates import Candidates, occurrences
from gasjax.stochastic.gaussian_process import GaussianProcess
from gasjax.studies.schedules.linepack import Stocks
from gasjax.studies.schedules.runs import Controls, Inputs, Runner, Traces

_PILOTS, _PER_INPUT, _PER_OUTAGE, _MOST_PILOTS = 48, 4, 32, 512
_SCENARIOS = 224
_PREDICTED = 24  # limits
_BASE_POINTS, _WORTHWHILE = (
    4,
    0.1,
)  # beside the centre; the share of the scatter that one must remove
_LOST = 0.02  # the least excess that stands for a run without a solution
_TAILS = np.geomspace(
    1, 1e-3, 15
)  # the shares of the outcomes that lie beyond each stratum's start


class Scenarios(NamedTuple):
    """At one schedule. For any other, each scenario is taken to change as its *base point* does."""

    base_points: Inputs  # the centre first
    base: Int[np.ndarray, " scenario"]  # the number of its base point
    weights: Float[np.ndarray, " scenario"]
    excess: Float[np.ndarray, "scenario time limit"]
    costed: Float[np.ndarray, " base"]  # the weights with which the mean cost follows them
    mean_cost: float
    mean_linepack: Stocks
    lost: Inputs  # the scenarios that have no solution

    @classmethod
    def certain(cls, y: Float[np.ndarray, " input"], run: Traces) -> "Scenarios":
        only = np.zeros(1, int), np.ones(1)
        means = np.ones(1), run.cost[0], run.linepack[0]
        return cls(y[None], *only, run.excess, *means, np.zeros((0, len(y))))


def draw(
    runner: Runner,
    controls: Controls,
    centre: Float[np.ndarray, " input"],
    candidates: Candidates,
    level: float,
    per_limit: bool,
    rough: bool,
) -> Scenarios:
    """If `rough`, the scenarios are spread evenly."""
    sudden, features = occurrences(candidates.copula), candidates.features
    count = _PILOTS + int(np.where(sudden, _PER_OUTAGE, _PER_INPUT).sum())
    numbers = np.arange(min(-(-count // 32) * 32, _MOST_PILOTS))
    pilots, weights = (
        runner.traces(controls, candidates.inputs[numbers]),
        candidates.weights[numbers],
    )
    cost, *stocks = _means(candidates, pilots)
    strata, costed = np.zeros((0, len(centre))), np.zeros(0)
    if runner.problem.tariff.per_cut is not None:
        strata, costed = _by_cuts(runner, controls, candidates, pilots)
    chosen, worst = pilots, _bounded(pilots).max(axis=1)
    unit = _spreads(worst, weights)
    near = np.argsort(-np.quantile(worst / unit, level, axis=0))[:_PREDICTED]
    if near.size and not rough:
        process = GaussianProcess(features[numbers], (worst / unit)[:, near], learn=False)
        margins = process(features)[0]
        margins = margins[:, :8] if per_limit else margins.max(axis=1, keepdims=True)
        numbers, weights = _chosen(margins, candidates.weights / len(candidates), level)
        chosen = runner.traces(controls, candidates.inputs[numbers])

    ys, excess, weights = candidates.inputs[numbers], _bounded(chosen), weights / weights.sum()
    margins = (excess.max(axis=1) / unit)[:, near]
    groups = margins.T[:8] if per_limit else [margins.max(axis=1, initial=-1e3)]
    edge = sum((around(own, weights, level, window(level)) for own in groups), 0 * weights)
    places = np.hstack([np.maximum(margins, -6.0), features[numbers] / np.sqrt(len(centre))])
    medoids, base = _medoids(places, edge, chosen.ok)
    base_points, linepack = np.vstack([centre, ys[medoids], strata]), np.reshape(stocks, (2, -1))
    costed = np.concatenate([[1 - costed.sum()], np.zeros(len(medoids)), costed])
    return Scenarios(base_points, base, weights, excess, costed, cost, linepack, ys[~chosen.ok])


def _by_cuts(
    runner: Runner, controls: Controls, candidates: Candidates, pilots: Traces
) -> tuple[Inputs, Float[np.ndarray, " stratum"]]:
    """A stratified sample, with its weights. The mean day says nothing of what cuts cost, which
    come on a few hard days, so the strata narrow towards those."""
    features = candidates.features
    process = GaussianProcess(features[: len(pilots.cut)], pilots.cut[:, None], learn=False)
    order = np.argsort(-process(features)[0][:, 0])
    beyond, weights = np.cumsum(candidates.weights[order]), -np.diff(_TAILS, append=0.0)
    ys = candidates.inputs[order[np.searchsorted(beyond / beyond[-1], _TAILS - weights / 2)]]
    solved = runner.solve(controls, ys)[1].ok
    return ys[solved], weights[solved]


def _means(candidates: Candidates, pilots: Traces) -> list[float]:
    """Of the cost and the stocks, without the chance that a linear trend explains."""
    solved, stocks = np.flatnonzero(pilots.ok), pilots.linepack.reshape(len(pilots.ok), -1)
    if not solved.size:
        return [np.nan] * (1 + stocks.shape[1])
    values = np.column_stack([pilots.cost, stocks])[solved]
    weights = candidates.weights[solved] / candidates.weights[solved].sum()
    means, laws = weights @ values, candidates.copula.marginals
    if pilots.ok.all() and len(solved) > 2 * len(laws):
        offsets = candidates.inputs[solved] - [law.mean for law in laws]
        offsets = offsets[:, ~occurrences(candidates.copula)]
        trend = np.linalg.lstsq(offsets - weights @ offsets, values - means)[0]
        means -= weights @ offsets @ trend
    return means.tolist()


def _bounded(runs: Traces) -> Float[np.ndarray, "sample time limit"]:
    """A run without a solution lies just beyond those that have one."""
    if runs.ok.all():
        return runs.excess
    return np.minimum(runs.excess, runs.excess[runs.ok].max(axis=(0, 1), initial=0.0) + _LOST)


def _spreads(worst: Float[np.ndarray, "sample limit"], weights: np.ndarray) -> np.ndarray:
    variance = np.average((worst - np.average(worst, 0, weights)) ** 2, 0, weights)
    return np.maximum(np.sqrt(variance), 0.03 * np.sqrt(np.median(np.append(variance, 0))) + 1e-9)


def _chosen(
    margins: Float[np.ndarray, "point group"], weights: Float[np.ndarray, " point"], level: float
) -> tuple[Int[np.ndarray, " scenario"], Float[np.ndarray, " scenario"]]:
    """Every so many points in the order of their margins, and more of them near the `level`."""
    ranks = np.empty(margins.shape)
    for own, values in zip(ranks.T, margins.T, strict=True):
        order = np.argsort(values)
        own[order] = np.cumsum(weights[order]) - weights[order] / 2
    group = np.abs(ranks - level).argmin(axis=1)
    rank = np.take_along_axis(ranks, group[:, None], axis=1)[:, 0]
    order = np.lexsort([rank, group])
    density = (window(level) + np.abs(rank[order] - level)) ** -1.5
    running = np.cumsum(weights[order] * density)
    stratum = np.minimum(running / running[-1] * _SCENARIOS, _SCENARIOS - 1).astype(int)
    firsts = np.flatnonzero(np.diff(stratum, prepend=-1))
    middles = (firsts + np.append(firsts[1:], len(order))) // 2
    return order[middles], np.add.reduceat(weights[order], firsts)


def _medoids(
    places: Float[np.ndarray, "scenario axis"], weights: np.ndarray, eligible: np.ndarray
) -> tuple[list[int], Int[np.ndarray, " scenario"]]:
    """A few scenarios that are near the others, and which each belongs to, counted from 1."""
    if not eligible.any():
        return [], np.zeros(len(places), int)
    apart = np.square(places[:, None] - places).sum(axis=-1)
    nearest, chosen = np.full(len(places), np.inf), []
    scatters: list[float] = []
    for _ in range(_BASE_POINTS):
        left = np.where(eligible, np.minimum(apart, nearest) @ weights, np.inf)
        if scatters and scatters[-1] - left.min() <= _WORTHWHILE * scatters[0]:
            break
        chosen.append(int(left.argmin()))
        scatters.append(left.min())
        nearest = np.minimum(nearest, apart[chosen[-1]])
    return chosen, 1 + apart[chosen].argmin(axis=0)
