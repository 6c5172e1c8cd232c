"""Correlated, lognormal and historical inputs, on a steady pipe whose risk has a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gasjax
from gasjax import formats
from gasjax.network.case import copula_of
from gasjax.stochastic import draw
from tests.field.cases import line
from tests.risk.cases import JUMP, ROOM, steady
from tests.studies.station import BAR, DEMAND, HOUR, jump_needed, power


def normals(coefficient, count=3, size=2.0):
    names = [f"y{k}" for k in range(count)]
    law = {"nodes": ["town"], "demand": size, "distribution": "normal"}
    return steady(
        uncertain=[{"name": name} | law for name in names],
        correlation=[{"inputs": names, "coefficient": coefficient}],
    )


@pytest.mark.parametrize(
    ("coefficient", "method"),
    [(-0.3, "collocation"), (0.7, "sampling"), (1.0, "auto"), (1.0, "sampling")],
)
def test_correlated_normals_add_their_covariances(coefficient, method):
    spread = 1.5 * np.sqrt(3 + 6 * coefficient)
    study = gasjax.quantify(normals(coefficient, size=1.5), method=method)
    limit = study.limits.iloc[0]
    assert study.converged
    assert abs(limit.probability - stats.norm.sf(ROOM / spread)) <= limit.error <= 0.005
    assert study.std == pytest.approx(HOUR * power(JUMP, spread), rel=5e-3)
    assert study.sobol()["total"].to_numpy() == pytest.approx(1 / 3, abs=0.01)
    y = [0.5, 0.5, 0.5]
    assert study.surrogate()(y) == pytest.approx(HOUR * power(JUMP, DEMAND + 2.25), rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "sampling"])
def test_a_lognormal_input_has_its_own_mean_and_deviation(method, tmp_path):
    law = {"distribution": "lognormal", "mean": 0.5, "std": 0.2}
    variance = np.log(1 + (0.2 / 0.5) ** 2)
    y = stats.lognorm(np.sqrt(variance), scale=0.5 * np.exp(-variance / 2))
    study = gasjax.quantify(steady(law=law), method=method, risk_tol=0.002)
    limit = study.limits.iloc[0]
    assert abs(limit.probability - y.sf(ROOM / 10)) <= limit.error <= 0.002
    assert abs(study.mean - HOUR * power(JUMP, DEMAND + 5)) <= study.error_estimate
    assert study.values().mean() == pytest.approx(study.mean, rel=1e-3)
    study.save(tmp_path / "study.nc")
    loaded = gasjax.load_result(tmp_path / "study.nc")
    assert loaded.to_dict() == study.to_dict()
    assert loaded.surrogate()([0.7]) == pytest.approx(HOUR * power(JUMP, DEMAND + 7), rel=1e-3)


def test_a_sweep_draws_from_the_copula():
    entry = {"nodes": ["town"], "demand": 1.0}
    lognormal = {"distribution": "lognormal", "mean": 2, "std": 1}
    case = steady(
        uncertain=[{"name": "a"} | entry, {"name": "b"} | entry | lognormal],
        correlation=[{"inputs": ["a", "b"], "coefficient": 0.6}],
    )
    a, b = gasjax.sweep(case, samples=2048).dataset["at"].values.T
    assert stats.spearmanr(a, b).statistic == pytest.approx(6 / np.pi * np.arcsin(0.3), abs=0.01)
    assert (a.std(), b.mean(), b.std()) == pytest.approx((3**-0.5, 2, 1), rel=0.02)
    assert formats.loads(formats.dumps(case)) == case


@pytest.mark.slow
def test_the_optimiser_heeds_a_correlation():
    best = gasjax.optimize(normals(0.8))
    needed = jump_needed(DEMAND + stats.norm.ppf(0.9) * 2 * np.sqrt(3 + 6 * 0.8))
    assert best.controls["unit"][0][1] * BAR == pytest.approx(needed, abs=0.1 * BAR)


def test_impossible_correlations_are_refused_by_name():
    case = normals(0.0, count=5)
    pairs = [("y0", "y1", 0.9), ("y1", "y3", 0.9), ("y0", "y3", -0.5), ("y2", "y4", 0.5)]
    with pytest.raises(gasjax.InputError, match='among "y0", "y1" and "y3" are impossible'):
        case.replace(correlation=[{"inputs": p[:2], "coefficient": p[2]} for p in pairs])


def test_fluctuations_are_correlated_term_by_term():
    entry = {"nodes": ["town"], "demand": 1.0, "correlation_time": HOUR, "terms": 2}
    case = steady(
        uncertain=[{"name": "a"} | entry, {"name": "b"} | entry],
        correlation=[{"inputs": ["a", "b"], "coefficient": 0.5}],
    )
    np.testing.assert_array_equal(
        copula_of(case).correlation, np.kron([[1, 0.5], [0.5, 1]], np.eye(2))
    )


OUTAGE = {"name": "trip", "outage": "unit", "probability": 0.1}
COLD = {"name": "cold", "nodes": ["town"], "demand": 1.0}
DAYS = {"town": list(range(12))}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"uncertain": [COLD | {"distribution": "lognormal", "mean": 1}]}, '"mean" and "std"'),
        ({"uncertain": [COLD | {"distribution": "lognormal", "mean": 0, "std": 1}]}, "above 0"),
        ({"uncertain": [COLD | {"probability": 0.5}]}, 'only an "outage"'),
        ({"uncertain": [OUTAGE | {"probability": None}]}, 'needs the "probability"'),
        ({"uncertain": [OUTAGE | {"outage": "main"}]}, '"main" cannot fail'),
        ({"uncertain": [OUTAGE | {"outage": "unti"}]}, 'did you mean "unit"'),
        ({"uncertain": [OUTAGE | {"std": 1}]}, 'drop "std"'),
        ({"uncertain": [OUTAGE], "initial": "periodic"}, "every period"),
        ({"uncertain": [{"name": "h", "history": {"demands": {"tonw": DAYS["town"]}}}]}, "tonw"),
        ({"uncertain": [{"name": "h", "history": {"demands": {"town": [1, 2]}}}]}, "10 or more"),
        ({"uncertain": [{"name": "h", "history": {"demands": {"town": [1] * 12}}}]}, "not vary"),
        ({"uncertain": [{"name": "h", "history": {"demands": DAYS, "unit": "MW"}}]}, "calorific"),
        ({"uncertain": [{"name": "h", "history": {"demands": DAYS, "unit": "bar"}}]}, "flow"),
        ({"correlation": [{"inputs": ["cold"], "coefficient": 0.5}]}, "two or more"),
        ({"correlation": [{"inputs": ["cold", "clod"], "coefficient": 0.5}]}, "unknown input"),
        ({"correlation": [{"inputs": ["cold", "x"], "coefficient": 1.5}]}, "at most 1"),
        (
            {
                "uncertain": [COLD, OUTAGE],
                "correlation": [{"inputs": ["cold", "trip"], "coefficient": 0.5}],
            },
            "is an outage",
        ),
    ],
)
def test_a_bad_input_is_named(changes, message):
    with pytest.raises(gasjax.InputError, match=message):
        steady(**changes)


def totals(case, count=2**16):
    """Samples of the sum of all demands' deviations."""
    flows = [sum(one.weights) * one.series.values[0] for one in case.inputs]
    return draw([one.distribution for one in case.inputs], count).points @ flows


