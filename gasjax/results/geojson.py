"""A result as GeoJSON (RFC 7946): a point for each node and a line for each edge."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gasjax.deferred import xr
from gasjax.errors import InputError
from gasjax.network.case import EDGE_TABLES, Case
from gasjax.network.limits import KINDS
from gasjax.network.routes import DEGREES, path_of

Properties = dict[tuple[str, str], dict[str, Any]]  # by "node" or "edge", and by id

_OPENING = '{"type": "FeatureCollection", "generator": "gasjax", "features": [\n'
_PLACES = {"node": "node", "edge": "edge", "pipe": "edge", "compressor": "edge"}
_OF_THE_GRID = {"cells"}


class Added(NamedTuple):
    """A node or an edge that the result's case lacks."""

    id: str
    kind: str
    path: np.ndarray
    properties: dict[str, Any]


def with_unit(name: str, unit: str) -> str:
    return name if unit == "1" else f"{name}_{unit.lower().replace('/', '_')}"


def check_places(case: Case) -> None:
    if not case.crs or all(node.x is None for node in case.nodes.values()):
        raise InputError(
            'GeoJSON needs places on the earth. Give the nodes "x" and "y", and the case their '
            f'system, such as crs = "{DEGREES}" for longitude and latitude.'
        )
    _to_degrees(case)


def is_own(path: Path) -> bool:
    """A GIS drops our mark when it saves the layer."""
    with path.open("rb") as file:
        return file.readline(len(_OPENING) + 1).rstrip() == _OPENING.encode().rstrip()


def properties_in(data: xr.Dataset) -> Properties:
    """What a dataset has for each place: of a history, its extremes and its last value."""
    found: Properties = defaultdict(dict)
    for name, one in data.data_vars.items():
        *others, last = map(str, one.dims or ("",))
        if last in _PLACES and others in ([], ["time"]) and name not in _OF_THE_GRID:
            for part, values in _summaries(one.values):
                key = with_unit(f"{name}{part}", str(one.attrs.get("units", "1")))
                for id, value in zip(data[last].values.tolist(), values.tolist(), strict=True):
                    found[_PLACES[last], id][key] = value
    if "violation" in data:
        columns = (data[name].values.tolist() for name in ("limit_id", "limit_kind", "violation"))
        for id, kind, risk in zip(*columns, strict=True):
            if place := _PLACES.get(KINDS[kind].quantity.dimension):
                found[place, id][f"{kind}_violation"] = risk
    return found


def as_geojson(
    case: Case, properties: Mapping[tuple[str, str], dict[str, Any]], added: Iterable[Added]
) -> str:
    turn = _to_degrees(case)

    def feature(id: str, kind: str, path: np.ndarray, more: Mapping[str, Any] | None = None) -> str:
        geometry, place = None, "node" if kind == "node" else "edge"
        if np.isfinite(path).all():
            points = np.column_stack(turn(path.real.tolist(), path.imag.tolist())).round(8).tolist()
            shape = ("Point", points[0]) if place == "node" else ("LineString", points)
            geometry = dict(zip(("type", "coordinates"), shape, strict=True))
        own = {key: _known(value) for key, value in properties.get((place, id), {}).items()}
        own = {"id": id, "kind": kind, **(more or {}), **own}
        return json.dumps({"type": "Feature", "geometry": geometry, "properties": own})

    features = [
        feature(id, "node", np.array([(node.x, node.y)], float) @ [1, 1j])
        for id, node in case.nodes.items()
    ]
    for table in EDGE_TABLES:
        features += (feature(id, table[:-1], path_of(case, id)) for id in getattr(case, table))
    features += (feature(*one) for one in added)
    return _OPENING + ",\n".join(features) + "\n]}\n"


def _summaries(values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    if values.ndim == 1:
        yield "", values
    else:
        yield from (("_min", values.min(0)), ("_max", values.max(0)), ("_final", values[-1]))


def _known(value: Any) -> Any:
    return None if value == "" or (isinstance(value, float) and not math.isfinite(value)) else value


def _to_degrees(case: Case) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(case.crs, DEGREES, always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise InputError(f'crs: "{case.crs}" is no known system; check its code') from None
