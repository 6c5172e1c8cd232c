"""Flows at all ends."""

import numpy as np
import pytest

import gasjax
from tests.blends import cases as blends
from tests.field.cases import BAR, FIXED, HOUR, RT, behind, line

VOLUME = 8e4 * np.pi / 4 * 0.5**2


def nominated(supply, horizon=2 * HOUR, **station):
    well = {"supply": supply, "initial_pressure": 50 * BAR}
    return line(horizon=horizon, **station).replace(nodes={"well": well})


def test_flows_that_balance_have_the_steady_state_of_that_pressure():
    run = gasjax.simulate(nominated(30.0), **FIXED)
    town = behind(behind(50 * BAR, 30.0), 30.0) / BAR
    np.testing.assert_allclose(run.nodes.loc["town"], town, rtol=1e-6)


def test_what_is_left_over_packs_all_pipes_alike_from_the_start():
    run = gasjax.simulate(nominated(36.0))
    data = run.dataset
    assert run.converged and data["pressure"].sel(node="well")[0] == pytest.approx(50, abs=1e-5)
    assert data["flow"][0].values == pytest.approx([36, 33, 33], rel=1e-6)
    assert np.ptp(data["linepack"].values) == pytest.approx(6 * 2 * HOUR, rel=1e-6)
    rise = data["pressure"][-1] - data["pressure"][0]
    np.testing.assert_allclose(rise, 6 * 2 * HOUR * RT / VOLUME / BAR, rtol=0.1)


def test_behind_a_regulator_nothing_is_packed():
    case = nominated(36.0, table="control_valves", outlet_pressure=30 * BAR)
    flows = gasjax.simulate(case, **FIXED).dataset["flow"][0]
    assert flows.values == pytest.approx([36, 30, 30], rel=1e-5)


def test_an_uncertain_nomination_has_its_gradient():
    more = {"name": "y", "nodes": ["town"], "demand": 2.0}
    case = nominated(36.0, ratio=1.2).replace(uncertain=[more])
    slope = gasjax.simulate(case, gradient=True, **FIXED).gradient["uncertain"]["y"]
    low, high = (gasjax.simulate(case, at=[h], **FIXED).objective for h in (-1e-3, 1e-3))
    assert slope == pytest.approx((high - low) / 2e-3, rel=1e-5)


@pytest.mark.campaign
def test_a_blend_with_heat_starts_so_too():
    well = {"supply": 12.0, "initial_pressure": 50 * BAR, "gas": {"hydrogen": 0.1}}
    nodes = {"well": well, "town": {"demand": 10.0}}
    run = gasjax.simulate(blends.real(nodes, HOUR, pipes={"main": blends.pipe("well", "town")}))
    assert run.converged and np.ptp(run.dataset["linepack"].values) == pytest.approx(
        2 * HOUR, rel=1e-3
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"nodes": {"town": {"pressure": 40 * BAR}}}, 'is set at "town" already'),
        ({"initial": "periodic"}, "no level that repeats"),
        ({"nodes": {"well": {"initial_pressure": None}}}, 'add an "initial_pressure"'),
    ],
)
def test_it_is_refused(changes, words):
    with pytest.raises(gasjax.InputError, match=words):
        nominated(30.0).replace(**changes)
