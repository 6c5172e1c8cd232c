"""Blends in pipes and nodes, against theory and other solvers."""

import dataclasses
import json

import jax
import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.adapt.qualities import SHARE, _of_peaks
from gasjax.solver.batch import Batch
from gasjax.solver.problem import Discretiser
from gasjax.solver.system import controls_of, system_of
from gasjax.solver.tracking.profiles import Profile
from tests.blends.cases import (
    BAR,
    HERE,
    HOUR,
    R_HYDROGEN,
    R_NATURAL,
    T,
    by_mass,
    crossings,
    exit_time,
    network,
    pipe,
    run,
    slug,
)
from tests.effort import shared_out

PULSE = {"hydrogen": {"steps": [[0, 0], [HOUR, 0.2], [1.5 * HOUR, 0]]}}


@pytest.mark.slow
def test_the_slug_arrives_as_a_solver_that_follows_parcels_has_it():
    result = gasjax.simulate(slug())
    town, times = result.dataset.sel(node="town"), result.dataset.time.values
    share, pressure = town.share.sel(gas="hydrogen").values, town.pressure.values
    np.testing.assert_allclose(crossings(times, share, 0.1) / HOUR, [7.490, 9.273], atol=0.05)
    np.testing.assert_allclose(
        [pressure[0], pressure.min(), pressure[-1]], [55.691, 45.30, 49.781], atol=0.03
    )
    assert result.converged and share.min() >= 0 and 0.195 < share.max() < 0.2 + 1e-12
    assert result.to_dict()["nodes"]["town"]["share_max"]["hydrogen"] == share.max()


@pytest.mark.slow
def test_the_cusps_of_the_pressure_where_a_sharp_front_meets_a_demand_are_within_the_tolerance():
    """Until a front arrives, nothing tells of it. So the pressure goes on along a straight line."""
    fed = {"hydrogen": {"steps": [[0, 0], [0.5 * HOUR, 0.2], [1.25 * HOUR, 0]]}}
    nodes = {"well": {"pressure": 60 * BAR, "gas": fed}, "town": {"demand": 60}}
    result = gasjax.simulate(network(nodes, 2.5 * HOUR, pipes={"main": pipe("well", "town")}))
    town, times = result.dataset.sel(node="town"), result.dataset.time.values
    arrivals, pressure = crossings(times, town.share.values[:, 1], 0.1), town.pressure.values
    earlier, later = (np.interp(arrivals - lead, times, pressure) for lead in (200, 100))
    assert result.converged
    np.testing.assert_allclose([pressure.max(), pressure.min()], 2 * later - earlier, atol=0.02)


@pytest.mark.campaign
def test_half_an_hour_stays_sharp_over_200_km_and_leaves_when_the_linepack_has():
    nodes = {
        "well": {"pressure": 70 * BAR, "gas": PULSE},
        "town": {"demand": [[0, 40], [5 * HOUR, 50]]},
    }
    case = slug().replace(horizon="24 h", nodes=nodes, pipes={"main": {"length": 200e3}})
    data = gasjax.simulate(case).dataset
    times, share = data.time.values, data.share.values[:, 1, 1]
    expected = exit_time(times, data.outflow.values[:, 0], data.linepack.values, [HOUR, 1.5 * HOUR])
    np.testing.assert_allclose(crossings(times, share, 0.1), expected, atol=30)
    assert np.diff([crossings(times, share, level)[0] for level in (0.02, 0.18)]) < 240
    assert share.max() == pytest.approx(0.2, abs=1e-6)


def spike(km):
    """With the slug's gases, in a line so short that it needs no programs but the slug's."""
    nodes = gasjax.load(HERE / "spike_tip.toml").nodes
    fed = {"well": {"pressure": 60 * BAR, "gas": nodes["well"].gas}, "town": {"demand": 36}}
    return network(fed, 3 * HOUR, pipes={"main": pipe("well", "town", km)})


UNDERRATED = pytest.mark.xfail(reason="it loses 0.0059, and the estimate is 0.0045")


