"""The solver against closed forms, its orders of convergence, and the conservation of mass."""

import numpy as np
import pytest
from scipy.optimize import brentq

from .networks import BAR, HOUR, RT, link, network, pipe, ramp
from .runs import run

AREA, SOUND = np.pi * 0.25**2, np.sqrt(RT)
SWING = ramp((0, 20.0), (1, 45.0), (2, 30.0))


def line(demand, horizon=HOUR, length=60e3, friction=0.012, height=0.0, gas=None):
    return network(
        horizon,
        gas,
        nodes={"well": {"pressure": 60 * BAR}, "town": {"demand": demand, "height": height}},
        pipes={"line": pipe("well", "town", length, friction_factor=friction)},
    )


def friction_term(flow):
    """∫ ρ dp along the line."""
    return 0.012 * 60e3 * flow**2 / (2 * 0.5 * AREA**2)


def orders(values):
    changes = np.diff(values)
    return np.log2(changes[:-1] / changes[1:])


def test_algebraic_model_meets_its_closed_form_on_one_cell_at_all_times():
    result = run(line(SWING, 3 * HOUR), dx=60e3, model="algebraic")
    flow = np.interp(result.times, *np.transpose(SWING))
    expected = np.sqrt((60 * BAR) ** 2 - 2 * RT * friction_term(flow))
    np.testing.assert_allclose(result.pressure["town"], expected, rtol=1e-10)


def test_algebraic_model_meets_its_closed_form_for_a_real_gas():
    slope = -2e-8
    gas = {"compressibility": "linear", "z_slope": slope}

    def potential(p):
        return (p / slope - np.log1p(slope * p) / slope**2) / RT

    expected = brentq(lambda p: potential(60 * BAR) - potential(p) - friction_term(45), 1e5, 6e6)
    result = run(line(45.0, gas=gas), dx=1e3, model="algebraic")
    np.testing.assert_allclose(result.pressure["town"], expected, rtol=1e-7)


def test_euler_model_meets_the_isothermal_closed_form():
    def excess(p):
        convection = (50 / AREA) ** 2 * np.log(60 * BAR / p)
        return ((60 * BAR) ** 2 - p**2) / (2 * RT) - friction_term(50) - convection

    result = run(line(50.0), dx=1e3)
    np.testing.assert_allclose(result.pressure["town"], brentq(excess, 1e6, 6e6), rtol=1e-7)


def test_still_gas_meets_the_barometric_formula():
    result = run(line(0.0, height=2000.0), dx=1e3)
    expected = 60 * BAR * np.exp(-9.80665 * 2000 / RT)
    np.testing.assert_allclose(result.pressure["town"], expected, rtol=1e-7)


def test_a_sound_wave_has_joukowskys_height_and_the_speed_of_sound():
    case = line([[0, 0.0], [10, 0.01]], horizon=90.0, length=10e3, friction=0.0)
    result = run(case, dt=0.05, dx=125, model="semilinear")
    wave = (result.pressure["town"] - 60 * BAR) / (0.01 * SOUND / AREA)
    np.testing.assert_allclose(np.interp([30, 80], result.times, wave), [-1, 1], atol=5e-3)
    # The middle of the ramp returns inverted, after twice the length.
    echo = result.times >= 30
    returned = result.times[echo][0] + np.trapezoid((1 - wave[echo]) / 2, result.times[echo]) - 5
    assert 2 * 10e3 / returned == pytest.approx(SOUND, rel=1e-3)


@pytest.mark.parametrize(("scheme", "order"), [("box", 1), ("box2", 2)])
def test_order_in_time(scheme, order):
    case = line(SWING, 3 * HOUR)
    finals = [run(case, dt=dt, scheme=scheme).pressure["town"][-1] for dt in (60, 30, 15, 7.5)]
    np.testing.assert_allclose(orders(finals), order, atol=0.1, err_msg=f"{finals=}")


@pytest.mark.parametrize("scheme", ["box", "box2"])
@pytest.mark.parametrize("model", ["semilinear", "euler"])
def test_order_in_space(scheme, model):
    case = line(SWING, 3 * HOUR)
    finals = [
        run(case, dx=60e3 / cells, scheme=scheme, model=model).pressure["town"][-1]
        for cells in (8, 16, 32, 64)
    ]
    np.testing.assert_allclose(orders(finals), 2, atol=0.1, err_msg=f"{finals=}")


def valved_ring():
    return network(
        6 * HOUR,
        {"compressibility": "papay", "critical_pressure": 46 * BAR, "critical_temperature": 190},
        nodes={"well": {"pressure": 60 * BAR}, "town": {"demand": SWING}},
        pipes={"a": pipe("well", "in"), "b": pipe("out", "town"), "c": pipe("town", "gate", 5e4)},
        compressors={"unit": link("in", "out", ratio=ramp((0, 1.1), (5, 1.2)))},
        valves={"gate": link("out", "gate", open=ramp((0, True), (1.5, False), (4, True)))},
    )


def gained(result):
    """The mass flow that enters the network and does not leave it [kg/s]."""
    return result.flow["a"] - np.interp(result.times, *np.transpose(SWING))


@pytest.mark.parametrize("models", [[2], [1], [1, 2, 2, 1, 2]], ids=str)
def test_box_scheme_conserves_mass_also_where_models_change(models):
    result = run(valved_ring(), scheme="box", models=models)
    linepack, added = result.solution.linepack, np.diff(result.times) * gained(result)[1:]
    np.testing.assert_allclose(linepack[1:], linepack[0] + np.cumsum(added), rtol=1e-9)
    assert np.ptp(linepack) > 0.05 * linepack[0]


def test_second_order_scheme_conserves_mass_in_its_own_difference_formula():
    result = run(valved_ring())
    mass = result.solution.linepack
    bdf2 = (3 * mass[2:] - 4 * mass[1:-1] + mass[:-2]) / (2 * 300)
    restarts = np.isin(result.times[1:-1], HOUR * np.array([1, 1.5, 2, 4, 5]))
    rate = np.where(restarts, np.diff(mass)[1:] / 300, bdf2)
    np.testing.assert_allclose(rate, gained(result)[2:], atol=1e-6)


def test_flows_balance_at_every_node_with_all_three_models_mixed():
    assert run(valved_ring(), models=[2, 0, 1, 1, 0, 2, 1]).imbalance() < 1e-6
