"""Compressor maps."""

import numpy as np
import pytest
from scipy.optimize import brentq

import gasjax
from gasjax.formats.importers.convert import init
from gasjax.physics.machines import biquadratic, quadratic
from gasjax.solver.problem import Discretiser
from gasjax.solver.system import controls_of
from gasjax.studies.operation import operation
from tests.field import national
from tests.field.cases import (
    BAR,
    HEAT,
    HOUR,
    KAPPA,
    RT,
    assert_gradient,
    behind,
    final,
    line,
    regimes,
    uncertain,
)
from tests.network.cases import assert_names, refusal
from tests.solver.runs import solved

# H = 1e-6 n² − 20 Q², between the lines H = 180 Q² and H = 5 Q².
TURBO = {
    "speed": [4000, 8000],
    "head": [0, 0, 1e-6, 0, 0, 0, -20, 0, 0],
    "efficiency": [0.7, 1e-5, 0, 0.02, 0, 0, 0, 0, 0],
    "surge": [0, 0, 180],
    "choke": [0, 0, 5],
    "fuel": [900, 2.5, 0],
}
PISTON = {"kind": "piston", "speed": [100, 300], "volume": 0.25, "efficiency": [0.9]}


def mapped(town=None, stages=None, machine=TURBO, **keys):
    ids = [id for stage in stages or [["a"]] for id in stage]
    map = {"machines": dict.fromkeys(ids, machine)}
    map |= {"configurations": {"only": {"stages": stages}}} if stages else {}
    return line(town, map=map, **keys)


def steady(case):
    run = gasjax.simulate(case, model="semilinear", pressure_tol=1e-4)
    names = ("flow", "recycled", "head", "speed", "efficiency", "power")
    return run, {name: run.dataset[f"machine_{name}"].values[0] for name in names}


def head(ratio):
    return RT / KAPPA * (ratio**KAPPA - 1) / 1000


@pytest.mark.slow
def test_inside_its_map_a_machine_has_the_efficiency_and_the_fuel_of_its_curves():
    run, _ = steady(mapped(ratio=1.25))
    volume = 30 * RT / final(run, "inlet")
    speed = np.sqrt((head(1.25) + 20 * volume**2) / 1e-6)
    kilowatts = 30 * head(1.25) / (0.7 + 1e-5 * speed + 0.02 * volume)
    assert run.dataset["power"].item() == pytest.approx(kilowatts, rel=1e-6) and run.events.empty
    assert final(run, "feed") == pytest.approx(30 + 1e3 * (900 + 2.5 * kilowatts) / HEAT, rel=1e-7)


@pytest.mark.slow
def test_below_the_surge_line_gas_is_recycled_and_paid_for():
    run, own = steady(mapped({"demand": 3.0}, ratio=1.25))
    density, volume = final(run, "inlet") / RT, np.sqrt(head(1.25) / 180)
    assert (own["flow"], own["recycled"]) == pytest.approx((volume, volume - 3 / density), rel=1e-6)
    assert own["power"] == pytest.approx(
        density * volume * head(1.25) / own["efficiency"], rel=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("machine", "town", "cap", "name", "value"),
    [
        (TURBO, 62, "speed", "speed", 8000),
        (TURBO | {"power": [900, 0, 0]}, 55, "drive", "power", 900),
        (TURBO | {"choke": [0, 0, 44]}, 44, "choke", "flow", 1.0),
        (PISTON, 50, "speed", "flow", 1.25),
        (PISTON | {"ratio_max": 1.15}, 55, "ratio", "head", head(1.15)),
    ],
)
def test_the_edges_of_a_map_are_caps(machine, town, cap, name, value):
    run, own = steady(mapped({"pressure": town * BAR}, machine=machine, outlet_pressure=90 * BAR))
    assert regimes(run) == [("unit", cap)] and own[name] == pytest.approx(value, rel=1e-5)
    assert own["flow"] == pytest.approx(final(run, "unit") * RT / final(run, "inlet"), rel=1e-5)


@pytest.mark.slow
def test_a_piston_is_held_by_its_torque():
    run, own = steady(mapped(machine=PISTON | {"torque_max": 30}, outlet_pressure=90 * BAR))
    assert own["power"] / (own["speed"] * np.pi / 30) == pytest.approx(30, rel=1e-5)
    assert regimes(run) == [("unit", "drive")]


@pytest.mark.slow
def test_stages_share_the_ratio_and_machines_side_by_side_the_flow():
    """Without the error control, which each count of machines would compile again."""
    case = mapped({"demand": 35.0}, [["a", "b"], ["c"]], ratio=1.44)
    problem = Discretiser(case)(gasjax.Grid.uniform(case, dt=1, dx=4e3))
    solution = solved(problem, controls_of(case), np.zeros(0))
    found = operation(case, problem, solution)
    own = {name: found[f"machine_{name}"].values[0] for name in ("head", "flow", "power")}
    volume = 35 * RT / solution.pressure[0, list(case.nodes).index("inlet")]
    assert own["head"] == pytest.approx([head(1.2)] * 3, rel=1e-6)
    assert own["flow"] == pytest.approx([volume / 2, volume / 2, volume / 1.2], rel=1e-6)
    assert solution.power.item() == pytest.approx(1e3 * own["power"].sum())