@pytest.mark.parametrize(
    "km",
    [
        *shared_out([4, 6, 10, 100], slow=[4, 6, 10]),
        pytest.param(8, marks=[pytest.mark.slow, UNDERRATED]),
    ],
)
def test_a_sharp_peak_keeps_its_height(km):
    """A delay cannot explain what it loses, however steep its flanks are."""
    run = gasjax.simulate(HERE / "spike_tip.toml" if km == 100 else spike(km))
    missed = 0.2 - run.dataset.share[:, 1, 1].max()
    assert run.converged and 0 <= missed <= run.dataset.share_error[1] + 1e-9 <= 0.005


@pytest.mark.parametrize("step", [1.0, 5.0, 20.0])
def test_the_error_of_a_flattened_spike_counts_whole_on_any_steps_and_that_of_a_sliver_less(step):
    def error(length):
        times = np.arange(-60, 61) * step * length / 360
        fed = np.maximum(0.2 - 0.2 * abs(times) / length, 0)
        shares = np.column_stack([fed, np.minimum(fed, 0.192)])[:, None]
        bound = np.broadcast_to([0, 0.005], shares.shape)
        return _of_peaks(times, shares, bound, np.array([[SHARE]])).max()

    assert error(360) == pytest.approx(0.008) and error(5) < 0.001


@pytest.mark.parametrize("gases", [3, 6])
def test_every_gas_stays_in_its_range_along_a_cell_the_first_one_too(gases):
    shares = np.random.default_rng(0).dirichlet(np.full(gases, 0.3), (3, 500)).transpose(0, 2, 1)
    profile, places = Profile.of(*shares[:, 1:]), np.linspace(0, 1, 41)
    with jax.enable_x64():
        found = jax.jit(jax.vmap(profile.at))(places)
    integrals, values = map(np.asarray, found)
    for others in (values, np.diff(integrals, axis=0) / places[1]):
        every = np.concatenate([1 - others.sum(1, keepdims=True), others], axis=1)
        assert (every >= shares.min(0) - 1e-8).all() and (every <= shares.max(0) + 1e-8).all()


def test_an_uncertain_share_displaces_the_gas_that_a_source_feeds():
    nodes = {"well": {"pressure": 60 * BAR, "gas": "hydrogen"}}
    dosing = {"name": "dosing", "nodes": ["well"], "gas": {"inert": 0.2}}
    case = network(nodes).replace(gases={"inert": {"gas_constant": 297}}, uncertain=[dosing])
    reach = system_of(case).reach
    np.testing.assert_array_equal(reach, [[0, -1, 1]])
    control = {"node": "well", "gas": "inert", "times": [0], "min": 0, "max": 0.2}
    with pytest.raises(gasjax.InputError, match='list "hydrogen" first'):
        case.replace(optimize={"controls": [control]})


@pytest.mark.slow
def test_a_long_step_after_a_short_one_keeps_the_shares_in_their_range():
    fed = {"hydrogen": [[0, 0], [600, 0.2]]}
    nodes = {"well": {"pressure": 60 * BAR, "gas": fed}, "town": {"demand": 30}}
    nodes["in"] = {"demand": 5, "curtail_below": 40 * BAR}
    pipes = {"a": pipe("well", "in", 2), "b": pipe("out", "town", 2)}
    case = network(nodes, HOUR, pipes=pipes, short_pipes={"tie": {"start": "in", "end": "out"}})
    grid = gasjax.Grid.uniform(case, dt=200, dx=200, model="semilinear")
    grid = dataclasses.replace(grid, times=np.union1d(grid.times, [1020, 1620, 2483]))
    samples = Batch(Discretiser(case)(grid), controls_of(case)[None], np.zeros((1, 0)))
    shares = samples.march().states.gas.medium.shares
    assert shares.min() >= 0 and shares.max() == pytest.approx(0.2, abs=1e-12)


