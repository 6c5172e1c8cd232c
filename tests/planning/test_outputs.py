"""`capacity` and `compare` on the command line, saved, and in words."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm
from typer.testing import CliRunner

import gasjax
from gasjax import InputError
from gasjax.cli import app
from tests.planning.trees import LEAST, P0, fork, line, normal, phi

MOST = np.sqrt((P0**2 - LEAST**2) / phi(line(), "main"))
PLACES = {"entry": {"x": 9.0, "y": 50.0}, "town": {"x": 10.0, "y": 50.0}}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gasjax.save(line(crs="EPSG:4326", nodes=PLACES), "today.toml")
    (tmp_path / "loop.toml").write_text('base = "today.toml"\npipes.main.loop.length = "8 km"')
    return lambda words: CliRunner().invoke(app, words.split(), catch_exceptions=False).stdout


def test_an_offer_in_all_its_forms(run, tmp_path):
    files = "--out a.nc --report a.html --table a.csv --save a.toml"
    found = json.loads(run(f"capacity today.toml --node town --json {files}"))["capacity"]["town"]
    assert 0 <= MOST - 30 - 3 * norm.ppf(0.95) - found["flow_kg_s"] <= found["error_kg_s"]
    assert (found["limit_id"], found["limit_kind"], found["time_s"]) == ("town", "pressure_min", 0)
    assert [one["kind"] for one in found["gains"]] == ["loop", "pressure_min"]

    text = run(f"capacity today.toml --node town {files}")  # which replaces its own files
    assert "kg/s more can be taken out" in text
    assert "loop on main" in text
    assert "What would help" in (tmp_path / "a.html").read_text("utf-8")
    ((_, flow, error, _),) = pd.read_csv("a.csv").to_numpy()
    assert 0 <= found["flow_kg_s"] - flow < 0.01 and error == pytest.approx(
        found["error_kg_s"], 0.05
    )
    saved = gasjax.load_result("a.nc")
    assert saved.to_dict()["capacity"]["town"] == found
    assert gasjax.load("a.toml").nodes["added at town"].demand.at(0.0) == found["flow_kg_s"]
    for name in ("b.geojson", "b.csv", "b.csv"):
        saved.save(name)
    _, town, main = json.loads((tmp_path / "b.geojson").read_text())["features"]
    assert town["properties"]["flow_kg_s"] == found["flow_kg_s"]
    assert main["properties"]["loop_gain_kg_s"] == found["gains"][0]["gain_kg_s"]


def test_each_exit_has_its_row_and_its_gains():
    result = gasjax.capacity(fork())
    assert gasjax.table(result)["node"].tolist() == ["east", "west"]
    assert "at each of 2 nodes in turn" in gasjax.report_html(result)
    with pytest.raises(InputError, match="name a node"):
        result.gains()


def test_a_loop_against_today(run, tmp_path):
    files = "--out both.nc --report both.html --table both.xlsx"
    today, loop = json.loads(run(f"compare today.toml loop.toml --json {files}"))[
        "variants"
    ].values()
    gain = loop["capacity_kg_s"]["town"]
    exact = MOST * (1 / np.sqrt(1 - 0.75 * 8 / 80) - 1)
    assert gain["difference"] == pytest.approx(exact, abs=gain["difference_error"])
    margin = np.sqrt(P0**2 - phi(line(), "main") * 30**2) - LEAST
    found = today["limits"]["town"]["pressure_min"]["margin"]
    assert found["value"] == pytest.approx(margin / 1e5, abs=found["error"])
    assert "capacity at town" in run("compare today.toml loop.toml")
    assert "margin to town pressure_min" in (tmp_path / "both.html").read_text("utf-8")
    table = pd.read_excel("both.xlsx", index_col="figure").loc["capacity at town"]
    assert (table["unit"], table["loop less today"]) == (
        "kg/s",
        pytest.approx(gain["difference"], 1e-5),
    )
    saved = gasjax.load_result("both.nc")
    saved.save("both.geojson")
    _, town, _, laid = json.loads((tmp_path / "both.geojson").read_text())["features"]
    assert town["properties"]["loop capacity_kg_s"] == gain["value"]
    assert town["properties"]["today pressure_min margin_bar"] == found["value"]
    assert laid["geometry"]["coordinates"] == [[9, 50], [9.1, 50]]
    assert laid["properties"] == {
        "id": "main loop",
        "kind": "loop",
        "variant": "loop",
        "length_m": 8000,
        "diameter_m": 0.5,
    }
    saved.save("again.nc")
    xr.testing.assert_identical(gasjax.load_result("again.nc").dataset, saved.dataset)


@pytest.mark.parametrize("order", ["today.toml cold.toml loop.toml", "cold.toml today.toml"])
def test_a_variant_that_collapses_says_so_and_spares_the_others(run, tmp_path, order):
    (tmp_path / "cold.toml").write_text('base = "today.toml"\ndemand_scale = 4')
    text = run(f"compare {order} --out all.nc --report all.html --table all.csv")
    assert '"cold" has no solution: ' in text and "capacity at town" in text
    assert "has no solution" in (tmp_path / "all.html").read_text("utf-8")
    assert set(pd.read_csv("all.csv")["cold"]) == {"no solution"}
    variants = gasjax.load_result("all.nc").to_dict()["variants"]
    assert list(variants["cold"]) == ["failure"] and '"town"' in variants["cold"]["failure"]
    own = variants["today"]["capacity_kg_s"]["town"]
    assert 0 <= MOST - 30 - 3 * norm.ppf(0.95) - own["value"] <= own["error"]
    with pytest.raises(gasjax.SimulationError, match="cold"):
        gasjax.compare(["cold.toml", "cold.toml"])


def test_variants_share_their_samples_so_that_a_small_difference_shows():
    """The second has one more input, before the one that they share."""
    first = line(nodes={"town": {"demand": 52.0}})
    idle = normal("town", 1e-9) | {"name": "idle"}
    second = first.replace(demand_scale=1.002, uncertain=[idle, *first.uncertain])
    table = gasjax.compare({"a": first, "b": second}, nodes=(), samples=4096).table
    risk = table.query("quantity == 'risk' and id == '' and variant == 'b'").iloc[0]
    exact = norm.sf(MOST, 52 * 1.002, 3) - norm.sf(MOST, 52, 3)
    assert risk.difference == pytest.approx(exact, abs=risk.difference_error)
    assert risk.difference_error < exact / 2


def test_saved_results_are_compared_as_they_are(run):
    run("uq today.toml --out study.nc")
    run("capacity loop.toml --out offer.nc")
    result = gasjax.compare(["study.nc", "offer.nc"])
    assert set(result.table.query("variant == 'offer'")["quantity"]) == {"capacity"}
    assert set(result.table.query("variant == 'study'")["quantity"]) == {"risk", "margin"}
    assert "capacity at town" in gasjax.report_html(result)
    with pytest.raises(InputError, match="is an input of this run"):
        run("compare study.nc offer.nc --out study.nc")
    with pytest.raises(InputError, match="two or more"):
        gasjax.compare(["study.nc"])
