"""Where an experiment puts its tables and its figure."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_STYLE: Any = {
    "axes.prop_cycle": mpl.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "legend.frameon": False,
}


class Page:
    def __init__(self, stem: Path) -> None:
        self.folder, self._stem, self._text = stem.parent, stem, ""

    def table(self, rows: Sequence[dict[str, Any]]) -> None:
        """Print rows as Markdown, and keep them in a file."""
        lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
        text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
        print(text, flush=True)
        self._text += text + "\n"
        self._stem.with_suffix(".md").write_text(self._text, "utf-8")

    @contextlib.contextmanager
    def figure(self, columns: int = 1, **settings: Any) -> Iterator[Any]:
        """Yields a row of axes."""
        with mpl.rc_context(_STYLE):
            figure = Figure(figsize=(min(3 + 2.6 * columns, 9), 3.2), layout="constrained")
            yield figure.subplots(1, columns, **settings)
            figure.savefig(self._stem.with_suffix(".png"), dpi=110)


def require(holds: bool, claim: str) -> None:
    """An experiment that contradicts the manual ends the run."""
    if not holds:
        raise SystemExit(f"not true: {claim}")
