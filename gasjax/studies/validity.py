"""States that a case does not answer for: beyond the fit of its gas, where that would condense,
or at the end of a period that a store does not close."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from gasjax.network.case import Case, filled_caverns
from gasjax.network.display import Display
from gasjax.schema.faults import listed, quoted
from gasjax.schema.units import BAR
from gasjax.solver.solution import Solution
from gasjax.solver.system import fitted

_POOR_FIT = 1e-3
_UNCLOSED = 5e-3  # of a store's pressure


def state_warnings(case: Case, solutions: Sequence[Solution]) -> Iterator[str]:
    """On the states of the nodes."""
    if solutions := [one for one in solutions if one.ok]:
        yield from _on_gas(case, solutions)
        yield from _on_caverns(case, solutions) if case.initial == "periodic" else ()


def _on_caverns(case: Case, solutions: Sequence[Solution]) -> Iterator[str]:
    for id in filled_caverns(case):
        ends = [one.pressure[[0, -1], list(case.nodes).index(id)] for one in solutions]
        first, last = np.median(ends, axis=0) / BAR
        if abs(last - first) > _UNCLOSED * first:
            scale = Display(case).pressure
            yield (
                f"the store at {quoted(id)} goes from {scale.text(first, id)} to "
                f"{scale.text(last, id)}, so this day cannot repeat. Balance its flows, or drop "
                'its "initial_pressure" to look for a level that repeats.'
            )


def _on_gas(case: Case, solutions: Sequence[Solution]) -> Iterator[str]:
    if not (found := fitted(case)):
        return
    (fit, domain), ids, scale = found, list(case.nodes), Display(case).pressure
    pressure = np.concatenate([one.pressure for one in solutions])
    temperature = np.full(pressure.shape, case.gas.temperature)
    if case.heat:
        temperature = np.concatenate([one.quality["temperature"] for one in solutions])

    def where(beyond: Float[np.ndarray, "n node"]) -> str:
        """The nodes at which that is above zero, and the worst state."""
        row, node = np.unravel_index(beyond.argmax(), beyond.shape)
        nodes = [ids[k] for k in np.argsort(-beyond.max(axis=0)) if beyond[:, k].max() > 0]
        level = scale.rounded(pressure[row, node] / BAR, ids[node], 3)
        state = f"{level} and {temperature[row, node]:.1f} K"
        return f"{listed(nodes, 3)} ({state}{f' at {quoted(ids[node])}' * (len(nodes) > 1)})"

    if fit.misfit > _POOR_FIT:
        yield (
            f"the fit of the gas's z is off by up to {float(fit.misfit):.2%} in this case's range, "
            "as happens near a critical point. Check the composition and the temperatures."
        )
    if (beyond := pressure - domain.highest).max() > 0:
        yield (
            f"the gas was fitted up to {domain.highest / BAR:g} bar, and z is kept as it is beyond "
            f'that: at {where(beyond)}. A "pressure_max" there widens the fit.'
        )
    beyond = np.maximum(domain.coldest_at(pressure) - temperature, temperature - domain.hottest)
    if case.heat and beyond.max() > 0:
        yield (
            f"the gas was fitted from {domain.coldest:g} K to {domain.hottest:g} K, and at high "
            f"pressures from {domain.coldest_unthrottled:g} K. Its z and cp are rough at "
            f"{where(beyond)}."
        )
    pressures, dew_points = fit.dew_points
    nearest = np.abs(np.log(np.maximum(pressure, 1.0)[..., None] / pressures)).argmin(axis=-1)
    if (beyond := dew_points[nearest] - temperature).max() > 0:
        yield (
            f"gas that is fed would condense at {where(beyond)}, where its dew point is about "
            f"{dew_points[nearest.flat[beyond.argmax()]]:.0f} K. It is computed as a single phase."
        )
