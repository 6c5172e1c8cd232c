"""The gas in the pipes at the horizon is held to the limits of the nodes that it will reach."""

from pathlib import Path

import numpy as np
import pytest

import gasjax
from gasjax.network.limits import limits_of
from gasjax.solver.carried import Sides
from gasjax.solver.problem import Discretiser
from gasjax.solver.tangents import Contents
from gasjax.studies.schedules.under_way import UnderWay
from tests.blends.cases import network, pipe
from tests.schedules.cases import BAR, HOUR

HERE = Path(__file__).parent


def at_horizon(links, supplied, shares):
    """`links` have their flows and the shares at their faces; `shares` are those of the nodes."""
    nodes = {"well": {"pressure": 60 * BAR}, "town": {"demand": 1.0, "hydrogen_max": 0.1}}
    case = network(nodes, HOUR, pipes={"-".join(ends): pipe(*ends) for ends in links})
    problem = Discretiser(case)(gasjax.Grid.uniform(case, dt=HOUR, dx=5e3))
    flow, start, end = np.zeros((3, problem.capacity.edges))
    for cells, (own, faces) in zip(problem.mesh.cells.reshape(-1, 4), links.values(), strict=True):
        flow[cells], start[cells], end[cells] = own, faces[:-1], faces[1:]
    at_nodes = (np.array([[own.get(id, 0.0) for id in case.nodes]]) for own in (supplied, shares))
    contents = Contents(Sides(start[None, None], end[None, None]), flow[None], next(at_nodes))
    return UnderWay(case, problem, limits_of(case)), (contents, {"hydrogen": next(at_nodes)})


def coming(*arguments):
    """The worst share of hydrogen that "town" will get, and the rows before that."""
    under_way, state = at_horizon(*arguments)
    rows = under_way(*state)[0, :, 0]
    return rows[-1], rows[:-1]


CLEAN, SLUG = [0.0] * 5, [0.0, 0.0, 0.4, 0.0, 0.0]


@pytest.mark.parametrize(("ends", "flow"), [(("well", "a"), 5.0), (("a", "well"), -5.0)])
def test_a_slug_arrives_whichever_way_its_pipe_is_drawn(ends, flow):
    worst, rows = coming({ends: (flow, SLUG), ("a", "town"): (5.0, CLEAN)}, {"well": 5.0}, {})
    assert worst == pytest.approx(0.4, rel=1e-4) and rows.max() == pytest.approx(worst)


def test_a_slug_that_has_passed_does_not_count():
    links = {("well", "town"): (5.0, CLEAN), ("town", "a"): (4.0, SLUG)}
    assert coming(links, {"well": 5.0}, {})[0] == pytest.approx(0, abs=1e-4)


def test_gas_is_diluted_by_what_joins_it():
    """A spur of pure hydrogen gives a twentieth, and the slug is in half of the flow."""
    links = {
        ("well", "a"): (10.0, SLUG),
        ("plant", "a"): (1.0, [1.0] * 5),
        ("a", "town"): (20.0, [0.05] * 5),
    }
    supplied, shares = {"well": 10.0, "plant": 1.0, "a": 9.0}, {"plant": 1, "a": 0.05, "town": 0.05}
    assert coming(links, supplied, shares)[0] == pytest.approx(0.05 + 0.2, rel=1e-4)


def test_the_slope_of_a_diluted_slug_has_its_closed_form():
    """The town gets c q / (q + s) of a slug c in the flow q, where it is also supplied with s."""
    under_way, state = at_horizon({("well", "town"): (5.0, SLUG)}, {"town": 3.0}, {})
    tangent = at_horizon({("well", "town"): (2.0, [0, 7, 0.1, -7, 0])}, {"town": -1.0}, {})[1]
    slope = 0.1 * 5 / 8 + 0.4 * (2 * 3 + 5) / 8**2
    assert under_way.change(state, tangent)[0, -1, 0] == pytest.approx(slope, rel=1e-4)


def test_a_node_that_takes_nothing_now_gets_its_gas_later():
    assert coming({("well", "town"): (0.0, SLUG)}, {}, {})[0] == pytest.approx(0.4)


@pytest.mark.slow
def test_hydrogen_that_is_fed_late_keeps_the_limit_when_it_arrives():
    found = gasjax.optimize(HERE / "late_hydrogen.toml")
    assert found.converged and not found.warnings
    later = gasjax.simulate(found.case.replace(horizon="18 h")).dataset["hydrogen"].sel(node="town")
    assert later.max() < 0.1005 and later[-1] > 0.099
