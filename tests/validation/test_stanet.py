"""Against STANET, whose results pandapipes publishes. `pytest -rP` shows the deviations."""

import json

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.formats.importers.convert import init

NETS = ["pipe_1_N", "pipe_1_PC", "square_PC", "two_valves_N", "two_valves_PC"]


@pytest.mark.parametrize("name", NETS)
def test_pressures_agree_with_stanet(data, tmp_path, name):
    path = data / "pandapipes" / "stanet" / f"{name}.json"
    junctions = pd.DataFrame(
        **json.loads(json.loads(path.read_text())["_object"]["junction"]["_object"])
    )
    air = 1.01325 * (1 - junctions.height_m / 44330.8) ** 5.2559  # the standard atmosphere [bar]
    # The helper junctions between a valve and its pipe have no result.
    theirs = (junctions.p_stanet + air).dropna()

    case = init([path], tmp_path / "case.toml").case
    if name.endswith("_PC"):  # only the file's name tells the law
        case = case.replace(gas={"friction": "colebrook"})
    ours = gasjax.simulate(case).nodes.pressure_final_bar[theirs.index.astype(str)].to_numpy()
    deviation = np.abs(ours / theirs - 1)
    print(
        f"{100 * deviation.max():.4f} %, {np.abs(ours - theirs).max():.5f} bar at "
        f"{len(theirs)} junctions, whose pressures span {np.ptp(theirs):.4f} bar"
    )
    assert len(theirs) >= 2
    assert deviation.max() < 0.05 / 100
