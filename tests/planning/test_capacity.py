"""The capacity of steady trees, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import gasjax
from gasjax import InputError
from gasjax.report.capacity import verdict
from tests.planning.trees import LEAST, P0, fork, line, normal, of_fork, phi, pipe

MOST = np.sqrt((P0**2 - LEAST**2) / phi(line(), "main"))  # that the line can carry [kg/s]
COLD = 30 + 3 * norm.ppf(0.95)  # its town's demand on the worst day of twenty


def offered(result, exact, node=None):
    """Its row, once it is seen to hold the exact capacity within a small error."""
    row = result.table.iloc[0] if node is None else result.table.loc[node]
    assert result.converged
    assert row.flow_kg_s <= exact <= row.flow_kg_s + row.error_kg_s, (exact, row)
    assert row.error_kg_s <= 0.02 * exact
    assert row.probability >= result.options["probability"]
    return row


@pytest.mark.parametrize("probability", [0.5, 0.95, 0.9999])
def test_one_pipe(probability):
    result = gasjax.capacity(line(), probability=probability)
    row = offered(result, MOST - 30 - 3 * norm.ppf(probability))
    assert (row.name, row.limit_id, row.limit_kind) == ("town", "town", "pressure_min")


@pytest.mark.parametrize("probability", [0.95, 0.9999])
def test_two_towns_share_the_risk(probability):
    result = gasjax.capacity(fork(), nodes=["fork", "east", "west"], probability=probability)
    for node in result.table.index:
        offered(result, of_fork(fork(), [node], probability), node)
    together = gasjax.capacity(fork(), together=True, probability=probability)
    for node in ("east", "west"):
        offered(together, of_fork(fork(), ["east", "west"], probability), node)


def test_a_bounded_demand_and_one_in_per_cent():
    """The per cent are of the town's own demand, not of what is added."""
    case = line(uncertain=[{"name": "y", "nodes": ["town"], "demand": "20 %"}])
    offered(gasjax.capacity(case, probability=0.99), MOST - 30 * (1 + 0.2 * 0.98))


def test_limits_that_break_only_after_another_do_not_bind():
    """With a long tail, some samples come near each of these."""
    nodes = {f"n{k}": {"pressure_min": LEAST} for k in range(1, 20)}
    ends = ["entry", *nodes, "town"]
    pipes = {f"p{k}": pipe(*ends[k : k + 2], 4) for k in range(20)}
    tail = normal("town", 1) | {"distribution": "lognormal", "mean": 3, "std": 3}
    case = line(nodes=nodes, pipes={"main": None, **pipes}, uncertain=[tail])
    cold = 3 / np.sqrt(2) * np.exp(np.sqrt(np.log(2)) * norm.ppf(0.95))
    assert offered(gasjax.capacity(case), MOST - 30 - cold).limit_id == "town"


def test_a_cut_is_a_broken_limit():
    case = line(nodes={"town": {"pressure_min": None, "curtail_below": LEAST}})
    assert offered(gasjax.capacity(case), MOST - COLD).limit_kind == "curtail_below"


def test_a_source_gives_no_more_than_it_can():
    result = gasjax.capacity(line(nodes={"entry": {"supply_max": 45.0}}))
    row = offered(result, 45 - COLD)
    assert (row.limit_id, row.limit_kind) == ("entry", "supply_max")
    assert result.gains()["gain_kg_s"].tolist() == pytest.approx([1.0])


def test_an_entry_is_bounded_from_above_on_the_mildest_days():
    case = line(nodes={"town": {"pressure_max": 70e5}})
    back = np.sqrt((70e5**2 - P0**2) / phi(case, "main"))
    result = gasjax.capacity(case, nodes=["town"], entry=True)
    assert offered(result, back + 60 - COLD).limit_kind == "pressure_max"
    assert any('"entry"' in one and "non_return" in one for one in result.warnings)


def test_an_entry_without_an_upper_limit_gets_no_offer():
    with pytest.raises(InputError, match='Give the node a "pressure_max"'):
        gasjax.capacity(line(), nodes=["town"], entry=True)


def test_without_a_limit_the_pressure_collapses():
    case = line(nodes={"town": {"pressure_min": None}}, uncertain=[])
    result = gasjax.capacity(case)
    row = result.table.loc["town"]
    assert (row.limit_id, row.limit_kind) == ("town", "collapse")
    assert row.flow_kg_s == pytest.approx(P0 / np.sqrt(phi(case, "main")) - 30, rel=0.02)
    assert any("pressure_min" in one for one in result.warnings)
    assert 'at "town", and no pressure collapses' in verdict(result)


def test_nothing_bounds_a_node_beside_the_source():
    case = line(short_pipes={"yard": {"from": "entry", "to": "near"}})
    found = gasjax.capacity(case, nodes=["near"]).to_dict()["capacity"]["near"]
    assert (found["flow_kg_s"], found["error_kg_s"], found["limit_id"]) == (None, 0, None)


def test_a_risk_that_is_too_high_already_leaves_nothing():
    result = gasjax.capacity(line(uncertain=[normal("town", 20)]))
    row = result.table.loc["town"]
    assert (row.flow_kg_s, row.error_kg_s, row.limit_id) == (0, 0, "town")
    assert row.probability == pytest.approx(norm.cdf(MOST, 30, 20), abs=row.probability_error)


