import numpy as np
import pytest

from gasjax.stochastic import Beta, Normal, Triangular, TruncatedNormal, Uniform
from tests.network.cases import assert_names, line, refusal

DEMAND = {"name": "y", "nodes": ["town"], "demand": "2 kg/s"}
PRESSURE = {"name": "y", "nodes": ["well"], "pressure": "2 bar"}
ROUGHNESS = {"name": "y", "pipes": ["main"], "roughness": "0.02 mm"}
FLUCTUATION = DEMAND | {"correlation_time": "6 h"}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, Uniform(-1, 1)),
        ({"bounds": [0, 3]}, Uniform(0, 3)),
        ({"distribution": "normal"}, Normal(0, 1)),
        ({"distribution": "normal", "mean": 1, "std": 2}, Normal(1, 2)),
        ({"distribution": "truncated-normal", "bounds": [-2, 3]}, TruncatedNormal(0, 1, -2, 3)),
        ({"distribution": "beta", "shape": [2, 5]}, Beta(2, 5, -1, 1)),
        ({"distribution": "triangular", "bounds": [0, 4]}, Triangular(0, 2, 4)),
        ({"distribution": "triangular", "mode": 0.5}, Triangular(-1, 0.5, 1)),
    ],
)
def test_distributions(keys, expected):
    assert line(uncertain=[DEMAND | keys]).inputs[0].distribution == expected


@pytest.mark.parametrize(
    ("entry", "quantity", "target", "size"),
    [
        (DEMAND, "demand", "town", 2),
        ({"name": "y", "nodes": ["town"], "supply": "5 Nm3/s"}, "supply", "town", 4),
        (PRESSURE | {"pressure": "2 barg"}, "pressure", "well", 2e5),
        (ROUGHNESS, "roughness", "main", 2e-5),
    ],
)
def test_what_can_be_uncertain(entry, quantity, target, size):
    (term,) = line(uncertain=[entry]).inputs
    assert (term.quantity, term.targets, term.series.at(0)) == (quantity, (target,), size)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (DEMAND | {"bounds": [1, -1]}, ["uncertain[1]", "lower one first"]),
        (DEMAND | {"std": 1}, ['drop "std"']),
        (DEMAND | {"distribution": "normal", "std": 0}, ["uncertain[1].std"]),
        (DEMAND | {"distribution": "beta"}, ['needs "shape"']),
        (DEMAND | {"distribution": "triangular", "mode": 2}, ['"mode"', "within"]),
        (DEMAND | {"distribution": "gauss"}, ["uncertain[1].distribution", '"normal"']),
        (DEMAND | {"nodes": ["towm"]}, ["uncertain[1].nodes", 'mean "town"']),
        (DEMAND | {"nodes": ["town", "town"]}, ["twice"]),
        (DEMAND | {"nodes": "town"}, ["square brackets"]),
        (DEMAND | {"nodes": []}, ['list of "nodes"']),
        (DEMAND | {"nodes": ["well"]}, ['"well"', "given pressure"]),
        (DEMAND | {"terms": 3}, ["correlation_time"]),
        (PRESSURE | {"nodes": ["town"]}, ['"town"', "no given pressure"]),
        (PRESSURE | {"pressure": "61 bar"}, ['"well"', "-1 bar"]),
        (PRESSURE | {"correlation_time": "1 h"}, ["only a demand or a supply"]),
        (ROUGHNESS | {"roughness": "0.06 mm"}, ['"main"', "-0.01 mm"]),
        (FLUCTUATION | {"correlation_time": "1 min"}, ["uncertain[1]", "terms"]),
        (FLUCTUATION | {"variance": 1}, ["uncertain[1]"]),
    ],
)
def test_faults(entry, words):
    assert_names(refusal(line, uncertain=[entry]), *words)


def test_names_are_unique():
    assert "duplicate name" in refusal(line, uncertain=[DEMAND, DEMAND])


@pytest.mark.parametrize("law", [{}, {"distribution": "uniform", "bounds": [0, 5]}])
def test_a_fluctuation_holds_the_share_of_variance_that_it_reports(law):
    case = line(uncertain=[FLUCTUATION | law | {"variance": 0.9}])
    times = np.linspace(0, case.horizon, 5001)
    variance = sum((y.distribution.std * y.series.at(times)) ** 2 for y in case.inputs)
    assert 0.9 <= case.variance_kept["y"] < 0.92
    assert variance.mean() / 2**2 == pytest.approx(case.variance_kept["y"], rel=1e-3)
    assert [y.distribution.mean for y in case.inputs] == pytest.approx([0] * len(case.inputs))


@pytest.mark.parametrize("horizon", [0, 1e-300])
def test_a_fluctuation_with_no_time_to_change_is_one_number(horizon):
    (term,) = line(horizon=horizon, uncertain=[FLUCTUATION]).inputs
    assert (term.distribution, term.series.values) == (Normal(0, 1), (2,))


def test_a_fluctuation_forgets_exponentially():
    case = line(uncertain=[FLUCTUATION | {"terms": 60}])
    assert [y.name for y in case.inputs[:2]] == ["y[1]", "y[2]"]
    lags = np.array([1, 3, 6, 12]) * 3600
    covariance = sum(y.series.at(2e4) * y.series.at(2e4 + lags) for y in case.inputs)
    np.testing.assert_allclose(covariance, 2**2 * np.exp(-lags / (6 * 3600)), atol=0.02)
