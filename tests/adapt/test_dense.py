"""Meter data: the steps follow the tolerance, the mass is exact, and spikes are seen."""

import jax
import numpy as np
import pytest

import gasjax
from tests.adapt import characteristics
from tests.effort import shared_out
from tests.reference import integrate
from tests.solver.networks import BAR, HOUR, link, network, pipe


def readings(mean, swing, hours, noise=5e-4, every=60.0):
    times = np.arange(0, hours * HOUR + 1, every)
    scatter = np.random.default_rng(0).normal(1, noise, len(times))
    return np.column_stack([times, (mean + swing * np.sin(times * np.pi / (12 * HOUR))) * scatter])


def metered(hours, quantity="demand", values=None, noise=5e-4, **tables):
    """A line with a station, in which one quantity has a value every minute."""
    given = {"demand": 40.0, "pressure": 55 * BAR, "pressure_jump": 10 * BAR}
    swing = {"demand": 10.0, "pressure": BAR, "pressure_jump": 2 * BAR}[quantity]
    values = readings(given[quantity], swing, hours, noise) if values is None else values
    given[quantity] = values.tolist()
    wall = {"diameter": 0.6, "friction_factor": 0.012}
    return network(
        hours * HOUR,
        nodes={"well": {"pressure": given["pressure"]}, "town": {"demand": given["demand"]}},
        pipes={"feed": pipe("well", "s", 40e3, **wall), "line": pipe("d", "town", 72e3, **wall)},
        compressors={"unit": link("s", "d", pressure_jump=given["pressure_jump"])},
        **tables,
    )


def test_a_week_by_the_minute_takes_fewer_steps_than_a_third_of_its_points():
    result = gasjax.simulate(metered(7 * 24))
    assert result.converged
    assert len(result.grid.times) < 7 * 24 * 60 / 3


@pytest.mark.parametrize(
    ("quantity", "noise"),
    [
        ("demand", 0.03),
        *(
            pytest.param(*own, marks=pytest.mark.slow)
            for own in [("demand", 5e-4), ("pressure", 2e-4), ("pressure_jump", 1e-3)]
        ),
    ],
)
def test_the_pressures_meet_the_tolerance(quantity, noise):
    case = metered(6, quantity, noise=noise)
    result = gasjax.simulate(case, model="semilinear")
    assert result.converged
    assert characteristics.worst_error(case, result, dx=1000) <= 0.02


NOISES = [("demand", 0.02), ("pressure", 2e-4), ("pressure_jump", 1e-3)]


@pytest.mark.parametrize(("quantity", "noise"), shared_out(NOISES, slow=NOISES[2:]))
def test_the_objective_meets_the_tolerance(quantity, noise):
    case = metered(3, quantity, noise=noise)
    expected = integrate.solve(case, longest_step=600.0, tolerance=10.0).objective
    for rtol in (1e-3, 1e-4, 1e-5, 1e-6):
        result = gasjax.simulate(case, rtol=rtol, pressure_tol="off")
        assert result.converged
        assert result.objective == pytest.approx(expected, rel=rtol)


@pytest.mark.parametrize("height", shared_out([20.0, -20.0, 1.5], [1.5], [20.0, -20.0]))
def test_a_spike_of_one_reading_is_seen(height):
    values = readings(40.0, 0.0, 6)
    values[217, 1] += height
    case = metered(6, values=values)
    result = gasjax.simulate(case, model="semilinear")
    assert result.converged
    assert len(result.grid.times) < len(values)
    assert characteristics.worst_error(case, result, dx=1000) <= 0.02


@pytest.mark.parametrize("scheme", ["box", "box2"])
def test_the_mass_taken_is_the_integral_of_the_series(scheme):
    """Behind a closed valve, it all comes out of the linepack."""
    values = readings(1.0, 0.5, 6, noise=0.02)
    case = network(
        6 * HOUR,
        nodes={"well": {"pressure": 60 * BAR}, "town": {"demand": values.tolist()}},
        valves={"gate": link("well", "head", open=[[0, True], [HOUR, False]])},
        pipes={"line": pipe("head", "town")},
    )
    linepack = gasjax.simulate(case, scheme=scheme, pressure_tol=0.1).dataset["linepack"]
    assert linepack.size < len(values)
    linepack = linepack.sel(time=slice(HOUR, None))
    times = np.union1d(values[60:, 0], linepack["time"])
    flow = np.interp(times, *values.T)
    taken = np.append(0, np.cumsum(np.diff(times) * (flow[1:] + flow[:-1]) / 2))
    expected = np.interp(linepack["time"], times, taken)
    np.testing.assert_allclose(linepack[0] - linepack, expected, atol=1e-3)


@pytest.mark.slow
def test_the_gradient_by_a_dense_set_point_is_that_of_finite_differences():
    case = metered(6, "pressure_jump")
    result = gasjax.simulate(case, gradient=True)
    assert len(result.grid.times) < 360
    way = np.random.default_rng(1).normal(1, 1, 361)  # [bar]
    with jax.enable_x64():
        simulator = gasjax.Simulator(case, grid=result.grid)
        own = simulator.controls["unit"]
        up, down = (
            float(simulator({"unit": own + k * BAR * way}).objective) for k in (1e-3, -1e-3)
        )
        assert (up + down) / 2 == pytest.approx(result.objective, rel=1e-7)
    slope = way @ result.gradient["controls"]["unit"]
    assert slope == pytest.approx((up - down) / 2e-3, rel=1e-6)


def test_a_grid_with_every_point_still_serves_and_so_does_a_saved_one(tmp_path):
    case = metered(6)
    every = gasjax.Grid.uniform(case, dt=600, dx=4000)
    assert len(every.times) == 361
    first = gasjax.simulate(case)
    assert gasjax.simulate(case, start=every).objective == pytest.approx(first.objective, rel=2e-4)
    first.save(tmp_path / "run.nc")
    again = gasjax.simulate(case, start=gasjax.load_result(tmp_path / "run.nc").grid)
    assert again.objective == pytest.approx(first.objective, rel=1e-12)


@pytest.mark.slow
def test_studies_take_a_dense_spread():
    """The input shifts the demand by a known series, so each sample is a case of its own."""
    spread = readings(4.0, 1.0, 6, noise=0.01)
    entry = {
        "name": "cold",
        "distribution": "uniform",
        "nodes": ["town"],
        "demand": spread.tolist(),
    }
    case = metered(6, uncertain=[entry])
    points, weights = np.polynomial.legendre.leggauss(3)
    shifted = (readings(40.0, 10.0, 6) + y * spread * [0, 1] for y in points)
    mean = (
        weights @ [gasjax.simulate(metered(6, values=v), rtol=1e-5).objective for v in shifted] / 2
    )
    assert gasjax.quantify(case).mean == pytest.approx(mean, rel=1e-4)
    assert gasjax.sweep(case, samples=256).mean == pytest.approx(mean, rel=1e-3)
