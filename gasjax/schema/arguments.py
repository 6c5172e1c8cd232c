"""Checks of the arguments of a call, which name the argument at fault."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from gasjax.errors import InputError


def positive(name: str, value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise InputError(f"{name}: expected a number, not {value!r}.")
    if not 0 < value < math.inf:
        raise InputError(f"{name}: must be above zero and finite, not {value}.")
    return float(value)


def whole(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InputError(f"{name}: expected a whole number, not {value!r}.")
    if not least <= value <= most:
        raise InputError(f"{name}: must be between {least} and {most:,}, not {value:,}.")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{name}: {value!r} is not one of {', '.join(choices)}.")
