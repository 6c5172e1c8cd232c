"""Leaks: the likeliest one, when it would have raised the alarm, and the smallest that would.

The test is that of Reddy, Narasimhan, Bhallamudi and Bairagi (2011): a leak at each place and from
each time on against none, after all other unknowns have explained what they can.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.special import ndtri

from gasjax.estimation.faults import Jump, Leak, Stretch
from gasjax.estimation.fit import Fit
from gasjax.estimation.model import Model
from gasjax.estimation.screening import NOTABLE, Screening, Test, rough_ratios, threshold_for
from gasjax.network.spread import Loss
from gasjax.solver.forced import WIDTH
from gasjax.stochastic.kalman import Readings

YEAR = 365.25 * 86400  # [s]
_PLAUSIBLE = 3.84  # a ratio this far below the best bounds a 95 % interval
_PER_CELL = 32  # places
_MOST_CELLS, _ROUNDS = 384, 4
_SURELY = float(ndtri(0.95))
_REFUTES = 3.0  # standard deviations, by which a flow differs from one that was known
_RIVALS = 256  # of the meters' jumps, at most


class Places(NamedTuple):
    """Along some pipes. Between the middles of its cells, a leak's effect is straight."""

    pipe: Int[np.ndarray, " place"]
    position: Float[np.ndarray, " place"]  # [m]
    cells: Int[np.ndarray, " cell"]  # as edges
    weights: sparse.csr_array  # [place, cell]

    @classmethod
    def of(
        cls,
        model: Model,
        pipes: Int[np.ndarray, " pipe"],
        shares: Float[np.ndarray, " share"] | None = None,
    ) -> "Places":
        """At these shares of their lengths, or else all along them."""
        mesh, lengths = model.problem.mesh, model.problem.system.pipes.length
        firsts, positions, cells, blocks = mesh.firsts, [], [], []
        for pipe, count in zip(pipes, model.grid.cells[pipes], strict=True):
            own = np.linspace(0, 1, _PER_CELL * count + 1) if shares is None else shares
            own = own if count > 1 else np.array([0.5])
            place = own * count - 0.5
            before = np.clip(np.floor(place), 0, max(count - 2, 0))[:, None]
            cell, beyond = np.arange(count), place[:, None] - before
            blocks.append((cell == before) * (1 - beyond) + (cell == before + 1) * beyond)
            positions.append(own * lengths[pipe])
            cells.append(mesh.cells[firsts[pipe] + cell])
        owners = np.repeat(pipes, list(map(len, positions)))
        weights = sparse.block_diag(list(map(sparse.csr_array, blocks)), "csr")
        return cls(owners, np.concatenate(positions), np.concatenate(cells), weights)

    def patterns(
        self, model: Model, weights: Float[np.ndarray, "cell column"]
    ) -> Float[np.ndarray, "edge column"]:
        volume = model.forced.equations.cells.volume
        found = np.zeros((len(volume), weights.shape[1]))
        found[self.cells] = weights / volume[self.cells, None]
        return found


def threshold_of(model: Model, false_alarms: float) -> float:
    """For a test after every step, with at most so many false alarms a year.

    It counts each cell, and the onsets that differ by a factor of two in their age.
    """
    steps = len(model.grid.times) - 1
    tests = YEAR * steps / model.case.horizon * np.log2(steps + 1) * model.grid.cells.sum()
    return threshold_for(tests, false_alarms)


def _whitened(
    seen: Screening, patterns: Float[np.ndarray, "edge column"], onsets: Int[np.ndarray, "#column"]
) -> Readings:
    """The innovations of constant leaks of 1 kg/s."""

    def drained(rows: slice) -> Float[np.ndarray, "row edge column"]:
        return (np.arange(rows.start, rows.stop)[:, None, None] >= onsets) * patterns

    linear = seen.smoother.linear
    return seen.smoother.innovations(
        linear.draining(drained, patterns.shape[1], int(onsets.min()))[0]
    )


class _Profile(NamedTuple):
    """Over places, or over onsets."""

    ratios: Float[np.ndarray, " n"]
    flows: Float[np.ndarray, " n"]
    errors: Float[np.ndarray, " n"]  # their standard deviations
    whitened: Readings  # of the cells, or of the onsets

    @classmethod
    def of(cls, seen: Screening, whitened: Readings, weights: sparse.csr_array) -> "_Profile":
        scores = weights @ (seen.innovations @ whitened)
        information = (weights * (weights @ (whitened.T @ whitened))).sum(axis=1).clip(min=1e-300)
        return cls(
            np.maximum(scores, 0.0) ** 2 / information,
            scores / information,
            information**-0.5,
            whitened,
        )


