"""The files of tests/cases give what their first lines state, and so do their relatives."""

from pathlib import Path

import numpy as np
import pytest

import gasjax
from tests.solver.networks import BAR, HOUR, RT, link, network, pipe, ramp

CASES = Path(__file__).parents[1] / "cases"


def simulate(name, **options):
    return gasjax.simulate(gasjax.load(CASES / f"{name}.toml"), **options)


@pytest.mark.parametrize(
    ("name", "node", "minimum", "final"),
    [
        ("hill", "top", 65.83, 65.83),
        ("idle_loop", "c", 58.57, 58.57),
        ("parallel_units", "town", 51.35, 51.35),
        ("reversal", "mid", 54.03, 63.14),
    ],
)
def test_pressures(name, node, minimum, final):
    result = simulate(name)
    assert result.converged
    assert result.nodes.pressure_min_bar[node] == pytest.approx(minimum, abs=0.02)
    assert result.nodes.pressure_final_bar[node] == pytest.approx(final, abs=0.02)


def test_idle_loop_starts_at_rest():
    np.testing.assert_allclose(simulate("idle_loop").dataset["pressure"][0], 60, rtol=1e-9)


def test_parallel_units_share_equally():
    flow = simulate("parallel_units").dataset["flow"]
    np.testing.assert_allclose(flow.sel(edge=["v1", "v2", "c1", "c2"]), 17.5, rtol=1e-6)


def test_shut_in_part_gets_a_model_with_storage():
    result = simulate("shut_in", pressure_tol=0.1)
    assert result.converged
    assert result.nodes.pressure_min_bar["town"] == pytest.approx(60.2, abs=0.15)
    assert result.nodes.pressure_final_bar["town"] == pytest.approx(69.50, abs=0.02)
    assert result.dataset["model"].sel(pipe="down")[:3].min() > 0


def test_overdrawn_names_the_node_and_the_time():
    """The demand passes the 75 kg/s that the pipe can carry at 1.6 h; the linepack lasts a bit."""
    with pytest.raises(gasjax.SimulationError, match=r'at node "town" after (1\.[7-9]|2\.)\d* h'):
        simulate("overdrawn")


@pytest.mark.parametrize(
    ("name", "words"),
    [("no_reference", r'"[cd]".*pressure = '), ("short_circuit", r'"boost".*"bypass"')],
)
def test_what_the_graph_shows_is_refused_by_name(name, words):
    with pytest.raises(gasjax.InputError, match=words):
        gasjax.load(CASES / f"{name}.toml")


def line(demand, horizon=2 * HOUR, **tables):
    nodes = {"well": {"pressure": 60 * BAR}, "town": {"demand": demand}}
    return network(horizon, nodes=nodes, pipes={"line": pipe("well", "town")}, **tables)


def steady(flow):
    """The pressure [bar] at the end of `line`, without convection."""
    factor = (2 * np.log10(0.5 / 5e-5) + 1.138) ** -2
    return np.sqrt(60e5**2 - factor * 2e4 / 0.5 * RT * (flow / (np.pi * 0.25**2)) ** 2) / BAR


def test_a_steady_state_that_does_not_exist_is_named():
    with pytest.raises(gasjax.SimulationError, match='"town" in the steady state'):
        gasjax.simulate(line(300.0))


def test_pressures_at_odds_across_a_fixed_loss_are_located():
    case = line(10.0).replace(
        nodes={"low": {"pressure": 50 * BAR}},
        resistors={"loss": link("well", "low", pressure_loss=BAR)},
    )
    with pytest.raises(gasjax.SimulationError, match='"low" in the steady state'):
        gasjax.simulate(case)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [1e-3, 1.0])
def test_a_step_in_demand_written_as_a_very_short_ramp(gap):
    result = gasjax.simulate(line([[1800, 20.0], [1800 + gap, 24.0]]))
    assert result.converged
    assert result.nodes.pressure_max_bar["town"] == pytest.approx(steady(20), abs=0.02)
    assert result.nodes.pressure_final_bar["town"] == pytest.approx(steady(24), abs=0.02)


def test_events_a_millisecond_apart():
    case = line(ramp((0.5, 20.0), (1, 30.0))).replace(
        nodes={"well": {"pressure": [[1800.001, 59 * BAR], [3599.999, 60 * BAR]]}}
    )
    result = gasjax.simulate(case)
    assert result.converged
    assert {1800, 1800.001, 3599.999, 3600} <= set(result.grid.times)
    assert result.nodes.pressure_final_bar["town"] == pytest.approx(steady(30), abs=0.02)


def test_a_result_survives_its_file_and_its_grid_starts_another_run(tmp_path):
    case = line(ramp((0.5, 20.0), (1, 30.0)))
    first = gasjax.simulate(case)
    first.save(tmp_path / "run.nc")
    loaded = gasjax.load_result(tmp_path / "run.nc")
    assert loaded.to_dict() == first.to_dict()
    again = gasjax.simulate(loaded.case, start=loaded.grid)
    np.testing.assert_allclose(again.dataset["pressure"], first.dataset["pressure"], rtol=1e-10)
