"""The JSON that pandapipes writes, as plain data. No class that it names is ever loaded."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gasjax.errors import InputError
from gasjax.formats.importers.records import Record, as_id, number, parse_json
from gasjax.physics.gas import ATMOSPHERE
from gasjax.schema.faults import quoted

_NORMAL_TEMPERATURE = 273.15  # [K]


def unwrap(value: Any, where: str) -> Any:
    """The content of a saved object, which is often JSON in a string within the JSON."""
    if not isinstance(value, dict) or "_object" not in value:
        return value
    content = value["_object"]
    return parse_json(content, where) if isinstance(content, str) else content


def is_frame(value: Any) -> bool:
    """Whether a saved object is a table."""
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def rows(frame: Any, where: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's index, and its fields."""
    table = Record(where, unwrap(frame, where))
    if "columns" not in table:  # pandas can also save a table column by column
        columns = {name: Record(where, table.get(name)) for name in table.unread()}
        for index in dict.fromkeys(key for column in columns.values() for key in column.unread()):
            yield index, {name: column.get(index, None) for name, column in columns.items()}
        return
    names, indices, data = (table.get(key) for key in ("columns", "index", "data"))
    if not all(isinstance(part, list) for part in (names, indices, data)) or (
        len(indices) != len(data)
        or any(not isinstance(row, list) or len(row) != len(names) for row in data)
        or len(set(map(str, names))) != len(names)
    ):
        raise table.fault("its columns, index and data do not fit together; save the net again")
    seen = set()
    for index, row in zip(indices, data, strict=True):
        if (name := as_id(index, where)) in seen:
            raise table.fault(f"the index {quoted(name)} comes twice; renumber one")
        seen.add(name)
        yield name, dict(zip(map(str, names), row, strict=True))


def atmosphere(height: float) -> float:
    """The air pressure [Pa] that pandapipes counts gauge pressures from, at a height [m]."""
    return ATMOSPHERE * max(1 - 0.0065 * height / 288.15, 0.0) ** 5.255


def pump_curve(types: Any, name: Any, where: str) -> list[float]:
    """The lift [bar] as a polynomial in the flow [m³/h], from its constant term upwards.

    It is empty if the standard `types` of the net have no pump of that name.
    """
    pumps = types.get("pump") if isinstance(types, dict) else None
    if not (isinstance(pumps, dict) and isinstance(name, str) and name in pumps):
        return []
    terms = unwrap(Record(where, unwrap(pumps[name], where)).get("reg_par"), where)
    if not isinstance(terms, list):
        raise InputError(f'{where}: "reg_par" must be a list of numbers')
    curve = [number(unwrap(term, where), where) for term in reversed(terms)]
    # A parabola that was fitted to a straight line ends in rounding noise.
    while len(curve) > 1 and abs(curve[-1]) < 1e-9 * 1e-4 ** (len(curve) - 1):
        curve.pop()
    return curve


def gas(properties: Record, temperature: float) -> dict[str, Any]:
    """The keys of [gas] for a fluid's properties at a temperature [K]."""
    density = _value(properties, "density", _NORMAL_TEMPERATURE)
    keys: dict[str, Any] = {
        "temperature": temperature,
        # pandapipes scales the density at normal conditions, and has no use for the molar mass.
        "gas_constant": ATMOSPHERE / (density * _NORMAL_TEMPERATURE),
        "norm_density": density,
        "viscosity": _value(properties, "viscosity", temperature),
    }
    properties.skip("der_compressibility")
    kind, law = _property(properties, "compressibility")
    if kind == "FluidPropertyLinear":
        offset, slope = _scalar(law, "offset"), _scalar(law, "slope") / 1e5
    elif kind == "FluidPropertyConstant":
        offset, slope = _scalar(law, "value"), 0.0
    else:
        raise law.fault(f"a {quoted(kind)} cannot be imported; make it constant or linear")
    if (offset, slope) == (1, 0):
        return keys | {"compressibility": "ideal"}
    return keys | {"compressibility": "linear", "z_offset": offset, "z_slope": slope}


def _property(properties: Record, name: str) -> tuple[Any, Record]:
    where = f"{properties.where}, {name}"
    saved = properties.get(name)
    return Record(where, saved).get("_class"), Record(where, unwrap(saved, where))


def _scalar(law: Record, key: str) -> float:
    value = unwrap(law.get(key), law.where)
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    return number(value, f"{law.where}, {quoted(key)}")


def _value(properties: Record, name: str, temperature: float) -> float:
    kind, law = _property(properties, name)
    if kind == "FluidPropertyConstant":
        value = _scalar(law, "value")
    elif kind == "FluidPropertyLinear":
        value = _scalar(law, "offset") + _scalar(law, "slope") * temperature
    elif kind == "FluidPropertyInterExtra":
        value = _interpolated(law, temperature)
    elif kind == "FluidPropertySutherland":
        base, constant = law.positive("t0"), law.positive("t_sutherland")
        ratio = (base + constant) / (temperature + constant) * (temperature / base) ** 1.5
        value = _scalar(law, "eta0") * ratio
    else:
        raise law.fault(f"a {quoted(kind)} cannot be imported; make it constant or a table")
    if not value > 1e-12:
        raise law.fault(f"must be positive at {temperature:g} K, not {value:g}")
    return value


def _interpolated(law: Record, at: float) -> float:
    """Linear between the points, and beyond them too."""
    columns = [unwrap(law.get(key), law.where) for key in "xy"]
    if not all(isinstance(column, list) for column in columns):
        raise law.fault('"x" and "y" must be lists of numbers')
    x, y = ([number(unwrap(v, law.where), law.where) for v in column] for column in columns)
    if not 2 <= len(set(x)) == len(x) == len(y):
        raise InputError(f'{law.where}: needs two or more different "x", and a "y" for each')
    points = sorted(zip(x, y, strict=True))
    right = int(np.clip(np.searchsorted(sorted(x), at), 1, len(x) - 1))
    (x0, y0), (x1, y1) = points[right - 1 : right + 1]
    return y0 + (y1 - y0) * (at - x0) / (x1 - x0)
