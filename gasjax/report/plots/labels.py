"""Names beside the points of a map, each where it hides the least."""

import numpy as np
from jaxtyping import Complex
from matplotlib.axes import Axes

from gasjax.report.plots import style

_HEIGHT = 11.0  # [pt] of a line
_SIDES = np.array([1j, -1j, 1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
_NEAR, _FAR = (1, 3.5, 6), (3, 6, 9, 12)  # in gaps; beyond 1, a line leads to the point
_ALIGN = {0: ("center", "center"), 1: ("left", "bottom"), -1: ("right", "top")}


def annotate(
    ax: Axes,
    labels: list[tuple[complex, str]],
    obstacles: Complex[np.ndarray, " n"],
    gap: float,
    far: bool,
) -> None:
    """Write each label `gap` points or more from its place, clear of obstacles and other labels.

    With `far`, all labels stand off and point at their place, as a crowded map needs.
    """
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    # The figure is not laid out yet, so this scale [pt per unit] is an estimate.
    height = ax.bbox.height * 72 / ax.figure.dpi
    scale = min(style.width(ax) / (right - left), height / (top - bottom))
    middle, room = scale * complex(left + right, bottom + top) / 2, complex(style.width(ax), height)
    tried = _FAR if far else _NEAR
    sides, reaches = np.tile(_SIDES, len(tried)), np.repeat(tried, len(_SIDES))
    offsets = gap * reaches * sides / np.abs(sides)
    taken: list[tuple[complex, complex]] = []
    for place, label in labels:
        half = complex(len(label) * style.LETTER + 4, _HEIGHT) / 2
        centres = scale * place + offsets + sides.real * half.real + 1j * sides.imag * half.imag
        hidden = _within(scale * obstacles - centres[:, None], half + 2 + 2j).sum(axis=1)
        cost = (
            np.log1p(hidden)
            + 0.45 * reaches
            + 10 * ~_within(centres - middle, room / 2 - half + 10)
        )
        for centre, other in taken:
            cost += 20 * _within(centres - centre, half + other)
        best = cost.argmin()
        taken.append((centres[best], half))
        line = {"arrowstyle": "-", "color": style.INK, "linewidth": 0.5, "shrinkA": 0}
        ax.annotate(
            label,
            (place.real, place.imag),
            (offsets[best].real, offsets[best].imag),
            textcoords="offset points",
            ha=_ALIGN[int(sides[best].real)][0],
            va=_ALIGN[int(sides[best].imag)][1],
            fontsize="small",
            color=style.INK,
            bbox={"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.75},
            arrowprops=line if reaches[best] > 1 else None,
            zorder=6,
        )


def _within(offset: np.ndarray, half: complex) -> np.ndarray:
    return (np.abs(offset.real) < half.real) & (np.abs(offset.imag) < half.imag)
