"""Where the edges of a case run. Places are complex numbers, x + iy."""

import math
from typing import Any

import numpy as np
from jaxtyping import Complex

from gasjax.network.case import Case

DEGREES = "EPSG:4326"  # longitude and latitude


def path_of(case: Case, id: str) -> Complex[np.ndarray, " point"]:
    """From an edge's start along any route to its end. NaN at a node without a place."""
    edge = case.edges[id]
    start, end = ((case.nodes[one].x, case.nodes[one].y) for one in (edge.start, edge.end))
    return np.array([start, *(getattr(edge, "route", None) or ()), end], float) @ [1, 1j]


def flattened(case: Case, places: Complex[np.ndarray, " n"], latitude: float) -> Any:
    """With true angles near that latitude, where a degree of longitude is shorter."""
    factor = math.cos(math.radians(latitude)) if case.crs == DEGREES else 1.0
    return factor * places.real + 1j * places.imag


def split_route(case: Case, id: str, share: float) -> tuple[dict[str, float], Any, Any]:
    """The keys of the place after this share of a pipe, and the routes before and after it."""
    path, route = path_of(case, id), case.pipes[id].route or ()
    if not np.isfinite(path).all():
        return {}, None, None
    along = np.append(0.0, np.abs(np.diff(flattened(case, path, path[0].imag))).cumsum())
    place, before = np.interp(share * along[-1], along, path), along[1:-1] < share * along[-1]
    count = int(before.sum())
    return {"x": place.real, "y": place.imag}, route[:count] or None, route[count:] or None
