"""What a collocation run gives back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from .grid import SparseGrid
from .surrogate import Surrogate

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import NDArray


@dataclass(frozen=True)
class Step:
    """The state after one batch. On a level above 0, `mean` is that level's correction."""

    points: int
    mean: float
    error_estimate: float
    level: int = 0
    _excess: float = 0.0
    _misfit: float = 0.0


def excess_of(step: Step) -> float:
    """The largest estimated error of the surrogate, over its tolerance."""
    return step._excess


def misfit_of(step: Step) -> float:
    """The same of the errors that the probes have shown."""
    return step._misfit


@dataclass(frozen=True)
class Rates:
    """The paper's constants. Its own choice for GasLib-11 is Rates(0.1, 0.1, 1, 2)."""

    c_h: float = 1.0  # the function's error over its tolerance
    c_y: float = 1.0  # the sparse grid's error over its tolerance
    s: float = 1.0  # work per point grows like tolerance^−s
    mu: float = 2.0  # the sparse grid's error falls like points^−μ

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 < value < float("inf"):
                raise ValueError(f"Rates: {name} is {value!r}. Give a finite number above zero.")


@dataclass(frozen=True)
class Level:
    """All that was solved to one tolerance."""

    tol: float
    stochastic_tol: float | None  # None if these samples did not go into the surrogate
    points: int
    work: float


@dataclass(frozen=True, eq=False)
class Collocation:
    """A surrogate of all outputs, with the chosen output's statistics."""

    mean: float
    std: float
    error_estimate: float  # of the mean
    converged: bool
    message: str  # why not, and what to try; empty if converged
    rough: tuple[int, ...]  # positions of inputs in which polynomials converge too slowly
    points: int  # evaluations of the function, probes included
    surrogate: Surrogate
    grid: SparseGrid
    surrogate_error: Float[NDArray, " output"] = field(repr=False)  # root mean square
    history: tuple[Step, ...] = field(repr=False)
    levels: tuple[Level, ...] = ()
    rates: Rates | None = None