@pytest.mark.slow
def test_the_gradient_from_recycling_to_the_highest_speed(tmp_path):
    demand = {"demand": [[HOUR, 6.0], [3 * HOUR, 42.0]]}
    run = assert_gradient(uncertain(mapped(demand, horizon=5 * HOUR, outlet_pressure=62 * BAR)))
    assert regimes(run) == [("unit", "recycling"), ("unit", "speed")]
    gasjax.write_report(run, tmp_path / "report.html")
    assert "on its map" in (tmp_path / "report.html").read_text()
    run.save(tmp_path / "run.nc")
    assert gasjax.load_result(tmp_path / "run.nc").case == run.case


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"efficiency": 0.8}, ['"efficiency"', '"map"']),
        ({"fuel_efficiency": 0.3}, ['"fuel_efficiency"', "fuel curves"]),
        ({"machine": TURBO | {"surge": None}}, ['"surge"']),
        ({"machine": TURBO | {"volume": 1}}, ['"volume"', "piston"]),
        ({"machine": TURBO | {"head": [0] * 9}}, ["no area"]),
        ({"stages": [["a"], ["a"]]}, ["twice"]),
    ],
)
def test_a_faulty_map_is_refused(keys, words):
    assert_names(refusal(mapped, ratio=1.2, **keys), "compressors.unit", *words)


@pytest.fixture(scope="module")
def gaslib582(data, tmp_path_factory):
    return national.imported(data, tmp_path_factory.mktemp("582"))


def test_the_check_values_of_gaslib_582(gaslib582):
    own = gaslib582.compressors["compressorStation_5"].map.machines["compressor_1"]
    found = [biquadratic(curve, 2, 6000) for curve in (own.head, own.efficiency)]
    found += [quadratic(own.surge, 2), quadratic(own.choke, 2)]
    found += [biquadratic(own.power, 15, 6000), quadratic(own.fuel, 5000)]
    stated = [64.857158, 0.818704, 276.5817, -10.8327, 15549.69, 19063.95]
    assert found == pytest.approx(stated, rel=3e-6)


@pytest.mark.slow
def test_a_line_runs_at_that_point_of_the_map(gaslib582):
    ratio = brentq(lambda ratio: head(ratio) - 64.857158, 1, 3)
    case = line({"demand": 2 * 50 * BAR / RT}, ratio=ratio).replace(
        nodes={"well": None, "inlet": {"pressure": 50 * BAR}},
        pipes={"feed": None},
        compressors={"unit": {"map": gaslib582.compressors["compressorStation_5"].map}},
    )
    case = case.replace(
        compressors={
            "unit": {
                "map": {
                    "configurations": {"own": {"stages": [["compressor_1"]]}},
                    "configuration": "own",
                }
            }
        }
    )
    run, own = steady(case)
    assert (own["speed"], own["efficiency"]) == pytest.approx((6000, 0.818704), rel=1e-6)
    assert final(run, "town") == pytest.approx(behind(50 * BAR * ratio, 100 * BAR / RT), rel=1e-5)


def choosing(*names):
    ways = {"two": {"stages": [["a", "b"]]}, "one": {"stages": [["a"]]}}
    case = mapped({"demand": 30.0, "pressure_min": 45 * BAR}, [["a", "b"]], ratio=1.25)
    control = {"compressor": "unit", "times": [0], "min": 1.0, "max": 1.5, "configurations": names}
    return case.replace(
        horizon=3600.0,
        compressors={"unit": {"map": {"configurations": ways | {"only": None}}}},
        optimize={"controls": [control]},
    )


@pytest.mark.campaign
def test_optimize_chooses_the_configuration_that_is_cheapest_with_its_own_schedule():
    """Two machines side by side would each recycle."""
    alone = {name: gasjax.optimize(choosing(name)) for name in ("two", "one")}
    best = gasjax.optimize(choosing("two", "one"))
    assert alone["one"].mean < 0.95 * alone["two"].mean
    assert best.case.compressors["unit"].map.configuration == "one" and best.feasible
    assert best.mean == pytest.approx(alone["one"].mean, rel=1e-6)
    assert "in its configuration" in gasjax.report_html(best)


def test_a_configuration_that_the_map_lacks_is_refused():
    assert_names(refusal(choosing, "three"), "configurations", '"three"')


def test_stations_of_another_network_are_refused(data, tmp_path):
    files = [
        data / "gaslib" / f"GasLib-{n}" / f"GasLib-{n}.{end}"
        for n, end in ((11, "net"), (40, "cs"))
    ]
    assert_names(refusal(init, files, tmp_path / "case.toml"), "GasLib-40.cs", "unknown station")


@pytest.mark.parametrize("name", ["11", "24", "40", "135", "Integration"])
def test_each_file_of_stations_is_imported(data, tmp_path, name):
    stem = data / "gaslib" / f"GasLib-{name}" / f"GasLib-{name}"
    case = init([stem.with_suffix(".net"), stem.with_suffix(".cs")], tmp_path / "case.toml").case
    assert all(unit.map and unit.non_return for unit in case.compressors.values())
    fuels = [one.fuel for unit in case.compressors.values() for one in unit.map.machines.values()]
    assert any(fuels) == (name != "135")


@pytest.mark.campaign
def test_a_day_of_gaslib_582_runs_on_its_maps(data, tmp_path):
    run = gasjax.simulate(national.day_on_maps(data, tmp_path), rtol=1e-3, pressure_tol=0.1)
    assert run.converged and (run.fuel > 0).sum() >= 2
    for place in range(run.dataset.sizes["machine"]):
        own = run.dataset.isel(machine=place)
        map = run.case.compressors[own["machine_compressor"].item()].map
        machine = map.machines[own["machine_id"].item()]
        flow, head, speed = (own[f"machine_{key}"].values for key in ("flow", "head", "speed"))
        assert machine.speed[0] <= speed.min() and speed.max() <= machine.speed[1]
        if machine.head:
            np.testing.assert_allclose(head, biquadratic(machine.head, flow, speed), rtol=1e-5)
            assert (head <= quadratic(machine.surge, flow) * (1 + 1e-5)).all()