def test_a_pulse_goes_in_stands_and_comes_back():
    flow = [[2 * HOUR, 30], [2.2 * HOUR, 0], [5 * HOUR, 0], [5.2 * HOUR, -30]]
    nodes = {"well": {"pressure": 60 * BAR, "gas": PULSE}, "far": {"demand": flow}}
    found = run(network(nodes, 8 * HOUR, pipes={"main": pipe("well", "far", 40)}), dt=60, dx=100)
    hydrogen = found.flow[:, 0] * by_mass(found.share[:, 0, 1])
    fed, back = (found.weights @ np.maximum(sign * hydrogen, 0) for sign in (1, -1))
    assert back == pytest.approx(fed, rel=0.02) and not found.share[:, 1, 1].max() > 1e-9
    assert found.share[found.times > 5 * HOUR, 0, 1].max() == pytest.approx(0.2, abs=1e-3)


def test_each_gas_is_conserved_in_a_mesh_whose_flows_turn():
    swing = [[0, 35], [3 * HOUR, 35], [4 * HOUR, 2], [7 * HOUR, 2], [8 * HOUR, 35]]
    nodes = {
        "well": {"pressure": 60 * BAR},
        "plant": {
            "supply": [[0.5 * HOUR, 0], [HOUR, 1], [5 * HOUR, 1], [5.5 * HOUR, 0]],
            "gas": "hydrogen",
        },
        "east": {"demand": swing},
        "west": {"demand": [[time, 42 - value] for time, value in swing]},
    }
    ends = [("well", "a"), ("a", "west"), ("a", "east"), ("west", "b"), ("c", "east")]
    pipes = {f"{start}-{end}": pipe(start, end, 8) for start, end in ends}
    pipes["stub"] = pipe("plant", "b", 0.05, 0.1)
    case = network(nodes, 20 * HOUR, pipes=pipes, valves={"v": {"start": "b", "end": "c"}})
    found = run(case, dt=30, dx=100)
    assert found.flow[:, -1].min() < -5 < 5 < found.flow[:, -1].max()
    demands = np.transpose([case.nodes[id].demand.at(found.times) for id in ("east", "west")])
    delivered = found.weights @ (demands * by_mass(found.share[:, 2:4, 1])).sum(axis=1)
    assert found.share[-1, 2:4, 1].max() < 1e-4
    assert delivered == pytest.approx(4.5 * HOUR, rel=1e-3)
    total = found.durations @ (found.flow[:, 0] + found.flow[:, 5] - demands.sum(axis=1))
    assert total == pytest.approx(found.linepack[-1] - found.linepack[0], abs=1e-4 * 42 * 20 * HOUR)


@pytest.mark.parametrize("hydrogen", [0.2, 3.0, 9.9])
def test_much_hydrogen_next_to_a_demand_in_kilograms_mixes_by_mass(hydrogen):
    """The more natural gas the blend has, the less of it is drawn, which no plain turn survives."""
    supply = [[0, hydrogen], [HOUR, hydrogen / 2]]
    nodes = {"well": {"pressure": 60 * BAR}, "town": {"demand": 10}}
    nodes["plant"] = {"supply": supply, "gas": "hydrogen"}
    links = {"tie": {"start": "plant", "end": "town"}, "gate": {"start": "well", "end": "town"}}
    found = run(network(nodes, HOUR, short_pipes=links), dt=600)
    expected = np.interp(found.times, *np.transpose(supply)) / 10
    np.testing.assert_allclose(by_mass(found.share[:, 1, 1]), expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("demand", "mass"),
    [
        ("2000 MW", 2000 / (52 + by_mass(0.3) * (141.8 - 52))),
        ("50 Nm3/s", 50 * 101325 / 273.15 * (0.7 / R_NATURAL + 0.3 / R_HYDROGEN)),
        ("40 kg/s", 40),
    ],
)
def test_a_demand_counts_in_the_gas_that_arrives_and_the_blend_sets_the_loss(demand, mass):
    nodes = {"well": {"pressure": 60 * BAR, "gas": {"hydrogen": 0.3}}, "town": {"demand": demand}}
    found = run(network(nodes, pipes={"main": pipe("well", "town", 50)}))
    gas_constant = 1 / (0.7 / R_NATURAL + 0.3 / R_HYDROGEN)
    loss = 0.011 * 50e3 / 0.5 * gas_constant * T * (mass / (np.pi * 0.25**2)) ** 2
    assert found.flow[0, 0] == pytest.approx(mass, rel=1e-7)
    assert found.pressure[0, 1] == pytest.approx(np.sqrt((60 * BAR) ** 2 - loss), rel=1e-7)


