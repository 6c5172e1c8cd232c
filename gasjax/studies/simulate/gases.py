"""The errors of a simulation's shares and temperatures."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gasjax.adapt.goal import Outcome
from gasjax.results.variables import quantity
from gasjax.solver.system import System


def error_variables(system: System, outcome: Outcome) -> dict[str, Any]:
    if not system.tracking:
        return {}
    of_shares, of_temperature = _errors(system, outcome)
    variables = {"share_error": quantity("node", of_shares, "1", "estimated error of the shares")}
    if system.tracking.is_heated:
        variables["temperature_error"] = quantity("node", of_temperature, "K", "estimated error")
    return variables


def reached_errors(system: System, outcome: Outcome) -> Iterator[str]:
    """In words."""
    if tracking := system.tracking:
        of_shares, of_temperature = _errors(system, outcome)
        yield from [f"{of_shares.max():.2g} in the shares"] * bool(tracking.gases)
        yield from [f"{of_temperature.max():.2g} K in the temperatures"] * tracking.is_heated


def _errors(system: System, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """By node: of the shares, and of the temperature."""
    errors = outcome.errors.indicators.carried_error
    assert system.tracking and errors is not None
    count = len(system.tracking.qualities)
    of_shares = errors[count:].max(axis=0, initial=0.0)
    return of_shares, errors[count - 1] if system.tracking.is_heated else 0 * of_shares
