"""A line with one station, whose steady states have closed forms."""

import numpy as np
import pytest

import gasjax
from tests.network.cases import GAS, link

BAR, HOUR, RT, KAPPA = 1e5, 3600.0, 500 * 283.15, 1 - 1 / 1.296
HEAT = 50e6  # net [J/kg]
FIXED = {"dt": 300.0, "dx": 4000.0, "model": "semilinear"}


def pipe(start, end, length=4e4):
    return link(start, end, length=length, diameter=0.5, friction_factor=0.012)


def resistance(length=4e4):
    """p² at the start of a steady pipe less that at its end, per flow squared."""
    return 0.012 * length / 0.5 * RT * (4 / (np.pi * 0.5**2)) ** 2


def behind(pressure, flow):
    return np.sqrt(pressure**2 - resistance() * flow * abs(flow))


def power(flow, ratio):
    return flow * RT / KAPPA * (ratio**KAPPA - 1) / 0.8


def line(town=None, table="compressors", horizon=0.0, **station):
    """From 50 bar through a pipe, the station and another pipe. The town takes 30 kg/s."""
    return gasjax.Case(
        horizon=horizon,
        gas=GAS | {"net_calorific_value": HEAT},
        nodes={"well": {"pressure": 50 * BAR}, "town": town or {"demand": 30.0}},
        pipes={"feed": pipe("well", "inlet"), "main": pipe("outlet", "town")},
        **{table: {"unit": link("inlet", "outlet", **station)}},
    )


def final(run, id):
    """A node's pressure [Pa], or an edge's flow."""
    if id in run.case.nodes:
        return BAR * run.nodes.pressure_final_bar[id]
    return float(run.dataset["flow"].sel(edge=id)[-1])


def regimes(run):
    return list(zip(run.events["id"], run.events["regime"], strict=True))


def assert_gradient(case, at=0.3, rel=2e-4):
    """By the input `y`, and by the first point of the unit's set point if it has one."""
    run = gasjax.simulate(case, at=[at], gradient=True, **FIXED)
    low, high = (gasjax.simulate(case, at=[at + h], **FIXED).objective for h in (-1e-3, 1e-3))
    floor = 1e-6 * abs(run.objective)
    assert run.gradient["uncertain"]["y"] == pytest.approx((high - low) / 2e-3, rel=rel, abs=floor)
    unit = case.compressors["unit"]
    size, series = 1.0 if unit.mode in ("ratio", "flow") else BAR, unit.set_point

    def moved(by):
        values = np.add(series.values, by * size * (np.arange(len(series.values)) == 0))
        changes = {"unit": {unit.mode: gasjax.Series(series.times, values, steps=series.steps)}}
        return gasjax.simulate(case.replace(compressors=changes), at=[at], **FIXED).objective

    slope = (moved(1e-4) - moved(-1e-4)) / 2e-4
    assert run.gradient["controls"]["unit"][0] == pytest.approx(slope, rel=rel, abs=10 * floor)
    return run


def uncertain(case, node="town", demand=2.0):
    return case.replace(uncertain=[{"name": "y", "nodes": [node], "demand": demand}])
