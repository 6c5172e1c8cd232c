"""Which gas was where, as variables of a simulation."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gasjax.adapt.goal import Outcome
from gasjax.network.case import Case, gases_of
from gasjax.network.gas import molar_of
from gasjax.network.limits import CALORIFIC_VALUE, HYDROGEN, WOBBE
from gasjax.physics.components import temperatures
from gasjax.results.variables import history, labels, quantity
from gasjax.solver.problem import Problem
from gasjax.solver.system import System


def gas_variables(case: Case, problem: Problem, outcome: Outcome) -> dict[str, Any]:
    """Beyond the histories that limits can bound."""
    solution, tracking, gases = outcome.solution, problem.system.tracking, gases_of(case)
    if not (tracking or case.gas.composition):
        return {}
    variables: dict[str, Any] = {"gas": labels(gases)}
    shape = solution.pressure.shape
    share = np.ones((*shape, 1)) if solution.share is None else solution.share
    molar = molar_of(case.gas, case.gas)
    if tracking:
        molar = tracking.mixture.molar(share.reshape(-1, len(gases)).T[1:])
        variables |= _tracked(case, problem, outcome)
    else:
        for one in (HYDROGEN, CALORIFIC_VALUE, WOBBE):
            variables[one.name] = history(one, np.full(shape, getattr(molar, one.name)))
    density = np.resize(molar.relative_density, shape)
    combustion, metering = temperatures(case.gas.reference_temperatures)
    return variables | {
        "share": quantity("time node gas", share, "1", "share by mole"),
        "relative_density": quantity("time node", density, "1", "density over that of air"),
        "combustion_temperature": quantity("", combustion, "degC", "of the calorific value"),
        "metering_temperature": quantity("", metering, "degC", "of its volume, at 1.01325 bar"),
    }


def _tracked(case: Case, problem: Problem, outcome: Outcome) -> dict[str, Any]:
    final, cells = outcome.solution.state, problem.mesh.cells
    assert final and final.gas
    shares, medium = np.clip(final.gas.medium.shares[:, cells], 0, 1), final.gas.medium
    shares = np.vstack([np.maximum(1 - shares.sum(axis=0), 0.0), shares]).T
    of_shares, of_temperature = _errors(problem.system, outcome)
    variables = {
        "final_share": quantity("cell gas", shares, "1", "mean in each cell, at the end"),
        "share_error": quantity("node", of_shares, "1", "estimated error of the shares"),
    }
    if medium.temperature is None:
        return variables
    return variables | {
        "final_temperature": quantity("cell", medium.temperature[cells], "K", "at the end"),
        "temperature_error": quantity("node", of_temperature, "K", "estimated error"),
    }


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
