"""An estimate as a dataset."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from gasjax.deferred import xr
from gasjax.estimation import insight
from gasjax.estimation.diagnosis import Diagnosis
from gasjax.estimation.posterior import Modes, Posterior
from gasjax.network.case import edge_ids
from gasjax.network.spread import Spread
from gasjax.network.uncertainty import datum_with
from gasjax.physics.pipe import Stretch
from gasjax.results.variables import grid_variables, labels, quantity, window_coordinates
from gasjax.schema.units import BAR
from gasjax.solver.solution import Solution
from gasjax.studies.day import day_of
from gasjax.studies.estimate.health import leak_variables, meter_variables
from gasjax.studies.gases import gas_variables
from gasjax.studies.operation import final_state


def dataset_of(
    found: Diagnosis,
    posterior: Posterior,
    solution: Solution,
    untuned: Float[np.ndarray, " reading"],
    grid_errors: Float[np.ndarray, " meter"],
) -> xr.Dataset:
    """`untuned` is what the case's own run would have had the meters read."""
    model, origin = posterior.model, posterior.fit.run.origin
    case, problem, errors = model.case, model.problem, posterior.histories()
    ratios, friction = _frictions(posterior, solution)
    variables = {
        "pressure_std": quantity(
            "time node", errors.pressure / BAR, "bar", "its standard deviation"
        ),
        "linepack_std": quantity("time", errors.linepack, "kg", "its standard deviation"),
        "friction_ratio": quantity("pipe", ratios, "1", "factor on the pipe's friction"),
        "friction_ratio_std": quantity(
            "pipe", ratios * np.linalg.norm(friction, axis=1), "1", "its standard deviation"
        ),
        "friction_is_unseen": quantity(
            "pipe", insight.unseen(posterior), "1", "the meters say next to nothing of it"
        ),
        "at": quantity("input", origin.y[:, 0], "1", "value of the random input"),
        "at_std": quantity(
            "input", np.linalg.norm(posterior.origin.y, axis=1), "1", "its standard deviation"
        ),
        **_data(posterior, errors.deviation),
        **meter_variables(found, posterior, untuned, grid_errors),
        **leak_variables(found),
        **_insight(posterior),
        **_spread(posterior.spread(ratios, friction)),
        **grid_variables(model.grid),
        **final_state(problem, solution),
        **gas_variables(case, problem, solution),
    }
    coordinates = {
        "input": labels(one.name for one in case.inputs),
        **window_coordinates(model.grid),
    }
    dataset = day_of(case, problem, solution).assign(variables).assign_coords(coordinates)
    return dataset.assign_attrs(scheme=model.grid.scheme)


def _frictions(
    posterior: Posterior, solution: Solution
) -> tuple[Float[np.ndarray, " pipe"], Modes]:
    """The ratios, and the modes of their logarithms. What a random roughness was found to be is
    part of them, at each pipe's usual flow, since a later case draws that input anew."""
    model, origin = posterior.model, posterior.fit.run.origin
    system, modes = model.problem.system, posterior.origin.friction
    ratios = system.pipes.friction_ratio * np.exp(origin.friction[:, 0])
    if (per_input := system.roughening) is None:
        return ratios, modes
    flow = (
        np.sqrt(np.mean(solution.flow[:, : len(ratios)] ** 2, axis=0)) + 1e-3 * system.typical_flow
    )

    def logarithm(added: jax.Array) -> jax.Array:
        pipes = dataclasses.replace(system.pipes, roughness=system.pipes.roughness + added)
        return jax.numpy.log(
            Stretch.of(pipes, np.ones(len(flow)), system.fluid.viscosity, False).friction(flow)
            + 1e-300
        )

    with jax.enable_x64():
        added = np.stack([origin.y[:, 0], model.prior.mean.y[:, 0]]) @ per_input
        found = jax.jit(jax.vmap(lambda own: jax.jvp(logarithm, (own,), (np.ones(len(flow)),))))(
            added
        )
    (now, usual), (slope, _) = map(np.asarray, found)
    return ratios * np.exp(now - usual), modes + slope[:, None] * (per_input.T @ posterior.origin.y)


def _data(posterior: Posterior, errors: Float[np.ndarray, "time process"]) -> dict[str, Any]:
    """The demands, the supplies and the metered set points over time."""
    model, run, each = posterior.model, posterior.fit.run, posterior.model.processes.each
    rows, laws = slice(int(model.lead > 0), None), model.processes
    is_flow = np.array([one.acting.kind == "flow" for one in each], bool)
    sizes = np.where(is_flow, 1.0, BAR)
    values = (laws.nominal + laws.scale * run.memories[:, : laws.count])[rows]
    stated, inputs = laws.nominal[rows].copy(), model.case.inputs
    means = [one.distribution.mean for one in inputs]
    for column, one in enumerate(each):
        if one.acting.role == "node":
            place = one.quantity, one.id, model.grid.times, laws.nominal[rows, column]
            values[:, column] += datum_with(inputs, run.origin.y[:, 0], *place) - place[-1]
            stated[:, column] = datum_with(inputs, means, *place)
    return {
        "datum_id": ("datum", labels(one.id for one in each)),
        "datum_quantity": ("datum", labels(one.quantity for one in each)),
        "datum_unit": ("datum", labels(np.where(is_flow, "kg/s", "bar"))),
        "datum_value": quantity("time datum", values / sizes, "1", "as estimated, in `datum_unit`"),
        "datum_std": quantity("time datum", errors / sizes, "1", "that of its deviation"),
        "datum_stated": quantity(
            "time datum", stated / sizes, "1", "as the case has it, on its mean day"
        ),
    }


def _insight(posterior: Posterior) -> dict[str, Any]:
    groups = insight.confounded(posterior)
    further = insight.best_further(posterior, edge_ids(posterior.model.case))
    members = [(number, *one) for number, group in enumerate(groups) for one in group]
    return {
        "confounded_group": quantity(
            "confounded", np.array([one[0] for one in members], int), "1", "its number"
        ),
        "confounded_quantity": ("confounded", labels(one[1] for one in members)),
        "confounded_id": ("confounded", labels(one[2] for one in members)),
        "further_quantity": further.quantity,
        "further_id": further.id,
        "further_pressure_gain": quantity(
            "", further.of_pressures, "1", "share of the pressures' variance"
        ),
        "further_friction_gain": quantity(
            "", further.of_frictions, "1", "share of the frictions' variance"
        ),
    }


def _spread(spread: Spread) -> dict[str, Any]:
    """As `Spread.of_dataset` reads it."""
    keys, modes = list(spread.modes), list(spread.modes.values())
    return {
        "spread": quantity(
            "mode spread_entry", np.hstack(modes), "1", "modes of the errors at the end, in SI"
        ),
        "spread_kind": ("spread_part", labels(kind for kind, _ in keys)),
        "spread_id": ("spread_part", labels(id for _, id in keys)),
        "spread_entries": quantity(
            "spread_part", [one.shape[1] for one in modes], "1", "its count of them"
        ),
        "spread_mean": quantity(
            "spread_part", [spread.means.get(key, np.nan) for key in keys], "1", "in SI"
        ),
        "spread_leading": quantity("", spread.leading, "1", "modes that a forecast draws"),
    }
