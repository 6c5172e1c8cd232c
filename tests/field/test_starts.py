"""Periodic starts, and those from a saved simulation."""

import jax
import numpy as np
import pytest

import gasjax
from tests.field.cases import BAR, FIXED, HOUR, assert_gradient, line, uncertain
from tests.interface.surface import STORED
from tests.network.cases import assert_names, link, refusal
from tests.solver import runs

DAY = [[0, 24.0], [2 * HOUR, 42.0], [4 * HOUR, 40.0], [6 * HOUR, 30.0]]


def day(days=1, **changes):
    """Six hours whose end does not fit their beginning, once or several times over."""
    demand = DAY
    if days > 1:  # a ramp of five minutes joins them, as it does the ends of a period
        times = [150, 2 * HOUR, 4 * HOUR, 6 * HOUR - 150]
        flows = np.interp(times, *np.transpose(DAY))
        points = list(zip(times, flows, strict=True))
        demand = [[t + 6 * HOUR * k, q] for k in range(days + 1) for t, q in points]
    case = line({"demand": demand}, horizon=days * 6 * HOUR, ratio=1.3, caps={"power": 1.6e6})
    return case.replace(pipes={"main": {"length": 8e4}}, **changes)


@pytest.mark.slow
def test_a_periodic_day_is_what_many_days_settle_to():
    run = gasjax.simulate(day(initial="periodic"))
    first, last = run.to_dict()["linepack_kg"].values()
    assert run.converged and first == pytest.approx(last, rel=1e-8)
    fine = {"dt": 60, "dx": 2000, "model": "euler", "padding": "generous"}
    sixth, seventh = (runs.run(day(days), **fine).solution for days in (6, 7))
    assert run.objective == pytest.approx(seventh.objective - sixth.objective, rel=2e-4)
    np.testing.assert_allclose(run.dataset["pressure"][0], seventh.pressure[-1] / BAR, atol=0.02)
    assert abs(run.objective / gasjax.simulate(day()).objective - 1) > 0.01


def with_cavern(**keys):
    return day(initial="periodic").replace(
        nodes={"cavern": {"volume": 1e4, **keys}},
        compressors={"fill": link("inlet", "cavern", flow=1.0)},
    )


@pytest.mark.slow
def test_a_store_that_only_fills_has_no_period():
    with pytest.raises(gasjax.SimulationError, match=r'(?s)no periodic state.*"cavern"'):
        gasjax.simulate(with_cavern(), **FIXED)


@pytest.mark.slow
def test_a_cavern_begins_a_period_at_its_initial_pressure_and_says_if_it_ends_elsewhere():
    case = with_cavern(initial_pressure=70 * BAR)
    run = gasjax.simulate(case, **FIXED)
    first, last = run.to_dict()["linepack_kg"].values()
    ends = run.dataset["pressure"][[0, -1]]
    assert ends.sel(node="cavern")[0] == pytest.approx(70)
    assert last - first == pytest.approx(6 * HOUR)
    np.testing.assert_allclose(*ends.drop_sel(node="cavern"), rtol=1e-7)
    assert "cannot repeat" in " ".join(run.warnings)
    assert_gradient(uncertain(case))


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    """The first three hours, saved, and the case of the rest."""
    path = tmp_path_factory.mktemp("halves") / "morning.nc"
    morning = gasjax.simulate(day(horizon=3 * HOUR))
    morning.save(path)
    rest = {"town": {"demand": [[t - 3 * HOUR, q] for t, q in DAY]}}
    return morning, day(horizon=3 * HOUR, nodes=rest, initial=path), path


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"dx": 300.0, "dt": 60.0}, {"dx": 5000.0}])
def test_a_run_that_is_resumed_on_any_grid_agrees_with_an_unbroken_one(halves, options):
    morning, afternoon, _ = halves
    whole, resumed = gasjax.simulate(day(), rtol=1e-6), gasjax.simulate(afternoon, **options)
    np.testing.assert_allclose(resumed.dataset["pressure"][0], morning.nodes.pressure_final_bar)
    np.testing.assert_allclose(
        resumed.nodes.pressure_final_bar, whole.nodes.pressure_final_bar, atol=0.02
    )
    assert morning.objective + resumed.objective == pytest.approx(whole.objective, rel=1e-4)
    assert resumed.dataset["linepack"][0] == pytest.approx(
        morning.dataset["linepack"][-1].item(), rel=1e-4
    )


@pytest.mark.slow
def test_the_state_goes_with_the_case(halves, tmp_path):
    morning, afternoon, path = halves
    assert afternoon.replace(initial=morning) == afternoon
    gasjax.simulate(afternoon, **FIXED).save(tmp_path / "run.nc")
    assert gasjax.load_result(tmp_path / "run.nc").case == afternoon
    gasjax.save(afternoon.replace(initial="periodic"), path.with_name("case.toml"))
    text = path.with_name("case.toml").read_text()
    path.with_name("case.toml").write_text(text.replace("periodic", path.name))
    assert gasjax.load(path.with_name("case.toml")) == afternoon


def test_starts_that_do_not_fit_are_refused(halves):
    *_, path = halves
    assert_names(refusal(day, initial="periodical"), "initial", '"periodic"')
    assert_names(refusal(day, initial="none.nc"), "none.nc", "does not exist")
    assert_names(refusal(day, initial=STORED / "study-1.nc"), "uq", "simulate")
    more = {"spur": link("town", "farm")}
    assert_names(refusal(day, initial=path, short_pipes=more), "morning.nc", '"farm"')


@pytest.fixture(params=["periodic", "saved"])
def started(request, halves):
    return uncertain(day(initial="periodic") if request.param == "periodic" else halves[1])


@pytest.mark.slow
def test_gradients(started):
    assert_gradient(started)


@pytest.mark.slow
def test_jax_differentiates_both(started):
    """The verb has a cap that is never met, with which it needs no further program."""
    far, none = (
        started.replace(compressors={"unit": {"caps": caps}}) for caps in ({"power": 1e8}, None)
    )
    run = gasjax.simulate(far, at=[0.3], gradient=True, **FIXED)
    simulator = gasjax.Simulator(none, grid=run.grid)
    with jax.enable_x64():
        both = jax.jit(jax.value_and_grad(lambda y: simulator(y=y).objective))
        value, slope = both(np.array([0.3]))
    assert (value, slope[0]) == pytest.approx(
        (run.objective, run.gradient["uncertain"]["y"]), rel=1e-5
    )


@pytest.mark.slow
def test_studies_take_both(started):
    case = started.replace(compressors={"unit": {"caps": None, "non_return": True}})
    limit = gasjax.simulate(case).nodes.pressure_min_bar["town"] * BAR
    case = case.replace(nodes={"town": {"pressure_min": limit}})
    study, swept = gasjax.quantify(case), gasjax.sweep(case, samples=128)
    assert [study.joint_violation, swept.joint_violation] == pytest.approx([0.5, 0.5], abs=0.03)
    assert study.mean == pytest.approx(swept.mean, rel=1e-3)
    control = {"compressor": "unit", "times": [0], "min": 1.0, "max": 1.6}
    best = gasjax.optimize(
        case.replace(optimize={"probability": 0.9, "controls": [control]}), samples=256
    )
    assert best.feasible and best.probability < 0.96 and best.mean > study.mean
