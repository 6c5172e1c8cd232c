"""GasLib-40: the paper's Table 5, from its starting grid (1800 s, 1000 m, algebraic)."""

import time

import numpy as np

import gasjax
from experiments.cases import OBJECTIVE_40
from experiments.page import Page, require


def run(page: Page, short: bool) -> None:
    case = gasjax.load("gaslib40")
    lengths = np.array([pipe.length for pipe in case.pipes.values()])
    rows = []
    for scheme in ("box", "box2"):
        start = gasjax.Grid.uniform(case, dt=1800, dx=1000, model="algebraic", scheme=scheme)
        for tol in [1e-1, 1e-3] if short else [1e-1, 1e-2, 1e-3, 1e-4, 1e-5]:
            for _ in range(1 if short else 2):  # the first run may compile
                began = time.perf_counter()
                result = gasjax.simulate(case, tol=tol, pressure_tol="off", start=start)
                seconds = time.perf_counter() - began
            error, grid = abs(result.objective - OBJECTIVE_40), result.grid
            require(error <= tol, f"{scheme}: {error:.1e} is within {tol:g}")
            steps, cells = np.diff(grid.times), lengths / grid.cells
            shares = (round(100 * (grid.models == model).mean()) for model in (2, 1, 0))
            rows.append(
                {
                    "scheme": scheme,
                    "η": f"{tol:.0e}",
                    "ERR": f"{error:.1e}",
                    "EST": f"{abs(float(result.dataset['signed_error_estimate'])):.1e}",
                    "Δt [s]": f"{steps.max():.0f}/{steps.min():.0f}",
                    "Δx [m]": f"{cells.max():.0f}/{cells.min():.0f}",
                    "M1:M2:M3 [%]": ":".join(map(str, shares)),
                    "time [s]": f"{seconds:.2f}",
                }
            )
    page.table(rows)