def likeliest(seen: Screening, threshold: float) -> Test | None:
    """None unless one comes near the threshold."""
    model, mesh = seen.model, seen.model.problem.mesh
    by_row = seen.smoother.linear.by_drained(seen.scores)[:, mesh.cells]
    scores = np.cumsum(by_row[::-1], axis=0)[::-1]
    rough = rough_ratios(scores) * (scores[..., 0] > 0)
    rough[1 - model.first : 1 + (model.lead > 0) - model.first] = (
        0.0  # time 0 has one onset at most
    )
    rough[: model.first] = 0.0
    if rough.max(initial=0.0) < NOTABLE * threshold:
        return None
    by_pipe = np.maximum.reduceat(rough.max(axis=0), mesh.firsts)
    pipes = np.argsort(-by_pipe)[: np.count_nonzero(by_pipe > NOTABLE * by_pipe.max())]
    places = Places.of(
        model, pipes[: 1 + np.searchsorted(np.cumsum(model.grid.cells[pipes]), _MOST_CELLS)]
    )
    each_cell = places.patterns(model, np.eye(len(places.cells)))
    notable = np.flatnonzero(rough.max(axis=1) > NOTABLE * rough.max())

    def over_places(onset: int) -> _Profile:
        return _Profile.of(seen, _whitened(seen, each_cell, np.array([onset])), places.weights)

    onset = int(rough.max(axis=1).argmax())
    for _ in range(_ROUNDS):  # each in turn
        along = over_places(tried := onset)
        weights = places.weights[[place := int(along.ratios.argmax())]].toarray().T
        near = np.clip(onset + np.arange(-WIDTH // 4, WIDTH // 4), model.first, len(rough) - 1)
        onsets = np.union1d(near, notable[np.linspace(0, len(notable) - 1, WIDTH // 2).astype(int)])
        patterns = np.repeat(places.patterns(model, weights), len(onsets), axis=1)
        when = _Profile.of(
            seen, _whitened(seen, patterns, onsets), sparse.eye_array(len(onsets), format="csr")
        )
        if (onset := int(onsets[best := when.ratios.argmax()])) == tried:
            break
    least = when.ratios[best] - _PLAUSIBLE
    first, last = onsets[when.ratios >= least][[0, -1]]
    profiles = [along, *map(over_places, {first, last} - {tried})]
    flows = [
        one.flows[own] + side * one.errors[own] * np.sqrt(one.ratios[own] - least)
        for one in (when, *profiles)
        for own in [one.ratios >= least]
        for side in (-1, 1)
    ]
    pipe, position = int(places.pipe[place]), float(places.position[place])
    plausible = np.max([one.ratios for one in profiles], axis=0) >= min(least, along.ratios[place])
    leak = Leak(
        *(pipe, position, onset, patterns[:, 0], _levels(seen.fit, pipe, position, onset)),
        _stretches(model, places, plausible),
        (float(model.times[max(first - 1, 0)]), float(model.times[last])),
        (float(np.concatenate(flows).min()), float(np.concatenate(flows).max())),
        _alarm(seen, np.hstack([when.whitened, along.whitened]), onset, threshold),
    )
    return Test(leak, when.flows[best], when.ratios[best], threshold, when.whitened[:, best])


def going_on(fit: Fit, loss: Loss) -> Leak:
    """One that the estimate before has found."""
    model, numbers = fit.model, {id: k for k, id in enumerate(fit.model.case.pipes)}
    pipe = numbers[loss.pipe]
    places = Places.of(
        model, np.array([pipe]), np.array([loss.position / model.case.pipes[loss.pipe].length])
    )
    return Leak(
        *(pipe, loss.position, model.first),
        places.patterns(model, places.weights.T.toarray())[:, 0],
        _levels(fit, pipe, loss.position, model.first),
        tuple(Stretch(numbers[id], *own) for id, own in loss.stretches.items() if id in numbers),
        loss.starts,
        loss.flows,
        loss.alarm,
        loss.start,
        loss.flow,
    )


def placed_anew(known: Leak, found: Leak, model: Model) -> Leak:
    """Where it is `found` now, if that is the same leak and tells more of its place."""
    pipes = [{one.pipe for one in own.stretches} for own in (known, found)]
    lengths = [sum(one.high - one.low for one in own.stretches) for own in (known, found)]
    is_same = pipes[0] & pipes[1] and found.starts[0] <= model.times[model.first]
    holds = any(
        one.pipe == known.pipe and one.low <= known.position <= one.high for one in found.stretches
    )
    if not is_same or (lengths[0] <= lengths[1] and holds):
        return known
    return dataclasses.replace(found, starts=known.starts, alarm=known.alarm, start=known.start)


def weighed_anew(seen: Screening, known: Leak) -> Leak | None:
    """With what these readings say of its flow, if that is more. None if they show it gone."""
    whitened = _whitened(seen, known.pattern[:, None], np.array([known.onset]))
    own = _Profile.of(seen, whitened, sparse.eye_array(1, format="csr"))
    (flow,), (error,), (low, high) = own.flows, own.errors, known.flows
    reach = np.sqrt(_PLAUSIBLE) * error
    if 2 * reach > high - low and low - _REFUTES * error < flow < high + _REFUTES * error:
        return known
    if flow <= reach:
        return None
    return dataclasses.replace(known, flows=(flow - reach, flow + reach), flow=None)


def _levels(fit: Fit, pipe: int, position: float, onset: int) -> Float[np.ndarray, "row 3"]:
    problem, rows = fit.model.problem, np.arange(len(fit.model.times))
    share = position / problem.system.pipes.length[pipe]
    pressure = fit.run.marched.history.states.pressure[:, problem.ends[pipe]] @ [
        1 - share,
        share,
    ]
    is_open = rows >= onset
    return np.column_stack(
        [is_open, is_open * (pressure / pressure[onset:].mean() - 1), rows == onset]
    )


def _stretches(model: Model, places: Places, plausible: np.ndarray) -> tuple[Stretch, ...]:
    """No place is known to better than a quarter of a cell, and none at all in a lone one."""
    found = []
    for pipe in dict.fromkeys(places.pipe[plausible].tolist()):
        length, cells = float(model.problem.system.pipes.length[pipe]), model.grid.cells[pipe]
        own = places.position[plausible & (places.pipe == pipe)]
        blur = length / (4 * cells if cells > 1 else 2)
        found.append(Stretch(pipe, max(own.min() - blur, 0.0), min(own.max() + blur, length)))
    return tuple(found)


def _rivals(seen: Screening, onset: int, scores: Float[np.ndarray, " reading"]) -> list[Test]:
    """Jumps about that row, of the meters whose readings have the highest `scores`."""
    readings, time, causes = seen.model.readings, seen.model.times[onset], []
    order = np.argsort([-np.sum(scores[own] ** 2) for own in seen.by_meter])
    for meter in order.tolist():
        times = readings.end[seen.by_meter[meter]]
        near = np.searchsorted(times, time) + np.r_[-4, -2:9]
        causes += [
            Jump(meter, float(one), False, False)
            for one in times[near[(near >= 0) & (near < len(times))]]
        ]
    return seen.of_jumps(causes[:_RIVALS])


def _alarm(seen: Screening, leaks: Readings, onset: int, threshold: float) -> float:
    """When the readings so far first speak for a leak, and for that rather than a meter's fault."""

    def so_far(whitened: Readings) -> Readings:
        """Signed ratios."""
        scores = np.cumsum(seen.innovations[:, None] * whitened, axis=0)
        return scores * np.abs(scores) / np.cumsum(whitened**2, axis=0).clip(min=1e-300)

    merit, times = so_far(leaks).max(axis=1) - threshold, seen.model.readings.end
    rival = np.zeros(len(times))
    for one in _rivals(seen, onset, np.abs(leaks).max(axis=1)):
        rival = np.maximum(rival, np.abs(so_far(one.whitened[:, None]))[:, 0] - one.threshold)
    is_last = np.diff(times, append=np.inf) > 0  # readings of one time come together
    return float(np.append(times[is_last & (merit > rival)], times[-1])[0])


def smallest(seen: Screening, threshold: float, within: float) -> Float[np.ndarray, " pipe"]:
    """The leak in the middle of each pipe that 19 times in 20 is found `within` this time of its
    start, at the end of the record, and is told from a meter's jump [kg/s]."""
    model = seen.model
    places = Places.of(model, np.arange(len(model.case.pipes)), np.array([0.5]))
    onset = int(
        np.searchsorted(model.times, model.times[-1] - within, "right").clip(
            1, len(model.times) - 1
        )
    )
    leaks = _whitened(seen, places.patterns(model, places.weights.T.toarray()), np.array([onset]))
    information = np.sum(leaks**2, axis=0)
    rivals = np.reshape(
        [one.whitened for one in _rivals(seen, onset, np.abs(leaks).max(axis=1))], (-1, len(leaks))
    )
    mimicked = (
        (rivals @ leaks) ** 2 / np.sum(rivals**2, axis=1, keepdims=True).clip(min=1e-300)
    ).max(axis=0, initial=0.0)
    lead = max(threshold - seen.meter_threshold, 0.0)
    with np.errstate(divide="ignore"):
        needed = (np.sqrt([[threshold], [lead]]) + _SURELY) / np.sqrt(
            [information, np.maximum(information - mimicked, 0.0)]
        )
    return needed.max(axis=0)
