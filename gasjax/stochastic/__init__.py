"""Sparse grids and statistics for any batched function of independent random inputs."""

from .distributions import Beta, Distribution, Normal, Triangular, TruncatedNormal, Uniform
from .process import karhunen_loeve, karhunen_loeve_terms

__all__ = [
    "Beta",
    "Distribution",
    "Normal",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "karhunen_loeve",
    "karhunen_loeve_terms",
]
