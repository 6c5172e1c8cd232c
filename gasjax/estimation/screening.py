"""Generalised likelihood ratio tests of what else could explain a record (Willsky and Jones, 1976).

A hypothesis adds one effect of unknown size. Its ratio is the square of that effect's score, over
the score's variance. One pass of the smoother gives the scores of all hypotheses, and a few records
drawn from the model give their variances, roughly. The leading ones are then tested exactly.
"""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri

from gasjax.estimation.faults import Drift, Excursion, Jump, Step, hats
from gasjax.estimation.fit import Fit, Smoother
from gasjax.estimation.readings import MAD, Status
from gasjax.solver.forced import WIDTH
from gasjax.stochastic.kalman import Readings

_BY_CHANCE = 1e-3  # that a sound record is found to have a fault of one kind
NOTABLE = 0.4  # of a threshold: a rough ratio above it is tested exactly
_LAST_RESORT = 12.0  # by which a drift's or an excursion's threshold is above a jump's
_ALL_ALONG = 8.0  # the lead of an offset without a jump, which has had no choice of its time
_RAMPS = 2 ** np.arange(7)  # the rows that a step may take
_SPREADS = np.geomspace(0.3, 1e5, 60)  # of their amplitudes, over the least that shows
_EACH, _MOST = 6, 96  # so many of a meter or a process are, and so many of a kind


class Test(NamedTuple):
    cause: Any  # of a spike, its reading
    size: float  # the best
    ratio: float  # by how much that lowers the misfit
    threshold: float
    whitened: Float[np.ndarray, " reading"]  # the innovations of its effect

    @property
    def merit(self) -> float:
        is_constant = isinstance(self.cause, Jump) and not self.cause.time
        return self.ratio - self.threshold + _ALL_ALONG * is_constant


def threshold_for(tests: float, chance: float = _BY_CHANCE / 2) -> float:
    """The ratio that one side of so many tests exceeds with at most this chance."""
    return float(ndtri(min(chance / max(tests, 1.0), 0.1)) ** 2)


def rough_ratios(scores: Float[np.ndarray, "*n record"]) -> Float[np.ndarray, "*n"]:
    """From the scores of the real record, and then of the drawn ones."""
    return scores[..., 0] ** 2 / np.mean(scores[..., 1:] ** 2, axis=-1).clip(min=1e-300)


