"""The control-variate estimator on functions whose probabilities are known."""

import numpy as np
import pytest
from scipy.stats import norm

from gasjax.ensemble.margins import cleared
from gasjax.stochastic import Normal, Uniform
from gasjax.stochastic.by_time import by_time
from gasjax.stochastic.candidates import Candidates
from gasjax.stochastic.copula import Copula
from gasjax.stochastic.estimator import Estimator, Observed
from gasjax.stochastic.sampling import REPLICATES, SURE_STUDENT


def run(estimator, depths, margin, fails=np.inf):
    """The last margin is that of having no solution, where the first input exceeds `fails`."""
    ys = estimator.candidates.inputs[np.append(estimator.numbers, estimator.due(depths))]
    ends = (ys[:, 0] - min(fails, 50)) / 10
    margins = np.where(ends[:, None] > 0, np.inf, np.column_stack([margin(ys), ends]))
    amounts = np.where(ends > 0, np.nan, np.abs(ys).sum(axis=1))[:, None]
    return estimator.extended(depths, Observed(ys, margins, amounts))


def begun(inputs, runs, *function):
    candidates = Candidates.of(Copula((Normal(),) * inputs), 2**15)
    nothing = Observed(np.zeros((0, inputs)), np.zeros((0, 2)), np.zeros((0, 1)))
    blank = Estimator.begin(candidates, [[0, 1], [1]], nothing)
    return run(blank, np.full(len(candidates), float(runs)), *function)


def test_a_kinked_margin_has_its_probability_and_its_mean_within_their_errors():
    def margin(ys):
        return ys.max(axis=1) - 1.5

    estimator = begun(3, 64, margin)
    for _ in range(3):
        estimator = run(
            estimator, estimator.allocated([(estimator.doubt(0), 0.003)], 0, 256), margin
        )
    risk, mean = estimator.probabilities, estimator.moments[0]
    assert abs(risk.values[0] - (1 - norm.cdf(1.5) ** 3)) < risk.errors[0] < 0.005
    assert abs(mean.values[0] - 3 * np.sqrt(2 / np.pi)) < mean.errors[0] < 0.05


def test_runs_on_the_edge_find_a_kink_that_lies_between_all_others():
    known = np.sort(begun(1, 24, lambda ys: ys[:, 0]).runs.inputs[:, 0])
    low, high = known[np.diff(known[:-2]).argmax() :][:2]
    middle, edge = (low + high) / 2, low + 0.9 * (high - low)

    def margin(ys):  # on all those runs it is a line through zero in the middle
        return np.interp(ys[:, 0], [-9, low, edge, high, 9], [-9, low, middle, high, 9]) - middle

    estimator = begun(1, 24, margin)
    assert estimator.probabilities.values[0] == pytest.approx(norm.sf(middle), abs=1e-3)
    for _ in range(6):
        estimator = run(estimator, estimator.across_edges({0: 0.0025}, 8), margin)
    risk = estimator.probabilities
    assert abs(risk.values[0] - norm.sf(edge)) < min(risk.errors[0], 0.005)


def test_a_run_that_meets_its_limit_by_chance_does_not_pass_for_held():
    """The margin scatters by 0.02 % of the pressure, as it does in a forecast from an estimate."""
    edge = begun(8, 128, lambda ys: ys[:, 0]).runs.inputs[0, 0]
    risk = begun(8, 128, lambda ys: cleared(2e-4 * (ys[:, 0] - edge) - 1e-7)).probabilities
    assert abs(risk.values[0] - norm.sf(edge + 5e-4)) < risk.errors[0] < 0.005


def test_margins_that_pile_up_at_their_limit_count_as_clear_of_it():
    passing = np.linspace(-2e-5, 2e-5, 1001)
    held = np.minimum(100 * passing, -1e-7)
    found = cleared(np.column_stack([passing, held]))
    assert np.array_equal(found[:, 0], passing)
    assert found[held == -1e-7, 1].max() < held.min()


def test_runs_without_a_solution_do_not_blur_the_risk_by_time():
    levels = np.array([2.0, 1.0, 1.5])  # of the second input, at three times
    function = (lambda ys: ys[:, 1] - levels.min()), 1.8
    estimator = begun(2, 128, *function)

    def over_time(estimator):
        ys = estimator.runs.inputs
        margins, solved = (ys[:, 1:] - levels)[:, None], ys[:, 0] <= 1.8
        broken, known = (margins > 0) | ~solved[:, None, None], np.flatnonzero(solved)
        return by_time(estimator, [0], known, margins[known], broken, np.zeros((1, 3)))[0]

    for _ in range(2):
        need = over_time(estimator).doubt(np.ones(3, bool)), 0.005
        estimator = run(estimator, estimator.allocated([need], 0, 128), *function)
    found = over_time(estimator)
    truth = 1 - norm.cdf(1.8) * norm.cdf(levels)
    assert np.all(abs(found.found.values - truth) < found.found.errors)
    assert found.found.errors.max() < 0.005


@pytest.mark.parametrize(("law", "share"), [(Normal(), 0.25), (Uniform(-1, 1), 0.7)])
def test_strata_along_a_slanted_margin_leave_a_share_of_the_binomial_error(law, share):
    """The sum of 60 uniform inputs is normal to 4e-4, but no line in their normal scores."""
    candidates, exact = Candidates.of(Copula((law,) * 60), 2**15), norm.sf(0.7)
    margin = candidates.inputs.sum(axis=1) / (law.std * 60**0.5) - 0.7
    sets = (candidates.stratified(margin).weights * (margin > 0)).reshape(-1, REPLICATES).mean(0)
    error = sets.std(ddof=1) / REPLICATES**0.5
    assert error < share * np.sqrt(exact * (1 - exact) / len(candidates))
    assert abs(sets.mean() - exact) < SURE_STUDENT * error
