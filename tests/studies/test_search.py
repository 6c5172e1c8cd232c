"""What the search does when its model is wrong."""

import numpy as np
import pytest

from gasjax.studies.optimize.search import Search
from gasjax.studies.optimize.verdict import Verdict
from gasjax.studies.options import Options
from gasjax.studies.schedules.schedule import Schedule
from tests.studies.station import BAR, DEMAND, SPREAD, jump_needed, station


@pytest.fixture
def search():
    """It starts from four times the jump that is needed."""
    return Search(
        Schedule(station(19 * BAR, optimize={"end_linepack": "free"})), Options(), 1024, 0
    )


def test_a_schedule_far_from_its_model_is_mended_on_a_new_one(search):
    start = search.schedule.start
    model = search._modeller.at(start, search.goal)
    found = search._descend(model, start, 1e-4)
    assert model.distance(found.point) > 1
    model, found = search._minimise(model, found.point.x, is_free=False)
    assert model.distance(found.point) < 1
    (jump,) = search.schedule.values(found.point.x)
    assert jump == pytest.approx(jump_needed(DEMAND + 0.8 * SPREAD), abs=0.02 * BAR)


def test_a_risk_that_the_model_has_missed_does_not_lower_the_goal(search):
    start = search.schedule.start
    model = search._modeller.at(start, search.goal)
    runs = model.runner.summary(search.schedule.controls(start), search.verifier.draw(1))
    surprising = np.arange(len(runs.ok))[:, None] < len(runs.ok) / 8
    runs = runs._replace(parts=np.where(surprising[..., None], 0.5, runs.parts))
    verdict = Verdict.of(runs, per_limit=False, converged=True)
    goal = search._back_off.after(model, model.at(start), verdict, misses=1)
    assert verdict.probability == 0.875
    assert goal.level >= 0.9 and goal.back_off[0] > 0.5
