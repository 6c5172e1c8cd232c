"""`Simulator.run`: derivatives by every number of a case, other starts, and controllers."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gasjax
from gasjax.physics.laws import NO_CAP
from tests.blends.cases import real

from .networks import BAR, HOUR, RT, link, network, pipe, ramp

GRID = {"dt": 600, "dx": 1e4, "model": "euler"}
MINUTES = np.arange(0, 4 * HOUR + 1, 60)


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64():
        yield


def metered(level, swing):
    return gasjax.Series(MINUTES, level + swing * np.sin(MINUTES / 3000))


def plain():
    """With series of each form: constant, lines, steps, and dense ones."""
    return network(
        gas={"friction": "swamee-jain", "compressibility": "aga"}
        | {"critical_pressure": 46 * BAR, "critical_temperature": 192.0},
        nodes={
            "well": {"pressure": metered(50 * BAR, BAR)},
            "field": {"supply": gasjax.Series([0, 2 * HOUR], [5, 8], steps=True), "height": 80},
            "town": {"demand": metered(30, 4)},
            "village": {"demand": ramp((0, 3), (4, 5))},
        },
        pipes={
            "feed": pipe("well", "in", roughness=5e-5, loss_coefficient=4.0),
            "spur": pipe("field", "in", friction_factor=0.012),
            "main": pipe("out", "town"),
            "local": pipe("low", "village", diameter=0.3),
        },
        compressors={
            "unit": link("mid", "out", ratio=ramp((0, 1.2), (4, 1.3)), drive=[5, 1, 1e-4])
        },
        control_valves={
            "gate": link("town", "low", outlet_pressure=ramp((0, 30 * BAR), (4, 31 * BAR)))
        },
        resistors={"filter": link("in", "mid", drag=20.0, diameter=0.4)},
        objective={"price": gasjax.Series([0, 1.25 * HOUR], [50, 90], steps=True)},
        uncertain=[
            {"name": "cold", "nodes": ["town"], "demand": 5.0},
            {"name": "wall", "pipes": ["main"], "roughness": 2e-5},
        ],
    )


def capped(initial="steady"):
    """At the peak the station meets its cap, the town its floor, and a source its limit."""
    return network(
        gas={"calorific_value": 50e6},
        initial=initial,
        nodes={
            "well": {"pressure": 50 * BAR},
            "second": {"pressure": 50 * BAR, "supply_max": 12.0},
            "town": {"demand": ramp((0, 40), (2, 90), (4, 40)), "curtail_below": 50 * BAR},
            "tank": {"volume": 500.0},
        },
        pipes={
            "feed": pipe("well", "in"),
            "spur": pipe("second", "in"),
            "main": pipe("out", "tank"),
            "last": pipe("tank", "town"),
        },
        compressors={
            "unit": link("in", "out", outlet_pressure=60 * BAR, fuel_efficiency=0.3)
            | {"caps": {"power": 2.5e6}}
        },
    )


def tracked():
    blend = {"hydrogen": ramp((0, 0.05), (1, 0.15))}
    return real(
        {
            "well": {"pressure": 50 * BAR, "gas": blend, "temperature": ramp((0, 300), (4, 290))},
            "town": {"demand": ramp((0, 30), (4, 40))},
        },
        4 * HOUR,
        pipes={"main": pipe("out", "town")},
        compressors={"unit": link("well", "out", ratio=1.2)},
    )


def quantity(run):
    """One that depends on all that a run gives, from its first time to its last state."""
    total = jnp.log(run.objective) + run.pressure.mean() / BAR + run.state.flow.mean() / 10
    total += run.linepack.mean() / 1e4 + run.fuel.sum() + run.unserved.mean()
    return total + sum(jnp.log(one.mean()) for one in run.quality.values())


def assert_slopes(function, point, step, rtol):
    """Along a random change of each leaf, by a central difference. Gives those that have one."""
    value, slopes = jax.jit(function), jax.jit(jax.grad(function))(point)
    (paths, structure), rng, felt = (
        jax.tree.flatten_with_path(point),
        np.random.default_rng(0),
        set(),
    )
    leaves = [np.asarray(leaf) for _, leaf in paths]
    for k, ((path, _), slope) in enumerate(zip(paths, jax.tree.leaves(slopes), strict=True)):
        name, own = jax.tree_util.keystr(path), leaves[k]
        change = step * rng.uniform(0.5, 1, own.shape) * np.where(abs(own) < NO_CAP, own, 0.0)
        up, down = (
            value(structure.unflatten([*leaves[:k], own + sign * change, *leaves[k + 1 :]]))
            for sign in (1, -1)
        )
        assert np.isfinite(slope).all(), name
        expected = float(up - down) / (2 * step)
        assert np.vdot(slope, change) / step == pytest.approx(expected, rtol, abs=rtol / 100), name
        felt |= {name} if abs(expected) > rtol else set()
    return felt


def moved(parameters, **fields):
    return dataclasses.replace(parameters, **fields)


@pytest.fixture(scope="module")
def simulator():
    return gasjax.Simulator(plain(), **GRID)


def test_gradients_of_a_plain_case(simulator):
    point = moved(simulator.parameters, y=np.array([0.3, -0.4]))
    felt = assert_slopes(lambda own: quantity(simulator.run(own)), point, 1e-5, 1e-5)
    series = "demand['town']", "demand['village']", "supply['field']", "pressure['well']"
    others = "set_point['unit']", "set_point['gate']", "price", "y", "resistors.drag"
    pipes = "length", "diameter", "roughness", "friction_factor", "loss_coefficient", "climb"
    others += "compressors.efficiency", "compressors.drive", *(f"pipes.{one}" for one in pipes)
    gas = "coefficients", "specific_energy", "viscosity", "isentropic_exponent"
    assert felt >= {f".{name}" for name in (*series, *others, *(f"gas.{one}" for one in gas))}


def test_other_parameters_give_what_a_case_with_them_does(simulator):
    own, case = simulator.parameters, plain()
    town, field = metered(33, -3), gasjax.Series([0, 2 * HOUR], [7, 4], steps=True)
    prices = gasjax.Series([0, 1.25 * HOUR], [80, 20], steps=True)
    other = case.replace(
        nodes={
            "town": {"demand": town},
            "field": {"supply": field},
            "well": {"pressure": metered(52e5, 0.5e5)},
        },
        compressors={"unit": {"efficiency": 0.7}},
        objective={"price": prices},
    )
    changed = moved(
        eqx.tree_at(lambda one: one.compressors.efficiency, own, 0.7),
        demand=own.demand | {"town": town.values},
        supply={"field": field.values},
        pressure={"well": other.nodes["well"].pressure.values},
        price=prices.values,
    )
    found, expected = simulator.run(changed), gasjax.simulate(other, **GRID)
    assert found.objective == pytest.approx(expected.objective, rel=1e-8)
    np.testing.assert_allclose(found.pressure / BAR, expected.dataset["pressure"], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("initial", ["steady", "periodic"])
def test_gradients_of_a_capped_case(initial):
    simulator = gasjax.Simulator(capped(initial), **GRID)
    felt = assert_slopes(lambda own: quantity(simulator.run(own)), simulator.parameters, 1e-5, 1e-3)
    names = "compressors.caps.power", "compressors.fuel", "supply_max['second']", "volume['tank']"
    assert felt >= {f".{name}" for name in (*names, "curtail_below['town']", "demand['town']")}


@pytest.mark.slow
def test_gradients_of_a_tracked_case():
    simulator = gasjax.Simulator(tracked(), **GRID)
    felt = assert_slopes(lambda own: quantity(simulator.run(own)), simulator.parameters, 1e-3, 1e-3)
    names = "share['well']['hydrogen']", "temperature['well']", "pipes.transfer", "demand['town']"
    assert felt >= {f".{name}" for name in (*names, "pipes.soil_temperature")}


def line(horizon=2 * HOUR):
    return network(
        horizon,
        nodes={"well": {"pressure": 50 * BAR}, "town": {"demand": 30.0}},
        pipes={"line": pipe("out", "town", friction_factor=0.01)},
        compressors={"unit": link("well", "out", pressure_jump=10 * BAR)},
    )


@pytest.fixture(scope="module")
def first_order():
    """Backward Euler remembers nothing but the last state."""
    return gasjax.Simulator(line(), scheme="box", **GRID | {"model": "semilinear"})


@pytest.mark.slow
def test_each_sample_has_its_own_parameters_and_goes_on_from_its_own_state(first_order):
    def two_runs(demand, diameter):
        own = moved(first_order.parameters, initial=start, demand={"town": demand})
        own = eqx.tree_at(lambda one: one.pipes.diameter, own, diameter)
        first = run(own)
        return first, run(moved(own, initial=first.state))

    run, start = jax.jit(first_order.run), first_order().state
    demands, diameters = jnp.array([20.0, 45.0]), jnp.array([0.5, 0.45])
    first, second = jax.jit(jax.vmap(two_runs))(demands, diameters)
    np.testing.assert_array_equal(first.pressure[0, 0], first.pressure[1, 0])
    np.testing.assert_allclose(second.pressure[:, 0], first.pressure[:, -1], rtol=1e-14)
    np.testing.assert_allclose(second.linepack[:, 0], first.linepack[:, -1], rtol=1e-14)
    flux = demands / (np.pi * diameters**2 / 4)
    settled = np.sqrt((60 * BAR) ** 2 - 0.01 * 2e4 / diameters * RT * flux**2)
    np.testing.assert_allclose(second.pressure[:, -1, 1], settled, rtol=1e-9)


def holding(gain):
    """An integral controller, which holds the town at 57 bar."""

    def controller(jump, seen):
        jump += gain * (57 * BAR - seen.pressure[1])
        return jump, {"unit": jump}

    return controller


def test_a_controller_acts_on_what_it_has_observed(first_order):
    run = first_order.run(controller=holding(0.8), memory=10 * BAR)
    jumps, town = run.pressure[:, 2] - run.pressure[:, 0], run.pressure[:, 1]
    np.testing.assert_allclose(np.diff(jumps), 0.8 * (57 * BAR - town[:-1]), atol=1e-3)
    assert jumps[0] == pytest.approx(10 * BAR) and town[-1] == pytest.approx(57 * BAR, abs=10)


@pytest.mark.slow
def test_a_controller_knows_the_length_of_its_step(first_order):
    def rising(jump, seen):
        return jump + seen.step, {"unit": jump + seen.step}

    run = first_order.run(controller=rising, memory=10 * BAR)
    jumps = run.pressure[:, 2] - run.pressure[:, 0]
    np.testing.assert_allclose(jumps - 10 * BAR, run.times, atol=1e-3)


@pytest.mark.slow
def test_gradients_pass_through_a_controller_and_a_start(first_order):
    def closed_loop(point):
        own, gain, memory = point
        return quantity(first_order.run(own, holding(gain), memory))

    own = moved(
        first_order.parameters, initial=first_order().state, demand={"town": np.array([40.0])}
    )
    felt = assert_slopes(closed_loop, (own, 0.3, 8 * BAR), 1e-5, 1e-5)
    assert felt >= {"[0].initial.pressure", "[0].initial.flow", "[0].demand['town']", "[1]", "[2]"}


@pytest.mark.slow
def test_first_and_second_derivatives_by_a_start(first_order):
    own = moved(
        first_order.parameters, initial=first_order().state, demand={"town": np.array([40.0])}
    )
    felt = assert_slopes(lambda one: quantity(first_order.run(one)), own, 1e-5, 1e-5)
    assert felt >= {".initial.pressure", ".initial.flow"}

    def at_the_end(demand):
        return first_order.run(moved(own, demand={"town": demand})).pressure[-1, 1]

    drop = 0.01 * 2e4 / 0.5 * RT / (np.pi * 0.5**2 / 4) ** 2
    expected = jax.grad(jax.grad(lambda q: ((60 * BAR) ** 2 - drop * q**2) ** 0.5))(40.0)
    assert jax.jit(jax.hessian(at_the_end))(40.0) == pytest.approx(float(expected), rel=1e-5)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"demand": {"twon": 3.0}}, 'parameters.demand: the case has the ids "town"'),
        ({"demand": {"town": [1.0, 2.0]}}, r"demand\['town'\]: expected one value or the shape"),
        ({"supply": {"town": 3.0}}, "parameters.supply: the case has none"),
        ({"price": np.ones(2)}, "parameters.price: the case has none"),
    ],
)
def test_parameters_that_the_case_lacks_are_refused(first_order, fields, words):
    with pytest.raises(gasjax.InputError, match=words):
        first_order.run(moved(first_order.parameters, **fields))


def test_a_friction_that_would_do_nothing_is_refused(first_order):
    rough = eqx.tree_at(lambda own: own.pipes.roughness, first_order.parameters, 1e-4)
    with pytest.raises(gasjax.InputError, match='"line" has a friction_factor, so a roughness'):
        first_order.run(rough)


def test_parameters_that_no_case_can_have_never_give_ok(simulator):
    own = simulator.parameters
    assert simulator.run(own).ok
    assert not simulator.run(moved(own, price=np.nan)).ok
    for efficiency in (-0.8, 82.0):
        worn = eqx.tree_at(lambda one: one.compressors.efficiency, own, efficiency)
        assert not simulator.run(worn).ok
    assert not simulator.run(moved(own, set_point=own.set_point | {"gate": 30.0})).ok


@pytest.mark.slow
def test_a_cap_may_be_infinite_but_not_negative():
    simulator = gasjax.Simulator(capped(), **GRID)

    def run(power):
        return simulator.run(
            eqx.tree_at(lambda one: one.compressors.caps.power, simulator.parameters, power)
        )

    assert run(np.inf).objective == run(NO_CAP).objective < np.inf
    assert not run(-1e6).ok


def test_the_state_of_another_mesh_is_refused(first_order):
    state = first_order.run().state
    other = state._replace(flow=state.flow[:-1], pressure=state.pressure[:-1])
    with pytest.raises(gasjax.InputError, match="another network or mesh"):
        first_order.run(moved(first_order.parameters, initial=other))
    with pytest.raises(gasjax.InputError, match=r"`simulator\.run` takes"):
        first_order(first_order.parameters)


@pytest.mark.parametrize(
    ("controller", "words"),
    [
        (lambda memory, seen: (memory, {"town": 1.0}), "'town' is not"),
        (lambda memory, seen: {"unit": 1.0}, "has to return"),
    ],
)
def test_a_controller_that_is_at_fault_is_named(first_order, controller, words):
    with pytest.raises(gasjax.InputError, match=words):
        first_order.run(controller=controller)


def test_a_periodic_start_takes_no_controller():
    simulator = gasjax.Simulator(capped("periodic"), **GRID)
    with pytest.raises(gasjax.InputError, match="periodic start"):
        simulator.run(controller=holding(1.0), memory=0.0)
