"""Uncertainty quantification: the choice of a method, and the study that it gives."""

from __future__ import annotations

import dataclasses
from typing import Literal, get_args

from gasjax import stochastic
from gasjax.adapt.loop import Stop
from gasjax.errors import InputError, SimulationError
from gasjax.grids.grid import Scheme
from gasjax.messages import log
from gasjax.network.case import Case, curtailable
from gasjax.network.limits import QUALITIES, limits_of
from gasjax.results.result import create
from gasjax.results.study import Study
from gasjax.schema.arguments import one_of, whole
from gasjax.studies.executors import Device, Scheduler, placed
from gasjax.studies.gas_range import beyond_range, widens_fit
from gasjax.studies.options import (
    DEFAULT_PRESSURE_TOL,
    CaseLike,
    Options,
    PressureTol,
    adapter_for,
    as_case,
)
from gasjax.studies.quantify.collocation import Method, usual_errors
from gasjax.studies.quantify.counting import Plan, by_collocation
from gasjax.studies.quantify.findings import Findings, dataset_of
from gasjax.studies.quantify.goal import Goal
from gasjax.studies.quantify.margins import Gauge
from gasjax.studies.quantify.rehearsal import rehearse
from gasjax.studies.quantify.runs import Run
from gasjax.studies.quantify.sampling import by_sampling
from gasjax.studies.quantify.survey import MOST_RUNS
from gasjax.studies.sweep.shortfall import sampled_shortfall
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
        method: `"auto"` uses sparse grids (`"collocation"`) where they converge, and else
            `"sampling"`, which counts outcomes without a solution as violations.
        risk_tol: Absolute tolerance on every probability. The default is 0.005, or none with the
            paper's options or without a `pressure_tol`.
        risk_rtol: Relative tolerance on each limit's probability, down to 1e-9. The study then
            also has the likeliest way for each rare limit to break.
        tol: Absolute tolerance on the mean.
        rtol: Relative tolerance on it; 1e-4 if neither is given.
        pressure_tol: As in `simulate`, on the pressures of the nodes that have limits. `"auto"`
            also follows the risks: it is finer where they need that, and coarser where they don't.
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
    options, goal = (
        Options(tol, rtol, pressure_tol, scheme=scheme, stop=stop),
        Goal(risk_tol, risk_rtol),
    )
    grids = Method(
        levels, reduction, profit, Method.max_points if max_points is None else max_points, rates
    )
    if mesh is not None:
        whole("mesh", mesh, 1, int(2 ** (22 / max(len(case.inputs), 1))))
    recorded = options.recorded(case, "stop", "scheme") | dataclasses.asdict(grids) | vars(goal)
    papers = grids != Method(max_points=grids.max_points) or stop != "safeguarded" or bool(mesh)
    if papers and method == "sampling":
        raise InputError(
            'method: "sampling" has no levels, reduction, rates, profit, stop or mesh. Drop those.'
        )
    if risk_tol and not options.tolerance.pressure:
        options = dataclasses.replace(options, pressure_tol=DEFAULT_PRESSURE_TOL)
    heeds = risk_tol or (options.tolerance.pressure and not papers)
    plan = Plan(grids, mesh, goal.absolute if heeds and case.inputs else None)

    if papers or method == "collocation" or not case.inputs:
        reason = "it was asked for" if case.inputs else "nothing is uncertain"
        found = by_collocation(case, options, plan)
        if curtailable(case) and not found.interrupted:
            found.variables |= sampled_shortfall(found.adapter)
    else:
        found, reason = _choose(case, options, goal, plan, method, max_points)
    if risk_rtol and case.inputs and not found.interrupted:
        from gasjax.studies.quantify.rare import with_rare_events  # slow to import

        found = with_rare_events(found, goal, max_points or MOST_RUNS)

    if beyond := beyond_range(case, found.adapter.latest, found.highest, found.interrupted):
        found.converged, found.warnings = False, found.warnings + beyond
    found.warnings += state_warnings(case, found.adapter.latest)
    if found.interrupted:
        found.warnings.append("interrupted: this is the estimate so far, with its errors.")
    recorded |= {"method": method, "mesh": mesh}
    recorded |= {"pressure_tol": "auto"} if pressure_tol == "auto" else {}  # it follows the risks
    return create(Study, case, dataset_of(found, reason), recorded, found.warnings)


def _choose(
    case: Case,
    options: Options,
    goal: Goal,
    plan: Plan,
    method: Choice,
    max_points: int | None,
) -> tuple[Findings, str]:
    """Collocate if that converges, and else sample. Also says why."""
    adapter, tried = adapter_for(case, options), None
    earlier: list[Run] = []
    reason = "it was asked for" if method == "sampling" else _known_kink(case)
    if not reason and plan.risk_tol and limits_of(case):
        log.info("trying a sparse grid")
        gauge, usual = Gauge(adapter.discretiser), usual_errors(case, options)
        relaxes = options.pressure_tol == "auto"
        earlier, allowed, reason = rehearse(adapter, gauge, usual, plan.risk_tol, relaxes)
        plan = plan._replace(allowed=allowed)
    if not reason:
        try:
            tried = by_collocation(case, options, plan._replace(gives_up=True))
        except SimulationError:
            reason = "a point of the sparse grid has no solution"
        else:
            tried.solves += adapter.solves
            if tried.converged or tried.interrupted:
                return tried, "the response is smooth"
            adapter.solves = tried.solves
            reason = f"a sparse grid did not converge in {len(tried.solved)} points"
    log.info(f"sampling, since {reason}")
    try:
        found = by_sampling(adapter, options, goal, earlier, max_points or MOST_RUNS)
    except KeyboardInterrupt:
        if tried is None:
            raise
        return dataclasses.replace(tried, interrupted=True), "sampling had not yet begun"
    if tried and not found.converged and _is_better(tried, found, goal):
        return tried, "sampling did no better"
    return found, reason


def _known_kink(case: Case) -> str:
    if any(one.outage for one in case.inputs):
        return "an outage is a jump, which no polynomial follows"
    if case.horizon and any(one.quantity in QUALITIES for one in limits_of(case)):
        return "fronts of gas come at times that vary, which no polynomial follows"
    return "a cut in demand is a kink, which no polynomial follows" if curtailable(case) else ""


def _is_better(one: Findings, other: Findings, goal: Goal) -> bool:
    first, second = (
        (max(own.risks.errors.max(), goal.absolute), own.error) for own in (one, other)
    )
    return first < second and not other.interrupted
