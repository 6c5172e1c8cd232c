"""Blends through every verb, on a line whose answers follow from a mixing ratio."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import gasjax
from gasjax.formats.importers.convert import init
from tests.blends.cases import BAR, HOUR, R_NATURAL, by_mass, network, pipe, run, slug

DEMAND, SPREAD, LIMIT = 30.0, 3.0, 0.1


def line(supply, **tables):
    """In the steady state the town gets the mass share supply / demand."""
    nodes = {
        "well": {"pressure": 60 * BAR},
        "plant": {"supply": supply, "gas": "hydrogen"},
        "town": {"demand": DEMAND, "hydrogen_max": LIMIT, "wobbe_min": "40 MJ/m3"},
    }
    load = {"name": "load", "nodes": ["town"], "demand": SPREAD, "distribution": "normal"}
    pipes = {"a": pipe("well", "plant", 5), "b": pipe("plant", "town", 10)}
    return network(nodes, 2 * HOUR, pipes=pipes, uncertain=[load], **tables)


def risk(supply):
    return norm.cdf((supply / by_mass(LIMIT) - DEMAND) / SPREAD)


@pytest.mark.slow
def test_uq_and_sweep_give_the_risk_of_off_spec_gas(tmp_path):
    study, sweep = gasjax.quantify(line(0.35)), gasjax.sweep(line(0.35), samples=1024)
    assert study.converged and sweep.converged
    for result, error in ((study, 0.005), (sweep, 0.01)):
        result.save(tmp_path / "result.nc")
        found = gasjax.load_result(tmp_path / "result.nc").to_dict()
        assert found["hydrogen_max_violation"]["town"] == pytest.approx(risk(0.35), abs=error)
        assert found["wobbe_min_violation"] == {"town": 0}
        gasjax.write_report(result, tmp_path / "report.html")
        assert (
            "share of hydrogen at &#34;town&#34; goes above 10"
            in (tmp_path / "report.html").read_text()
        )
    demands = DEMAND + SPREAD * sweep.dataset.at.values[:, 0]
    np.testing.assert_allclose(
        by_mass(sweep.values("hydrogen_max", "town")), 0.35 / demands, rtol=1e-4
    )


@pytest.mark.slow
def test_optimize_feeds_the_most_hydrogen_that_is_on_spec(tmp_path):
    control = {"node": "plant", "times": [0], "min": "0 Nm3/s", "max": "10 Nm3/s"}
    tables = {
        "objective": {"kind": "hydrogen-fed"},
        "optimize": {"probability": 0.9, "controls": [control]},
    }
    found = gasjax.optimize(line("1 Nm3/s", **tables), samples=256, rtol=1e-2, pressure_tol="off")
    most = by_mass(LIMIT) * (DEMAND + SPREAD * norm.ppf(0.1))
    assert found.feasible and found.mean == pytest.approx(2 * HOUR * most, rel=0.01)
    found.save_case(tmp_path / "best.toml")
    assert "Nm3" in (tmp_path / "best.toml").read_text()
    assert gasjax.load(tmp_path / "best.toml").nodes["plant"].supply.values[0] == pytest.approx(
        most, rel=0.01
    )
    gasjax.write_report(found, tmp_path / "report.html")
    assert "more hydrogen than before" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_lighter_gas_spends_no_linepack():
    """The pressures at the end are those at the start, to what friction makes."""
    control = {"node": "plant", "times": [0.5 * HOUR], "min": "0 Nm3/s", "max": "10 Nm3/s"}
    free = {"controls": [control], "end_linepack": "free"}
    tables = {"objective": {"kind": "hydrogen-fed"}, "optimize": free}
    case = line([[0, "0 Nm3/s"], [0.5 * HOUR, "1 Nm3/s"]], **tables).replace(uncertain=[])
    found = gasjax.optimize(case)
    assert found.feasible and found.mean > 1000
    assert found.linepack[1] == pytest.approx(found.linepack[0], rel=1e-3)


@pytest.mark.slow
def test_a_simulation_says_who_gets_what_and_when(tmp_path):
    limits = {"town": {"hydrogen_max": 0.15}, "well": {"hydrogen_max": 0.3}}  # one is no customer
    result = gasjax.simulate(slug().replace(nodes=limits))
    gasjax.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "first &#34;town&#34; at 7.49 h" in page and "Who gets what and when" in page
    wobbe = 52e6 * np.sqrt(101325 / 273.15 / R_NATURAL * 1.2930)  # the last is air's density
    assert result.dataset.wobbe.values[0] == pytest.approx(wobbe / 1e6, rel=1e-4)
    for draw in (gasjax.plot.shares, gasjax.plot.quality):
        assert draw(result, ax=Figure().add_subplot()).lines[0].get_ydata().max() == pytest.approx(
            20
        )
    ax = gasjax.plot.network(result, color="hydrogen", time=2 * HOUR, ax=Figure().add_subplot())
    assert {"well: 20.00 %", "town: 0.00 %"} <= {one.get_text() for one in ax.texts}
    assert result.to_frame()["share_hydrogen:town"].max() == pytest.approx(0.2)


@pytest.mark.slow
def test_a_run_goes_on_from_a_saved_one_with_the_gas_that_is_under_way(tmp_path):
    gasjax.simulate(slug().replace(horizon="5 h")).save(tmp_path / "morning.nc")
    nodes = {"well": {"gas": None}, "town": {"demand": 60}}
    later = slug().replace(horizon="11 h", nodes=nodes, initial=tmp_path / "morning.nc")
    gasjax.save(later, tmp_path / "later.toml")
    found = run(gasjax.load(tmp_path / "later.toml"), dt=60, dx=250)
    times = found.times[found.share[:, 1, 1] > 0.1] / HOUR + 5
    np.testing.assert_allclose(times[[0, -1]], [7.490, 9.273], atol=0.05)
    assert found.pressure[-1, 1] / BAR == pytest.approx(49.781, abs=0.03)


@pytest.mark.slow
def test_a_periodic_day_has_the_pulse_of_the_day_before():
    case = slug().replace(horizon="6 h", initial="periodic", nodes={"town": {"demand": 50}})
    found = run(case, dt=60, dx=250)
    flows = np.column_stack([found.flow[:, 0], found.outflow[:, 0]])
    well, town = found.weights @ (flows * by_mass(found.share[..., 1]))
    assert town == pytest.approx(well, rel=5e-3) and found.share[:, 1, 1].max() > 0.199


def test_init_offers_the_heat_transfer_and_the_temperatures_of_gaslib(data, tmp_path):
    stem = data / "gaslib/GasLib-582/GasLib-582"
    init([stem.with_suffix(".net"), stem.with_suffix(".scn")], tmp_path / "case.toml")
    lines = (tmp_path / "case.toml").read_text().splitlines()
    offers = ("#[heat]", "#transfer", ".temperature =", ".transfer =")
    taken = [
        line[1:] if line[:1] == "#" and any(one in line for one in offers) else line
        for line in lines
    ]
    (tmp_path / "warm.toml").write_text("\n".join(taken))
    case = gasjax.load(tmp_path / "warm.toml")
    assert case.heat.transfer == 2 and len({node.temperature for node in case.nodes.values()}) > 2
