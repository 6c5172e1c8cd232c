"""Meters' counters, whose readings are running totals."""

import numpy as np


def looks_counted(amounts: np.ndarray) -> bool:
    """Whether they rise but for resets, and not by one step as a planned ramp does."""
    amounts = amounts[~np.isnan(amounts)]
    steps = np.diff(amounts)
    rises, resets = steps[steps > 0], amounts[1:] < amounts[:-1] / 2
    if len(steps) < 6 or len(rises) < 0.75 * len(steps) or ((steps < 0) & ~resets).any():
        return False
    return not np.allclose(rises, rises[0], rtol=1e-6, atol=0)


def counted_flows(
    totals: np.ndarray, begins: np.ndarray, lengths: np.ndarray, at_ends: bool
) -> np.ndarray:
    """Over each row, from totals at the rows' beginnings or ends. NaN where one was reset."""
    flows = np.diff(totals) / np.diff(begins + lengths * at_ends)
    flows[flows < 0] = np.nan
    return np.r_[np.nan, flows] if at_ends else np.r_[flows, np.nan]
