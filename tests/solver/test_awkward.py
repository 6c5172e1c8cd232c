"""Networks that trouble Newton's method: idle, looped, parallel, shut in, or between regimes."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gasjax.physics.laws import CRACKING

from .networks import BAR, HOUR, RT, link, network, pipe, ramp
from .runs import Sensitivity, run

WELL = {"well": {"pressure": 60 * BAR}}
RISE = ramp((1, 10.0), (2, 25.0))
SHUT = ramp((0, True), (1, False), (3, True))
SET_POINTS = {"pressure_jump": 9 * BAR, "ratio": 1.15, "outlet_pressure": 68 * BAR}


def through(demand=RISE, well=60 * BAR, nodes=None, pipes=None, **stations):
    """well – up – "a", then the stations, then "b" – down – town."""
    return network(
        nodes={"well": {"pressure": well}, "town": {"demand": demand}} | (nodes or {}),
        pipes={"up": pipe("well", "a"), "down": pipe("b", "town", 4e4)} | (pipes or {}),
        uncertain=[{"name": "y", "nodes": ["town"], "demand": ramp((2, 0.0), (3, 1.0))}],
        objective={"scale": 1e-7},
        **stations,
    )


def twins(**settings):
    return {"one": link("a", "b", **settings), "two": link("a", "b", **settings)}


def throttle(bar, start="a", end="b"):
    points = ramp(*((t, p * BAR) for t, p in bar)) if isinstance(bar, list) else bar * BAR
    return link(start, end, outlet_pressure=points)


DRAG, LOSS = {"drag": 80.0, "diameter": 0.3}, {"pressure_loss": 1.5 * BAR}
WAKING, TURNING = ramp((1, 0.0), (2, 20.0)), ramp((0.5, 15.0), (2.5, -12.0))
CASES = {
    "waking": through(WAKING, short_pipes=twins(), pipes={"ring": pipe("town", "well", 5e4)}),
    "reversal": through(TURNING, compressors={"one": link("a", "b", ratio=1.1)}),
    "rigid loops": through(
        short_pipes={"ab": link("a", "b"), "ac": link("a", "c")},
        valves={"cb": link("c", "b"), "late": link("a", "b", open=ramp((0, False), (2, True)))},
    ),
    **{mode: through(compressors=twins(**{mode: value})) for mode, value in SET_POINTS.items()},
    "late twin": through(
        compressors={
            "one": link("c", "b", ratio=1.2, non_return=False),
            "two": link("d", "b", ratio=1.2, non_return=False),
        },
        valves={"early": link("a", "c"), "late": link("a", "d", open=ramp((0, False), (2, True)))},
    ),
    "idling": through(well=ramp((0.5, 55 * BAR), (2, 70 * BAR)), compressors={"one": throttle(62)}),
    "equal throttles": through(control_valves=twins(outlet_pressure=50 * BAR)),
    "crossing throttles": through(
        control_valves={"one": throttle(50), "two": throttle([(1, 45), (3, 53)])}
    ),
    "three regimes": through(
        well=ramp((0.5, 60 * BAR), (2, 52 * BAR), (2.5, 35 * BAR)),
        demand=15.0,
        control_valves={"one": throttle(55)},
    ),
    "drag": through(TURNING, resistors=twins(**DRAG)),
    "fixed loss": through(TURNING, resistors={"one": link("a", "b", **LOSS)}),
    "unequal losses": through(
        resistors={"one": link("a", "b", **LOSS), "two": link("b", "a", pressure_loss=2 * BAR)}
    ),
    "shut in": through(5.0, valves={"gate": link("a", "b", open=SHUT)}),
    "shut in at first": through(
        WAKING, valves={"gate": link("a", "b", open=ramp((0, False), (1.5, True)))}
    ),
    "a metre": through(
        pipes={"one": pipe("a", "b", 1.0), "two": pipe("a", "b", 4.0), "far": pipe("b", "c", 1e5)}
    ),
    "a metre beside a valve": through(
        pipes={"one": pipe("a", "b", 1.0)}, valves={"gate": link("a", "b")}
    ),
}
AT_REST = {
    "short pipes": ({"short_pipes": twins()}, 60),
    "drag": ({"resistors": twins(**DRAG)}, 60),
    "fixed loss": ({"resistors": twins(**LOSS)}, 60),
    "compressors": ({"compressors": twins(ratio=1.25)}, 75),
    "idle compressor": ({"compressors": {"one": throttle(50)}}, 60),
    "throttles": ({"control_valves": {"one": throttle(45), "two": throttle(50)}}, 50),
    "open throttle": ({"control_valves": {"one": throttle(70)}}, 60),
    "closed valve": ({"valves": twins(open=False)}, 60),
}


@pytest.mark.parametrize("name", CASES)
def test_mass_balances(name):
    assert run(CASES[name]).imbalance() < 1e-6


@functools.cache
def differentiated(name):
    sensitivity = Sensitivity(CASES[name])
    return sensitivity, sensitivity.gradient()


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("by", ["controls", "y", "length", "diameter", "roughness"])
def test_both_modes_of_derivative_meet_finite_differences(name, by):
    sensitivity, gradient = differentiated(name)
    direction = jax.tree.map(np.zeros_like, sensitivity.point)
    # Parallel units move together, since they have no solution at different set points.
    direction[by] = 1e-4 * sensitivity.point[by] if by != "y" else np.array([3e-3])
    assert all(np.isfinite(slopes).all() for slopes in gradient.values())
    slopes = [gradient[by] @ direction[by], sensitivity.forward(direction)]
    if by in ("controls", "y"):
        slopes.append(sensitivity.gradient_in_blocks()[by] @ direction[by])
    assert_allclose(slopes, sensitivity.difference(direction), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("name", AT_REST)
def test_nothing_flows_without_demand(name):
    stations, behind = AT_REST[name]
    case = through(0.0, pipes={"ring": pipe("town", "b", 1e4)}, **stations)
    result = run(case)
    assert_allclose(result.pressure["a"], 60 * BAR, rtol=1e-8)
    assert_allclose(result.pressure["town"], behind * BAR, rtol=1e-8)
    assert_allclose(result.solution.flow, 0, atol=1e-4)
    assert all(np.isfinite(slopes).all() for slopes in Sensitivity(case).gradient().values())


@pytest.mark.parametrize("name", [*SET_POINTS, "equal throttles", "drag"])
def test_parallel_units_share_equally(name):
    result = run(CASES[name])
    for unit in ("one", "two"):
        assert_allclose(result.flow[unit], result.flow["down"] / 2, atol=1e-6)


def test_a_unit_that_joins_later_takes_its_share():
    result = run(CASES["late twin"])
    one, two = result.flow["one"], result.flow["two"]
    assert_allclose(two, one * (result.times > 2 * HOUR), atol=1e-5)


def test_no_gas_circles_in_rigid_loops():
    result = run(CASES["rigid loops"])
    assert_allclose(result.flow["ab"], result.flow["ac"] + result.flow["cb"], atol=1e-6)
    assert_allclose(result.flow["late"], result.flow["ab"] * (result.times > 2 * HOUR), atol=1e-6)


def test_a_compressor_never_lowers_the_pressure():
    result = run(CASES["idling"])
    inlet, outlet = result.pressure["a"], result.pressure["b"]
    assert inlet.min() < 62 * BAR < inlet.max()
    assert_allclose(outlet, np.maximum((1 - CRACKING) * inlet, 62 * BAR), rtol=1e-9)
    assert_allclose(result.solution.power[inlet > 62 * BAR], 0, atol=0.01)


def test_a_control_valve_throttles_opens_and_closes():
    result = run(CASES["three regimes"])
    inlet, outlet, flow = result.pressure["a"], result.pressure["b"], result.flow["one"]
    excess, passing = outlet - np.minimum((1 - CRACKING) * inlet, 55 * BAR), flow > 1e-9
    assert (passing & (inlet > 55 * BAR)).any()
    assert (passing & (inlet < 55 * BAR)).any()
    assert (excess > BAR).any()
    assert_allclose(excess[passing], 0, atol=0.01)
    assert excess.min() > -0.01
    assert flow.min() > -1e-9


def test_of_parallel_control_valves_the_higher_set_point_rules():
    result = run(CASES["crossing throttles"])
    second = np.interp(result.times / HOUR, [1, 3], [45 * BAR, 53 * BAR])
    assert_allclose(result.pressure["b"], np.maximum(second, 50 * BAR), rtol=1e-9)
    assert_allclose(result.flow["one"][second > 50.01 * BAR], 0, atol=1e-6)
    assert_allclose(result.flow["two"][second < 49.99 * BAR], 0, atol=1e-6)


def test_a_shut_control_valve_leaves_the_pressure_before_it_alone():
    valves = {"one": throttle(50, "a", "c"), "two": throttle(40, "c", "b")}
    result = run(through(pipes={"around": pipe("well", "b")}, control_valves=valves))
    assert_allclose(result.pressure["c"], 50 * BAR, rtol=1e-7)
    assert_allclose(result.flow["two"], 0, atol=1e-12)


def test_drag_goes_by_the_upstream_density_in_both_directions():
    result = run(CASES["drag"])
    a, b, flow = result.pressure["a"], result.pressure["b"], result.flow["one"]
    assert flow.min() < 0 < flow.max()
    loss = 80 * flow * abs(flow) / (2 * np.maximum(a, b) / RT * (np.pi * 0.15**2) ** 2)
    assert_allclose(a - b, loss, atol=0.01)


def test_a_fixed_loss_opposes_the_flow_and_holds_it_in_between():
    result = run(CASES["fixed loss"])
    drop, flow = result.pressure["a"] - result.pressure["b"], result.flow["one"]
    moving = abs(flow) > 1e-6
    assert set(np.sign(flow) * moving) == {-1, 0, 1}
    assert_allclose(drop[moving], 1.5 * BAR * np.sign(flow[moving]), atol=0.01)
    assert abs(drop[~moving]).max() < 1.5 * BAR


def test_of_parallel_fixed_losses_the_smaller_takes_all():
    result = run(CASES["unequal losses"])
    assert_allclose(result.pressure["a"] - result.pressure["b"], 1.5 * BAR, atol=0.01)
    assert_allclose(result.flow["two"], 0, atol=1e-6)


def test_a_part_that_is_shut_in_lives_on_its_linepack():
    result = run(CASES["shut in"], dt=60)
    slope = np.diff(np.interp([2 * HOUR, 3 * HOUR], result.times, result.pressure["town"])) / HOUR
    assert_allclose(slope, -5 * RT / (np.pi * 0.25**2 * 4e4), rtol=1e-3)


def test_a_station_that_is_shut_on_both_sides_keeps_its_pressures():
    gates = {"in": link("a", "c", open=SHUT), "out": link("d", "b", open=SHUT)}
    result = run(through(5.0, valves=gates, control_valves={"one": throttle(50, "c", "d")}))
    assert_allclose(result.pressure["c"][:37], result.pressure["c"][0], rtol=1e-7)
    assert_allclose(result.pressure["d"], 50 * BAR, rtol=1e-7)


def test_pipes_of_a_few_metres_share_by_their_resistance():
    result = run(CASES["a metre"])
    assert_allclose(result.flow["one"][[0, -1]], 2 * result.flow["two"][[0, -1]], rtol=1e-3)


def test_a_supply_with_no_way_out_is_no_steady_state():
    valves = {"in": throttle(70, "a", "c"), "out": throttle(40, "c", "b")}
    case = through(
        nodes={"c": {"supply": 1.0}}, pipes={"around": pipe("well", "b")}, control_valves=valves
    )
    status = run(case, must_solve=False).solution._status
    assert status.code != 0
    assert (status.time, list(case.nodes)[status.node]) == (0, "c")


def test_a_laminar_grid_at_one_bar_meets_poiseuilles_law():
    ring = {"near": pipe("inlet", "house", 100, 0.05), "far": pipe("house", "inlet", 300, 0.05)}
    case = network(
        gas={"friction": "colebrook", "viscosity": 1.1e-5},
        nodes={"inlet": {"pressure": 1.03 * BAR}, "house": {"demand": ramp((1, 0.0), (2, 4e-4))}},
        pipes=ring | {"stub": pipe("house", "end", 20, 0.025)},
    )
    result = run(case, model="semilinear")
    squares = 256 * 1.1e-5 * 100 * 3e-4 * RT / (np.pi * 0.05**4)
    assert_allclose(result.flow["near"][-1], 3e-4, rtol=1e-6)
    assert_allclose((1.03 * BAR) ** 2 - result.pressure["house"][-1] ** 2, squares, rtol=1e-6)
