"""Time stepping by the three-stage Radau IIA method, with adaptive steps.

Method and error estimate: Hairer and Wanner, Solving Ordinary Differential Equations II, IV.8.
No step crosses a kink of the data, and a link that changes its state is located by bisection.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import splu

from .equations import Equations, kinks

SQRT6 = np.sqrt(6)
STAGES = np.array([(4 - SQRT6) / 10, (4 + SQRT6) / 10, 1])
BUTCHER = np.vander(STAGES, 4, True)[:, 1:] / [1, 2, 3] @ np.linalg.inv(np.vander(STAGES, 3, True))
INVERSE = np.linalg.inv(BUTCHER)
_values, _vectors = np.linalg.eig(INVERSE)
_order = np.argsort(_values.imag)[[1, 2, 0]]  # the real one, then the conjugate pair
RATES, MODES = _values[_order], _vectors[:, _order]
TO_MODES = np.linalg.inv(MODES)
ERROR = np.array([-13 - 7 * SQRT6, -13 + 7 * SQRT6, -1]) / 3
TO_CUBIC = np.linalg.inv(np.vander([0, *STAGES]))
SWITCH_TIME = 0.01  # [s] to which a link's change of state is located
RINGING = 900.0  # [s] after a valve's move, until friction has worn its front down


def _between(fractions):
    """Weights of a step's start and stages at these fractions of the step."""
    return np.vander(fractions, 4) @ TO_CUBIC


@dataclass
class Run:
    """One solution. Pressures are in Pa, with the nodes on the last axis."""

    nodes: list
    objective: float
    minimum: np.ndarray
    maximum: np.ndarray
    history: np.ndarray
    steps: int
    switches: int
    unserved: float = 0.0  # [kg]
    fuel: float = 0.0
    linepack: tuple = ()  # at the start and at the horizon [kg]

    def reach(self, pressures):
        """Widen the extremes to take in these pressures."""
        self.minimum = np.vstack([self.minimum, pressures]).min(axis=0)
        self.maximum = np.vstack([self.maximum, pressures]).max(axis=0)


