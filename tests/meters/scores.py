"""Errors against a twin's truth, in the standard deviations that were stated."""

import numpy as np

import gasjax


def scores_of(estimate, twin):
    """Of the pressures that no meter reads, and of the frictions."""
    value, std = (own for _, own in estimate.nodes.items())
    metered = {one.node for one in twin.case.meters.values() if one.quantity == "pressure"}
    pressures = (value - twin.pressures.loc[twin.case.horizon]) / std
    ratio, error = (own for _, own in estimate.pipes.items())
    frictions = np.log(ratio / twin.ratios) * ratio / error
    return pressures[(std > 1e-4) & ~std.index.isin(metered)], frictions


def forecast_scores(estimate, twin, lead=6 * 3600.0):
    """Of the pressures that it leaves in doubt, from a study with the true demands."""
    return _scores_at_end(twin.tomorrow(estimate, lead), twin)


def blind_scores(estimate, twin, lead=6 * 3600.0):
    """The same with the case's own demands, which fluctuate as `[estimate]` expects."""
    case, prior = estimate.onward(horizon=lead), twin.case.estimate
    law = {"demand": f"{100 * prior.demand} %", "correlation_time": prior.correlation_time}
    entries = [
        {"name": id, "nodes": [id], "variance": 0.9, **law}
        for id, node in case.nodes.items()
        if node.demand
    ]
    return _scores_at_end(case.replace(uncertain=entries), twin)


def _scores_at_end(case, twin):
    limits = {id: {"pressure_min": 2e5, "pressure_max": None} for id in case.nodes}
    study = gasjax.quantify(case.replace(nodes=limits), pressure_tol=0.01)
    last = study.dataset.isel(time=-1)
    mean, std = (last[f"pressure_{name}"].to_series() for name in ("mean", "std"))
    return ((mean - twin.pressures.loc[twin.case.horizon + case.horizon]) / std)[std > 0.004]
