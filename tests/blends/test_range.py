"""No result is converged whose gas leaves the range of its law, of its fit, or of one phase."""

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
from tests.effort import shared_out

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


VERBS = {
    "simulate": gasjax.simulate,
    "uq": gasjax.quantify,
    "sweep": lambda case: gasjax.sweep(case, samples=16),
    "outages": lambda case: gasjax.outages(case, at_time=HOUR - 20),
    "optimize": lambda case: gasjax.optimize(case, samples=64),
}


@pytest.mark.parametrize("verb", shared_out(VERBS, fast=list(VERBS)[:4], slow=["optimize"]))
def test_no_verb_converges_beyond_the_range_of_the_law(verb):
    case = boosted(2.0)
    assert 15 * BAR < highest_pressure(case.gas, {}) < 30 * BAR
    found = VERBS[verb](case)
    assert not found.converged and 'Add its "calorific_value"' in " ".join(found.warnings)


def pushed():
    """A supply needs 125 bar to pass a narrow pipe, far more than the case suggests."""
    nodes = {"field": {"supply": 6.0, "pressure_max": 300 * BAR}, "grid": {"pressure": 14 * BAR}}
    control = {"compressor": "unit", "times": [0], "min": 1.1, "max": 1.2}
    return gasjax.Case(
        horizon=HOUR,
        gas={"temperature": 278.15, **METHANE},
        nodes=nodes,
        pipes={"main": pipe("field", "inlet", 20, 0.1)},
        compressors={"unit": {"start": "inlet", "end": "grid", "ratio": 1.15}},
        uncertain=[{"name": "more", "nodes": ["field"], "supply": 0.1}],
        optimize={"controls": [control], "end_linepack": "free"},
    )


@pytest.mark.slow
@pytest.mark.parametrize("verb", VERBS)
def test_each_verb_widens_the_fit_to_what_it_reaches(verb):
    found = VERBS[verb](pushed())
    assert (
        found.converged and fitted(pushed())[1].highest < 125 * BAR < fitted(found.case)[1].highest
    )


@pytest.mark.slow
def test_the_wider_fit_gives_the_density_of_the_gas():
    run = gasjax.simulate(pushed())
    pressure = np.linspace(*BAR * run.nodes.pressure_final_bar[["inlet", "field"]], 400)
    density = PropsSI("D", "P", pressure, "T", 278.15, "Methane")
    flux = 6 / (np.pi * 0.05**2)
    length = np.trapezoid(density, pressure) / flux**2 - np.log(density[-1] / density[0])
    assert length * 2 * 0.1 / 0.011 == pytest.approx(20e3, rel=1e-3)


@pytest.mark.slow
def test_a_sweep_that_widened_its_fit_is_found_again(tmp_path, caplog):
    first = gasjax.sweep(pushed(), samples=16, out=tmp_path / "sweep.nc")
    with caplog.at_level("INFO", "gasjax"):
        again = gasjax.sweep(pushed(), samples=16, out=tmp_path / "sweep.nc")
    assert "holds this sweep" in caplog.text and again.mean == first.mean


def test_an_interrupted_study_is_not_begun_again_but_says_that_it_left_the_fit():
    (warning,) = beyond_range(pushed(), [], np.array([140, 14, 12]) * BAR, is_final=True)
    assert "140 bar" in warning and "beyond its fit" in warning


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