class Jacobian:
    """Sparse central differences; columns that share no row are perturbed together."""

    def __init__(self, equations, u):
        self.equations, size = equations, u.size
        # A NaN in one unknown shows the rows that depend on it.
        probes = np.array_split(np.arange(size), size // 100 + 1)
        touched = [
            sparse.csr_array(
                np.isnan(equations.balance(np.where(np.arange(size) == c[:, None], np.nan, u), 0.0))
            )
            for c in probes
        ]
        self.pattern = (sparse.vstack(touched).T + sparse.eye_array(size)).tocsc()
        self.pattern.sort_indices()
        self.columns = np.repeat(np.arange(size), np.diff(self.pattern.indptr))
        self.diagonal = np.flatnonzero(self.pattern.indices == self.columns)
        clashes = (self.pattern.T @ self.pattern).tolil().rows
        self.colours = np.full(size, -1)
        for column, others in enumerate(clashes):
            self.colours[column] = min(set(range(len(others))) - set(self.colours[others]))
        self.delta = 1.0 / equations.weight
        self.shifts = (self.colours == np.arange(self.colours.max() + 1)[:, None]) * self.delta

    def update(self, u, t):
        eq = self.equations
        change = eq.balance(u + self.shifts, t) - eq.balance(u - self.shifts, t)
        self.values = change[self.colours[self.columns], self.pattern.indices]
        self.values /= 2 * self.delta[self.columns]
        # A slight resistance, in the Jacobian alone, lets parallel links share their flow.
        self.values[self.diagonal[eq.bounds[3] :]] += 1e-3
        # And a slight storage keeps the pressure of a junction that nothing holds.
        self.values[self.diagonal[eq.bounds[2] : eq.bounds[3]]] -= 1e-12
        self.storage = (eq.stored(u + self.delta) - eq.stored(u - self.delta))[0] / (2 * self.delta)

    def factor(self, rate):
        """The solver for rate · d stored/du + d balance/du."""
        values = self.values.astype(type(rate))
        values[self.diagonal] += rate * self.storage
        matrix = sparse.csc_array((values, self.pattern.indices, self.pattern.indptr))
        return splu(matrix, relax=1, panel_size=1).solve


class Stepper:
    def __init__(self, equations, tolerance):
        self.equations, self.tolerance = equations, tolerance
        self.jacobian = Jacobian(equations, equations.at_rest())
        self.factored_for = None

    def size(self, change):
        return np.abs(change * self.equations.weight).max()

    def states_hold(self, u, t):
        eq = self.equations
        return np.array_equal(eq.switched(u, t), eq.states)

    def settle(self, u, t, dt):
        """A backward Euler step at frozen data, after which every link is in its right state."""
        eq, last = self.equations, u
        self.factored_for, seen, tries = None, set(), 0
        for _ in range(600):
            self.jacobian.update(u, t)
            residual = (eq.stored(u) - eq.stored(last)) / dt + eq.balance(u, t)
            change = self.jacobian.factor(1 / dt)(residual[0])
            u, tries = u - change * min(1, 1e6 / max(self.size(change), 1)), tries + 1
            converged = self.size(change) < 1e-3
            if converged and self.states_hold(u, t):
                return u
            # In the wrong regimes there may be no solution, and then the iterates run away.
            runs_away = bool(eq.stations or eq.limited) and tries > 1 and self.size(change) > 1e6
            if converged or (runs_away and not self.states_hold(u, t)):
                wanted, states = eq.switched(u, t), eq.states
                circling = states.tobytes() in seen  # then one at a time
                changed = np.flatnonzero(wanted != states)
                changed = np.roll(changed, len(seen) * circling)[: 1 if circling else None]
                seen.add(states.tobytes())
                states[changed] = wanted[changed]
                eq.states, u, tries = states, u if converged else last, 0
            elif self.size(change) > 1e6:  # behind a closed control valve there may be no solution
                eq.closed &= eq.switched(u, t)[: len(eq.closed)] > 0
        raise ArithmeticError(f"no consistent state at {t} s")

    def steady_state(self):
        eq, u = self.equations, self.equations.at_rest()
        for dt in 10.0 ** np.arange(1, 13.1, 0.2 if eq.stations or eq.limited else 1):
            u = self.settle(u, 0.0, dt)
        return u

    def step(self, u, t, dt, guess):
        """The three stages and their error over the tolerance; infinite if Newton fails."""
        eq, before = self.equations, self.equations.stored(u)
        fresh = self.factored_for != dt
        if fresh:
            self.jacobian.update(guess[1:2], t + STAGES[1] * dt)
            self.real = self.jacobian.factor(RATES[0].real / dt)
            self.complex = self.jacobian.factor(RATES[1] / dt)
            self.factored_for = dt
        stages, last = guess, np.inf
        for iteration in range(15):
            gain = (eq.stored(stages) - before) / dt
            residual = TO_MODES[:2] @ (INVERSE @ gain + eq.balance(stages, t + STAGES * dt))
            modes = [self.real(residual[0].real), 2 * self.complex(residual[1])]
            change = (MODES[:, :2] @ modes).real
            stages, size = stages - change, self.size(change)
            if size < 1e-3 * self.tolerance:
                if iteration > 4:
                    self.factored_for = None
                gain = (eq.stored(stages) - before) / dt
                error = self.real(ERROR @ gain - eq.balance(u, t)[0])
                return stages, self.size(error) / self.tolerance
            if iteration > 1 and not size < last:
                break
            last = size
        self.factored_for = None
        return (guess, np.inf) if fresh else self.step(u, t, dt, guess)

    def march(self, u, t, end, longest):
        """Yield (t, dt, the start and the stages) for every step up to the next kink."""
        dt, previous = longest / 64, None
        while t < end:
            span = end - t if end - t < 1.1 * dt else dt
            if previous is None:
                guess = np.repeat(u, 3, axis=0)
            else:
                guess = _between(1 + STAGES * span / previous[0]) @ previous[1]
            stages, error = self.step(u, t, span, guess)
            holds = error <= 1 and all(
                self.states_hold(stage[None], t + c * span)
                for stage, c in zip(stages, STAGES, strict=True)
            )
            if error > 1 or (not holds and span > SWITCH_TIME):
                dt = span / 2
                if dt < 1e-6:
                    raise ArithmeticError(f"no solution after {t} s")
                continue
            previous = span, np.vstack([u, stages])
            yield t, *previous
            u, t = stages[2:], end if span == end - t else t + span
            if not holds:
                u, previous = self.settle(u, t, 1e-6), None
            elif error < 0.04:  # the estimate grows like dt⁴
                dt = min(2 * dt, longest)


def ringing_spans(case):
    """From each move of a valve, until its front has faded or the next one starts."""
    moves = {
        time
        for states in (
            *(valve.open for valve in case.valves.values()),
            *(unit.running for unit in case.compressors.values() if unit.running),
        )
        for time, moved in zip(states.times[1:], np.diff(states.values), strict=True)
        if moved and 0 < time < case.horizon
    }
    moves |= {t for leak in case.leaks.values() for t in leak.open.times if 0 < t < case.horizon}
    return [(a, min(a + RINGING, b)) for a, b in pairwise([*sorted(moves), case.horizon])]


def _steps(stepper, u, longest, watch):
    """Yield (t, dt, the start and the stages, whether a link has switched) up to the horizon."""
    eq, now = stepper.equations, 0.0
    while now < eq.case.horizon:
        ahead = kinks(eq.case, *eq.openings.values())
        end = ahead[ahead > now][0]
        eq.enter(now, end)
        u = stepper.settle(u, now, 1e-6)
        link_states = eq.states
        for t, dt, states in stepper.march(u, now, end, longest):
            switch = watch and watch(eq, t, dt, lambda at, own=states: _between(at) @ own)
            if switch is not None:
                states = _between(np.append(0, STAGES) * (switch - t) / dt) @ states
                dt, end = switch - t, switch
            if dt > 0:
                yield t, dt, states, not np.array_equal(link_states, eq.states)
            u, link_states = states[3:], eq.states
            if switch is not None:
                break
        now = end


def solve(
    case, y=None, *, times=(), element_length=4e3, tolerance=100.0, longest_step=600.0, watch=None
):
    """Run `case` at `y`. `tolerance` bounds each step's estimated error, in Pa.

    `watch(equations, t, dt, states at fractions of that step)` may name a time within the step,
    from which on it has rescheduled the equations.

    Polynomials ring ahead of a front, by a share of its height that shorter elements do not lessen.
    So there the extremes are those of a mean over the time in which sound crosses an element.
    """
    eq = Equations(case, np.zeros(len(case.inputs)) if y is None else y, element_length)
    eq.enter(0.0, 0.0)
    stepper = Stepper(eq, tolerance)
    u = stepper.steady_state()
    (start,) = eq.node_pressures(u)
    crossing = element_length / np.sqrt(case.gas.gas_constant * case.gas.temperature)
    spans = ringing_spans(case)
    probes = [np.arange(end, begin, -crossing / 16)[::-1] for begin, end in spans]
    parts = np.cumsum([len(times), *map(len, probes)])[:-1]
    times = np.concatenate([times, *probes]).astype(float)
    run = Run(eq.names, 0.0, start, start, np.tile(start, (len(times), 1)), 0, 0)
    fractions, first = np.linspace(0, 1, 25), eq.linepack(u)
    for t, dt, states, switched in _steps(stepper, u, longest_step, watch):
        u, pressures = states[3:], eq.node_pressures(states)
        price = case.objective.price
        worth = price.at(t + STAGES * dt * (1 - 1e-9)) / 3.6e6 if price else 1.0
        run.objective += dt * BUTCHER[2] @ (worth * eq.cost_rate(states[1:]))
        run.unserved += dt * BUTCHER[2] @ eq.unserved(states[1:], t + STAGES * dt)
        run.fuel += dt * BUTCHER[2] @ eq.fuel(states[1:]).sum(axis=1)
        calm = np.ones(len(fractions), bool)
        for begin, end in spans:
            calm &= (t < begin) | (t + dt * fractions > end)
        run.reach(_between(fractions[calm]) @ pressures)
        inside = (times > t) & (times <= t + dt * (1 + 1e-9))
        run.history[inside] = _between((times[inside] - t) / dt) @ pressures
        run.steps += 1
        run.switches += switched
    run.linepack = first, eq.linepack(u)
    run.history, *probed = np.split(run.history, parts)
    for pressures in probed:
        run.reach(gaussian_filter1d(pressures, 8, axis=0, mode="nearest"))
    return run
