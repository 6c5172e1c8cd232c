"""Which gas was where in a run, as variables."""

from __future__ import annotations

from typing import Any

import numpy as np

from gasjax.network.case import Case, gases_of
from gasjax.network.gas import molar_of
from gasjax.network.limits import CALORIFIC_VALUE, HYDROGEN, WOBBE
from gasjax.physics.components import temperatures
from gasjax.results.variables import history, labels, quantity
from gasjax.solver.problem import Problem
from gasjax.solver.solution import Solution


def gas_variables(case: Case, problem: Problem, solution: Solution) -> dict[str, Any]:
    """Beyond the histories that limits can bound."""
    tracking, gases = problem.system.tracking, gases_of(case)
    if not (tracking or case.gas.composition):
        return {}
    variables: dict[str, Any] = {"gas": labels(gases)}
    shape = solution.pressure.shape
    share = np.ones((*shape, 1)) if solution.share is None else solution.share
    molar = molar_of(case.gas, case.gas)
    if tracking:
        molar = tracking.mixture.molar(share.reshape(-1, len(gases)).T[1:])
        variables |= _final(problem, solution)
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


def _final(problem: Problem, solution: Solution) -> dict[str, Any]:
    final, cells = solution.state, problem.mesh.cells
    assert final and final.gas
    shares, medium = np.clip(final.gas.medium.shares[:, cells], 0, 1), final.gas.medium
    shares = np.vstack([np.maximum(1 - shares.sum(axis=0), 0.0), shares]).T
    variables = {"final_share": quantity("cell gas", shares, "1", "mean in each cell, at the end")}
    if medium.temperature is not None:
        variables["final_temperature"] = quantity(
            "cell", medium.temperature[cells], "K", "at the end"
        )
    return variables
