"""No result is converged whose gas leaves the range of its law, of its fit, or of one phase."""

import tomllib
from importlib import metadata

import numpy as np
import pytest
from CoolProp.CoolProp import PQ_INPUTS, AbstractState, PropsSI

import gasjax
from gasjax.network.gas_range import highest_pressure
from gasjax.solver.mixtures import domain_of
from gasjax.solver.runtime import cache
from gasjax.solver.system import fitted
from gasjax.studies.gas_range import beyond_range
from tests.blends.cases import BAR, HOUR, METHANE, pipe

WET = {"methane": 0.9, "ethane": 0.05, "propane": 0.03, "n_pentane": 0.01, "hexane": 0.01}


def line(gas, well=50 * BAR, demand=20, km=50, horizon=0, temperature=278.15):
    nodes = {"well": {"pressure": well}, "town": {"demand": demand}}
    gas, pipes = {"temperature": temperature, **gas}, {"main": pipe("well", "town", km)}
    return gasjax.Case(horizon=horizon, gas=gas, nodes=nodes, pipes=pipes)


def boosted(ratio):
    """Only R is known of its gas, which may be lean or rich."""
    unit = {"start": "well", "end": "outlet", "ratio": ratio}
    control = {"compressor": "unit", "times": [0], "min": ratio, "max": ratio + 0.1}
    return line({"gas_constant": 446}, 15 * BAR, 2, horizon=HOUR).replace(
        pipes={"main": {"start": "outlet"}},
        compressors={"unit": unit},
        uncertain=[{"name": "load", "nodes": ["town"], "demand": 0.1}],
        optimize={"controls": [control], "end_linepack": "free"},
    )


@pytest.mark.slow
def test_a_gas_below_its_dew_point_gives_no_converged_result():
    run = gasjax.simulate(line({"composition": WET}))
    (warning,) = run.warnings
    assert "wobbe" in run.dataset  # although one gas is not tracked
    dew_point = float(warning.partition("dew point is ")[2].split()[0])
    gas = AbstractState("GERG2008", "Methane&Ethane&Propane&n-Pentane&n-Hexane")
    gas.set_mole_fractions(list(WET.values()))
    gas.update(PQ_INPUTS, 50 * BAR, 1)
    assert not run.converged and dew_point == pytest.approx(gas.T(), abs=0.1)


def test_a_gas_may_condense_in_a_pipe_and_at_neither_end():
    """Its dew point is highest near 60 bar, with 309 K."""
    ends = np.array([110, 20]) * BAR
    cold, warm = (line({"composition": WET}, ends[0], temperature=t) for t in (306, 309.5))
    assert 'in the pipe "main"' in beyond_range(cold, [], ends)[0]
    assert not beyond_range(warm, [], ends)


@pytest.mark.parametrize(
    "verb",
    [
        gasjax.simulate,
        gasjax.quantify,
        lambda case: gasjax.sweep(case, samples=16),
        gasjax.outages,
        pytest.param(lambda case: gasjax.optimize(case, samples=64), marks=pytest.mark.slow),
    ],
    ids=["simulate", "uq", "sweep", "outages", "optimize"],
)
def test_no_verb_converges_beyond_the_range_of_the_law(verb):
    case = boosted(2.0)
    assert 15 * BAR < highest_pressure(case.gas, {}) < 30 * BAR
    found = verb(case)
    assert not found.converged and 'Add its "calorific_value"' in " ".join(found.warnings)


def packed():
    """A supply packs a line whose source takes no gas back, from 30 bar to over 80."""
    case = line(METHANE, 30 * BAR, [[0, 1], [60, -20]], 10, HOUR)
    return case.replace(nodes={"well": {"non_return": True}})


@pytest.mark.slow
def test_simulate_widens_the_fit_to_what_it_reaches():
    run = gasjax.simulate(packed())
    pressure = BAR * run.dataset.pressure.values[-1].mean()
    assert run.converged and pressure > fitted(packed())[1].highest
    density = PropsSI("D", "P", pressure, "T", 278.15, "Methane")
    assert run.dataset.linepack.values[-1] == pytest.approx(density * np.pi * 625, rel=1e-3)


def test_the_warning_beyond_a_fit_gives_the_line_that_widens_it():
    highest = np.array([30, 140]) * BAR
    (warning,) = beyond_range(packed(), [], highest)
    keys = tomllib.loads(warning.partition("add to ")[2].removesuffix("."))
    assert not beyond_range(packed().replace(gas=keys), [], highest)


def test_a_cached_fit_is_that_of_one_version_of_coolprop(monkeypatch):
    keys = []
    monkeypatch.setattr(cache, "path_for", lambda name, modules, key: keys.append(key))
    fitted(line({"composition": {"argon": 1}}))
    assert metadata.version("coolprop") in keys[0]


def test_a_fit_with_heat_includes_the_temperatures_that_are_asked_for():
    states = [
        {"pressure": 10 * BAR, "temperature": 215},
        {"pressure": 50 * BAR, "temperature": 400},
    ]
    case = line(METHANE).replace(gas={"fit_includes": states}, heat={"transfer": 2})
    domain = domain_of(case, 50 * BAR)
    assert domain.coldest_at(10 * BAR) < 215 and domain.hottest > 400
