"""The capacity over a transient day, against the independent solver and against variants."""

import numpy as np
import pytest
from scipy.stats import norm

import gasjax
from tests.planning.trees import GAS, LEAST, P0, line, normal, pipe
from tests.reference import integrate

pytestmark = pytest.mark.slow

HOUR = 3600.0
PEAK = [(0, 20.0), (4 * HOUR, 20.0), (7 * HOUR, 45.0), (9 * HOUR, 20.0)]


def day():
    """A station of limited power can pack the line before the town's peak."""
    unit = {"from": "suction", "to": "outlet", "outlet_pressure": 55e5, "caps": {"power": 2.5e6}}
    times = [HOUR * hours for hours in (2, 5, 8, 12)]
    return gasjax.Case(
        horizon=12 * HOUR,
        gas=GAS,
        nodes={"entry": {"pressure": 50e5}, "town": {"demand": PEAK, "pressure_min": LEAST}},
        pipes={"feed": pipe("entry", "suction", 20), "main": pipe("outlet", "town", 80)},
        compressors={"unit": unit},
        uncertain=[normal("town", 2)],
        optimize={"controls": [{"compressor": "unit", "times": times, "min": 50e5, "max": 70e5}]},
    )


@pytest.fixture(scope="module")
def offer():
    return gasjax.capacity(day())


def test_the_second_solver_confirms_it_and_refutes_two_per_cent_more(offer):
    flow, cold = offer.table["flow_kg_s"].iloc[0], np.array([norm.ppf(0.95)])
    held, broken = (integrate.solve(offer.case_with(flow=one * flow), cold) for one in (1, 1.02))
    town = held.nodes.index("town")
    assert offer.converged
    assert broken.minimum[town] < LEAST <= held.minimum[town]
    assert flow > 1.2 * gasjax.capacity(day().replace(optimize=None)).table["flow_kg_s"].iloc[0]


def test_the_line_is_not_drained(offer):
    own, new = (integrate.solve(case).linepack for case in (day(), offer.case_with()))
    assert new[1] - new[0] >= min(own[1] - own[0], 0) - 1e-4 * own[0]


def test_a_source_makes_up_for_all_of_it_within_the_day():
    """With more, the limit would still hold, but only by what the line has stored."""
    nodes = {"entry": {"supply_max": 40.0}, "town": {"demand": PEAK, "pressure_min": 20e5}}
    row = gasjax.capacity(line(horizon=12 * HOUR, nodes=nodes, uncertain=[])).table.iloc[0]
    assert row.limit_kind == "supply_max"
    assert row.flow_kg_s == pytest.approx(40 - 20 - 25 * 2.5 / 12, rel=2e-3)


@pytest.mark.campaign
def test_a_packed_start_sells_no_more_than_a_steady_one():
    steady = line(horizon=HOUR, uncertain=[])
    packed = gasjax.simulate(steady.replace(nodes={"town": {"demand": 1.0}}))
    flows = [gasjax.capacity(one).table.iloc[0] for one in (steady, steady.replace(initial=packed))]
    assert flows[1].flow_kg_s == pytest.approx(flows[0].flow_kg_s, rel=1e-3)


def variant_of(case, id, kind):
    """With how many of a gain's unit it has."""
    if kind == "loop":
        return case.replace(pipes={id: {"loop": {"length": 1e3}}}), 1.0
    if kind == "power":
        power = case.compressors[id].caps.power + 1e5
        return case.replace(compressors={id: {"caps": {"power": power}}}), 0.1
    return case.replace(nodes={id: {kind: getattr(case.nodes[id], kind) - 1e4}}), 0.1


@pytest.mark.parametrize("is_free", [False, pytest.param(True, marks=pytest.mark.campaign)])
def test_the_gains_are_those_of_small_variants(is_free):
    case = day()
    if not is_free:
        case = case.replace(optimize=None, compressors={"unit": {"outlet_pressure": 70e5}})
    gains = (result := gasjax.capacity(case, rtol=1e-3)).gains()
    assert set(gains["kind"]) == {"loop", "power", "pressure_min"}
    for id, kind, _, gain in gains.itertuples(index=False):
        variant, size = variant_of(case, id, kind)
        more = gasjax.capacity(variant, rtol=1e-3).table["flow_kg_s"] - result.table["flow_kg_s"]
        assert gain * size == pytest.approx(more.iloc[0], rel=0.1), (id, kind)


@pytest.mark.campaign
def test_hydrogen_is_bounded_by_its_share():
    """At 10 % by mole, a ninth of the moles of methane that flow on the mildest day."""
    case = gasjax.Case(
        horizon=0,
        gas={"temperature": 283.15},
        gases={"methane": {"methane": 1.0}, "hydrogen": {"hydrogen": 1.0}},
        nodes={
            "entry": {"pressure": P0},
            "plant": {"supply": 0.0, "gas": "hydrogen"},
            "town": {"demand": 30.0, "hydrogen_max": 0.1},
        },
        pipes={"first": pipe("entry", "plant", 20), "second": pipe("plant", "town", 20)},
        uncertain=[normal("town", 3)],
    )
    row = gasjax.capacity(case, entry=True).table.loc["plant"]
    by_mass = 0.1 * 2.01588 / (0.1 * 2.01588 + 0.9 * 16.04246)
    assert (row.limit_id, row.limit_kind) == ("town", "hydrogen_max")
    exact = by_mass * (30 - 3 * norm.ppf(0.95))
    assert row.flow_kg_s <= exact <= row.flow_kg_s + row.error_kg_s < 1.02 * exact
