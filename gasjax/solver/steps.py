"""The time scheme as data: weights per step.

Every time derivative is `rate · u − past`, where `past` is a weighted sum of the last two values.
The steady start is step 0, with all weights zero. `box` is backward Euler. `box2` is BDF2, which
starts again with a backward Euler step after every kink, so that no formula reaches across one.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.grids.breaks import instant_around, jump_times, marked, restart_times
from gasjax.grids.grid import Grid, window_of_step
from gasjax.network.case import Case
from gasjax.physics.arrays import Array, namespace
from gasjax.solver.fronts import damping, front_ages, sudden_events

_STENCIL = 4  # a cubic reconstructs what a second-order scheme misses
_PROMPT = 1.0  # [s] a turn within this time of a kink counts as one at the kink


class Steps(NamedTuple):
    """One row per time of the grid, for the step that ends there."""

    window: Int[Array, " time"]
    clock: Float[Array, " time"]  # [s] the time as the scheme counts it
    rate: Float[Array, " time"]  # [1/s]
    past: Float[Array, "time 2"]  # weights of the last two values [1/s]
    guess: Float[Array, "time 4"]  # weights that extrapolate the last four values
    area: Float[Array, "time 2"]  # weights of the step's two ends in an integral [s]
    durations: Float[Array, " time"]  # [s] with which flows add up to the change of the linepack
    stencil: Int[Array, "time 4"]  # the times of the reconstruction
    fitted: Int[Array, " time"]  # how many of them it uses
    slope_defect: Float[Array, "time 4"]  # their weights in (true − discrete) derivative
    area_defect: Float[Array, "time 4"]  # and in (true − discrete) integral over the step
    interpolation_defect: Float[Array, "time 4"]  # and in (true − linear) value in the middle
    onset: Float[Array, "time 4"]  # after a jump: in the value just then, less the first step's
    overrun: Float[Array, " time"]  # [s] after a kink: for how long the last slope may go on
    damped: Float[Array, " time"]  # the share of backward Euler, while a front is under way


def steps_of(case: Case, grid: Grid) -> Steps:
    # An instant takes half its time, so that the jump after it feeds the mass of the ramp.
    times = (grid.times + instant_around(case, grid.times)[0]) / 2
    index = np.arange(len(times))
    kinks = np.flatnonzero(marked(grid.times, restart_times(case, grid.times)))
    piece = np.searchsorted(kinks, index)
    begin, end = kinks[np.maximum(piece - 1, 0)], kinks[piece]
    age = index - begin  # steps since the last kink
    step = np.diff(times, prepend=0.0)

    order = np.minimum(age, 2 if grid.scheme == "box2" else 1)
    # After a sliver of a step, BDF2 would magnify the rounding of its increment.
    order = np.where(step > 100 * np.roll(step, 1), np.minimum(order, 1), order)
    recent = np.maximum(index[:, None] - np.arange(5), 0)
    slope = weights_for(times[recent[:, :3]] - times[:, None], order + 1, [0, 1, 0])
    damped = damping(front_ages(sudden_events(case), grid.times), step)
    euler = np.outer(1 / np.maximum(step, 1e-30), [1, -1, 0])
    slope += damped[:, None] * (euler - slope)

    # The values up to a jump say nothing of those after it.
    jumped = marked(grid.times, jump_times(case))[begin] & (index > 0)
    known = np.where(step > 4 * np.roll(step, 1), 1, np.clip(age - jumped, 1, 4))
    guess = weights_for(times[recent[:, 1:]] - times[:, None], known, [1, 0, 0, 0])
    trapezoid = (grid.scheme == "box2") & ~(jumped & (age == 1))
    area = step[:, None] * np.where(trapezoid[:, None], [0.5, 0.5], [0.0, 1.0])

    # A lone step between two kinks has to borrow a neighbour.
    lone = end - begin == 1
    low = np.maximum(begin - lone, 0)
    high = np.minimum(end + (lone & (begin == 0)), index[-1])
    count = np.minimum(high - low + 1, _STENCIL)
    stencil = np.clip(index - 2, low, high - count + 1)[:, None] + np.arange(_STENCIL)
    offsets = times[np.minimum(stencil, index[-1])] - times[:, None]

    def missed(moments: np.ndarray | list[int], discrete: np.ndarray) -> np.ndarray:
        """The reconstruction's weights less `discrete`, which counts back from the step's end."""
        weights = weights_for(offsets, count, moments)
        for back, column in enumerate(discrete.T):
            weights -= (stencil == (index - back)[:, None]) * column[:, None]
        return weights * (index > 0)[:, None]

    powers = np.arange(_STENCIL)
    interpolation_defect = missed((-step[:, None] / 2) ** powers, np.full((len(times), 2), 0.5))
    # Pressures jump with the data. What a line misses there is the way from the end of the
    # jump to the first step, which is about the change over the next step.
    interpolation_defect[jumped & (stencil[:, 0] == begin)] = [0, -1, 1, 0]
    # The first step's own error may cancel that change. A line through the next two avoids it.
    onset, first = np.zeros(stencil.shape), jumped & (age == 1) & (count == _STENCIL)
    jump, _, second, third = offsets[first].T
    back = (second - jump) / (third - second)
    onset[first, 1:] = np.column_stack([-np.ones_like(back), 1 + back, -back])
    restarted = (age == 1) & (index > 1) & ~jumped & ~np.roll(jumped & (age == 1), 1)
    overrun = restarted * overrun_after(step)
    return Steps(
        *(
            window_of_step(grid).astype(np.int32),
            times,
            slope[:, 0],
            -slope[:, 1:],
            guess,
            area,
            _durations(slope),
            np.minimum(stencil, index[-1]).astype(np.int32),
            count.astype(np.int32),
            missed([0, 1, 0, 0], slope),
            missed(-((-step[:, None]) ** (powers + 1)) / (powers + 1), area[:, ::-1]),
            interpolation_defect,
            onset,
            overrun,
            damped,
        )
    )


def overrun_after(step: Float[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
    """News of a kink travels at the speed of sound. Until it arrives, a pressure keeps its slope,
    and no value on the grid shows how far. A parabola back to the start gets a quarter as far."""
    return np.maximum(step - _PROMPT, 0) / 4


def _durations(slope: Float[np.ndarray, "time 3"]) -> Float[np.ndarray, " time"]:
    """The weights that sum the scheme's derivatives of anything to its whole change."""
    durations, carried = [], 0.0
    for rate, _, earlier in slope[:0:-1].tolist():
        durations.append((1 + carried) / rate)
        carried = durations[-1] * earlier
    return np.array([0.0, *durations[::-1]])