def test_a_dead_end_begins_with_the_gas_that_passes_it_and_a_shut_valve_lets_none_through():
    fed = {"hydrogen": [[0, 0.1], [HOUR, 0.3]]}
    nodes = {
        "well": {"pressure": 60 * BAR, "gas": fed},
        "town": {"demand": 30},
        "end": {},
        "shut": {},
    }
    nodes["plant"] = {"supply": 0, "gas": "hydrogen"}
    pipes = {
        "main": pipe("well", "town", 5),
        "spur": pipe("town", "end"),
        "stub": pipe("plant", "town"),
    }
    valves = {"v": {"start": "town", "end": "gate", "open": [[0, True], [60, False]]}}
    case = network(nodes, 4 * HOUR, pipes=pipes | {"side": pipe("gate", "shut")}, valves=valves)
    shares = run(case).share[..., 1]
    np.testing.assert_allclose(shares[0], 0.1, atol=1e-6)
    np.testing.assert_allclose(shares[-1], [0.3, 0.3, 0.1, 0.1, 0.1, 0.1], atol=1e-4)


@pytest.mark.slow
def test_a_volume_mixes_as_a_stirred_tank_and_a_compressor_lifts_moles():
    fed = {"hydrogen": {"steps": [[0, 0], [HOUR, 0.4]]}}
    nodes = {
        "well": {"pressure": 50 * BAR, "gas": fed},
        "tank": {"volume": 2000, "demand": "20 Nm3/s"},
    }
    unit = {"start": "well", "end": "tank", "ratio": 1.2, "fuel_efficiency": 0.3}
    found = run(network(nodes, 6 * HOUR, compressors={"unit": unit}), dt=30)
    moles = 20 * 101325 / 273.15  # times the molar gas constant
    turnover = 2000 * 60 * BAR / T / moles
    expected = -0.4 * np.expm1(-np.maximum(found.times - HOUR, 0) / turnover)
    np.testing.assert_allclose(found.share[:, 1, 1], expected, atol=1e-3)
    kappa = 1 - 1 / 1.296
    power = moles * T * (1.2**kappa - 1) / (kappa * 0.8)
    np.testing.assert_allclose(found.power[:, 0], power, rtol=1e-4)
    burnt = power / 0.3 / np.interp(by_mass(np.array([0, 0.4])), [0, 1], [0.902 * 52e6, 119.96e6])
    np.testing.assert_allclose(found.fuel[[0, -1], 0], burnt, rtol=1e-4)


