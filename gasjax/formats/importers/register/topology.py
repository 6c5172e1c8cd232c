"""Which lines of a map meet: at their ends, at points, and at tees.

Distances are taken in a plane around the middle of the map, and lengths on the ellipsoid.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyproj
import shapely
from jaxtyping import Float, Int
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from gasjax.formats.importers.register.layers import Points

_SAME = 1e-3  # [m] by which coordinates are rounded
_NEIGHBOURS = 16  # ends that can meet at one place
_GEOD = pyproj.Geod(ellps="WGS84")


class Piece(NamedTuple):
    """Of a line, between two junctions."""

    start: int
    end: int
    points: Points

    @property
    def length(self) -> float:
        """On the ground [m]."""
        return _GEOD.line_length(*self.points[:, :2].T)


class Gap(NamedTuple):
    size: float  # [m]
    junction: int
    line: int


class Topology:
    """Junctions are numbered as their first member: the points, and then the ends of the lines."""

    def __init__(self, lines: Sequence[Points], points: Sequence[Points], within: float) -> None:
        self._lines, self._count, self._within = lines, len(points), max(within, _SAME)
        self.places = np.vstack([*points, *(line[[0, -1]] for line in lines)])
        east, north = self.places[0, 0], np.median(self.places[:, 1])
        self._plane = pyproj.Proj(proj="aeqd", lon_0=east, lat_0=north, ellps="WGS84")
        self._flat = self._flattened(self.places)
        self._shapes = np.array([shapely.LineString(self._flattened(one)) for one in lines])
        self._tree = shapely.STRtree(self._shapes)
        self.junctions = self._joined()  # of each member
        self.ends = self.junctions[self._count :].reshape(-1, 2)
        self.moved = np.linalg.norm(self._flat - self._flat[self.junctions], axis=1)
        self.tees = self._tees()

    def pieces(self, line: int) -> list[Piece]:
        points, flat = self._lines[line], shapely.get_coordinates(self._shapes[line])
        along = np.append(0.0, np.linalg.norm(np.diff(flat, axis=0), axis=1).cumsum())
        stops = [(0.0, self.ends[line, 0]), *self.tees[line], (along[-1], self.ends[line, 1])]

        def between(low: float, high: float) -> Points:
            places = np.array([low, *along[(low < along) & (along < high)], high])
            return np.column_stack([np.interp(places, along, own) for own in points.T])

        return [
            Piece(int(a), int(b), between(low, high)) for (low, a), (high, b) in pairwise(stops)
        ]

    def near_misses(self, reach: float) -> Iterator[Gap]:
        """From each loose end without a point to the nearest line that its own does not meet."""
        met = defaultdict(set)
        for line, ends in enumerate(self.ends):
            for junction in (*ends, *(one for _, one in self.tees[line])):
                met[junction].add(line)
        for junction, (line, *others) in met.items():
            if not others and junction >= self._count:
                own = (*self.ends[line], *(one for _, one in self.tees[line]))
                known, point = set.union(*(met[one] for one in own)), self._point(junction)
                near = set(self._tree.query(point, "dwithin", reach).tolist()) - known
                if gaps := [Gap(point.distance(self._shapes[k]), junction, k) for k in near]:
                    yield min(gaps)

    def gap(self, junctions: Sequence[int], lines: Sequence[int]) -> Gap:
        """The least between any of these and any of those."""
        points, tree = shapely.points(self._flat[junctions]), shapely.STRtree(self._shapes[lines])
        (ours, theirs), sizes = tree.query_nearest(points, return_distance=True)
        best = sizes.argmin()
        return Gap(float(sizes[best]), junctions[ours[best]], lines[theirs[best]])

    def _point(self, junction: int) -> shapely.Point:
        return shapely.Point(self._flat[junction])

    def _flattened(self, points: Points) -> Float[np.ndarray, "point 2"]:
        return np.column_stack(self._plane(points[:, 0], points[:, 1]))

    def _joined(self) -> Int[np.ndarray, " member"]:
        """The nearest first. No junction takes two points, or both ends of a short line."""
        count, members = self._count, len(self._flat)
        sizes, others = KDTree(self._flat).query(
            self._flat, _NEIGHBOURS, distance_upper_bound=self._within
        )
        is_pair = np.isfinite(sizes)
        pairs = zip(sizes[is_pair], np.nonzero(is_pair)[0], others[is_pair], strict=True)
        is_short = shapely.length(self._shapes) <= 4 * self._within
        groups = DisjointSet(range(members))
        for size, first, second in sorted(pairs):
            ours, theirs = groups.subset(first), groups.subset(second)
            lines = [{(k - count) // 2 for k in own if k >= count} for own in (ours, theirs)]
            has_points = min(ours) < count and min(theirs) < count
            collapses = size > _SAME and is_short[list(lines[0] & lines[1])].any()
            if not (has_points or collapses):
                groups.merge(first, second)
        return np.array([min(groups.subset(member)) for member in range(members)], int)

    def _tees(self) -> list[list[tuple[float, int]]]:
        """For each line, the junctions on it in order, with their distances along it.

        A point that is beside a line's end is put at that end.
        """
        junctions = np.unique(self.junctions)
        points, is_end = shapely.points(self._flat[junctions]), np.isin(junctions, self.ends)
        which, lines = self._tree.query(points, "dwithin", self._within)
        sizes = shapely.distance(points[which], self._shapes[lines])
        along = shapely.line_locate_point(self._shapes[lines], points[which])
        tees: list[list[tuple[float, int]]] = [[] for _ in self._lines]
        placed = set()
        for _, k, line, at in sorted(zip(sizes, which, lines, along, strict=True)):
            junction, length = junctions[k], self._shapes[line].length
            if junction in self.ends[line]:
                continue
            if is_end[k]:
                meets = self._within < at < length - self._within and not self._beside(
                    junction, line
                )
            else:  # a point without a pipe of its own cannot join two lines
                meets = k not in placed
            if meets:
                tees[line].append((float(at), int(junction)))
                placed.add(k)
        return [sorted(own) for own in tees]

    def _beside(self, junction: int, line: int) -> bool:
        """Whether it ends a branch that leaves this line at a fork, and never parts from it."""
        branches = (self.ends == junction).any(axis=1) & np.isin(self.ends, self.ends[line]).any(1)
        corners = (shapely.points(shapely.get_coordinates(one)) for one in self._shapes[branches])
        return any(shapely.dwithin(own, self._shapes[line], self._within).all() for own in corners)
