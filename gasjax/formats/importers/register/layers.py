"""The layers of GeoJSON files, GeoPackages and shapefiles, in longitude and latitude."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely
from jaxtyping import Float
from shapely.geometry import shape

from gasjax.errors import InputError
from gasjax.formats.importers.records import read_json
from gasjax.formats.sheets.register import Register
from gasjax.network.routes import DEGREES
from gasjax.schema.faults import about, quoted
from gasjax.schema.sizes import MAX_ELEMENTS, TOO_MANY_ELEMENTS

Points = Float[np.ndarray, "point 3"]  # longitude, latitude, and a height or NaN

_DRIVERS = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a"}  # how each file begins


class Layer(NamedTuple):
    """Of lines, of points, or of rows without a place."""

    register: Register
    parts: list[list[Points]] | None  # of each feature; a point has one vertex
    is_lines: bool


class _Features(NamedTuple):
    name: str
    crs: str | None
    shapes: list[Any]
    fields: list[dict[str, Any]]


def layers_of(path: Path, crs: str | None, left_out: list[str]) -> Iterator[Layer]:
    """`crs` is that of a file that names none."""
    found = _by_gdal(path) if path.suffix.lower() in _DRIVERS else [_geojson(path)]
    for name, own, shapes, fields in found:
        if len(shapes) > MAX_ELEMENTS:
            raise InputError(f"{name}: {TOO_MANY_ELEMENTS}")
        every = np.array(shapes, object)
        dimensions = np.where(shapely.is_empty(every), -1, shapely.get_dimensions(every))
        if areas := int((dimensions == 2).sum()):
            left_out.append(f"of {name}: {areas} of its features, which are areas")
        for dimension in (1, 0, -1):
            if (chosen := np.flatnonzero(dimensions == dimension)).size:
                register = Register.of_fields(name, [fields[k] for k in chosen])
                register.lines = chosen + 1
                with about(name):
                    parts = _parts(every[chosen], own or crs) if dimension >= 0 else None
                yield Layer(register, parts, dimension == 1)


def in_degrees(places: Float[np.ndarray, "point 2"], crs: str | None) -> Any:
    """Longitude and latitude, from easting and northing."""
    try:
        turn = pyproj.Transformer.from_crs(crs or DEGREES, DEGREES, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f'{quoted(crs)} is no known system; give one like "EPSG:25832"') from None
    found = np.column_stack(turn.transform(list(places[:, 0]), list(places[:, 1])))
    if not (np.abs(found) <= [180, 90]).all():
        what = f"in {quoted(crs)}" if crs else "longitude and latitude"
        raise InputError(f"its places are not {what}; name their system, as with --crs EPSG:25832")
    return found


def _parts(shapes: np.ndarray, crs: str | None) -> list[list[Points]]:
    if (shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION).any():
        raise InputError("has a collection of geometries; save its lines and points as features")
    singles, owners = shapely.get_parts(shapes, return_index=True)
    kept = ~shapely.is_empty(singles)
    points, which = shapely.get_coordinates(singles[kept], include_z=True, return_index=True)
    points[:, :2] = in_degrees(points[:, :2], crs)
    parts: list[list[Points]] = [[] for _ in shapes]
    each = np.split(points, np.flatnonzero(np.diff(which)) + 1)
    for owner, own in zip(owners[kept], each, strict=True):
        parts[owner].append(own)
    return parts


def _geojson(path: Path) -> _Features:
    content = read_json(path)
    try:
        features = [content] if content["type"] == "Feature" else content["features"]
        shapes = [shape(one["geometry"]) if one.get("geometry") else None for one in features]
        fields = [dict(one.get("properties") or {}) for one in features]
        crs = content["crs"]["properties"]["name"] if content.get("crs") else None
    except (LookupError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError):
        raise InputError(
            f"{path}: is no GeoJSON of whole features; export the layer again"
        ) from None
    for feature, own in zip(features, fields, strict=True):
        if "id" in feature and "id" not in map(str.casefold, own):
            own["id"] = feature["id"]
    return _Features(path.name, crs and str(crs), shapes, fields)


def _by_gdal(path: Path) -> Iterator[_Features]:
    try:
        import pyogrio
    except ImportError:
        raise InputError(
            f"{path}: this needs the extra gasjax[gis]. Install it, or save the layer as GeoJSON"
        ) from None
    # GDAL goes by the content, and some of its formats name other files or servers.
    with path.open("rb") as file:
        if not file.read(16).startswith(_DRIVERS[path.suffix.lower()]):
            raise InputError(f"{path}: is not what its name says; export the layer again")
    try:
        names = [name for name, kind in pyogrio.list_layers(path.resolve()) if kind]
        for name in names:
            most = {"layer": name, "max_features": MAX_ELEMENTS + 1, "datetime_as_string": True}
            meta, _, shapes, columns = pyogrio.raw.read(path.resolve(), **most)
            cells = [column.tolist() for column in columns]
            fields = [
                {key: own[row] for key, own in zip(meta["fields"], cells, strict=True)}
                for row in range(len(shapes))
            ]
            title = path.name + f", layer {quoted(name)}" * (len(names) > 1)
            yield _Features(title, meta["crs"], list(shapely.from_wkb(shapes)), fields)
    except (RuntimeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
