"""Quantiles of weighted values, smoothed over the ranks next to them."""

import numpy as np
from jaxtyping import Float


def window(level: float) -> float:
    """Half the width of the share of outcomes that counts as the edge."""
    return min(level, 1 - level) / 2


def around(
    values: Float[np.ndarray, " n"], weights: Float[np.ndarray, " n"], level: float, width: float
) -> Float[np.ndarray, " n"]:
    """The weights that average the quantiles of `values` within a `width` of the `level`."""
    order = np.argsort(values, kind="stable")
    ranks = np.clip((np.append(0.0, np.cumsum(weights[order])) - level) / width, -1, 1)
    shares = np.empty(len(values))
    shares[order] = np.diff(ranks * (3 - ranks**2)) / 4
    return shares


def quantile(values: Float[np.ndarray, " n"], weights: np.ndarray, level: float) -> float:
    return float(around(values, weights, level, window(level) / 8) @ values)


def below(
    values: Float[np.ndarray, " n"], weights: Float[np.ndarray, " n"], level: float
) -> Float[np.ndarray, " n"]:
    """The part of each weight that lies below the `level`."""
    order, parts = np.argsort(values, kind="stable"), np.empty(len(values))
    parts[order] = np.diff(np.minimum(np.cumsum(weights[order]), level), prepend=0.0)
    return parts
