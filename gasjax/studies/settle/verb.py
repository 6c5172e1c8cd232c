"""A local search among layouts, each with its best set points."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from gasjax.deferred import pd
from gasjax.errors import InputError, SimulationError
from gasjax.messages import log, quietly
from gasjax.network.case import Case
from gasjax.network.display import Display
from gasjax.schema.faults import listed, quoted
from gasjax.schema.units import BAR
from gasjax.studies.options import CaseLike, as_case
from gasjax.studies.settle.fit import Fit, fit, keeps_limits, pressure_limits
from gasjax.studies.settle.layouts import Layout, Network, at_start
from gasjax.studies.simulate.verb import simulate

_MARGINS = 1.0 * BAR, 0.03 * BAR  # to the limits: the wish, and what the grids' errors need
_PASSES, _MOST_NAMED = 6, 20


@dataclasses.dataclass(frozen=True)
class Settlement:
    """What `settle` has found.

    Attributes:
        case: With the new settings.
        broken: The limits that its steady state still breaks, the worst first: `id`, `kind`, and
            in bar the limit's `value`, the `pressure` there and the `excess`.
        notes: In words, what was set, and what is still broken.
    """

    case: Case
    broken: pd.DataFrame
    notes: tuple[str, ...]


def settle(case: CaseLike, *, sources: Sequence[str] = ()) -> Settlement:
    """Find constant settings with which the pressure limits hold in the steady state at 0 h.

    Stations get set points, are bypassed or are closed, and valves open or close. The search is
    local: it may miss settings that exist, and then gives the best that it has found.

    Args:
        case: A `Case`, the path of a case file, or the name of a built-in example.
        sources: The nodes whose given pressures may change too.

    Raises:
        InputError: The case is at fault, or has no pressure limits.
        SimulationError: No settings were found with which there is a steady state.
    """
    case, sources = as_case(case), [sources] if isinstance(sources, str) else list(sources)
    if not pressure_limits(case):
        raise InputError(
            'there are no pressure bounds to settle for. Give some nodes a "pressure_min" or a '
            '"pressure_max".'
        )
    if wrong := [id for id in sources if id not in case.nodes or not case.nodes[id].pressure]:
        raise InputError(f"sources: {listed(wrong)} is no node with a given pressure. Drop it.")
    network = Network(case, sources)
    layout = network.own if keeps_limits(network) else _search(network).layout
    settled = case.replace(**network.changes(layout))
    broken = _broken(at_start(settled))
    return Settlement(settled, broken, (*_on_layout(network, layout), *_on_broken(case, broken)))


def _search(network: Network) -> Fit:
    best = fit(network, network.own, _MARGINS[0]) or _first_solution(network)
    best = _descended(network, best, _MARGINS[0])
    if _holds(best):
        return best
    return _descended(network, fit(network, best.layout, _MARGINS[1]) or best, _MARGINS[1])


def _holds(found: Fit) -> bool:
    return bool(found.excess.max() < -_MARGINS[1] / 2)


def _descended(network: Network, best: Fit, margin: float) -> Fit:
    """Takes each move that gains, until the limits hold or all moves have failed in a row."""
    moves, failures = network.moves(), 0
    for id, move in moves * _PASSES:
        if _holds(best) or failures == len(moves):
            break
        layout = network.moved(best.layout, id, move, best.pressure[network.case.edges[id].end])
        failures += 1
        if found := layout and fit(network, layout, margin, rival=best):
            best, failures = found, 0
            log.info(f"settling: {np.sum(best.excess > 0)} limits are broken")
    return best


def _first_solution(network: Network) -> Fit:
    """Idle stations may not carry the flows, so one after the other begins to work."""
    layout = network.own
    for id in network.case.compressors:
        if id not in layout.values and (works := network.moved(layout, id, "station", 0.0)):
            layout = works._replace(values={**works.values, id: 1.4})
            if found := fit(network, layout, _MARGINS[0]):
                return found
    raise SimulationError(
        "no settings were found with which the network has a steady state. "
        "`gasjax simulate` says where it fails."
    )


def _broken(steady: Case) -> pd.DataFrame:
    with quietly():
        pressures = simulate(steady).nodes["pressure_final_bar"]
    rows = [
        (
            one.id,
            one.kind,
            one.value / BAR,
            pressures[one.id],
            one.sign * (pressures[one.id] - one.value / BAR),
        )
        for one in pressure_limits(steady)
        if one.sign * (pressures[one.id] * BAR - one.threshold) > 0
    ]
    table = pd.DataFrame(rows, columns=["id", "kind", "value", "pressure", "excess"])
    return table.sort_values("excess", ascending=False, kind="stable", ignore_index=True)


def _on_layout(network: Network, layout: Layout) -> Iterator[str]:
    case, own = network.case, network.own
    changed = [id for id, value in layout.values.items() if value != own.values.get(id)]
    stations = [*case.compressors, *case.control_valves]
    idle = [id for id in stations if id not in layout.values and id not in layout.closed]
    groups = {
        "new pressures": [id for id in changed if id not in stations],
        "new set points": [id for id in changed if id in stations],
        "closed": [id for id in case.edges if id in layout.closed - own.closed],
        "opened": [id for id in case.edges if id in own.closed - layout.closed],
        "bypassed": [id for id in idle if not getattr(case.edges[id], "flow", None)],
    }
    yield from (f"{what}: {listed(ids, 30)}" for what, ids in groups.items() if ids)


def _on_broken(case: Case, broken: pd.DataFrame) -> Iterator[str]:
    if broken.empty:
        yield f"all {len(pressure_limits(case))} pressure bounds hold in the steady state"
        return
    yield (
        f"no settings were found that keep all {len(pressure_limits(case))} pressure bounds. "
        f"These are the best, and break {len(broken)}"
    )
    shown = Display(case)
    for row in broken.head(_MOST_NAMED).itertuples():
        yield f"{quoted(row.id)} is {shown.side(row)}, by {shown.error(row.excess * BAR)}"
    if len(rest := broken.iloc[_MOST_NAMED:]):
        most = shown.error(rest["excess"].max() * BAR)
        yield f"{listed(rest['id'], len(rest))} break theirs by up to {most}"
