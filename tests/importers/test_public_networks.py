"""Every network of the public data imports and runs."""

import numpy as np
import pytest

import gasjax
from gasjax.formats.importers.convert import init
from tests.importers.test_init import take_next_steps

GASLIB = [f"gaslib/GasLib-{n}/GasLib-{n}" for n in (11, 24, 40, 135, 582, 4197, "Integration")]
DAYS = ["2011-11-01", "2012-02-01", "2014-07-15", "2016-02-17"]
STANET = ["pipe_1_N", "pipe_1_PC", "square_PC", "two_valves_N", "two_valves_PC"]
NETWORKS = [
    *([f"{stem}.net", f"{stem}.scn"] for stem in GASLIB),
    *(["gaslib/GasLib-134/GasLib-134-v2.net", f"gaslib/GasLib-134/{day}.scn"] for day in DAYS),
    *([f"matgas/{name}.m"] for name in ("case-6", "case-6-elevation", "case-30", "gaslib-40-E")),
    *([f"gastransim/{name}"] for name in ("8-node", "model-30", "yamal-europe", "GasLib-40")),
    ["gastransim/GasLib-40", "gastransim/GasLib-40/bc_ramp.json"],
    *([f"pandapipes/stanet/{name}.json"] for name in STANET),
    ["pandapipes/gas_net_schutterwald_1bar.json"],
    *([f"stanet-pumps/{name}.json"] for name in ("pump_N", "pumps_N")),
    [f"trr154/GasLib-11/GasLib-11{end}" for end in (".net", "-sinus-InputData.json")],
]
QUICK = [names for names in NETWORKS if "4197" not in names[0] and "schutterwald" not in names[0]]


def test_the_list_is_complete(data):
    patterns = ("gaslib/*/*.net", "gaslib/*/*.scn", "matgas/*.m", "pandapipes/**/*.json")
    patterns += ("stanet-pumps/*.json", "trr154/*/*.json")
    found = {path for pattern in patterns for path in data.glob(pattern)}
    found |= {path.parent for path in data.glob("gastransim/*/network.json")}
    assert found <= {data / name for names in NETWORKS for name in names}


@pytest.mark.parametrize("names", QUICK, ids=lambda names: names[-1])
def test_it_imports_and_its_next_steps_load(data, tmp_path, names):
    case = init([data / name for name in names], tmp_path / "case.toml").case
    extended = take_next_steps(tmp_path / "case.toml")
    assert list(extended.edges) == list(case.edges) and len(extended.inputs) == 1


@pytest.mark.slow
@pytest.mark.parametrize("names", NETWORKS, ids=lambda names: names[-1])
def test_it_runs(data, tmp_path, names):
    case = init([data / name for name in names], tmp_path / "case.toml").case
    result = gasjax.simulate(tmp_path / "case.toml")
    print(result, *result.warnings, sep="\n")
    assert result.converged and take_next_steps(tmp_path / "case.toml").inputs
    assert result.dataset["pressure"].min() > 1.01325

    start = result.dataset.isel(time=0)
    arriving = dict.fromkeys(case.nodes, 0.0)
    for name, flow in start["flow"].to_series().items():
        arriving[case.edges[name].start] -= flow
        arriving[case.edges[name].end] += start["outflow"].sel(edge=name).item()
    free = {name: node for name, node in case.nodes.items() if not node.pressure}
    wanted = [
        (node.demand.at(0) if node.demand else 0) - (node.supply.at(0) if node.supply else 0)
        for node in free.values()
    ]
    scale = max(np.abs(wanted).max(), 1e-3)
    np.testing.assert_allclose([arriving[name] for name in free], wanted, atol=1e-6 * scale)
