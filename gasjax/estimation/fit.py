"""The unknowns that explain the readings best: Gauss–Newton steps, by a Kalman smoother.

A linearisation costs as much as hundreds of runs. So it serves for further steps, as in the chord
method, until the flows and the frictions have moved away from it.
"""

import copy
import dataclasses
import operator
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.estimation.faults import Cause, Fault, Leak, OfMeter, OfProcess
from gasjax.estimation.linearised import Linearised, Outcome
from gasjax.estimation.model import Kicks, Model, Run
from gasjax.estimation.prior import Origin
from gasjax.estimation.readings import Status
from gasjax.messages import log
from gasjax.solver.runtime.workers import in_threads
from gasjax.stochastic.kalman import Filter, Readings, Unknowns

_IGNORED = 1e10  # a factor on the variance of a reading that is left out
_STALE = 0.03  # the relative change of the pipes' resistance, beyond which it is linearised anew
_LINEARISATIONS, _CHORD_STEPS, _HALVINGS, _CHORD_HALVINGS = 20, 8, 6, 2
# What a step may still promise of the misfit, which is a χ², in all and per reading
_ENOUGH, _ENOUGH_AT_A_KINK = (0.05, 1e-4), (4.0, 0.02)


class Weights(NamedTuple):
    status: Int[np.ndarray, " reading"]
    noise: Float[np.ndarray, " reading"]  # these two are variances
    passing: Float[np.ndarray, " passing"]

    @property
    def counted(self) -> Float[np.ndarray, " reading"]:
        return self.noise * np.where(self.status == Status.USED, 1.0, _IGNORED)


class Point(NamedTuple):
    """Each unknown over its first standard deviation. See `Prior` and `Linearised.passing`."""

    lasting: Unknowns  # followed by the amplitudes of the faults
    passing: Unknowns

    def towards(self, other: "Point", share: float) -> "Point":
        return Point._make(a + share * (b - a) for a, b in zip(self, other, strict=True))


class Smoother:
    """The linear model under some weights. It takes any number of records, as columns."""

    def __init__(
        self,
        linear: Linearised,
        weights: Weights,
        faults: tuple[Fault, ...],
        like: "Smoother | None" = None,
    ) -> None:
        """It takes from one `like` it what is the same."""
        self.linear, self.weights, self.faults = linear, weights, faults
        is_like = like is not None and like.linear is linear
        self.known_effects: dict[Cause, tuple[Readings, Outcome | None]] = (
            like.known_effects if like and is_like else {}
        )

        def first() -> Filter:
            if like and is_like and like.weights is weights:
                return like.first
            return Filter(linear.passing[0], weights.passing, weights.counted)

        def effects() -> Readings:
            of_faults = (one.size * self.of(one.cause)[0] for one in faults)
            return np.hstack([linear.lasting[0], *of_faults])

        self.first: Filter
        self.effects: Readings
        # The filter keeps only one core busy.
        self.first, self.effects = in_threads(operator.call, (first, effects))
        self.chain = linear.passing[0]
        self._whitened, self.last_means = self.first.filtered(self.effects)
        self.prior = np.ones(self.effects.shape[1])

    def of(self, cause: Cause) -> tuple[Readings, Outcome | None]:
        """The effects of its amplitudes."""
        linear, model = self.linear, self.linear.model
        if isinstance(cause, OfMeter):
            return cause.effects(model), None
        if cause not in self.known_effects:
            self.known_effects[cause] = (
                linear.kicking(cause.kicks(model), cause.onset)
                if isinstance(cause, OfProcess)
                else linear.draining(cause.drained, cause.levels.shape[1], cause.onset)
            )
        return self.known_effects[cause]

    def holding(self, held: Bool[np.ndarray, " lasting"]) -> "Smoother":
        """With some of the lasting unknowns held at zero."""
        other = copy.copy(self)
        other.prior = self.prior * ~held
        vars(other).pop("second", None)
        return other

    @cached_property
    def second(self) -> Filter:
        return Filter(self.chain.lasting(self._whitened), self.prior, np.ones(len(self._whitened)))

    def __matmul__(self, point: Point) -> Readings:
        return self.effects @ point.lasting + self.chain @ point.passing

    def innovations(self, readings: Readings) -> Readings:
        return self.second.filtered(self.first.filtered(readings)[0])[0]

    def scores(self, innovations: Readings) -> tuple[Readings, Point]:
        whitened, lasting = self.second.smoothed(innovations)
        noise, passing = self.first.smoothed(whitened)
        return noise, Point(lasting, passing)

    def means(self, scores: Point) -> Point:
        return Point(
            self.prior[:, None] * scores.lasting, self.weights.passing[:, None] * scores.passing
        )

    def drawn(self, count: int) -> tuple[Point, Readings]:
        """Samples of the unknowns before any reading, and of the noise."""
        random = np.random.default_rng(0)
        variances = self.prior, self.weights.passing, self.weights.counted
        *point, noise = (
            np.sqrt(one)[:, None] * random.standard_normal((len(one), count)) for one in variances
        )
        return Point(*point), noise


