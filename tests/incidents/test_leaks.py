"""Holes, against the closed forms of a nozzle and of a blowdown."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad

import gasjax
from gasjax.formats import dumps, loads
from gasjax.formats.case.editor import rewrite
from gasjax.network.holes import with_holes_at_nodes
from tests.blends import cases as blends
from tests.field.cases import BAR, FIXED, HOUR, RT, final, line, pipe, resistance
from tests.network.cases import GAS

GAMMA, AIR, VOLUME = 1.296, 101325.0, 500.0
CHOKED = (2 / (GAMMA + 1)) ** ((GAMMA + 1) / (2 * (GAMMA - 1)))
HOLE = {"pipe": "main", "position": "10 km", "diameter": "40 mm"}


def released(pressure, diameter):
    area, r = 0.8 * np.pi / 4 * diameter**2, AIR / pressure
    if r <= (2 / (GAMMA + 1)) ** (GAMMA / (GAMMA - 1)):
        return area * pressure * np.sqrt(GAMMA / RT) * CHOKED
    drop = r ** (2 / GAMMA) - r ** ((GAMMA + 1) / GAMMA)
    return area * pressure * np.sqrt(2 * GAMMA / (GAMMA - 1) / RT * drop)


TAU = VOLUME / RT / (released(60 * BAR, 0.05) / (60 * BAR))


def vessel(horizon, **leak):
    return gasjax.Case(
        horizon=horizon,
        gas=GAS,
        nodes={"tank": {"volume": VOLUME, "initial_pressure": 60 * BAR}},
        leaks={"vent": {"node": "tank", "diameter": 0.05} | leak},
    )


def test_a_blowdown_chokes_and_later_stops_choking():
    run = gasjax.simulate(vessel(7 * TAU), pressure_tol=0.001)
    times, found = run.dataset["time"].values, run.dataset["pressure"].values[:, 0]
    chokes = times < 3.4 * TAU
    np.testing.assert_allclose(found[chokes], 60 * np.exp(-times[chokes] / TAU), rtol=1e-3)
    until = quad(lambda p: VOLUME / RT / released(p, 0.05), 1.1 * BAR, 60 * BAR, points=[1.85e5])[0]
    assert run.time_to("tank", "1.1 bar") == pytest.approx(until, rel=1e-3)
    assert run.to_dict()["released_kg"] == pytest.approx((60 * BAR - AIR) * VOLUME / RT, rel=1e-4)
    assert np.isnan(run.time_to("tank", "0.9 bar"))
    vent = run.to_dict()["leaks"]["vent"]
    assert abs(vent["flow_max_kg_s"] - released(60 * BAR, 0.05)) <= vent["flow_max_error_kg_s"]


def test_a_closed_line_is_blown_down_from_rest():
    nodes = {"north": {"initial_pressure": 60 * BAR}}
    case = vessel(HOUR).replace(
        nodes=nodes | {"tank": None},
        pipes={"a": pipe("north", "south", 4e3)},
        leaks={"vent": {"node": "south"}},
    )
    run, volume = gasjax.simulate(case, pressure_tol=0.1), 4e3 * np.pi / 16
    assert run.dataset["pressure"][0].values == pytest.approx([60, 60])
    assert final(run, "north") == pytest.approx(
        60 * BAR * np.exp(-HOUR / TAU * VOLUME / volume), rel=0.01
    )


def test_a_hole_along_a_pipe_cuts_it():
    case = line().replace(leaks={"hole": HOLE}, zones={"east": {"pipes": ["main"]}})
    assert loads(dumps(case)) == case and len(case.pipes) == 2
    run = gasjax.simulate(case, **FIXED)
    lost = final(run, "main") - final(run, "main beyond hole")
    assert lost == pytest.approx(released(final(run, "hole"), 0.04), rel=1e-6)
    squares = resistance(5e4) * (30 + lost) ** 2 + resistance(3e4) * 30**2
    assert final(run, "town") == pytest.approx(np.sqrt((50 * BAR) ** 2 - squares), rel=1e-6)
    assert run.case.zones["east"].pipes == ("main", "main beyond hole")


def test_it_opens_at_its_time_also_in_a_day_that_was_saved_without_it():
    before = gasjax.simulate(line(horizon=HOUR), **FIXED)
    case = line(horizon=HOUR).replace(
        initial=before, start="2027-01-18 06:00", leaks={"hole": HOLE | {"open": [["06:30", True]]}}
    )
    run = gasjax.simulate(case, **FIXED)
    assert run.events.query("id == 'hole'").to_numpy().tolist() == [["hole", "leaking", 1800, 3600]]
    data = run.dataset
    np.testing.assert_allclose(
        data["pressure"].sel(node="town", time=1800), final(before, "town") / BAR, atol=5e-3
    )
    balance = (
        data["duration"] @ (data["flow"].sel(edge="feed") - 30)
        + data["linepack"][0]
        - data["linepack"][-1]
    )
    assert run.released.loc["hole"].item() == pytest.approx(float(balance), rel=1e-5)
    assert gasjax.table(run)["hole released [kg/s]"][0] == pytest.approx(
        float(balance) / HOUR, rel=0.03
    )


@pytest.mark.parametrize("dt", [60.0, 150.0, 600.0])
def test_a_section_runs_empty_on_any_steps(dt):
    run = gasjax.simulate(vessel(2 * HOUR, diameter=0.15), dt=dt, scheme="box")
    assert final(run, "tank") == pytest.approx(AIR, abs=1.0)
    assert run.events.to_numpy().tolist() == [["vent", "leaking", 0, 2 * HOUR]]


def test_a_state_with_a_hole_needs_that_hole():
    case = line(horizon=HOUR).replace(leaks={"hole": HOLE})
    before = gasjax.simulate(case, **FIXED)
    repaired = gasjax.simulate(
        case.replace(initial=before, leaks={"hole": {"open": False}}), **FIXED
    )
    assert repaired.dataset["linepack"][0] == pytest.approx(before.dataset["linepack"][-1].item())
    for leaks in ({"hole": None}, {"second": HOLE | {"position": "20 km"}}):
        with pytest.raises(gasjax.InputError, match='has the pipe "main" cut at "hole"'):
            case.replace(initial=before, leaks=leaks)


def test_a_saved_schedule_leaves_the_pipe_whole(tmp_path):
    (tmp_path / "a.toml").write_text(dumps(line(ratio=1.1).replace(leaks={"hole": HOLE})))
    solved = with_holes_at_nodes(gasjax.load(tmp_path / "a.toml"))
    rewrite(solved.replace(compressors={"unit": {"ratio": 1.2}}), tmp_path / "b.toml")
    saved = gasjax.load(tmp_path / "b.toml")
    assert saved.leaks["hole"].pipe == "main" and saved.compressors["unit"].ratio.values == (1.2,)


def test_the_gradient_by_its_size():
    with jax.enable_x64():
        simulator = gasjax.Simulator(vessel(TAU), dt=5.0, dx=1e3, model="semilinear")
        slopes = jax.grad(lambda own: simulator.run(own).pressure[-1, 0])(simulator.parameters)
    assert slopes.leak_diameter["vent"][0] == pytest.approx(-2 * 60 * BAR / np.e / 0.05, rel=1e-3)


@pytest.mark.campaign
def test_its_size_and_its_time_can_be_uncertain():
    """The limit is reached after TAU if the hole has its stated size."""
    limit = {"tank": {"pressure_min": 60 * BAR / np.e}}
    size = {"name": "size", "leaks": ["vent"], "diameter": "10 mm"}
    study = gasjax.quantify(vessel(TAU / 1.1**2).replace(nodes=limit, uncertain=[size]))
    assert study.joint_violation == pytest.approx(
        0.25, abs=float(study.dataset["joint_violation_error"])
    )
    time = {"name": "time", "outage": "vent", "probability": 0.2}
    study = gasjax.quantify(vessel(4 * TAU, open=False).replace(nodes=limit, uncertain=[time]))
    assert study.joint_violation == pytest.approx(
        0.15, abs=float(study.dataset["joint_violation_error"])
    )


@pytest.mark.campaign
def test_studies_tell_the_gas_that_is_released(tmp_path):
    def lost(y):
        return 60 * BAR * VOLUME / RT * (1 - np.exp(-((1 + 0.2 * y) ** 2)))

    case = vessel(TAU).replace(uncertain=[{"name": "y", "leaks": ["vent"], "diameter": "10 mm"}])
    swept = gasjax.sweep(case, samples=64, dt=10.0)
    swept.save(tmp_path / "sweep.nc")
    rows = gasjax.load_result(tmp_path / "sweep.nc").to_frame()
    np.testing.assert_allclose(rows["released_kg:vent"], lost(rows["y"]), rtol=1e-3)
    for result in (swept, gasjax.quantify(case)):
        mean = result.to_dict()["released_kg"]["mean"]
        assert mean == pytest.approx(quad(lost, -1, 1)[0] / 2, rel=2e-3)
        assert result.released["mean_kg"]["vent"] == pytest.approx(mean)
        assert "Released gas" in gasjax.report_html(result)
    certain = gasjax.quantify(vessel(TAU))
    assert certain.released["mean_kg"]["vent"] == pytest.approx(lost(0), rel=2e-3)


@pytest.mark.campaign
def test_the_gas_that_is_released_is_told_by_gas():
    nodes = {"well": {"pressure": 50 * BAR, "gas": {"hydrogen": 0.2}}, "town": {"demand": 10.0}}
    case = blends.real(
        nodes, HOUR, pipes={"main": blends.pipe("well", "town")}, leaks={"hole": HOLE}
    )
    run = gasjax.simulate(case)
    lost = run.released.loc["hole"]
    assert lost["hydrogen"] / lost["methane"] == pytest.approx(0.25 * 2.016 / 16.043, rel=1e-3)
    assert lost.sum() == pytest.approx(HOUR * (final(run, "main") - 10), rel=1e-4)
    uncertain = case.replace(uncertain=[{"name": "y", "nodes": ["town"], "demand": 0.1}])
    for result in (gasjax.quantify(uncertain), gasjax.sweep(uncertain, samples=8, dt=600.0)):
        means = result.released_by_gas["mean_kg"]
        assert means.to_dict() == pytest.approx(lost.to_dict(), rel=1e-3)
        assert result.to_dict()["released_kg"]["gases"]["hydrogen"]["mean"] == means["hydrogen"]
        assert "of which" in gasjax.report_html(result)
    assert result.to_frame()["gas_released_kg:hydrogen"].mean() == pytest.approx(means["hydrogen"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"position": "50 km"}, "beyond the pipe's length"),
        ({"position": None}, 'has a "position"'),
        ({"pipe": "mian"}, "unknown pipe"),
        ({"open": "06:10"}, r'write \[\["06:10", true\]\]'),
        ({"pipe": ["main", "feed"]}, "takes one name.*repeat the whole entry"),
    ],
)
def test_it_is_refused(changes, words):
    with pytest.raises(gasjax.InputError, match=words):
        line().replace(leaks={"hole": HOLE | changes})
