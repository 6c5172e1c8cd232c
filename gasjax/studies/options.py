"""The options that the verbs share, checked once."""

import contextlib
import contextvars
import logging
import math
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, get_args

import numpy as np
from jaxtyping import Float

from gasjax import deferred, formats
from gasjax.adapt.loop import Adapter, Stop, Tolerance
from gasjax.adapt.refine import Fixed, first_grid
from gasjax.errors import InputError
from gasjax.network import Case
from gasjax.physics.pipe import MODELS, Model
from gasjax.solver.capacity import Padding
from gasjax.solver.grid import Grid, Scheme, check_fit
from gasjax.solver.problem import Discretiser
from gasjax.solver.runtime import programs

BAR = 1e5  # [Pa]
DEFAULT_RTOL = 1e-4
DEFAULT_PRESSURE_TOL = 0.02  # [bar]

CaseLike = Case | str | os.PathLike[str]
Point = Sequence[float] | Mapping[str, float] | np.ndarray

# Progress goes here at level INFO, and warnings at level WARNING.
log = logging.getLogger("gasjax")
_quiet = contextvars.ContextVar("quiet", default=False)
log.addFilter(lambda record: record.levelno < logging.WARNING or not _quiet.get())

programs.chores.append(deferred.import_now)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hold back the warnings of results that are only steps towards another."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def as_case(case: CaseLike) -> Case:
    return case if isinstance(case, Case) else formats.load(case)


def positive(name: str, value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        raise InputError(f"{name}: expected a number, not {value!r}.")
    if not 0 < value < math.inf:
        raise InputError(f"{name}: must be above zero and finite, not {value}.")
    return float(value)


def whole(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InputError(f"{name}: expected a whole number, not {value!r}.")
    if not least <= value <= most:
        raise InputError(f"{name}: must be between {least} and {most:,}, not {value:,}.")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{name}: {value!r} is not one of {', '.join(choices)}.")


def tolerance_of(
    tol: float | None, rtol: float | None, pressure_tol: float | str | None
) -> Tolerance:
    """From the users' options, of which `pressure_tol` is in bar."""
    if tol is not None and rtol is not None:
        raise InputError("tol and rtol: give one of them, not both.")
    pressure = None if pressure_tol == "off" else positive("pressure_tol", pressure_tol)
    relative = positive("rtol", rtol) or (DEFAULT_RTOL if tol is None else None)
    return Tolerance(positive("tol", tol), relative, pressure and pressure * BAR)


def adapter_for(
    case: Case,
    *,
    dt: float | None = None,
    dx: float | None = None,
    model: Model | None = None,
    scheme: Scheme = "box2",
    start: Grid | None = None,
    stop: Stop = "safeguarded",
    padding: Padding = "modest",
    **settings: Any,
) -> Adapter:
    one_of("scheme", scheme, get_args(Scheme))
    one_of("stop", stop, get_args(Stop))
    if model is not None:
        one_of("model", model, MODELS)
    fixed = Fixed(positive("dt", dt), positive("dx", dx), model)
    if start is not None:
        if any(fixed):
            raise InputError("start: a starting grid cannot be combined with dt, dx or model.")
        check_fit(case, start)
    grid = start or first_grid(case, fixed, scheme)
    return Adapter(Discretiser(case, padding), grid, fixed, stop=stop, report=log.info, **settings)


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
