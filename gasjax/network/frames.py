"""Data frames with a column for each of many nodes."""

from collections.abc import Mapping
from typing import Any

from gasjax.network.elements import Node
from gasjax.schema.faults import listed, place, quoted
from gasjax.schema.frames import FrameColumn, is_frame
from gasjax.schema.headings import split_heading
from gasjax.schema.merge import merge
from gasjax.schema.table import Reading, exclusive_keys

FRAME_KEYS = exclusive_keys(Node)


def spread(given: Mapping[str, Any], ids: set[str], reading: Reading) -> dict[str, Any]:
    """The keywords of a case, with each frame's columns moved to their nodes.

    `ids` are those of the nodes, whose brackets hold no unit.
    """
    tables = {key: value for key, value in given.items() if key not in FRAME_KEYS}
    nodes = tables.get("nodes") or {}
    if not isinstance(nodes, Mapping):
        return tables
    nodes = dict(nodes)
    for quantity in FRAME_KEYS:
        for name, column in _columns(given.get(quantity), quantity, ids, reading).items():
            if not isinstance(node := nodes.get(name, {}), Mapping | Node):
                continue
            stated = merge(Node, node, {})
            if taken := [key for key in FRAME_KEYS if stated.get(key) is not None]:
                problem = f"has a {taken[0]} already, and also a column in {quantity}="
                reading.fault(place("nodes", name), f"{problem}; drop one")
            else:
                nodes[name] = stated | {quantity: column}
    return tables | {"nodes": nodes}


def _columns(value: Any, quantity: str, ids: set[str], reading: Reading) -> dict[str, Any]:
    steps = isinstance(value, Mapping) and list(value) == ["steps"]
    frame = value["steps"] if steps else value
    if not is_frame(frame):
        if value is not None:
            expected = 'a pandas DataFrame with a column for each node, or {"steps": one}'
            reading.fault(quantity, f"expected {expected}, not {quoted(value)}")
        return {}
    columns, twice = {}, []
    for title, column in frame.items():
        heading = split_heading(str(title))
        name, unit = (str(title), "") if str(title) in ids else (heading.name, heading.unit)
        if name not in ids and column.dtype.kind not in "iuf":
            reading.fault(
                quantity, f"the column {quoted(name)} holds text, and is no node; drop it"
            )
            continue
        twice += [name] * (name in columns)
        own = FrameColumn(column, unit, f"the frame of {quantity}")
        columns[name] = {"steps": own} if steps else own
    if twice:
        reading.fault(quantity, f"has several columns for {listed(twice)}; keep one")
    return columns
