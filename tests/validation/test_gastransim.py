"""Against the results that GasTranSim.jl publishes. `pytest -rP` shows the deviations."""

import json

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.formats.importers.convert import init

# GasTranSim's own equations, with our grid's error held to a tenth of the agreement asked for.
LIKE_FOR_LIKE = {"model": "semilinear", "pressure_tol": 0.002}


@pytest.mark.slow
def test_yamal_transient(data, tmp_path):
    folder = data / "gastransim" / "yamal-europe"
    theirs = pd.read_csv(folder / "gastransim.csv")
    case = init([folder], tmp_path / "case.toml").case
    outlet = gasjax.simulate(case, **LIKE_FOR_LIKE).dataset["pressure"].sel(node="2")
    deviation = np.abs(np.interp(theirs.time * 3600, outlet.time, outlet) - theirs.outlet_pressure)
    # Their ic.json holds a mass flux where a flow belongs, so both runs begin with a dip.
    print(f"{deviation.max():.4f} bar at {len(deviation)} times")
    assert np.ptp(theirs.outlet_pressure) > 5
    assert deviation.max() < 0.02


def test_steady_gaslib40(data, tmp_path):
    folder = data / "gastransim" / "GasLib-40"
    theirs = json.loads((folder / "steady_solution.json").read_text())
    case = init([folder, folder / "bc_steady.json"], tmp_path / "case.toml").case
    ours = gasjax.simulate(case, **LIKE_FOR_LIKE).dataset.isel(time=0)
    pressure, flow = pd.Series(theirs["nodal_pressure"]) / 1e5, pd.Series(theirs["pipe_flow"])
    by_node = np.abs(ours["pressure"].sel(node=list(pressure.index)).values - pressure)
    by_pipe = np.abs(ours["flow"].sel(edge=list(flow.index)).values - flow)
    print(f"{by_node.max():.2g} bar at {len(by_node)} nodes; {by_pipe.max():.2g} kg/s")
    assert len(by_node) == 40
    assert by_node.max() < 0.01
    assert by_pipe.max() < 1e-3 * flow.abs().max()