@dataclasses.dataclass(frozen=True)
class Fit:
    smoother: Smoother
    point: Point
    run: Run
    converged: bool = False

    @classmethod
    def first(cls, model: Model, run: Run, noise: Float[np.ndarray, " reading"]) -> Self:
        """At the prior's mean, whose `run` this is."""
        counts = (
            model.prior.lasting.width,
            model.prior.passing.width + model.processes.kick[model.rows].size,
        )
        weights = Weights(model.readings.status, noise, np.ones(counts[1]))
        point = Point._make(np.zeros((count, 1)) for count in counts)
        return cls(Smoother(Linearised(model, run), weights, ()), point, run)

    @property
    def model(self) -> Model:
        return self.smoother.linear.model

    @property
    def weights(self) -> Weights:
        return self.smoother.weights

    @property
    def faults(self) -> tuple[Fault, ...]:
        return self.smoother.faults

    def columns_of(self, fault: int) -> slice:
        """Among the lasting unknowns."""
        first = self.model.prior.lasting.width + sum(one.width for one in self.faults[:fault])
        return slice(first, first + self.faults[fault].width)

    def amplitudes(self, point: Point) -> list[Unknowns]:
        """Of each fault, in SI."""
        return [one.size * point.lasting[self.columns_of(k)] for k, one in enumerate(self.faults)]

    def found(self, kind: Any, point: Point | None = None) -> list[tuple[Any, Unknowns]]:
        """The causes of its faults of one kind, each with its amplitudes."""
        pairs = zip(self.faults, self.amplitudes(point or self.point), strict=True)
        return [(one.cause, own) for one, own in pairs if isinstance(one.cause, kind)]

    def parts(self, point: Point) -> tuple[Origin, Kicks]:
        """Less the prior's mean."""
        prior, shape = self.model.prior, self.model.processes.kick[self.model.rows].shape
        start, kicks = np.split(point.passing, [prior.passing.width])
        origin = (prior.lasting @ point.lasting[: prior.lasting.width]).plus(prior.passing @ start)
        steps = (one.kicks(self.model) @ own for one, own in self.found(OfProcess, point))
        return origin, sum(steps, kicks.reshape(*shape, kicks.shape[1]))

    def drained(self, point: Point, rows: slice) -> Float[np.ndarray, "row edge column"]:
        """By its leaks."""
        none = np.zeros(
            (rows.stop - rows.start, self.model.problem.capacity.edges, point.lasting.shape[1])
        )
        return sum((one.drained(rows) @ own for one, own in self.found(Leak, point)), none)

    @cached_property
    def offsets(self) -> Float[np.ndarray, " reading"]:
        jumps = (one.effects(self.model) @ own[:, 0] for one, own in self.found(OfMeter))
        return sum(jumps, self.model.offsets(self.run.origin)[:, 0])

    @cached_property
    def residuals(self) -> Float[np.ndarray, " reading"]:
        return self.model.readings.value - self.model.read(self.run) - self.offsets

    @cached_property
    def misfit(self) -> float:
        if not self.run.is_solved:
            return np.inf
        of_prior = np.sum(self.point.lasting**2) + self.point.passing[:, 0] ** 2 @ (
            1 / self.weights.passing
        )
        return float(self.residuals**2 @ (1 / self.weights.counted) + of_prior)

    @cached_property
    def record(self) -> Readings:
        """The readings, as the linear model has to explain them."""
        return self.residuals[:, None] + self.smoother @ self.point

    @cached_property
    def step(self) -> tuple[Point, float]:
        """Where Gauss and Newton lead, and by how much that promises to lower the misfit."""
        innovations = self.smoother.innovations(self.record)
        target = self.smoother.means(self.smoother.scores(innovations)[1])
        return target, self.misfit - float(np.sum(innovations**2))

    def at(self, point: Point) -> "Fit":
        model, (origin, kicks) = self.model, self.parts(point)
        drained = self.drained(point, slice(0, len(model.times)))[..., 0]
        return Fit(self.smoother, point, model.run(model.prior.mean.plus(origin), kicks, drained))

    def weighted(self, weights: Weights) -> "Fit":
        return Fit(
            Smoother(self.smoother.linear, weights, self.faults, self.smoother),
            self.point,
            self.run,
        )

    def with_faults(self, faults: list[tuple[Fault, Unknowns]]) -> "Fit":
        """In place of its own, each with its amplitudes."""
        smoother = Smoother(
            self.smoother.linear, self.weights, tuple(one for one, _ in faults), self.smoother
        )
        others = self.point.lasting[: self.model.prior.lasting.width]
        fit = Fit(smoother, self.point, self.run)
        for share in (1.0, 0.0):  # a leak may be more than the fit so far has room for
            lasting = np.vstack([others, *(share * own / one.size for one, own in faults)])
            if (found := fit.at(self.point._replace(lasting=lasting))).run.is_solved:
                break
        return found

    def promises(self, least: tuple[float, float]) -> bool:
        return self.step[1] > least[0] + least[1] * max(len(self.residuals), self.misfit)


