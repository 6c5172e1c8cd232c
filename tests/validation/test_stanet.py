"""Against STANET, whose results pandapipes publishes. `pytest -rP` shows the deviations."""

import json

import numpy as np
import pandas as pd
import pytest

from gasjax.formats.importers.convert import init
from tests.validation.steady import bars, steady

NETS = ["pipe_1_N", "pipe_1_PC", "square_PC", "two_valves_N", "two_valves_PC"]


# pandapipes 0.18's results at the junctions [barg].
PUMPS = {"pump_N": [5, 4.99913, 10.83145, 10.83119], "pumps_N": [7, 11.94844, 12.0415, 16.99599]}


def deviation(case, path, barg=None):
    """The largest relative one from STANET's pressures in a file, or from others."""
    junctions = pd.DataFrame(
        **json.loads(json.loads(path.read_text())["_object"]["junction"]["_object"])
    )
    air = 1.01325 * (1 - junctions.height_m / 44330.8) ** 5.2559  # the standard atmosphere [bar]
    # The helper junctions between a valve and its pipe have no result.
    theirs = (air + (barg or junctions.p_stanet)).dropna()
    ours = bars(steady(case), *theirs.index.astype(str))
    largest = np.abs(ours / theirs - 1).max()
    print(
        f"{100 * largest:.4f} %, {np.abs(ours - theirs).max():.5f} bar at "
        f"{len(theirs)} junctions, whose pressures span {np.ptp(theirs):.4f} bar"
    )
    assert len(theirs) >= 2
    return largest


@pytest.mark.parametrize("name", NETS)
def test_pressures_agree_with_stanet(data, tmp_path, name):
    path = data / "pandapipes" / "stanet" / f"{name}.json"
    case = init([path], tmp_path / "case.toml").case
    if name.endswith("_PC"):  # only the file's name tells the law
        case = case.replace(gas={"friction": "colebrook"})
    assert deviation(case, path) < 0.05 / 100


@pytest.mark.slow
@pytest.mark.parametrize("name", PUMPS)
def test_pumps_agree_with_stanet(data, tmp_path, name):
    path = data / "stanet-pumps" / f"{name}.json"
    assert deviation(init([path], tmp_path / "case.toml").case, path) < 0.05 / 100


@pytest.mark.slow
@pytest.mark.parametrize("name", PUMPS)
def test_pumps_that_are_not_stanets_agree_with_pandapipes(data, tmp_path, name):
    path = tmp_path / f"{name}.json"
    path.write_text((data / "stanet-pumps" / path.name).read_text().replace("stanet_id", "label"))
    case = init([path], tmp_path / "case.toml").case
    assert deviation(case, path, PUMPS[name]) < 0.01 / 100
