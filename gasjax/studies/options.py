"""The options that the verbs share, checked once."""

import dataclasses
import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias, get_args

import numpy as np
from jaxtyping import Float

from gasjax import deferred, formats
from gasjax.adapt.goal import ErrorGoal, Stop, Tolerance, negligible_objective
from gasjax.adapt.loop import Discretisation
from gasjax.adapt.qualities import TOLERANCES, CountedQualities
from gasjax.adapt.refine import Fixed, first_grid
from gasjax.adapt.stops import Stops, has_stores
from gasjax.errors import InputError
from gasjax.grids.breaks import longest_step
from gasjax.grids.grid import Grid, Scheme, check_fit
from gasjax.network.case import Case, contents_of, has_random_outages, is_tracked, refusal_of
from gasjax.network.checks.levels import COARSEST, resolutions
from gasjax.network.limits import LINEPACK, POWER, PRESSURE, VELOCITY, Limit, limits_of
from gasjax.network.outages import NO_OUTAGE
from gasjax.network.variants import written_out
from gasjax.physics.pipe import MODELS, Model
from gasjax.schema.arguments import one_of, positive
from gasjax.schema.units import BAR, PRESSURE_DIFFERENCE
from gasjax.schema.values import Quantity
from gasjax.solver.capacity import Padding
from gasjax.solver.problem import Discretiser
from gasjax.solver.runtime import programs

DEFAULT_RTOL = 1e-4
DEFAULT_PRESSURE_TOL = "auto"
MAX_SAMPLES = 10_000_000
_LIKE_PRESSURE = 5 * BAR  # a power or a velocity is held to the same share of its limit as this
_OUTAGE_STEPS, _PER_OUTAGE = (288, 4608), 24  # steps in the horizon; in the shortest outage

CaseLike = Case | str | os.PathLike[str]
Point: TypeAlias = Sequence[float] | Mapping[str, float] | np.ndarray
PressureTol = float | str | None  # [bar], a pressure with its unit, "auto" or "off"

programs.chores.append(deferred.import_now)


@dataclasses.dataclass(frozen=True)
class Options:
    """How a verb solves, as the user gave it. `simulate` says what each option means."""

    tol: float | None = None
    rtol: float | None = None
    pressure_tol: PressureTol = DEFAULT_PRESSURE_TOL
    dt: float | None = None
    dx: float | None = None
    model: Model | None = None
    scheme: Scheme = "box2"
    start: Grid | None = None
    stop: Stop = "safeguarded"
    slack: float = 1.0  # a factor on the tolerance on the pressures
    # The same, checked and in SI:
    tolerance: Tolerance = dataclasses.field(init=False)
    fixed: Fixed = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        if self.tol is not None and self.rtol is not None:
            raise InputError("tol and rtol: give one of them, not both.")
        pressure = _pascal(self.pressure_tol)
        relative = positive("rtol", self.rtol) or (DEFAULT_RTOL if self.tol is None else None)
        tolerance = Tolerance(
            positive("tol", self.tol), relative, pressure and pressure * self.slack
        )
        one_of("scheme", self.scheme, get_args(Scheme))
        one_of("stop", self.stop, get_args(Stop))
        if self.model is not None:
            one_of("model", self.model, MODELS)
        fixed = Fixed(positive("dt", self.dt), positive("dx", self.dx), self.model)
        if self.start is not None and any(fixed):
            raise InputError("start: a starting grid cannot be combined with dt, dx or model.")
        object.__setattr__(self, "tolerance", tolerance)
        object.__setattr__(self, "fixed", fixed)

    @property
    def given(self) -> Tolerance:
        """The tolerances that are no defaults. They hold whatever else is fixed."""
        pressure = None if self.pressure_tol == DEFAULT_PRESSURE_TOL else self.tolerance.pressure
        return Tolerance(self.tol, self.rtol, pressure)

    def strictness(self, case: Case) -> Float[np.ndarray, " node"]:
        """How many times finer than `tolerance.pressure` each node is held."""
        if self.pressure_tol != "auto":
            return np.ones(len(case.nodes))
        return COARSEST / np.array(list(resolutions(contents_of(case)).values()))

    def recorded(self, case: Case, *names: str) -> dict[str, Any]:
        """The tolerances and the options named, for a result to keep."""
        pressure: Any = self.tolerance.pressure / BAR if self.tolerance.pressure else "off"
        if self.strictness(case).max() > 1:
            pressure = "auto"
        tolerances = {"tol": self.tol, "rtol": self.rtol, "pressure_tol": pressure}
        return tolerances | {name: getattr(self, name) for name in names}


