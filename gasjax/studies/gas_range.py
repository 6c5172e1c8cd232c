"""Whether the gas of some runs stayed within the range of its law, of its fit, and of one phase."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from jaxtyping import Float, Int

from gasjax.messages import log
from gasjax.network.case import Case, gases_of
from gasjax.network.display import Display
from gasjax.network.gas_range import range_of
from gasjax.physics.fitting import DEW_MARGIN, Domain, Fit
from gasjax.schema.faults import quoted
from gasjax.schema.units import BAR
from gasjax.solver.mixtures import species_of
from gasjax.solver.solution import Solution
from gasjax.solver.system import edge_ends, fitted
from gasjax.studies.options import CaseLike, as_case

Found = TypeVar("Found")
Verb = TypeVar("Verb", bound=Callable[..., Any])

_Z_TOLERANCE, _HEAT_TOLERANCE = 1e-3, 0.1  # of a fit: relative; [K]
_CHECKED, _DEW_CHECKED = 100, 6  # states that are compared with the law itself
_ALONG = np.array([0.25, 0.5, 0.75])  # a pipe


class States(NamedTuple):
    """Of the gas, at any places and times."""

    place: Int[np.ndarray, " n"]  # among the nodes, and then the pipes
    pressure: Float[np.ndarray, " n"]  # [Pa]
    temperature: Float[np.ndarray, " n"]  # [K]
    blend: Float[np.ndarray, "n gas"]

    def at(self, index: np.ndarray) -> "States":
        return States(*(values[index] for values in self))


class BeyondFit(Exception):
    """Runs have left the fit of their gas, and are to be repeated with these `fit_includes` too."""


def with_fit_widened(case: Case, run: Callable[[Case], Found]) -> Found:
    """Run the case, and again with a wider fit for as long as its runs leave their own."""
    while True:
        try:
            return run(case)
        except BeyondFit as beyond:
            log.info("the gas has left its fit; starting again with a wider one")
            case = case.replace(gas={"fit_includes": [*case.gas.fit_includes, *beyond.args]})


def widens_fit(verb: Verb) -> Verb:
    """The same for a whole verb, whose result then has the wider case."""

    @functools.wraps(verb)
    def widened(case: CaseLike, **options: Any) -> Any:
        return with_fit_widened(as_case(case), functools.partial(verb, **options))

    return cast(Verb, widened)


def beyond_range(
    case: Case,
    solutions: Sequence[Solution],
    highest: Float[np.ndarray, " node"] | None = None,
    is_final: bool = False,
) -> list[str]:
    """A result that has any of these warnings is not converged.

    `highest` are the nodes' highest pressures over further runs, of which no more is kept.
    Raises `BeyondFit` if a wider fit would help, unless the result `is_final`.
    """
    solutions, fit = [one for one in solutions if one.ok], fitted(case)
    if not (solutions or highest is not None):
        return []
    if not fit:  # one gas at one temperature
        tops = [np.max(one.pressure, axis=0) for one in solutions]
        highest, solutions = np.max(tops if highest is None else [*tops, highest], axis=0), []
    states = _at_nodes(case, solutions, highest)
    if not fit:
        return list(_beyond_law(case, states))
    found = list(_beyond_law(case, states)) or list(_condensing(case, fit[0], states))
    return found or list(_misfitted(case, *fit, states, is_final))


def _at_nodes(
    case: Case, solutions: Sequence[Solution], highest: Float[np.ndarray, " node"] | None
) -> States:
    """Time after time. The `highest` pressures count with the gas of the first time."""
    nodes, first = len(case.nodes), np.eye(len(gases_of(case)))[0]
    pressure = [np.asarray(one.pressure) for one in solutions]
    temperature = [one.quality.get("temperature", case.gas.temperature) for one in solutions]
    blend = [first if one.share is None else one.share for one in solutions]
    if highest is not None:
        pressure.append(highest[None])
        temperature.append(np.max(temperature[0], axis=0) if solutions and case.heat else None)
        blend.append(blend[0][0] if solutions and case.gases else first)
    rows = zip(pressure, temperature, blend, strict=True)
    parts = [
        (
            np.tile(np.arange(nodes), len(p)),
            p.ravel(),
            np.broadcast_to(case.gas.temperature if t is None else t, p.shape).ravel(),
            np.broadcast_to(x, (*p.shape, len(first))).reshape(p.size, -1),
        )
        for p, t, x in rows
    ]
    return States(*map(np.concatenate, zip(*parts, strict=True)))


def _in_pipes(case: Case, nodes: States) -> Iterator[States]:
    """Between their ends, since a gas can be dry at a high pressure and at a low one alike."""
    rows = np.arange(0, len(nodes.place), len(case.nodes))[:, None]
    start, end = (nodes.at((rows + own).ravel()) for own in edge_ends(case)[: len(case.pipes)].T)
    place = np.tile(len(case.nodes) + np.arange(len(case.pipes)), len(rows))
    for share in _ALONG if case.pipes else ():
        yield States(place, *(a + share * (b - a) for a, b in zip(start[1:], end[1:], strict=True)))


def _beyond_law(case: Case, states: States) -> Iterator[str]:
    kelvins = np.unique(np.linspace(states.temperature.min(), states.temperature.max(), 24))
    highest = [range_of(case.gas, case.gases, kelvin).highest for kelvin in kelvins]
    excess = states.pressure / np.interp(states.temperature, kelvins, highest)
    if excess.max() > 1:
        worst = int(excess.argmax())
        reason = range_of(case.gas, case.gases, states.temperature[worst]).reason
        yield f"the gas reaches {_described(case, states, worst)}. That is {reason}."


def _condensing(case: Case, fit: Fit, nodes: States) -> Iterator[str]:
    """The dew points of the heaviest gases that are fed single out the states to look at."""
    pressures, dew_points = fit.dew_points
    if not dew_points.any():
        return
    gases, wettest = (
        species_of(case),
        np.maximum(dew_points, np.append(dew_points[:1], dew_points[:-1])),
    )
    for states in (nodes, *_in_pipes(case, nodes)):
        above = np.searchsorted(pressures[:-1], states.pressure)
        depth = wettest[above] + DEW_MARGIN - states.temperature
        doubtful = np.flatnonzero(depth > 0)
        heaviness = states.blend[doubtful] @ [one.molar.summation for one in gases.species]
        depth = np.interp(states.pressure, pressures, dew_points) - states.temperature
        for first, second in ((depth[doubtful], heaviness), (heaviness, depth[doubtful])):
            ranked = doubtful[np.lexsort((-second, -first))]
            _, best = np.unique(states.place[ranked], return_index=True)
            for state in ranked[np.sort(best)[:_DEW_CHECKED]]:
                if dew_point := gases.dew_point(*states.at(state)[1:]):
                    yield (
                        f"the gas condenses: it has {_described(case, states, state)}, where its "
                        f"dew point is {dew_point:.1f} K. Only a single phase is computed; check "
                        "the composition and the temperatures."
                    )
                    return


def _misfitted(
    case: Case, fit: Fit, domain: Domain, states: States, is_final: bool
) -> Iterator[str]:
    outside = _outside(domain, states)
    if outside.size and (misfit := _misfit(case, fit, states.at(outside))).max() > 1:
        reached = _as_keys(case, states.at(outside))
        wider = case.replace(gas={"fit_includes": [*case.gas.fit_includes, *reached]})
        if not is_final and (own := fitted(wider)) and own[1] != domain:
            raise BeyondFit(*reached)
        worst = _described(case, states, outside[misfit.argmax()])
        yield f"the gas reaches {worst}, beyond its fit."
    elif fit.misfit > _Z_TOLERANCE:
        spread = np.random.default_rng(0).permutation(len(states.place))[:_CHECKED]
        chosen = np.append(spread, [states.pressure.argmax(), states.temperature.argmin()])
        if (misfit := _misfit(case, fit, states.at(chosen))).max() > 1:
            yield (
                f"the fit of the gas misses its tolerance {misfit.max():.2g} times over, with "
                f"{_described(case, states, chosen[misfit.argmax()])}. That happens near a "
                "critical point, or with many gases; check the compositions, or join some."
            )


def _outside(domain: Domain, states: States) -> Int[np.ndarray, " n"]:
    """The states that lie farthest beyond each edge of a fit."""
    excesses = (
        states.pressure - domain.highest,
        domain.coldest - states.temperature,
        domain.coldest_at(states.pressure) - states.temperature,
        states.temperature - domain.hottest,
    )
    return np.unique(np.array([one.argmax() for one in excesses if one.max() > 1e-6], int))


def _misfit(case: Case, fit: Fit, states: States) -> Float[np.ndarray, " n"]:
    """In tolerances."""
    _, pressure, temperature, blend = states
    z, enthalpy = species_of(case).states(pressure, temperature, blend)
    mixture, shares = fit.mixture, blend.T[1:]
    misfit = np.abs(mixture.fluid(shares, temperature).z(pressure) / z - 1) / _Z_TOLERANCE
    if mixture.enthalpy:
        own = mixture.caloric(pressure, temperature, shares)
        kelvins = (own.enthalpy - enthalpy / mixture.gases.mass[0]) / own.heat_capacity
        misfit = np.maximum(misfit, np.abs(kelvins) / _HEAT_TOLERANCE)
    return np.nan_to_num(misfit, nan=np.inf)


def _as_keys(case: Case, states: States) -> list[dict[str, str]]:
    return [
        {"pressure": f"{np.ceil(p / BAR):.0f} bara"}
        | ({"temperature": f"{t:.0f} K"} if case.heat else {})
        for p, t in zip(states.pressure, states.temperature, strict=True)
    ]


def _described(case: Case, states: States, index: int) -> str:
    place, pressure, temperature, _ = states.at(np.asarray(index))
    id, is_node = [*case.nodes, *case.pipes][place], place < len(case.nodes)
    level = Display(case).pressure.rounded(pressure / BAR, id if is_node else case.pipes[id].end, 3)
    return f"{level} and {temperature:.1f} K {'at' if is_node else 'in the pipe'} {quoted(id)}"
