"""How well a fit knows what it says: Laplace's approximation, from the smoother's covariances."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from gasjax.estimation.faults import Fault, Jump
from gasjax.estimation.fit import Fit, Point, Smoother
from gasjax.estimation.linearised import Outcome
from gasjax.estimation.prior import Origin, memory_keys
from gasjax.network.case import contents_of
from gasjax.network.checks.levels import resolutions
from gasjax.network.spread import (
    FLOW,
    FRICTION,
    GAIN,
    INPUT,
    LAG,
    NODE,
    OFFSET,
    PRESSURE,
    SHARE,
    Key,
    Spread,
    along,
)
from gasjax.solver.forced import BLOCK, WIDTH, Ends
from gasjax.solver.residual import State
from gasjax.solver.starts import profiles
from gasjax.stochastic.kalman import Readings, square_root

_SAMPLES, _TIMES = 4 * WIDTH, 96  # for the errors over time
# What a forecast's inputs may leave out: of each standard deviation, or of a pressure's tolerance.
_LEFT_OUT, _OF_TOLERANCE, _LEAST_SHARE = 0.2, 0.05, 2e-4
_FRICTION_FACTOR, _SLOWEST = 0.012, 3.0  # with which a pipe's friction weighs there [m/s]
_RIVAL = 2.0  # standard deviations, within which the estimate under each rival lies

Modes = Float[np.ndarray, "entry mode"]


class Histories(NamedTuple):
    """Standard deviations."""

    pressure: Float[np.ndarray, "time node"]
    linepack: Float[np.ndarray, " time"]
    deviation: Float[np.ndarray, "time process"]


class Posterior:
    """Each error at the end is a sum of the same modes, times standard normal numbers."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.model, smoother = fit, fit.model, fit.smoother
        passing, lasting = (
            square_root(one.covariance) for one in (smoother.first, smoother.second)
        )
        self._rivalry, explained = _rivalry(fit)
        self.unrivalled = slice(passing.shape[1] + lasting.shape[1])  # of the modes
        unmoved = np.zeros((len(lasting), passing.shape[1]))
        self._lasting = np.hstack([unmoved, lasting, self._rivalry.lasting])
        moved = smoother.first.filtered(explained)[1] if explained.size else passing[:, :0]
        last = np.hstack([passing, -smoother.last_means @ lasting, -moved])
        count, linear = self.model.prior.lasting.width, smoother.linear
        self.origin: Origin = self.model.prior.lasting @ self._lasting[:count]
        self.amplitudes = fit.amplitudes(Point(self._lasting, last))
        parts = [(linear.passing[1], last), (linear.lasting[1], self._lasting[:count])]
        parts += [
            (own, by)
            for one, by in zip(fit.faults, self.amplitudes, strict=True)
            if (own := smoother.of(one.cause)[1])
        ]
        terms = [jax.tree.map(lambda leaf: leaf @ by, own[1:]) for own, by in parts]  # noqa: B023
        self.ends: Ends
        self.ends, memory = jax.tree.map(lambda *own: sum(own), *terms)
        self._scale = np.tile(self.model.processes.scale[-1], 2)
        self._memory = self._scale[:, None] * memory
        self.deviation: Modes = self._memory[: self.model.processes.count]
        self.pressure: Modes = self.ends.pressure[: len(self.model.case.nodes)]

    @cached_property
    def offsets(self) -> tuple[Float[np.ndarray, " offset"], Modes]:
        """At the end, as an `Origin` has them: their means, and their modes."""
        means, modes = self.fit.run.origin.offset[:, 0].copy(), self.origin.offset.copy()
        for fault, mean, own in zip(
            self.fit.faults, self.fit.amplitudes(self.fit.point), self.amplitudes, strict=True
        ):
            if isinstance(jump := fault.cause, Jump) and not jump.until:
                row = jump.meter + jump.relative * len(self.model.trends)
                means[row], modes[row] = means[row] + mean[0, 0], modes[row] + own[0]
        return means, modes

    def histories(self) -> Histories:
        """From samples of the errors (Durbin and Koopman, 2002), and exactly at the end."""
        fit, model, smoother = self.fit, self.model, self.fit.smoother
        point, noise = smoother.drawn(_SAMPLES)
        found = smoother.means(smoother.scores(smoother.innovations(smoother @ point + noise))[1])
        errors = Point._make(
            np.hstack([own - true, np.sqrt(_SAMPLES) * rivalry])
            for own, true, rivalry in zip(found, point, self._rivalry, strict=True)
        )
        drained = (lambda rows: fit.drained(errors, rows)) if fit.faults else None
        every = int(np.clip(len(model.times) // _TIMES, 2 if model.lead else 1, BLOCK))
        outcomes = smoother.linear.along(*fit.parts(errors), drained, every=every)[1]
        rows = [self._spread(one, _SAMPLES) for one in outcomes[:-1]]
        rows.append(
            Histories._make(
                np.linalg.norm(one, axis=-1)
                for one in (self.pressure, self.ends.linepack, self.deviation)
            )
        )
        known = model.times[[one.row for one in outcomes]]
        places = np.interp(model.grid.times, known, np.linspace(0, 1, len(rows)))
        return jax.tree.map(lambda *own: along(np.array(own).T, places).T, *rows)

    def _spread(self, outcome: Outcome, count: int) -> Histories:
        deviation = (
            self.model.processes.scale[outcome.row, :, None] * outcome.memory[: len(self.deviation)]
        )
        own = outcome.ends.pressure[: len(self.pressure)], outcome.ends.linepack, deviation
        return Histories._make(np.linalg.norm(one, axis=-1) / np.sqrt(count) for one in own)

    def spread(self, ratios: Float[np.ndarray, " pipe"], friction: Modes) -> Spread:
        """With these frictions. Its modes are in the order of what they mean to a forecast."""
        case, run, (means, offsets) = self.model.case, self.fit.run, self.offsets
        tags = [(kind, tag) for kind in (OFFSET, GAIN) for tag in case.meters]
        constants = [
            *zip(((FRICTION, id) for id in case.pipes), np.log(ratios), friction, strict=True),
            *zip(tags, means, offsets, strict=True),
            *zip(
                ((INPUT, one.name) for one in case.inputs),
                run.origin.y[:, 0],
                self.origin.y,
                strict=True,
            ),
            *zip(
                memory_keys(self.model.processes),
                self._scale * run.memories[-1],
                self._memory,
                strict=True,
            ),
            (LAG, self.model.processes.lag, np.zeros(friction.shape[1])),
        ]
        constants = [one for one in constants if one[0][0] in (FRICTION, LAG[0]) or one[2].any()]
        entries = {key: own[None] for key, _, own in constants} | dict(self._state())
        turn, leading = self._ordered(friction)
        turned = (turn.T @ np.vstack(list(entries.values())).T).astype(np.float32)
        bounds = np.cumsum([len(own) for own in entries.values()])
        modes = dict(zip(entries, np.hsplit(turned, bounds[:-1]), strict=True))
        return Spread({key: float(mean) for key, mean, _ in constants}, modes, leading)

    def _state(self) -> Iterator[tuple[Key, Modes]]:
        case, problem, ends = self.model.case, self.model.problem, self.ends
        yield from (
            ((NODE, id), own[None]) for id, own in zip(case.nodes, self.pressure, strict=True)
        )
        cells, mesh = self.model.grid.cells, problem.mesh
        pressure, flow = profiles(
            problem.layout, mesh, State(ends.pressure, ends.flow), ends.inflow
        )
        kinds = [(PRESSURE, pressure, cells + 1), (FLOW, flow, cells + 1)]
        for gas, shares in zip(
            list(case.gases)[1:], () if ends.shares is None else ends.shares, strict=False
        ):
            kinds.append((SHARE + gas, shares[mesh.cells], cells))
        for kind, values, counts in kinds:
            yield from zip(
                ((kind, id) for id in case.pipes), np.split(values, np.cumsum(counts)), strict=False
            )

    def _ordered(self, friction: Modes) -> tuple[Float[np.ndarray, "mode kept"], int]:
        """Their principal axes, and how many of those a forecast needs."""
        case = self.model.case
        system = self.model.problem.system
        history = self.fit.run.marched.history
        pipes, ends = system.pipes, self.model.problem.ends[: len(case.pipes)]
        tolerance = _OF_TOLERANCE * np.array(list(resolutions(contents_of(case)).values()))
        speed = np.maximum(history.records.velocity[:, : len(ends)].max(axis=0), _SLOWEST)
        density = history.states.pressure[-1, ends[:, 0]] / system.fluid.specific_energy
        loss = _FRICTION_FACTOR * pipes.length / pipes.diameter * density * speed**2 / 2
        features = [
            self.pressure / tolerance[:, None],
            (loss / tolerance[ends[:, 0]])[:, None] * friction,
        ]
        if self.ends.shares is not None:
            features += [
                one[self.model.problem.mesh.cells] / _LEAST_SHARE for one in self.ends.shares
            ]
        whole = np.vstack(features)
        whole /= np.maximum(_LEFT_OUT * np.linalg.norm(whole, axis=1, keepdims=True), 1.0)
        turn = np.linalg.eigh(whole.T @ whole)[1][:, ::-1]
        left_out = np.cumsum((whole @ turn)[:, ::-1] ** 2, axis=1)[:, ::-1].max(axis=0, initial=0.0)
        return turn, int(np.count_nonzero(left_out > 1))


def _rivalry(fit: Fit) -> tuple[Point, Readings]:
    """The modes that lead to what would be estimated if a rival of a meter's offset were right.

    With them comes the change of what the lasting unknowns then explain.
    """
    own, columns = fit.smoother, [(*(one[:, :0] for one in fit.point), fit.record[:, :0])]
    for number, fault in enumerate(fit.faults):
        for rival in fault.rivals if isinstance(fault.cause, Jump) else ():
            if not isinstance(rival, Jump):
                continue
            levels = fit.model.readings.level[fit.model.readings.meter == rival.meter]
            faults = list(fit.faults)
            faults[number] = Fault(rival, 1, 1.0 if rival.relative else abs(levels).max(), ())
            other = Smoother(own.linear, own.weights, tuple(faults), own)
            found = other.means(other.scores(other.innovations(fit.record))[1])
            explained = other.effects @ found.lasting - own.effects @ fit.point.lasting
            found.lasting[fit.columns_of(number)] = 0.0
            columns.append((*map(np.subtract, found, fit.point), explained))
    *point, explained = (np.hstack(parts) / _RIVAL for parts in zip(*columns, strict=True))
    return Point(*point), explained
