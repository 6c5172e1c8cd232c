"""Past observations of many quantities as a few inputs: their principal components."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .distributions import Empirical

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import NDArray


class Components(NamedTuple):
    """The deviations from the mean are Σ y[k] patterns[k], for y[k] of mean 0 and variance 1."""

    patterns: Float[NDArray, "term column"]
    laws: list[Empirical]
    variance_kept: float


def principal_components(
    table: Float[NDArray, "row column"], variance: float, terms: int | None = None
) -> Components:
    """`terms` of them, or else the fewest that keep the share `variance`.

    Inputs are drawn independently, which would thin out the days on which several components are
    high together. So the first is the columns' sum, whose distribution is then kept whole, and
    the others are the components of what that leaves.
    """
    rest, noise = table - table.mean(axis=0), 1e-9 * np.abs(table).max()
    if not (whole := np.square(rest).sum() / len(table)) > noise**2:
        raise ValueError("the history does not vary; give days that differ")
    total = rest.sum(axis=1, keepdims=True)
    total = total / total.std() if total.std() > noise else total[:, :0]
    axes, sizes, _ = np.linalg.svd(
        rest - total @ (total.T @ rest) / len(table), full_matrices=False
    )
    scores = np.hstack([total, axes[:, sizes > noise * np.sqrt(len(table))] * np.sqrt(len(table))])
    patterns = scores.T @ rest / len(table)
    # Libraries differ in the signs that they give.
    signs = np.sign(patterns[np.arange(len(patterns)), np.abs(patterns).argmax(axis=1)])
    signs[: total.shape[1]] = 1
    kept = np.cumsum(np.square(patterns).sum(axis=1)) / whole
    count = min(terms or int(np.searchsorted(kept, variance)) + 1, len(kept))
    laws = [Empirical.of(signs[k] * scores[:, k]) for k in range(count)]
    return Components((signs[:, None] * patterns)[:count], laws, min(float(kept[count - 1]), 1.0))
