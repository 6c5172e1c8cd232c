"""Sparse grids and statistics for any batched function of independent random inputs."""

from .adaptive import collocate
from .distributions import (
    Beta,
    Distribution,
    Normal,
    Triangular,
    TruncatedNormal,
    Uniform,
)
from .frontier import NonFiniteValue
from .grid import SparseGrid
from .levels import multilevel
from .process import karhunen_loeve, karhunen_loeve_terms
from .result import Collocation, Rates
from .sampling import draw
from .statistics import density, quantiles, risk
from .surrogate import Surrogate

__all__ = [
    "Beta",
    "Collocation",
    "Distribution",
    "NonFiniteValue",
    "Normal",
    "Rates",
    "SparseGrid",
    "Surrogate",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "collocate",
    "density",
    "draw",
    "karhunen_loeve",
    "karhunen_loeve_terms",
    "multilevel",
    "quantiles",
    "risk",
]