def phydras(folder, name, output):
    read = [f"data/{name}/network.json", f"output/{name}/{output}_physical.json"]
    net, out = (json.loads((folder / file).read_text()) for file in read)
    flows = {id: np.zeros(3) for id in net["nodes"]}  # natural gas, hydrogen, and what is taken
    for id, one in net["receipt"].items():
        flows[str(one["node_id"])][:2] += out["injection_flows"][id] * np.array(
            [1 - one["concentration"], one["concentration"]]
        )
    for id, one in net["delivery"].items():
        flows[str(one["node_id"])][2] += out["withdrawal_flows"][id]
    nodes, ties = {id: {} for id in flows}, {}
    for id, (natural, hydrogen, taken) in flows.items():
        slack = net["nodes"][id]["slack_bool"]
        parts = {
            "natural": {"pressure": out["pressure"][id]} if slack else {"supply": natural},
            "hydrogen": {"supply": hydrogen, "gas": "hydrogen"},
        }
        nodes[id] = {"demand": taken}
        for (gas, keys), flow in zip(parts.items(), (natural, hydrogen), strict=True):
            if flow > 1e-6:
                nodes[f"{gas}{id}"], ties[f"{gas}{id}"] = keys, {"start": f"{gas}{id}", "end": id}

    def ends(one):
        return {"start": str(one["from_node"]), "end": str(one["to_node"])}

    sizes = ("length", "diameter", "friction_factor")
    gases = {"natural": 0.6, "hydrogen": 0.0696}
    case = gasjax.Case(
        horizon=0,
        gas={"temperature": 288.706, "compressibility": "ideal"},
        gases={
            name: {"gas_constant": 8.314 / 0.02896 / g, "calorific_value": 5e7}
            for name, g in gases.items()
        },
        nodes=nodes,
        pipes={
            f"p{id}": ends(one) | {key: one[key] for key in sizes}
            for id, one in net["pipes"].items()
        },
        compressors={
            f"c{id}": ends(one) | {"ratio": max(out["compressor_ratio"][id], 1.0)}
            for id, one in net["compressors"].items()
        },
        short_pipes=ties,
    )
    return case, out


@pytest.mark.parametrize(("name", "output"), [("8-node", "CASE2"), ("40-node-baseline", "CASE1")])
def test_steady_blends_in_loops_agree_with_phydras(data, name, output):
    case, out = phydras(data / "phydras", name, output)
    found, own = run(case, dx=2e4), [list(case.nodes).index(id) for id in out["pressure"]]
    np.testing.assert_allclose(found.pressure[0, own], list(out["pressure"].values()), rtol=5e-4)
    masses = found.share[0, own] * [0.6, 0.0696]
    expected = [out["node_concentration"][id] for id in out["pressure"]]
    # Where nothing flows, any share will do.
    edges = [case.edges[id] for id in (*case.pipes, *case.compressors)]
    busy = {
        id
        for one, q in zip(edges, found.flow[0], strict=False)
        if abs(q) > 1e-3
        for id in (one.start, one.end)
    }
    missed = masses[:, 1] / masses.sum(axis=1) - expected
    assert np.abs(missed[np.isin(list(out["pressure"]), list(busy))]).max() < 1e-3


COLUMNS = (
    "methane ethane propane isobutane n_butane isopentane n_pentane hexane nitrogen carbon_dioxide"
)


@pytest.mark.campaign
def test_a_subsea_line_with_ten_components_agrees_with_transflow(data):
    """Its length, diameter and friction factor are fitted; see the validation page."""
    table = pd.read_csv(data / "transflow/bc-with_composition.csv", header=None).to_numpy()
    times, names = table[:, 0], COLUMNS.split()
    shares = {name: gasjax.Series(times, table[:, 4 + k]) for k, name in enumerate(names) if k}
    case = gasjax.Case(
        horizon=times[-1],
        gas={"temperature": 281.15},
        gases={name: {"composition": {name: 1}} for name in names},
        nodes={
            "inlet": {"supply": gasjax.Series(times, table[:, 1]), "gas": shares},
            "outlet": {"pressure": gasjax.Series(times, table[:, 15])},
        },
        pipes={"line": pipe("inlet", "outlet", 839.3, 1.016, friction_factor=0.00714)},
    )
    found = run(case, dt=300, dx=2000)
    later = times > 48 * HOUR
    missed = np.interp(times, found.times, found.pressure[:, 0]) - table[:, 2]
    assert np.sqrt(np.mean(missed[later] ** 2)) < 0.3 * BAR

    # By how much our ethane is late, day by day, as a share of the transit time of about 54 h.
    lags = np.arange(-3 * HOUR, 3 * HOUR, 60)
    for day in range(3, 10):
        own = (times > 24 * HOUR * day) & (times < 24 * HOUR * (day + 1))
        ours = np.interp(times[own] + lags[:, None], found.times, found.share[:, 1, 1])
        lag = lags[np.square(ours - table[own, 18]).sum(axis=1).argmin()]
        assert abs(lag) < 0.02 * 51 * HOUR
