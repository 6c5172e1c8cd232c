"""An estimate as the start of another case."""

import jax
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gasjax
from gasjax import InputError
from gasjax.cli import app
from gasjax.formats import dumps, loads
from gasjax.network.variants import written_out
from gasjax.report.outages import verdict
from tests.reference.twins import pressure_meter

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def evening(today):
    return today.onward(horizon="2 h")


def test_the_rest_of_the_day_has_the_cases_own_series(today, evening):
    whole = gasjax.load("metered")
    assert today.onward().horizon == 12 * 3600 and str(evening.start) == "2027-01-18 18:00:00"
    assert evening.nodes["city"].demand.at(7200.0) == whole.nodes["city"].demand.at(14 * 3600.0)
    assert loads(dumps(evening)) == evening and loads(dumps(evening)).inputs == evening.inputs


def test_it_has_to_begin_when_the_estimate_ends(today):
    with pytest.raises(InputError, match='set start = "2027-01-18 18:00"'):
        gasjax.load("metered").replace(initial=today)


def test_a_forecast_draws_its_starts_and_frictions_from_the_estimate(today, evening):
    """Its inputs are standard normal, so a variance is the sum of the squared slopes."""
    with jax.enable_x64():
        simulator = gasjax.Simulator(evening, dt=600, dx=1e4, model="euler")
        slopes = np.asarray(jax.jacfwd(lambda y: simulator(y=y).pressure)(simulator.y))
        np.testing.assert_allclose(simulator.pipes.friction_ratio, today.pipes["friction_ratio"])
        mean = np.asarray(simulator().pressure)
    value, std = today.nodes.to_numpy().T
    np.testing.assert_allclose(mean[0] / 1e5, value, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(slopes[0], axis=-1) / 1e5, std, atol=0.002, rtol=0.03)
    # Both engines, and the adjoint through the start, agree.
    y, fixed = np.eye(len(evening.inputs))[0], {"dt": 600, "dx": 1e4, "model": "euler"}
    up, down = (
        gasjax.simulate(evening, at=side * y, gradient=True, **fixed) for side in (0.1, -0.1)
    )
    moved = (up.dataset["pressure"] - down.dataset["pressure"]) / 0.2
    np.testing.assert_allclose(moved, slopes[..., 0] / 1e5, atol=1e-5)
    slope = np.mean([one.gradient["uncertain"]["estimate[1]"] for one in (up, down)])
    assert slope == pytest.approx((up.objective - down.objective) / 0.2, rel=1e-3)


def test_the_demands_go_on_from_the_estimate_and_fade_to_the_cases(today):
    rest, times = today.onward(), np.linspace(0, 12 * 3600, 97)
    for case in (rest, loads(dumps(rest))):
        solved = written_out(case)
        for id, last in today.demands.iloc[-1].items():
            stated = rest.nodes[id].demand.at(times)
            share = last / stated[0] - 1
            expected = stated * (1 + share * np.exp(-times / 10800))
            assert abs(share) > 0.01
            np.testing.assert_allclose(solved.nodes[id].demand.at(times), expected, abs(share) / 50)
        assert written_out(solved) == solved


def test_a_case_that_knows_better_keeps_its_demand(today):
    rest, last = today.onward(), today.demands["city"].iloc[-1]
    stated = float(rest.nodes["city"].demand.at(0.0))
    for share, first in ((0.5, 1.0), (1.0, 1.0), (3.0, 3.0), (-2.0, -1.0)):
        demand = stated + share * (last - stated)
        solved = written_out(rest.replace(nodes={"city": {"demand": demand}})).nodes["city"].demand
        assert solved.at([0, 1e6]) == pytest.approx([stated + first * (last - stated), demand])
    assert written_out(rest.replace(estimate={"demand": 0})).nodes == rest.nodes