@pytest.fixture
def past():
    """Two nodes with a common, skewed cause."""
    random = np.random.default_rng(0)
    cold = random.gamma(2.0, 1.5, 2000)
    return pd.DataFrame({"town": 20 + cold + random.normal(0, 0.5, 2000), "outlet": 5 + cold / 2})


@pytest.mark.parametrize("method", ["collocation", "sampling"])
def test_a_history_gives_the_share_of_its_days_that_break_a_limit(past, method):
    case = steady(
        uncertain=[
            {"name": "past", "history": {"demands": past, "means": "case"}, "nodes": ["town"]}
        ]
    )
    study = gasjax.quantify(case, method=method)
    assert study.converged
    expected = (past["town"] - past["town"].mean() > ROOM).mean()
    assert study.joint_violation == pytest.approx(expected, abs=0.005)


def test_a_sheet_with_dates_units_and_gaps_is_read(past, tmp_path):
    sheet = past.rename(columns={"outlet": "outlet [t/h]"}) * [1, 3.6]
    sheet.index = pd.date_range("2020-01-01", periods=len(sheet), name="day")
    sheet.iloc[7, 0] = np.nan
    sheet.to_csv(tmp_path / "past.csv")
    text = formats.dumps(steady(uncertain=[], nodes={"outlet": {"demand": 5.0}}))
    entry = '[[uncertain]]\nname = "past"\n'
    entry += 'history = { file = "past.csv", unit = "kg/s", means = "case" }\n'
    (tmp_path / "case.toml").write_text(text + entry)
    case = gasjax.load(tmp_path / "case.toml")
    assert any("1 of 2000 rows have gaps" in note for note in case.notes)
    total = past.sum(axis=1)
    assert totals(case).std() == pytest.approx(total.std(), rel=0.02)
    assert stats.skew(totals(case)) == pytest.approx(total.skew(), rel=0.05)
    assert formats.loads(formats.dumps(case)) == case
    (elsewhere := tmp_path / "sub").mkdir()
    formats.rewrite(case, elsewhere / "case.toml")
    assert "../past.csv" in (elsewhere / "case.toml").read_text()


def test_a_misspelt_first_column_is_not_taken_for_dates(past, tmp_path):
    past.rename(columns={"town": "tonw"}).to_csv(tmp_path / "past.csv", index=False)
    entry = '[[uncertain]]\nname = "past"\nhistory = { file = "past.csv", unit = "kg/s" }\n'
    with pytest.raises(gasjax.InputError, match='did you mean "town"'):
        formats.loads(formats.dumps(steady(uncertain=[])) + entry, folder=tmp_path)


def test_a_plant_behind_a_regulator_may_be_off():
    days = {"town": [0.0, 0.0, 0.0, 9.0] * 5}
    case = line({"demand": 2.0}, "control_valves", outlet_pressure=20 * BAR)
    case = case.replace(uncertain=[{"name": "past", "history": {"demands": days}}])
    assert gasjax.simulate(case, at=[-0.58]).dataset["flow"].sel(edge="main") == pytest.approx(
        0, abs=1e-6
    )


def test_the_greek_grids_history_keeps_its_variance_and_its_tail(data):
    folder = data / "gaslib" / "GasLib-134"
    case = formats.loads(
        """format = 1
        horizon = "0 s"
        network = "GasLib-134-v2.net"
        nomination = "2011-11-01.scn"
        nodes.node_1.pressure = "55 bar"
        [[uncertain]]
        name = "past"
        history = { file = "daily-demands.csv", unit = "1000 Nm3/h" }
        """,
        folder=folder,
    )
    days = pd.read_csv(folder / "daily-demands.csv", index_col=0) / 3.6 * case.gas.norm_density
    total, ours = days.sum(axis=1), totals(case)
    assert ours.var() == pytest.approx(total.var(), rel=0.05)
    assert total.mean() + np.quantile(ours, 0.99) == pytest.approx(total.quantile(0.99), rel=0.05)
