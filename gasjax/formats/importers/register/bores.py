"""The inner diameter of a pipe, from what registers hold."""

import re
from typing import Any

from gasjax.errors import InputError
from gasjax.formats.importers.register.columns import in_si
from gasjax.schema.faults import quoted

_NOMINAL = re.compile(r"""(?i)(dn|nps)?\s*(\d+(?:[.,]\d+)?)\s*(mm|inch|in|"|″)?\s*(\w*)""")
# The nominal pipe sizes [in] of small DN. From DN 100 on, that is DN / 25.
_SMALL = {6: 0.125, 8: 0.25, 10: 0.375, 15: 0.5, 20: 0.75, 25: 1, 32: 1.25, 40: 1.5, 50: 2}
_SMALL |= {65: 2.5, 80: 3, 90: 3.5}


def bore_of(keys: dict[str, Any]) -> tuple[float | None, bool]:
    """The inner diameter [m], and whether it takes the standard wall of a steel pipe for that."""
    if inner := in_si(keys, "diameter"):
        return inner, False
    outer, wall, sdr = (in_si(keys, key) for key in ("outer_diameter", "wall", "sdr"))
    standard = None
    if "nominal_size" in keys and not (outer and (wall or sdr)):
        of_size, standard = _steel(str(keys["nominal_size"]))
        outer = outer or of_size
    if not outer:
        return None, False
    if not (thickness := wall or (sdr and outer / sdr) or standard):
        raise InputError(
            'an outer diameter needs a "wall" or an "sdr"; add it, or --default wall="8 mm"'
        )
    return outer - 2 * thickness, not (wall or sdr)


def _steel(size: str) -> tuple[float, float]:
    """The outer diameter and the standard wall of ASME B36.10 [m]."""
    from fluids.piping import nearest_pipe

    found = _NOMINAL.fullmatch(size)
    marks = [mark.casefold() for mark in (found[1], found[3], found[4]) if mark] if found else []
    if not found or not marks or marks[0] not in ("dn", "mm", "nps", "in", "inch", '"', "″"):
        raise InputError(
            f'the nominal size {quoted(size)} is not like "DN 300" or "12 in"; for bare numbers, '
            'head the column "DN" or "NPS"'
        )
    number = float(found[2].replace(",", "."))
    inches: Any = _SMALL.get(int(number), number / 25) if marks[0] in ("dn", "mm") else number
    try:
        *_, outer, wall = nearest_pipe(NPS=inches, schedule="STD")
    except ValueError:
        raise InputError(
            f'{quoted(size)} is no size of a steel pipe up to DN 1200; give its "outer_diameter" '
            'with a "wall" or an "sdr"'
        ) from None
    return outer, wall