def test_nominations_in_steps_keep_their_ramps(today):
    rest = today.onward()
    first = float(rest.nodes["city"].demand.at(0.0))
    share = today.demands["city"].iloc[-1] / first - 1
    steps = gasjax.Series([0, 3600], [first, first / 2], steps=True)
    solved = written_out(rest.replace(nodes={"city": {"demand": steps}})).nodes["city"].demand
    times = np.array([3450.0, 3600.0, 3750.0])
    expected = first * np.array([1, 0.75, 0.5]) * (1 + share * np.exp(-times / 10800))
    np.testing.assert_allclose(solved.at(times), expected, abs(share) / 50)


def test_the_next_estimate_does_not_count_the_deviations_twice(example):
    readings = example.readings(1)
    first = gasjax.estimate("metered", readings[:"2027-01-18 17:00"])
    by_initial, by_after = (
        gasjax.estimate(first.onward(), readings),
        gasjax.estimate("metered", readings, after=first),
    )
    np.testing.assert_allclose(by_initial.demands, by_after.demands, rtol=1e-6)


def test_a_source_that_lies_off_its_case_sends_no_jump_into_the_forecast(example):
    case = example.case.replace(
        horizon="14 h",
        nodes={"border": {"pressure": "54.2 bar"}},
        meters={"PT_border": pressure_meter("border")},
    )
    readings = example.readings(3)
    readings["PT_border"] = 55 + 0.02 * np.random.default_rng(1).standard_normal(len(readings))
    found = gasjax.estimate(case, readings)
    day = gasjax.simulate(found.onward()).dataset
    np.testing.assert_allclose(day["pressure"].sel(node="border"), 55, atol=0.03)
    supply = day["flow"].sel(edge="import").interp(time=np.linspace(0, 300, 11))
    np.testing.assert_allclose(supply, example.exact["FT_border"].iloc[-1], rtol=0.03)


MINE = """# Checked with the control room
format = 1
start = "2027-01-18 06:00"
horizon = "12 h"
gas = { temperature = "10 °C", gas_constant = "480 J/kg/K" }
{sheet}
[nodes]
well.pressure = [["06:00", "59 barg"], ["16:00", "60 barg"]]  # by contract
town = { pressure_min = "40 barg"{demand} }

[pipes]
line = { from = "well", to = "town", length = "50 km", diameter = "0.5 m", friction_factor = 0.01 }

[meters]
F = { node = "town", quantity = "demand", unit = "kg/s", std = "0.5 %" }
"""
SHEET = '[[csv]]\nfile = "demands.csv"\nquantity = "demand"\n'


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2027-01-18 06:00", "2027-01-18 08:00", freq="10min", name="time")
    pd.DataFrame({"F": 33 + 0.1 * np.sin(np.arange(13))}, times).to_csv("read.csv")

    def run(options, demand=', demand = "30 kg/s"', sheet="", horizon="12 h"):
        text = MINE.replace("{demand}", demand).replace("{sheet}", sheet).replace("12 h", horizon)
        (tmp_path / "mine.toml").write_text(text, "utf-8")
        words = f"estimate mine.toml read.csv {options}".split()
        CliRunner().invoke(app, words, catch_exceptions=False)

    return run


@pytest.mark.parametrize("times", [None, ("2027-01-18 06:00", "2027-01-18 18:00"), ("0 h", "12 h")])
def test_the_onward_case_is_the_users_own_text(run, tmp_path, times):
    if times:
        rows = "time,town [kg/s]\n{},30\n{},42\n".format(*times)
        (tmp_path / "demands.csv").write_text(rows, "utf-8")
    keys = {"demand": "", "sheet": SHEET} if times else {}
    for _ in range(2):  # it replaces its own file
        run("--onward later.toml", **keys)
    text, later = (tmp_path / "later.toml").read_text("utf-8"), gasjax.load("later.toml")
    assert text.startswith("# Checked") and 'horizon = "18:00"' in text
    assert '[["2027-01-18 06:00", "59 barg"], ["16:00", "60 barg"]]  # by contract' in text
    assert ("demands.csv" in text) == bool(times and "2027" in times[0])
    assert later.horizon == 36000 and later.nodes["town"].demand.at(0.0) == (32 if times else 30)
    assert written_out(later).nodes["town"].demand.at(0.0) == pytest.approx(33, abs=0.3)


