"""The times that a case puts on its grids: kinks and jumps of the data, and bounds of windows."""

import numpy as np
from jaxtyping import Bool, Float

from gasjax.errors import InputError
from gasjax.grids.points import (
    INSTANT,
    differs_at_start,
    for_latest_case,
    points_of,
    ramps_at_start,
    series_of,
)
from gasjax.network.case import Case, blown_down, holes_of, links_of, planned_units, switches_of

MAX_WINDOWS = 10_000
_DEFAULT_WINDOWS = 6
FEWEST_STEPS = 3  # between two kinks, so that a cubic can be fitted there
_STEP_FOR_RULES = 60.0, 150.0  # [s]
SAME_TIME = 1e-6  # [s]


def longest_step(case: Case) -> float:
    """Rules switch at times that no grid knows, so every step has to suit a ramp [s]."""
    return float(np.clip(case.ramp / 2, *_STEP_FOR_RULES)) if case.rules else np.inf


def windows_of(case: Case) -> Float[np.ndarray, " bound"]:
    if case.horizon == 0:
        return np.zeros(2)
    length = case.window or case.horizon / _DEFAULT_WINDOWS
    if case.horizon / length > MAX_WINDOWS:
        raise InputError(f"window: more than {MAX_WINDOWS:,} windows. Choose a longer one.")
    return np.append(np.arange(0, case.horizon - SAME_TIME, length), case.horizon)


@for_latest_case
def _switch_times(case: Case) -> Float[np.ndarray, " switch"]:
    return np.unique([time for time, _ in switches_of(case) if 0 < time < case.horizon])


@for_latest_case
def kink_times(case: Case) -> Float[np.ndarray, " kink"]:
    """0, the horizon, and the times between at which the scheme restarts on every grid."""
    return _merge(np.append(_switch_times(case), points_of(case).required), case.horizon)


@for_latest_case
def optional_times(case: Case) -> Float[np.ndarray, " point"]:
    """The points of dense series, which a grid may pass over."""
    return _merge(points_of(case).optional, case.horizon)[1:-1]


def restart_times(case: Case, times: Float[np.ndarray, " time"]) -> Float[np.ndarray, " kink"]:
    """The kinks, and the optional points among `times` that are sharp or have steps to spare."""
    points = joined(kink_times(case), optional_times(case))
    roomy = np.diff(np.searchsorted(times, points - SAME_TIME)) >= FEWEST_STEPS
    chosen = joined(points[1:-1][roomy[1:] & roomy[:-1]], points_of(case).sharp)
    return joined(kink_times(case), chosen[among(chosen, times)])


def break_times(case: Case) -> Float[np.ndarray, " break"]:
    """The times that lie on every grid: kinks and the bounds of windows."""
    return _merge(np.append(kink_times(case), windows_of(case)), case.horizon)


def instants(case: Case) -> Float[np.ndarray, "instant 2"]:
    """The first and last of breaks that lie so close together that they count as one jump.

    In a step far too short for sound to cross a cell, the box scheme passes a change along the
    whole pipe at once, as a sawtooth. So the data stand still during an instant, and then jump.
    """
    breaks = break_times(case)
    close = np.diff(breaks) <= INSTANT
    spans = breaks[np.flatnonzero(np.diff(close, prepend=False, append=False))].reshape(-1, 2)
    return spans[(spans[:, 1] - spans[:, 0] <= INSTANT) & (spans[:, 1] < case.horizon)]


def instant_around(case: Case, times: Float[np.ndarray, " time"]) -> Float[np.ndarray, "2 time"]:
    """For each time, the ends of the instant that it lies in; or else twice the time itself."""
    spans = np.vstack([instants(case), [np.inf, np.inf]])
    ends = spans[np.searchsorted(spans[:, 1], times - SAME_TIME)].T
    return np.where(ends[0] <= times + SAME_TIME, ends, times)


@for_latest_case
def jump_times(case: Case) -> Float[np.ndarray, " jump"]:
    """When valves move and feeds step, when instants end, and time 0 if the data jump there."""
    steps = _merge(points_of(case).jumps, case.horizon)[1:-1]
    times = instant_around(case, np.concatenate([_switch_times(case), steps]))[1]
    first = [0.0] * (jumps_at_start(case) or bool(blown_down(case)))
    return np.unique(np.concatenate([first, times, instants(case)[:, 1]]))


@for_latest_case
def jumps_at_start(case: Case) -> bool:
    """Whether time 0 may be a sudden event. No saved state tells what its run's flows were."""
    if case.initial == "steady" or not case.horizon:
        return False
    if case.initial != "periodic" or (differs_at_start(case) and not ramps_at_start(case)):
        return True
    planned = planned_units(case)
    links = links_of(case) | holes_of(case)
    states = [one.open or one.running for id, one in links.items() if id not in planned]
    feeds = [one.series for one in series_of(case) if one.kind == "feed"]
    ends = [0.0, case.horizon - SAME_TIME]
    return not all(np.isclose(*one.at(ends)) for one in (*states, *feeds) if one)


def marked(times: Float[np.ndarray, " time"], marks: np.ndarray) -> Bool[np.ndarray, " time"]:
    """Which of `times` are among `marks`."""
    result = np.zeros(len(times), bool)
    result[np.searchsorted(times, marks - SAME_TIME)] = True
    return result


def among(marks: np.ndarray, times: Float[np.ndarray, " time"]) -> Bool[np.ndarray, " mark"]:
    """Which of `marks` are among `times`."""
    following = np.append(times, np.inf)[np.searchsorted(times, marks - SAME_TIME)]
    return following <= marks + SAME_TIME


def joined(times: Float[np.ndarray, " time"], more: np.ndarray) -> Float[np.ndarray, " joined"]:
    """`times`, and those of `more` that are new."""
    new = more[~among(more, times)]
    return np.union1d(times, new[np.diff(new, prepend=-np.inf) > SAME_TIME])


def _merge(times: np.ndarray, horizon: float) -> np.ndarray:
    inside = np.unique(times[(times > SAME_TIME) & (times < horizon - SAME_TIME)])
    apart = inside[np.diff(inside, prepend=0.0) > SAME_TIME]
    return np.unique(np.concatenate([[0.0, horizon], apart]))
