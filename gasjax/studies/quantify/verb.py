"""Uncertainty quantification: the choice of a method, and the study that it gives."""

from __future__ import annotations

import dataclasses
from typing import Literal, get_args

import numpy as np

from gasjax import stochastic
from gasjax.adapt.goal import Stop
from gasjax.ensemble.sampler import MOST_RUNS
from gasjax.errors import InputError
from gasjax.grids.grid import Scheme
from gasjax.network.case import Case, curtailable
from gasjax.results.result import create
from gasjax.results.study import Study
from gasjax.schema.arguments import one_of, whole
from gasjax.studies.day import mean_day
from gasjax.studies.executors import Device, Scheduler, placed
from gasjax.studies.gas_range import beyond_range, widens_fit
from gasjax.studies.options import (
    DEFAULT_PRESSURE_TOL,
    CaseLike,
    Options,
    PressureTol,
    as_case,
    centre_of,
)
from gasjax.studies.quantify.collocation import Method
from gasjax.studies.quantify.counting import by_sparse_grids, has_masses
from gasjax.studies.quantify.dataset import StudyData, dataset_of
from gasjax.studies.quantify.sampling import by_sampling, with_sampled_risks
from gasjax.studies.quantify.tolerances import RiskTolerance
from gasjax.studies.validity import state_warnings

Choice = Literal["auto", "collocation", "sampling"]


@widens_fit
@placed
def quantify(
    case: CaseLike,
    *,
    method: Choice = "auto",
    risk_tol: float | None = None,
    risk_rtol: float | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    pressure_tol: PressureTol = DEFAULT_PRESSURE_TOL,
    levels: int = 0,
    reduction: float = 0.5,
    rates: stochastic.Rates | None = None,
    profit: Literal["safe", "mean"] = "safe",
    stop: Stop = "safeguarded",
    scheme: Scheme = "box2",
    max_points: int | None = None,
    mesh: int | None = None,
    scheduler: Scheduler = None,
    device: Device = "auto",
) -> Study:
    """The mean of the objective, and the probability that each limit is broken.

    An interrupt (Ctrl-C) returns the estimate so far, with `converged` false. The options from
    `levels` to `stop`, and `mesh`, select the paper's algorithm.

    Args:
        case: A `Case`, the path of a case file, or the name of a built-in example.
        method: `"auto"` samples, with polynomials or a Gaussian process as the control variate,
            whichever predicts better. `"sampling"` tries only the second. `"collocation"` takes
            the mean and the surrogate from sparse grids, which need a solution at every point.
        risk_tol: Absolute tolerance on every probability. The default is 0.005, or none with the
            paper's options.
        risk_rtol: Relative tolerance on each limit's probability, down to 1e-9. The study then
            also has the likeliest way for each rare limit to break.
        tol: Absolute tolerance on the mean.
        rtol: Relative tolerance on it. Without either, it is 1e-4, or in sampling a fiftieth of
            the standard deviation if that is more.
        pressure_tol: As in `simulate`, on the pressures of the nodes that have limits. `"auto"`
            follows the risks: it is finer where they need that, and coarser where they don't.
        levels: How many coarser levels lie below the finest (the paper's K).
        reduction: Each level's tolerance over that of the one before (the paper's q).
        rates: The paper's C_H, C_Y, s and μ, taken on trust. By default they are fitted.
        profit: `"mean"` refines by the change of the mean alone, as the paper does.
        stop: `"signed"` stops each sample on the paper's estimate.
        scheme: The time scheme.
        max_points: The most samples: by default 2,000 on each level of a sparse grid, and 65,536
            in sampling.
        mesh: Count probabilities on a mesh with this many points per input (the paper's 51),
            rather than on quasi-random points.
        scheduler: The address of a Dask scheduler, a Dask client or a `concurrent.futures`
            executor, to run the batches on.
        device: `"cpu"` or `"gpu"`. By default a GPU gets only the work that is large enough.

    Raises:
        InputError: The case or an option is at fault.
        SimulationError: No sample has a physical solution, or a point of a sparse grid has none
            and sampling is ruled out.
    """
    case = as_case(case)
    one_of("method", method, get_args(Choice))
    options, risk = (
        Options(tol, rtol, pressure_tol, scheme=scheme, stop=stop),
        RiskTolerance(risk_tol, risk_rtol),
    )
    grids = Method(
        levels, reduction, profit, Method.max_points if max_points is None else max_points, rates
    )
    if mesh is not None:
        whole("mesh", mesh, 1, int(2 ** (22 / max(len(case.inputs), 1))))
    recorded = options.recorded(case, "stop", "scheme") | dataclasses.asdict(grids) | vars(risk)
    papers = grids != Method(max_points=grids.max_points) or stop != "safeguarded" or bool(mesh)
    if papers and method == "sampling":
        raise InputError(
            'method: "sampling" has no levels, reduction, rates, profit, stop or mesh. Drop those.'
        )
    if risk_tol and not options.tolerance.pressure:
        options = dataclasses.replace(options, pressure_tol=DEFAULT_PRESSURE_TOL)

    most_runs = max_points or MOST_RUNS
    if case.inputs and not papers and method != "collocation":
        may_be_smooth = method == "auto" and not any(one.outage for one in case.inputs)
        found = by_sampling(case, options, risk, most_runs, may_be_smooth)
    else:
        found = by_sparse_grids(case, options, grids, mesh)
        heeds = risk_tol or (options.tolerance.pressure and not papers)
        if case.inputs and (heeds or has_masses(case)) and not found.interrupted:
            found = with_sampled_risks(found, risk, MOST_RUNS)
    if risk_rtol and case.inputs and not found.interrupted:
        from gasjax.studies.quantify.rare import with_rare_events  # slow to import

        found = with_rare_events(found, risk, most_runs)

    if beyond := beyond_range(case, found.solutions, found.highest, found.interrupted):
        found.converged, found.warnings = False, found.warnings + beyond
    found.warnings += state_warnings(case, found.solutions)
    if found.interrupted:
        found.warnings.append("interrupted: this is the estimate so far, with its errors.")
    recorded |= {"method": method, "mesh": mesh}
    recorded |= {"pressure_tol": "auto"} if pressure_tol == "auto" else {}  # it follows the risks
    if not found.interrupted:
        found.variables |= mean_day(found.on, centre_of(case))
    dataset = dataset_of(found, _reason(case, method, papers, found))
    return create(Study, case, dataset, recorded, found.warnings)


def _reason(case: Case, method: Choice, papers: bool, found: StudyData) -> str:
    """Why that method ran."""
    if not case.inputs:
        return "nothing is uncertain"
    if papers:
        return "an option selects the paper's algorithm"
    if method != "auto":
        return "it was asked for"
    if found.method == "collocation":
        return "the response is smooth"
    if any(one.outage for one in case.inputs):
        return "an outage is a jump, which no polynomial follows"
    if any(np.isnan(objective) for *_, objective in found.solved):
        return "some inputs take the network beyond a collapse"
    if curtailable(case):
        return "a cut in demand is a kink, which no polynomial follows"
    return "no polynomial predicts these few runs as well as a Gaussian process does"
