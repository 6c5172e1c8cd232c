"""Steps of flows, pressures and set points, as the ramps by which they really change.

A ramp is centred on its step's time, so that totals stay exact. The data may step at time 0 too,
from what they were at the end of the period or of a saved run. That is the *seam*.
"""

from gasjax.network.case import Case
from gasjax.network.initial import Saved
from gasjax.network.links import Link
from gasjax.schema.corners import Corners, corners
from gasjax.schema.series import Series

SUDDEN = 20.0  # [s] a ramp that is no longer sends a front along the pipes


def corners_of(case: Case, series: Series) -> Corners:
    return corners(series, case.ramp, case.horizon)


def seam_of(case: Case) -> tuple[list[float], list[float]]:
    """Times [s], and at each the share of the way from a datum's value at time 0 to its earlier
    one that is added to it. A saved run cannot take its half of the ramp any more."""
    length = min(case.ramp, case.horizon / 4)
    if isinstance(case.initial, Saved):
        return [0.0, length], [1.0, 0.0]
    return [0.0, length / 2, case.horizon - length / 2, case.horizon], [0.5, 0.0, 0.0, -0.5]


def saved_set_point(link: Link, pressures: dict[str, float]) -> float | None:
    """The one that would hold these pressures; None if they do not tell."""
    if link.flow or link.remote or link.parameters.get("droop"):
        return None
    inlet, outlet = pressures[link.start], pressures[link.end]
    return outlet - inlet if link.jump else outlet / inlet if link.ratio else outlet