def _pascal(pressure_tol: PressureTol) -> float | None:
    if not isinstance(pressure_tol, str):
        bars = positive("pressure_tol", pressure_tol)
        return bars and bars * BAR
    if pressure_tol in ("auto", "off"):
        return COARSEST if pressure_tol == "auto" else None
    try:
        return Quantity(PRESSURE_DIFFERENCE, above=0).read(pressure_tol, in_file=False)
    except InputError as error:
        raise InputError(
            f'pressure_tol: {error}. Give a number of bar, or off, or auto, or "1 mbar".'
        ) from None


def as_case(case: CaseLike) -> Case:
    case = case if isinstance(case, Case) else formats.load(case)
    if refusal := refusal_of(case):
        raise InputError(refusal)
    return written_out(case)


def set_up(
    case: Case,
    options: Options,
    *,
    padding: Padding = "modest",
    watched: Collection[str] | None = None,
    fronts: bool = False,
) -> tuple[Discretisation, ErrorGoal]:
    """The case on its first grid, and what that is to be adapted to.

    If the times of `fronts` do not count, of shares or from a store, only their extremes do.
    """
    if options.start is not None:
        check_fit(case, options.start)
    fixed, strictness = options.fixed, options.strictness(case)
    if has_random_outages(case) and case.horizon and not (fixed.dt or options.start):
        fixed = fixed._replace(dt=min(step_for_outages(case), longest_step(case)))
    start = Discretisation(
        Discretiser(case, padding),
        options.start or first_grid(case, fixed, options.scheme),
        Stops(case) if fronts and has_stores(case) else None,
    )
    return start, ErrorGoal(
        options.tolerance,
        strictness * [watched is None or id in watched for id in case.nodes],
        fixed,
        options.stop,
        counted=CountedQualities.of(case, strictness)._replace(histories=fronts)
        if is_tracked(case)
        else None,
        negligible=negligible_objective(start.discretiser),
    )


def usual_errors(case: Case, options: Options) -> Float[np.ndarray, " limit"]:
    """What the tolerance on pressures allows each limit's history [SI]."""
    strictness = options.strictness(case)
    given = (max(node.pressure.values) for node in case.nodes.values() if node.pressure)
    highest = max(given, default=_LIKE_PRESSURE)

    def per_pascal(limit: Limit) -> float:
        if limit.quantity == LINEPACK:
            return limit.value / highest
        if limit.quantity in (POWER, VELOCITY):
            return limit.value / _LIKE_PRESSURE
        if limit.quantity == PRESSURE:
            return 1 / strictness[limit.column]
        return TOLERANCES[limit.quantity.name] / COARSEST

    return (options.tolerance.pressure or np.inf) * np.array(list(map(per_pascal, limits_of(case))))


def step_for_outages(case: Case) -> float:
    """An outage may come at any time, so no time deserves shorter steps than another."""
    shortest = min(one.outage.duration for one in case.inputs if one.outage)
    fewest, most = _OUTAGE_STEPS
    return float(np.clip(shortest / _PER_OUTAGE, case.horizon / most, case.horizon / fewest))


def centre_of(case: Case) -> Float[np.ndarray, " input"]:
    """The means of the random inputs, and no outage."""
    return np.array([NO_OUTAGE if y.outage else y.distribution.mean for y in case.inputs], float)


def point_of(case: Case, at: Point | None) -> Float[np.ndarray, " input"]:
    """A value for each random input, given in order or by name. The default is its mean."""
    names, centre = [entry.name for entry in case.inputs], centre_of(case)
    listed = f"the case's inputs are {', '.join(names)}" if names else "the case has no inputs"
    if at is None:
        return centre
    if isinstance(at, Mapping):
        if unknown := [name for name in at if name not in names]:
            raise InputError(f"at: there is no input {unknown[0]!r}; {listed}.")
        at = [at.get(name, mean) for name, mean in zip(names, centre, strict=True)]
    try:
        point = np.array(at, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"at: expected numbers, not {at!r}.") from None
    if point.shape != centre.shape or not np.isfinite(point).all():
        raise InputError(f"at: expected {len(names)} finite numbers, not {at}; {listed}.")
    return point