def minimised(fit: Fit) -> Fit:
    for _ in range(_LINEARISATIONS):
        is_fresh, before = fit.smoother.linear.run is fit.run, fit
        for count in range(_CHORD_STEPS):
            if not fit.promises(_ENOUGH):
                break
            halvings = _HALVINGS if is_fresh and not count else _CHORD_HALVINGS
            if not (better := _improved(fit, halvings)):
                break
            fit = better
        log.info(f"misfit {fit.misfit:.6g}, of {len(fit.residuals)} readings")
        if is_fresh and fit is before:
            return dataclasses.replace(fit, converged=not fit.promises(_ENOUGH_AT_A_KINK))
        if _staleness(fit) < _STALE and not fit.promises(_ENOUGH):
            return dataclasses.replace(fit, converged=True)
        fit = Fit(
            Smoother(Linearised(fit.model, fit.run), fit.weights, fit.faults), fit.point, fit.run
        )
    return dataclasses.replace(fit, converged=not fit.promises(_ENOUGH_AT_A_KINK))


def _improved(fit: Fit, halvings: int) -> Fit | None:
    """Precise meters make a narrow valley, which bends. A second step leads back into it."""
    for share in 0.5 ** np.arange(halvings + 1):
        trial = fit.at(fit.point.towards(fit.step[0], share))
        if trial.run.is_solved and trial.misfit >= fit.misfit:
            aim = fit.point.towards(fit.step[0], share)
            back = Point._make(
                a + b - c for a, b, c in zip(aim, trial.step[0], fit.step[0], strict=True)
            )
            trial = fit.at(back)
        if trial.misfit < fit.misfit:
            return trial
    return None


def _staleness(fit: Fit) -> float:
    """Of the slope of the friction, which is what bends. Cells count by their loss of pressure."""
    runs = fit.run, fit.smoother.linear.run
    now, then = (one.forcing.friction * np.abs(one.marched.history.states.flow) for one in runs)
    cells = fit.model.forced.equations.cells
    resistance = cells.rough_resistance + 0.012 * cells.viscous_resistance
    return float(
        np.sqrt(np.sum(resistance * (now - then) ** 2) / (np.sum(resistance * now**2) or 1.0))
    )