def weights_of(area: Float[Array, "time 2"]) -> Float[Array, " time"]:
    """The weight of each time in an integral, from those of the steps' two ends."""
    return area[:, 1] + namespace(area).append(area[1:, 0], 0.0)


def lags_of(steps: Steps) -> Float[np.ndarray, " time"]:
    """A flow that is straight since the last kink feeds its exact mass if each step is given its
    value this much earlier [s]: half a step with backward Euler, and none with BDF2."""
    clock, index = np.asarray(steps.clock), np.arange(len(steps.clock))
    since = clock[:, None] - clock[np.maximum(index[:, None] - [1, 2], 0)]
    return np.asarray(steps.past * since**2).sum(1) / 2


def weights_for(
    offsets: Float[np.ndarray, "time point"],
    count: Int[np.ndarray, " time"],
    moments: Float[np.ndarray, "time point"] | list[int],
) -> Float[np.ndarray, "time point"]:
    """Weights on the first `count` points of each row that turn t^k into `moments[k]`."""
    powers = np.arange(offsets.shape[1])
    scale = np.maximum(np.abs(offsets).max(axis=1, keepdims=True), 1e-30)
    used: Bool[np.ndarray, "time point"] = powers < count[:, None]
    vandermonde = (offsets / scale)[:, None, :] ** powers[:, None]
    matrix = np.where(used[:, None, :] & used[:, :, None], vandermonde, np.eye(len(powers)))
    targets = used * np.asarray(moments) / scale**powers
    return np.linalg.solve(matrix, targets[..., None])[..., 0]
