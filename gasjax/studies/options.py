"""The options that the verbs share, checked once."""

import dataclasses
import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, get_args

import numpy as np
from jaxtyping import Float

from gasjax import deferred, formats
from gasjax.adapt.loop import Adapter, Stop, Tolerance
from gasjax.adapt.refine import Fixed, first_grid
from gasjax.errors import InputError
from gasjax.grids.grid import Grid, Scheme, check_fit
from gasjax.messages import log
from gasjax.network.case import Case
from gasjax.physics.pipe import MODELS, Model
from gasjax.schema.arguments import one_of, positive
from gasjax.schema.units import BAR
from gasjax.solver.capacity import Padding
from gasjax.solver.problem import Discretiser
from gasjax.solver.runtime import programs
from gasjax.solver.runtime.batch import Mapper, in_threads

DEFAULT_RTOL = 1e-4
DEFAULT_PRESSURE_TOL = 0.02  # [bar]

CaseLike = Case | str | os.PathLike[str]
Point = Sequence[float] | Mapping[str, float] | np.ndarray
PressureTol = float | Literal["off"] | None  # [bar]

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
    # The same, checked and in SI:
    tolerance: Tolerance = dataclasses.field(init=False)
    fixed: Fixed = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        if self.tol is not None and self.rtol is not None:
            raise InputError("tol and rtol: give one of them, not both.")
        bars = None if self.pressure_tol == "off" else positive("pressure_tol", self.pressure_tol)
        relative = positive("rtol", self.rtol) or (DEFAULT_RTOL if self.tol is None else None)
        tolerance = Tolerance(positive("tol", self.tol), relative, bars and bars * BAR)
        one_of("scheme", self.scheme, get_args(Scheme))
        one_of("stop", self.stop, get_args(Stop))
        if self.model is not None:
            one_of("model", self.model, MODELS)
        fixed = Fixed(positive("dt", self.dt), positive("dx", self.dx), self.model)
        if self.start is not None and any(fixed):
            raise InputError("start: a starting grid cannot be combined with dt, dx or model.")
        object.__setattr__(self, "tolerance", tolerance)
        object.__setattr__(self, "fixed", fixed)

    def recorded(self, *names: str) -> dict[str, Any]:
        """The tolerances and the options named, for a result to keep."""
        tolerances = {
            "tol": self.tol,
            "rtol": self.rtol,
            "pressure_tol": self.pressure_tol or "off",
        }
        return tolerances | {name: getattr(self, name) for name in names}


def as_case(case: CaseLike) -> Case:
    return case if isinstance(case, Case) else formats.load(case)


def adapter_for(
    case: Case,
    options: Options,
    *,
    padding: Padding = "modest",
    watched: Collection[str] | None = None,
    mapper: Mapper = in_threads,
) -> Adapter:
    if options.start is not None:
        check_fit(case, options.start)
    grid = options.start or first_grid(case, options.fixed, options.scheme)
    discretiser = Discretiser(case, padding)
    return Adapter(discretiser, grid, options.fixed, watched, options.stop, mapper, log.info)


def centre_of(case: Case) -> Float[np.ndarray, " input"]:
    """The means of the random inputs."""
    return np.array([entry.distribution.mean for entry in case.inputs], float)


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
