"""Rows that say from when to when they hold."""

import numpy as np

from gasjax.errors import InputError
from gasjax.formats.sheets.clock import Timeline
from gasjax.formats.sheets.moments import Indices
from gasjax.formats.sheets.sheet import Sheet
from gasjax.schema.stamps import ADD_TIMEZONE
from gasjax.schema.units import TIME, show

_SLACK = 60  # [s], for an hour that ends at 06:59


def gaps(sheet: Sheet, rows: Indices, timeline: Timeline) -> list[tuple[int, float]]:
    """Each row that begins later than the one before it ends, and by how much [s].

    `rows` are in the order of time. Overlaps are refused.
    """
    lengths, steps, on_wall = timeline.lengths, np.diff(timeline.times), np.diff(timeline.wall)
    gap = np.round(steps - lengths[:-1], 3)
    # When the clocks change, a row may end by the old time or by the new.
    changed = np.abs(steps - on_wall) > 1
    gap[changed & ((on_wall - lengths[:-1]) % 86400 <= _SLACK)] = 0
    for index in np.flatnonzero((lengths <= 0) & ~np.append(changed, False))[:1]:
        raise InputError(f'{sheet.place(rows[index])}: does not end after it begins; correct "to"')
    for index in np.flatnonzero(gap < 0)[:1]:
        hint = f", or if the clocks changed, {ADD_TIMEZONE}" if gap[index] == -3600 else ""
        raise InputError(
            f"{sheet.place(rows[index + 1])} overlaps {sheet.place(rows[index])} by "
            f'{show(-gap[index], TIME)}; correct "from" or "to"{hint}'
        )
    return [(rows[index + 1], gap[index]) for index in np.flatnonzero(gap > _SLACK)]


def note_on(sheet: Sheet, found: list[tuple[int, float]]) -> str:
    row, gap = min(found)
    more = f" (and {len(found) - 1} more)" if found[1:] else ""
    return (
        f"there is a gap of {show(gap, TIME)} before {sheet.place(row)}{more}, through which the "
        "value before it holds; add a row if another is meant"
    )
