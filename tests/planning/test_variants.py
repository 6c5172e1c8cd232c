"""`base`, `loop` and `demand_scale`."""

import numpy as np
import pytest

import gasjax
from gasjax import InputError
from gasjax.formats.outputs import files_of
from gasjax.network.variants import written_out
from gasjax.report.describe import facts
from tests.solver.runs import run

BASE = """
format = 1
horizon = "0 s"
[gas]
temperature = "10 °C"
gas_constant = "500 J/kg/K"
norm_density = "0.74 kg/m3"
compressibility = "ideal"
[nodes]
entry = { pressure = "60 bar", x = 0, y = 0 }
town = { demand = "180000 Nm3/h", x = 8, y = 0 }
[pipes]
main = { from = "entry", to = "town", length = "80 km", diameter = "0.5 m", friction_factor = 0.01 }
"""


@pytest.fixture
def variant(tmp_path):
    def variant(text, base=BASE):
        (tmp_path / "grid").mkdir(exist_ok=True)
        (tmp_path / "grid" / "base.toml").write_text(base, encoding="utf-8")
        (tmp_path / "new.toml").write_text(f'format = 1\nbase = "grid/base.toml"\n{text}')
        return gasjax.load(tmp_path / "new.toml")

    return variant


def test_a_demand_scale_is_a_factor_that_check_counts(variant):
    demand = facts(variant("demand_scale = 1.1"))["initial_demand_kg_s"]
    assert demand == pytest.approx(1.1 * 180000 * 0.74 / 3600)
    with pytest.raises(InputError, match="is a factor"):
        variant('demand_scale = "10 %"')


def test_a_variant_merges_into_its_base_as_replace_does(variant):
    text = 'horizon = "1 h"\npipes.main.roughness = "1 mm"\nnodes.town.pressure = "50 bar"'
    changes = {"pipes": {"main": {"roughness": "1 mm"}}, "nodes": {"town": {"pressure": "50 bar"}}}
    assert variant(text) == variant("").replace(horizon="1 h", **changes)
    assert [path.name for path in files_of(variant(""))][-1] == "base.toml"


def test_each_file_has_its_own_folder_and_false_removes(variant, tmp_path):
    base = BASE.replace('"180000 Nm3/h"', '{ file = "day.csv" }') + "[valves]\n"
    base += 'gate = { from = "town", to = "end" }'
    (tmp_path / "grid").mkdir()
    (tmp_path / "grid" / "day.csv").write_text("time [h],town [kg/s]\n0,5\n1,7\n")
    case = variant("valves.gate = false", base)
    assert (case.nodes["town"].demand.values, list(case.nodes)) == ((5, 7), ["entry", "town"])


def test_false_removes_a_table_or_a_key_and_still_closes_a_valve(variant):
    base = BASE.replace("0.01 }", '0.01, loop.length = "5 km" }')
    base = base.replace("x = 8,", 'pressure_min = "40 bar", x = 8,')
    assert variant("pipes.main.loop = false\nnodes.town.pressure_min = false", base) == variant("")
    base = BASE + '[valves]\ngate = { from = "town", to = "end" }'
    assert variant("valves.gate.open = false", base).valves["gate"].open.values == (False,)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('pipes.main.loop.diameter = "DN 300"', "is a nominal size; give the inner diameter"),
        ('pipes.main.diameter = "NPS 12"', "is a nominal size"),
        (
            "[nodes]\ntown.x = 9\ndemand_scale = 1.1",
            "nodes.demand_scale: this key belongs at the top",
        ),
        ('[gas]\nhorizon = "1 h"', "gas.horizon: this key belongs at the top"),
        ("[nodes]\nvillage = 3", "nodes.village: expected a table"),
    ],
)
def test_one_slip_is_one_fault(variant, text, fault):
    with pytest.raises(InputError, match=fault) as caught:
        variant(text)
    assert "\n" not in str(caught.value)


def test_faults_of_variants(variant):
    with pytest.raises(InputError, match="in a circle"):
        variant("", 'base = "../new.toml"')
    with pytest.raises(InputError, match="longer than its own 80 km"):
        variant('pipes.main.loop.length = "81 km"')
    with pytest.raises(InputError, match="nothing to remove"):
        variant("pipes.mane = false")


@pytest.mark.parametrize("kilometres", [30, 80])
def test_a_loop_and_a_scale_meet_the_closed_form(variant, kilometres, tmp_path):
    """Parallel pipes of one friction factor share the flow as D^2.5."""
    loop = f'pipes.main.loop = {{ length = "{kilometres} km", diameter = "0.4 m" }}'
    case = variant(f"demand_scale = 1.25\n{loop}")
    per_metre = 0.01 * 500 * 283.15 / (0.5 * (np.pi * 0.25**2) ** 2)
    length = 1e3 * (80 - kilometres + kilometres / (1 + 0.8**2.5) ** 2)
    expected = np.sqrt(60e5**2 - per_metre * length * (1.25 * 50 * 0.74) ** 2)
    found = run(written_out(case), model="algebraic").pressure["town"][0]
    assert found == pytest.approx(expected, rel=1e-6)
    gasjax.save(case, tmp_path / "saved.toml")
    assert gasjax.load(tmp_path / "saved.toml") == case


def test_a_loop_shares_the_zone_the_route_and_the_holes_of_its_pipe(variant):
    case = variant("").replace(
        pipes={"main": {"loop": {"length": "20 km"}, "route": [(0, 3), (4, 3), (4, 0)]}},
        zones={"all": {"pipes": ["main"]}},
        leaks={"hole": {"pipe": "main", "position": "50 km", "diameter": "1 cm"}},
    )
    solved = written_out(case)
    assert set(solved.zones["all"].pipes) == set(solved.pipes)
    assert sorted(pipe.length for pipe in solved.pipes.values()) == [20e3, 20e3, 30e3, 30e3]
    assert (solved.nodes["main tie-in"].x, solved.nodes["main tie-in"].y) == (0.5, 3)
    assert solved.pipes["main loop"].route == ((0, 3),)


def test_the_scale_takes_in_past_days(variant):
    past = {"demands": {"town": list(np.linspace(20, 40, 30))}, "means": "history"}
    case = variant("").replace(uncertain=[{"name": "days", "history": past}], demand_scale=2)
    solved = written_out(case)
    assert solved.nodes["town"].demand.at(0.0) == pytest.approx(60)
    assert solved.inputs[0].series.values[0] == pytest.approx(2 * case.inputs[0].series.values[0])