def test_the_onward_case_replaces_no_other_and_is_refused_before_the_fit(run, monkeypatch):
    monkeypatch.setattr(gasjax, "estimate", None)
    gasjax.save(gasjax.load("metered"), "kept.toml")
    with pytest.raises(InputError, match="not an earlier output of this kind"):
        run("--onward kept.toml")
    with pytest.raises(InputError, match="both name one file"):
        run("--onward new.toml --save new.toml")
    with pytest.raises(InputError, match="the case ends with the readings"):
        run("--onward new.toml", horizon="2 h")


def without_the_link(evening, least, **options):
    """The city has the only limit [bar]."""
    nodes = {id: {"pressure_min": None, "pressure_max": None} for id in evening.nodes}
    case = evening.replace(nodes=nodes | {"city": {"pressure_min": 1e5 * least}})
    return gasjax.outages(case, only=["link"], at_time="30 min", **options)


def test_outages_draw_their_starts_and_frictions_from_the_estimate(evening):
    """A limit that lies 0.3 standard deviations off is broken with a chance of 38 %."""
    (far,) = without_the_link(evening, 20).table.itertuples()
    assert far.risk == 0 and np.isnan(far.earliest_violation_s)
    result = without_the_link(evening, 20 + far.least_margin - 0.3 * far.least_margin_std)
    (row,) = result.table.itertuples()
    assert np.isnan(row.first_violation_s) and row.risk == pytest.approx(0.38, abs=0.1)
    assert 1800 < row.earliest_violation_s < row.latest_violation_s <= 7200
    assert 'the loss of "link" may do harm all the same' in verdict(result)


@pytest.mark.campaign
def test_the_scatter_of_a_margin_is_that_of_the_estimates_modes(evening):
    (mean,) = without_the_link(evening, 20).table.itertuples()
    each = (without_the_link(evening, 20, at=y).table for y in np.eye(len(evening.inputs)))
    slopes = [one["least_margin"][0] - mean.least_margin for one in each]
    assert mean.least_margin_std == pytest.approx(np.linalg.norm(slopes), rel=0.2)


def test_a_friction_ratio_is_a_factor_on_the_friction():
    case = gasjax.load("metered").replace(horizon="1 h")
    changes = {"friction_ratio": 1.5}, {"friction_factor": 1.5 * 0.011}
    first, second = (gasjax.simulate(case.replace(pipes={"trunk": one})).nodes for one in changes)
    np.testing.assert_allclose(first, second, atol=1e-3)


@pytest.mark.campaign
def test_every_verb_starts_from_it(today, evening):
    """The limit is the mean day's lowest pressure. That bends along the ring's frictions, so the
    risk is not a half, but that of a parabola in each input."""

    def least(y):
        day = gasjax.simulate(evening, at=y, dt=300, dx=5e3, model="euler")
        return day.nodes.loc["city", "pressure_min_bar"]

    axes = np.eye(len(evening.inputs))
    up, down = (np.array(list(map(least, side * axes))) - least(0 * axes[0]) for side in (1, -1))
    ys = np.random.default_rng(0).standard_normal((10**5, len(axes)))
    risk = np.mean(ys @ (up - down) + ys**2 @ (up + down) < 0)
    lowest = gasjax.simulate(evening, pressure_tol=0.001).nodes.loc["city", "pressure_min_bar"]
    control = {"compressor": "station", "min": "60 bar", "max": "70 bar", "times": [0, "2 h"]}
    case = evening.replace(
        nodes={"city": {"pressure_min": 1e5 * lowest}},
        optimize={"controls": [control], "probability": 0.9, "end_linepack": "free"},
    )
    assert gasjax.quantify(case).violation["city"]["below"] == pytest.approx(risk, abs=0.05)
    assert gasjax.sweep(case, samples=256).joint_violation == pytest.approx(risk, abs=0.1)
    assert gasjax.outages(case, only=["pipes"]).converged and gasjax.optimize(case).converged
    hole = {"pipe": "south", "position": "10 km", "diameter": "20 mm"}
    assert gasjax.simulate(case.replace(leaks={"hole": hole})).converged