def test_it_holds_through_every_single_failure():
    case = line(pipes={"old": pipe("entry", "town", 80, 0.55)})
    row = offered(gasjax.capacity(case, n_1=True, only=["pipes"]), MOST - COLD)
    assert (row.failure_id, row.failure_kind) == ("old", "pipe")
    row = gasjax.capacity(case, n_1=True).table.loc["town"]
    assert (row.flow_kg_s, row.failure_kind) == (0, "source")


@pytest.mark.parametrize("chance", [0.02, 0.2])
def test_a_random_outage_takes_its_part_of_the_risk(chance):
    twin = {"pipes": {"twin": pipe("gate", "town", 80)}}
    outage = {"name": "shut", "outage": "v", "probability": chance}
    valves = {"v": {"from": "entry", "to": "gate"}}
    case = line(**twin, valves=valves, uncertain=[normal("town", 3), outage])

    def risk(flow):
        alone, both = (norm.sf(most - flow, 30, 3) for most in (MOST, 2 * MOST))
        return chance * alone + (1 - chance) * both

    offered(gasjax.capacity(case), brentq(lambda flow: risk(flow) - 0.05, 0, 200))


def test_a_free_station_runs_up_to_the_limit_behind_it():
    control = {"compressor": "unit", "times": [0], "min": 1.0, "max": 2.0}
    case = line(
        nodes={"entry": {"pressure": 45e5}, "outlet": {"pressure_max": P0}},
        compressors={"unit": {"from": "entry", "to": "outlet", "ratio": 1.1}},
        pipes={"main": {"from": "outlet"}},
        optimize={"controls": [control]},
    )
    result = gasjax.capacity(case)
    assert result.table["flow_kg_s"].iloc[0] == pytest.approx(MOST - COLD, rel=0.01)
    assert result.schedule()["unit"].values == pytest.approx([P0 / 45e5], rel=1e-3)
    gains = result.gains().set_index("kind")["gain_kg_s"]
    assert gains["pressure_max"] == pytest.approx(1e5 * P0 / (phi(case, "main") * MOST), rel=0.02)


def test_only_the_elements_that_are_named_fail():
    case = line(pipes={"old": pipe("entry", "town", 80, 0.55)})
    for lost, left in (("main", "old"), ("old", "main")):
        most = np.sqrt((P0**2 - LEAST**2) / phi(case, left))
        assert offered(gasjax.capacity(case, n_1=True, only=[lost]), most - COLD).failure_id == lost
    with pytest.raises(InputError, match='did you mean "main"'):
        gasjax.capacity(case, n_1=True, only=["mian"])


def test_a_capacity_that_is_small_against_the_demands_spread_lies_within_its_error():
    """It is a fifth of a standard deviation, so even the gas's acceleration counts."""
    most = MOST / np.sqrt(1 + 2 * np.log(P0 / LEAST) * 0.5 / (0.012 * 80e3))
    case = line(nodes={"town": {"demand": most - (COLD - 30) - 0.6}})
    row = gasjax.capacity(case).table.loc["town"]
    assert 0 <= 0.6 - row.flow_kg_s <= row.error_kg_s < 0.05 * 3


@pytest.mark.parametrize("diameter", [0.5, 0.3])
def test_a_looped_pipe_has_the_gain_of_a_longer_loop(diameter):
    saved = 1 - 1 / (1 + (diameter / 0.5) ** 2.5) ** 2  # of the loss beside it
    case = line(pipes={"main": {"loop": {"length": 2e4, "diameter": diameter}}})
    loops = gasjax.capacity(case).gains().query("kind == 'loop'")
    slope = MOST * saved / 160 * (1 - saved / 4) ** -1.5
    assert dict(zip(loops["id"], loops["gain_kg_s"], strict=True)) == {
        "main": pytest.approx(slope, rel=0.02)
    }
    assert "loop" not in gasjax.capacity(line(pipes={"main": {"loop": {}}})).gains()["kind"].values


def test_the_gains_of_one_pipe():
    """A loop of the same size quarters φ along its length."""
    gains = gasjax.capacity(line()).gains().set_index("kind")["gain_kg_s"]
    per_bar = 1e5 * LEAST / (phi(line(), "main") * MOST)
    assert gains.to_dict() == pytest.approx(
        {"loop": MOST * 3 / 8 / 80, "pressure_min": per_bar}, 0.01
    )


def test_the_gains_of_two_towns():
    gains = gasjax.capacity(fork(), nodes=["fork"]).gains().query("kind == 'loop'")
    for id, gain in zip(gains["id"], gains["gain_kg_s"], strict=True):
        shorter = fork(pipes={id: {"length": fork().pipes[id].length - 7.5}})  # 10 m of loop
        exact = 100 * (of_fork(shorter, ["fork"], 0.95) - of_fork(fork(), ["fork"], 0.95))
        assert gain == pytest.approx(exact, rel=0.1), id
    assert len(gains) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": ["twon"]}, 'did you mean "town"'),
        ({"nodes": ["entry"]}, "has a given pressure"),
        ({"entry": True}, 'no node has a "supply"'),
        ({"probability": 95}, "must lie between 0.5 and 0.999999"),
        ({"only": ["pipes"]}, "chooses the failures of --n-1"),
        ({"n_1": True, "only": ["valves"]}, "the case has no valves"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        gasjax.capacity(line(), **options)
