"""A few of the random networks that `benchmarks.field` runs."""

import numpy as np
import pytest

import gasjax
from gasjax.formats import loads
from tests.effort import shared_out
from tests.field.cases import BAR
from tests.reference import field
from tests.reference.integrate import solve

COARSE = {"dt": 600.0, "dx": 8000.0, "model": "semilinear"}


@pytest.mark.parametrize(
    "seeds",
    [(0, 1, 2, 71, 86, 125, 163), pytest.param(range(3, 40), marks=pytest.mark.slow)],
    ids=["hard ones", "more"],
)
def test_every_network_solves_or_names_what_it_lacks(seeds):
    """Full Newton corrections go round in circles on one in five of these."""
    refused = []
    for seed in seeds:
        case = loads(field.text(seed))
        try:
            flow = gasjax.simulate(case, **COARSE).dataset["flow"]
        except gasjax.SimulationError as error:
            assert "collapsed" in str(error) and "could do no more" in str(error)
            refused.append(seed)
        else:
            assert flow.sel(edge=[*case.compressors, *case.control_valves]).min() > -1e-3
    assert len(refused) <= 1


@pytest.mark.parametrize("seed", shared_out([32, 33, 36], slow=[32]))
def test_the_true_error_is_within_the_tolerance(seed):
    case = loads(field.text(seed))
    run, true = gasjax.simulate(case), solve(case, times=[case.horizon])
    for column, pressures in zip(
        run.nodes, (true.minimum, true.maximum, true.history[0]), strict=True
    ):
        np.testing.assert_allclose(run.nodes[column], pressures / BAR, atol=0.02)
    assert run.objective == pytest.approx(true.objective, rel=1e-4)
    assert run.unserved.sum() == pytest.approx(true.unserved, rel=0.01, abs=50)
