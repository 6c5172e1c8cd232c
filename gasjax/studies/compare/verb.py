"""Cases or saved results side by side."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gasjax import formats
from gasjax.deferred import pd, xr
from gasjax.errors import InputError, SimulationError
from gasjax.messages import log, quietly
from gasjax.network.case import Case, copula_of, curtailable, origin_of
from gasjax.network.display import Display
from gasjax.network.history import mean_over
from gasjax.network.limits import KINDS, limits_of
from gasjax.results.comparison import Comparison
from gasjax.results.loading import load_result
from gasjax.results.result import Result, create
from gasjax.results.variables import labels, quantity
from gasjax.schema.arguments import whole
from gasjax.schema.faults import about, listed, quoted
from gasjax.stochastic.sampling import REPLICATES, in_turns, transform
from gasjax.studies.capacity.verb import capacity
from gasjax.studies.compare.figures import Figure, Figures, Key, difference, figures_of
from gasjax.studies.compare.places import place_variables
from gasjax.studies.executors import Device, Scheduler, placed
from gasjax.studies.options import MAX_SAMPLES, CaseLike
from gasjax.studies.simulate.verb import simulate
from gasjax.studies.sweep.verb import sweep

Variant = CaseLike | Result

_MOST_EXITS = 8  # whose capacity is compared by default
_ORDER = "cost", "risk", "margin", "capacity"


@placed
def compare(
    variants: Sequence[Variant] | Mapping[str, Variant],
    *,
    nodes: Collection[str] | None = None,
    entry: bool = False,
    probability: float = 0.95,
    samples: int = 1024,
    seed: int = 0,
    scheduler: Scheduler = None,
    device: Device = "auto",
) -> Comparison:
    """The cost, the risks, the margins and the capacities of variants, against the first.

    Cases are run on the same samples, input by input of the same name. Of a saved result, only what
    it holds is compared.

    Args:
        variants: Two or more cases, results, or paths of either; by name, if a mapping.
        nodes: Whose capacity is compared. By default these are the 8 largest exits that all cases
            have, or entries; `()` compares none.
        entry: As in `capacity`.
        probability: As in `capacity`.
        samples: How many the cases share; it is rounded up to a multiple of 8.
        seed: Of their draw.
        scheduler: As in `sweep`.
        device: `"cpu"` or `"gpu"`. By default a GPU gets only the work that is large enough.

    Raises:
        InputError: A variant or an option is at fault.
        SimulationError: No variant has a physical solution on its mean day. While one has, the
            others are among the result's `failures`.
    """
    named = _named(variants)
    count = -(-whole("samples", samples, 64, MAX_SAMPLES) // REPLICATES) * REPLICATES
    whole("seed", seed, 0, 2**32 - 1)
    cases = {name: one.case if isinstance(one, Result) else one for name, one in named.items()}
    unsolved = [one for one in named.values() if isinstance(one, Case)]
    inputs = list(dict.fromkeys(y.name for case in unsolved for y in case.inputs))
    cube = pd.DataFrame(in_turns(len(inputs), 0, count, seed) if inputs else [], columns=inputs)
    chosen = [nodes] if isinstance(nodes, str) else nodes
    chosen = _largest(list(cases.values()), entry) if chosen is None else list(chosen)
    offers: dict[str, Any] = {"nodes": chosen, "entry": entry, "probability": probability}

    figures, results = dict[str, Figures](), dict[str, list[Result]]()
    failures = dict[str, str]()
    for name, one in named.items():
        log.info(f"{name}: {len(figures) + 1} of {len(named)}")
        try:
            with about(name), quietly():
                results[name] = [one] if isinstance(one, Result) else list(_solved(one, cube))
                if chosen and (isinstance(one, Case) or nodes):
                    results[name].append(capacity(cases[name], **offers))
                each = (figures_of(own, own is not one) for own in results[name])
                figures[name] = {key: figure for own in each for key, figure in own.items()}
        except SimulationError as error:
            figures[name], results[name], failures[name] = {}, [], str(error)
    if len(failures) == len(named):
        raise SimulationError("{}: {}".format(*next(iter(failures.items()))))
    converged = [all(one.converged for one in own) for own in results.values()]
    dataset = _dataset(_alike(figures, cases), converged).assign(place_variables(cases))
    dataset["failure"] = "variant", labels(failures.get(name, "") for name in named)
    recorded = offers | {"samples": count, "seed": seed}
    first = next(iter(cases.values()))
    return create(Comparison, first, dataset, recorded, _warnings(results, cases))


def _named(variants: Any) -> dict[str, Case | Result]:
    """By default after their files, or else their titles."""
    if isinstance(variants, str | os.PathLike | Case | Result) or len(variants) < 2:
        raise InputError("a comparison needs two or more cases or results.")
    given = list(variants.values() if isinstance(variants, Mapping) else variants)
    opened = list(map(_opened, given))
    if isinstance(variants, Mapping):
        return dict(zip(map(str, variants), opened, strict=True))
    names = [_name_of(*pair) for pair in zip(given, opened, strict=True)]
    counts = Counter(names)
    names = [
        f"{name} {k}".strip() if counts[name] > 1 or not name else name
        for k, name in enumerate(names, 1)
    ]
    return dict(zip(names, opened, strict=True))


def _opened(variant: Variant) -> Case | Result:
    if isinstance(variant, Case | Result):
        return variant
    is_saved = isinstance(variant, str | os.PathLike) and Path(variant).suffix.lower() == ".nc"
    return load_result(variant) if is_saved else formats.load(variant)


def _name_of(given: Variant, opened: Case | Result) -> str:
    case = opened.case if isinstance(opened, Result) else opened
    if isinstance(given, Case | Result):
        return case.title or (Path(origin.name).stem if (origin := origin_of(case)) else "")
    return Path(given).stem


def _largest(cases: Sequence[Case], entry: bool) -> list[str]:
    """None, unless each case has a limit, and a pressure to make up for the flow."""
    key, first = "supply" if entry else "demand", cases[0]
    for case in cases:
        is_fed = any(node.pressure for node in case.nodes.values())
        if not (is_fed and (limits_of(case) or curtailable(case))):
            return []
    shared = [id for id in first.nodes if all(getattr(c.nodes.get(id), key, None) for c in cases)]
    sizes = {id: mean_over(getattr(first.nodes[id], key), first.horizon) for id in shared}
    return sorted(shared, key=sizes.__getitem__, reverse=True)[:_MOST_EXITS]


def _solved(case: Case, cube: pd.DataFrame) -> Iterator[Result]:
    """Its mean day, and its samples."""
    yield simulate(case)
    if names := [y.name for y in case.inputs]:
        copula = copula_of(case)
        ys = copula.inputs(transform(copula.germs, cube[names].to_numpy()))
        yield sweep(case, points=pd.DataFrame(ys, columns=names))


def _alike(figures: dict[str, Figures], cases: dict[str, Case]) -> dict[str, Figures]:
    """Without the costs that count something else than the first, or that no variant has."""
    is_idle = not any(own.get(Key("cost"), Figure(0, 0)).value for own in figures.values())
    others = set(cases if is_idle else _other_objectives(cases))
    return {
        name: {key: one for key, one in own.items() if key.quantity != "cost" or name not in others}
        for name, own in figures.items()
    }


def _other_objectives(cases: dict[str, Case]) -> list[str]:
    kinds = {
        name: (Display(case).objective, case.objective.scale, bool(case.objective.price))
        for name, case in cases.items()
    }
    return [name for name, kind in kinds.items() if kind != next(iter(kinds.values()))]


def _dataset(figures: dict[str, Figures], converged: list[bool]) -> xr.Dataset:
    keys = list(dict.fromkeys(key for own in figures.values() for key in own))
    keys.sort(key=lambda key: _ORDER.index(key.quantity))
    base, unknown, rows = next(iter(figures.values())), Figure(np.nan, np.nan), []
    for key in keys:
        each, first = [own.get(key, unknown) for own in figures.values()], base.get(key, unknown)
        apart = [difference(one, first, key.quantity == "risk") for one in each[1:]]
        rows.append([(*a[:2], *b[:2]) for a, b in zip(each, [unknown, *apart], strict=True)])
    values = np.reshape(rows, (len(keys), len(figures), 4))
    meanings = {
        "value": "in `unit`",
        "error": "error of the value",
        "difference": "from the first variant",
        "difference_error": "error of the difference",
    }
    variables: dict[str, Any] = {
        name: quantity("row variant", values[..., k], "1", meaning)
        for k, (name, meaning) in enumerate(meanings.items())
    }
    units = {"cost": "1", "risk": "1", "capacity": "kg/s"}
    variables |= {
        name: ("row", labels(key[k] for key in keys)) for k, name in enumerate(Key._fields)
    }
    variables["unit"] = (
        "row",
        labels(units.get(q) or KINDS[kind].quantity.unit for q, _, kind in keys),
    )
    variables["converged"] = quantity("variant", np.array(converged), "1", "tolerances met")
    return xr.Dataset(variables, {"variant": labels(figures)})


def _warnings(results: dict[str, list[Result]], cases: dict[str, Case]) -> Iterator[str]:
    first = next(iter(cases.values()))
    if others := _other_objectives(cases):
        yield f"the cost of {listed(others)} counts something else, and is left out."
    if others := [name for name, case in cases.items() if case.horizon != first.horizon]:
        yield f"{listed(others)} has another horizon, so its cost and risk are of another length."
    heard = {
        name: dict.fromkeys(w for one in own for w in one.warnings)
        for name, own in results.items()
        if own
    }
    for name, own in heard.items():
        for warning in own:
            is_common = all(warning in other for other in heard.values())
            yield warning if is_common else f"{quoted(name)}: {warning}"
