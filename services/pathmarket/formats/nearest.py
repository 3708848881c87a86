"""The nearest of many places on the globe: a k-d tree in space, where there is no date line."""

from collections.abc import Sequence
from math import cos, dist, pi, radians, sin
from operator import itemgetter
from typing import NamedTuple

from pathmarket import v1
from pathmarket.formats.geography import EARTH_RADIUS_KM

_LEAF_POINTS = 16

Point = tuple[float, ...]


class _Box(NamedTuple):
    """The tight bounds of some points, with either its two halves or the points."""

    low: Point
    high: Point
    halves: Sequence["_Box"]
    points: Sequence[Point]

    def distance(self, point: Point) -> float:
        return dist(point, tuple(map(min, map(max, point, self.low), self.high)))


class Places:
    def __init__(self, locations: Sequence[v1.Location]) -> None:
        self._index_at: dict[Point, int] = {}
        for index, location in enumerate(locations):
            self._index_at.setdefault(_point(location), index)
        self._root = _box(list(self._index_at)) if locations else None

    def nearest(self, location: v1.Location, within_km: float) -> int | None:
        """The index of the nearest location in reach. Of equally near ones, the first."""
        point = _point(location)
        # A chord grows with its arc, so the nearest in space is the nearest on the ground.
        reach = 2 * sin(min(within_km / EARTH_RADIUS_KM, pi) / 2)
        best: int | None = None
        waiting = [(0.0, self._root)] if self._root else []
        while waiting:
            least, box = waiting.pop()
            if least > reach:
                continue
            for other in box.points:
                chord, index = dist(point, other), self._index_at[other]
                if chord < reach or (chord == reach and (best is None or index < best)):
                    reach, best = chord, index
            halves = [(half.distance(point), half) for half in box.halves]
            waiting += sorted(halves, key=itemgetter(0), reverse=True)
        return best


def _point(location: v1.Location) -> Point:
    north, east = radians(location.latitude), radians(location.longitude)
    return cos(north) * cos(east), cos(north) * sin(east), sin(north)


def _box(points: list[Point]) -> _Box:
    axes = list(zip(*points, strict=True))
    low, high = tuple(map(min, axes)), tuple(map(max, axes))
    if len(points) <= _LEAF_POINTS:
        return _Box(low, high, (), points)
    points.sort(key=itemgetter(max(range(3), key=lambda axis: high[axis] - low[axis])))
    middle = len(points) // 2
    return _Box(low, high, (_box(points[:middle]), _box(points[middle:])), ())