class Screening:
    """Of a fit's record, by its own smoother or by one that lacks a fault."""

    def __init__(self, fit: Fit, smoother: Smoother) -> None:
        self.fit, self.smoother, self.model = fit, smoother, fit.model
        point, noise = smoother.drawn(WIDTH - 1)
        innovations = smoother.innovations(np.hstack([fit.record, smoother @ point + noise]))
        self.innovations = innovations[:, 0]
        self.scores, unknowns = smoother.scores(innovations)
        shape = self.model.processes.kick[self.model.rows].shape
        self.kicks = unknowns.passing[self.model.prior.passing.width :].reshape(*shape, WIDTH)
        errors = fit.weights.counted[:, None] * self.scores[:, 1:] - noise
        self.doubt = np.mean(errors**2, axis=1)  # the variance of each fitted reading
        self.used = fit.weights.status == Status.USED
        meter = self.model.readings.meter
        self.by_meter = [
            np.flatnonzero((meter == k) & self.used) for k in range(len(self.model.trends))
        ]
        self.meter_threshold = threshold_for(2 * len(meter))

    @cached_property
    def scatter(self) -> Float[np.ndarray, " meter"]:
        """How many times its variance each meter's noise is; at least 1. Outliers do not count, and
        nor does an offset, since it is taken from one reading to the next."""
        ratios = (rough_ratios(np.diff(self.scores[own], axis=0)) for own in self.by_meter)
        medians = [
            np.median(own) * (1 - 5 / np.sqrt(len(own))) if len(own) else 0.0 for own in ratios
        ]
        return np.maximum(MAD**2 * np.array(medians), 1.0)

    def tested(self, causes: list[Any], effects: Readings, thresholds: Any) -> list[Test]:
        whitened = self.smoother.innovations(effects)
        scores = self.innovations @ whitened
        information = np.sum(whitened**2, axis=0).clip(min=1e-300)
        found = (
            causes,
            scores / information,
            scores**2 / information,
            np.broadcast_to(thresholds, len(causes)),
            whitened.T,
        )
        return list(map(Test._make, zip(*found, strict=True)))

    def spikes(self) -> list[Test]:
        thresholds = self.meter_threshold * self.scatter[self.model.readings.meter]
        chosen = _leading(
            self.used * rough_ratios(self.scores) / thresholds, self.model.readings.meter
        )
        effects = np.zeros((len(thresholds), len(chosen)))
        effects[chosen, np.arange(len(chosen))] = 1.0
        return self.tested(chosen.tolist(), effects, thresholds[chosen])

    def steps(self) -> list[Test]:
        model, later = self.model, np.cumsum(self._by_state[::-1], axis=0)[::-1]
        sums, lengths = np.cumsum(later[::-1], axis=0)[::-1], _RAMPS[len(later) > _RAMPS]
        ramps = (sums - np.pad(sums[rows:], [(0, rows), (0, 0), (0, 0)]) for rows in lengths)
        ratios = np.reshape(list(map(rough_ratios, ramps)), (len(lengths), *later.shape[:2])) * (
            model.processes.kick > 0
        )
        threshold = threshold_for(ratios.size)
        length, row, own = np.indices(ratios.shape).reshape(3, -1)
        chosen = _leading(ratios.ravel() / threshold, own * len(lengths) + length)[:WIDTH]
        if not (
            causes := list(
                map(
                    Step,
                    *(one.tolist() for one in (own[chosen], row[chosen], lengths[length[chosen]])),
                )
            )
        ):
            return []
        kicks = np.concatenate([one.kicks(model) for one in causes], axis=-1)
        return self.tested(
            causes, self.smoother.linear.kicking(kicks, int(row[chosen].min()))[0], threshold
        )

    def smooth(self) -> list[Test]:
        """Drifts and excursions. Their amplitudes are normal, with the likeliest spread, and their
        ratio is that of the marginal likelihoods, which charges for so many."""
        model, threshold, found = self.model, self.meter_threshold + _LAST_RESORT, []
        of_rows, of_readings = hats(model, model.times), hats(model, model.readings.end)
        scores = [of_readings[own].T @ self.scores[own] for own in self.by_meter]
        scores += list(np.tensordot(of_rows, self._by_state, (0, 0)).swapaxes(0, 1))
        rough = rough_ratios(np.array(scores)).sum(axis=1) - of_rows.shape[1]
        meters = len(self.by_meter)
        for number in np.argsort(-rough)[
            : min(np.count_nonzero(rough > 2 * NOTABLE * threshold), _EACH)
        ].tolist():
            cause = Drift(number) if number < meters else Excursion(number - meters)
            whitened = self.smoother.innovations(self.smoother.of(cause)[0])
            information, axes = np.linalg.eigh(whitened.T @ whitened)
            variances = _SPREADS[:, None] ** 2 / information[-1]
            shrunk = 1 + variances * information.clip(min=0.0)
            gains = np.sum(
                variances * (self.innovations @ whitened @ axes) ** 2 / shrunk - np.log(shrunk),
                axis=1,
            )
            found.append(
                Test(
                    cause,
                    float(np.sqrt(variances[gains.argmax(), 0])),
                    gains.max(),
                    threshold,
                    whitened[:, 0],
                )
            )
        return found

    @cached_property
    def _by_state(self) -> Float[np.ndarray, "row process record"]:
        first = [(self.model.first, 0), (0, 0), (0, 0)]
        processes = self.model.processes
        return processes.by_state(np.pad(self.kicks, first)) * (processes.kick > 0)[..., None]

    def jumps(self) -> list[Test]:
        parts = list(self._jumps())
        ratios, groups = (
            np.concatenate([np.zeros(0, kind), *(one[k] for one in parts)])
            for k, kind in ((1, float), (2, int))
        )
        firsts = np.cumsum([0, *(len(one[1]) for one in parts)])
        causes = []
        for chosen in _leading(ratios, groups):
            like, _, _, times = parts[part := np.searchsorted(firsts, chosen, "right") - 1]
            causes.append(dataclasses.replace(like, time=float(times[chosen - firsts[part]])))
        constant = [dataclasses.replace(one, time=0.0, until=False) for one in causes]
        return self.of_jumps(list(dict.fromkeys(constant + causes)))

    def of_jumps(self, causes: list[Jump]) -> list[Test]:
        effects = [one.effects(self.model) for one in causes]
        thresholds = [self.meter_threshold * self.scatter[one.meter] for one in causes]
        return self.tested(causes, np.hstack([np.zeros((len(self.used), 0)), *effects]), thresholds)

    def _jumps(self) -> Iterator[tuple[Jump, np.ndarray, np.ndarray, np.ndarray]]:
        """For each kind: its rough ratios over their threshold, its number, and its times."""
        readings = self.model.readings
        for number, (own, meter) in enumerate(
            zip(self.by_meter, self.model.case.meters.values(), strict=True)
        ):
            threshold = self.meter_threshold * self.scatter[number]
            for relative in (False, True)[: 1 + (meter.quantity in ("demand", "supply", "flow"))]:
                scores = self.scores[own] * (readings.level[own, None] if relative else 1.0)
                later = np.cumsum(scores[::-1], axis=0)[::-1]
                # One reading alone is a spike.
                for until, sums, first in (
                    (False, later[:-1], 0),
                    (True, later[:1] - later[2:], 2),
                ):
                    group = np.full(len(sums), 4 * number + 2 * relative + until)
                    yield (
                        Jump(number, 0.0, until, relative),
                        rough_ratios(sums) / threshold,
                        group,
                        readings.end[own[first:]],
                    )


def _leading(
    ratios: Float[np.ndarray, " n"], groups: Int[np.ndarray, " n"]
) -> Int[np.ndarray, " chosen"]:
    """Those that are notable: the first of each group, then the second, and so on."""
    order = np.flatnonzero(ratios > NOTABLE)
    order = order[np.lexsort((-ratios[order], groups[order]))]
    ranks = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    order, ranks = order[ranks < _EACH], ranks[ranks < _EACH]
    # Far below the best, a hypothesis is an echo of it, and can wait for the next round.
    is_echo = ratios[order] < NOTABLE * ratios.max(initial=0.0)
    return order[np.lexsort((-ratios[order], ranks, is_echo))][:_MOST]
