"""Rare events: find where each limit is likeliest to break, and sample round there.

That is FORM from several starts, and then importance sampling.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import ndtr, ndtri

from gasjax.adapt.goal import Tolerance
from gasjax.adapt.loop import Discretisation
from gasjax.ensemble.form import DesignPoint, DesignPointSearch, inputs_at
from gasjax.ensemble.margins import ScaledLimitStates, cleared
from gasjax.ensemble.runs import run_all
from gasjax.ensemble.sampler import Estimate, Sampler, Tolerances
from gasjax.messages import log
from gasjax.network.case import copula_of
from gasjax.network.limits import columns_of
from gasjax.results.variables import quantity
from gasjax.schema.faults import listed
from gasjax.solver.runtime.workers import shared_out
from gasjax.solver.system import controls_of
from gasjax.stochastic.candidates import Candidates, chances, occurrences
from gasjax.stochastic.copula import REACH
from gasjax.stochastic.sampling import REPLICATES, unit_points
from gasjax.studies.quantify.dataset import COUNTED, Risks, StudyData
from gasjax.studies.quantify.sampling import risks_of
from gasjax.studies.quantify.tolerances import RAREST, RiskTolerance

_FAR = 7.0  # the score of a probability of 1e-12
_PROBES, _SCATTER = 128, 3.0  # runs that look for other ways to break a limit; their scores' spread
_TIMES = 8  # at which each outage is tried
_SEARCHES = 4  # for each limit, from probes that no design point explains
_EXPLAINED = 0.8  # of a probe's rise, which the plane through a design point has to foresee
_NEGLIGIBLE = 1e-3  # of the likeliest way's probability
_SAME = 1.0  # design points so near to each other share a centre
_PER_CENTRE, _POINTS_PER_CENTRE = 48, 4096
_UNCOMMON = 0.05  # limits below this probability get a design point, even if they need no sampling


def with_rare_events(found: StudyData, goal: RiskTolerance, most_runs: int) -> StudyData:
    """The findings with each limit's probability within the relative tolerance."""
    try:
        return _resolved(found, goal, most_runs)
    except KeyboardInterrupt:
        return dataclasses.replace(found, converged=False, interrupted=True)


def _resolved(found: StudyData, goal: RiskTolerance, most_runs: int) -> StudyData:
    values, errors, times, doubts = (part.copy() for part in found.risks[:4])
    parts, variables = found.risks.parts, dict(found.variables)
    wanted = errors[:-1] > goal.relative(values[:-1])
    if not (sought := np.flatnonzero(wanted | (values[:-1] < _UNCOMMON))).size:
        return found
    search = _Search(found)
    designs = search.designs([*sought.tolist(), search.states.collapse])
    count, interrupted, solves = len(wanted), False, 0
    if wanted.any():
        counted = np.zeros(len(search.states.events), bool)
        counted[:count] = wanted

        def tell(state: Estimate) -> str:
            shares = state.errors / goal.relative(state.estimator.probabilities.values)
            worst = int(np.where(counted, shares, -1).argmax())
            risk = state.estimator.probabilities.values[worst]
            return f"P({search.states.limits[worst].id}) {risk:.2e} ± {state.errors[worst]:.1e}"

        tolerances = Tolerances(
            lambda own: np.where(counted, goal.relative(own), np.inf), most_runs=most_runs
        )
        sampler = Sampler(found.on, found.goal.within(Tolerance()), tolerances, tell, found.kept)
        centres = search.centres(designs)
        size = max(COUNTED, _POINTS_PER_CENTRE * min(len(centres), 32))
        base = (_PER_CENTRE + REPLICATES * (len(centres[0]) // 4)) * len(centres)
        try:
            candidates = Candidates.of(search.copula, size, centres)
            state = sampler.run(candidates, base, explores=False, tries_polynomials=False)
            designs = search.polished(designs, state.on)
        except KeyboardInterrupt:
            if sampler.latest is None:
                raise
            state, interrupted = sampler.latest, True
        solves = sampler.solves
        rare = risks_of(state, np.maximum(state.errors, goal.relative(0 * state.errors) / 2))
        better = np.append(wanted, wanted.all()) & ((rare.errors < errors) | (values == 0))
        values[better], errors[better] = rare.values[better], rare.errors[better]
        times[better[:-1]] = rare.by_time[better[:-1]]
        doubts[better[:-1]] = rare.errors_by_time[better[:-1]]
        parts = np.where(better[:-1, None], np.asarray(rare.parts), 0.0 if parts is None else parts)
        values[-1] = values.max()
        if better[-1]:
            void = min(state.estimator.probabilities.values[-1], values[-1])
            variables["no_solution"] = quantity("", void, "1", "probability that there is none")
        solved = [(run.y, found.solved[-1][1], run.amounts[0]) for run in state.runs]
        found = dataclasses.replace(found, solved=found.solved + solved)

    missed = np.flatnonzero(errors[:-1] > goal.relative(values[:-1]))
    warnings = list(found.warnings)
    if missed.size and not interrupted:
        warnings.append(
            "the relative tolerance was not reached for "
            f"{listed([search.states.limits[k].id for k in missed])}. Loosen --risk-rtol."
        )
    points = quantity(
        "limit input", search.likeliest(designs), "1", "likeliest inputs that break it"
    )
    return dataclasses.replace(
        found,
        risks=Risks(values, errors, times, doubts, parts),
        solves=found.solves + solves + search.solves,
        converged=found.converged and not (missed.size or interrupted),
        warnings=warnings,
        interrupted=interrupted,
        variables=variables | {"design_point": points},
    )


class _Search:
    """Looks for design points from the origin, with each outage, and from probes far out."""

    def __init__(self, found: StudyData) -> None:
        self._on, self._kept, self.solves = found.on, found.kept, 0
        self.states, self.copula = ScaledLimitStates(found.on.discretiser), copula_of(found.on.case)
        self._sudden, self._chances = occurrences(self.copula), chances(self.copula)
        self._origin = REACH * self._sudden  # no outage happens, unless it is certain

    def designs(self, numbers: list[int]) -> list[DesignPoint]:
        """Of these margins."""
        log.info("looking for the likeliest ways to break the limits")
        probes, outages = self._probes(), self._outages()
        (centre,), of_probes, *of_outages = self._margins([self._origin[None], probes, *outages])
        starts, found = [], []
        for k in numbers:
            worst = [
                (own[margins[:, k].argmax()], margins[:, k].max())
                for own, margins in zip(outages, of_outages, strict=True)
            ]
            rise = max(np.max(of_probes[:, k], initial=centre[k]) - centre[k], 0.0)
            for scores, margin in [(self._origin, centre[k]), *worst]:
                if margin > 0:
                    found.append(DesignPoint(k, scores))
                elif margin + 2 * rise > 0:
                    starts.append(DesignPoint(k, scores))
        found += self._from(starts)
        tried = np.zeros(of_probes.shape, bool)
        for _ in range(_SEARCHES):
            starts = []
            for k in (k for k in numbers if centre[k] < 0):
                own = [one for one in found if one.margin == k and not self._happen(one).any()]
                rises = 1 - np.minimum(of_probes[:, k], -centre[k]) / centre[k]  # 1 on the edge
                if (best := self._unexplained(probes, rises * ~tried[:, k], own)) is not None:
                    tried[best, k] = True
                    starts.append(DesignPoint(k, probes[best]))
            found += self._from(starts)
        return list(self._notable(found))

    def polished(self, designs: list[DesignPoint], on: Discretisation) -> list[DesignPoint]:
        """The likeliest of each margin, on a finer grid."""
        self._on = on
        best = {one.margin: one for one in sorted(designs, key=self._probability)}
        moved = self._from([one for one in best.values() if one.reliability_index(self.copula)])
        return list((best | {one.margin: one for one in moved}).values())

    def centres(self, designs: list[DesignPoint]) -> Float[np.ndarray, "centre input"]:
        """The origin is among them, which bounds the weights where the designs fall short."""
        centres = [np.zeros(len(self._sudden))]
        for one in sorted(designs, key=self._probability, reverse=True):
            scores = np.where(self._sudden, 0.0, one.scores)
            if np.linalg.norm(centres - scores, axis=1).min() > _SAME:
                centres.append(scores)
        return np.array(centres)

    def likeliest(self, designs: list[DesignPoint]) -> Float[np.ndarray, "limit input"]:
        """NaN for a limit that has none. That of a lower one may be a collapse elsewhere."""
        points = np.full((len(self.states.limits), len(self._sudden)), np.nan)
        for one in sorted(designs, key=self._probability):
            y = inputs_at(self.copula, one.scores[None])[0]
            breaks = [one.margin in members for members in self.states.events[: len(points)]]
            points[breaks] = np.where(self._sudden, np.minimum(y, 1), y)
        return points

    def _probes(self) -> Float[np.ndarray, "probe input"]:
        """Far out along each axis, and scattered widely."""
        axes = _FAR * np.eye(len(self._sudden))[~self._sudden]
        wide = _SCATTER * ndtri(unit_points(len(self._sudden), 0, _PROBES, (0,), "sobol"))
        scores = np.vstack([axes, -axes, wide[: _PROBES if len(axes) > 1 else 16 * len(axes)]])
        return np.where(self._sudden, REACH, np.clip(scores, -REACH, REACH))

    def _outages(self) -> list[Float[np.ndarray, "time input"]]:
        """Each outage alone, at some times."""
        every = []
        for k in np.flatnonzero(self._sudden):
            every.append(np.tile(self._origin, (_TIMES, 1)))
            every[-1][:, k] = ndtri(self._chances[k] * (np.arange(_TIMES) + 0.5) / _TIMES)
        return every

    def _margins(
        self, groups: list[Float[np.ndarray, "... input"]]
    ) -> list[Float[np.ndarray, "... margin"]]:
        """Where there is no solution, nothing is known of a limit that has held until then."""
        ys = inputs_at(self.copula, np.vstack(groups))
        self.solves += len(ys)
        runs = run_all(self._on, self.states, self._kept, ys, 0)
        margins = np.nan_to_num(cleared(np.array([run.margins for run in runs])), nan=-1, posinf=1)
        return np.split(margins, np.cumsum(list(map(len, groups)))[:-1])

    def _from(self, starts: list[DesignPoint]) -> list[DesignPoint]:
        case, problem = self._on.case, self._on.problem
        search = DesignPointSearch(
            problem, controls_of(case), columns_of(case), self.states, self.copula
        )
        found = [] if self._sudden.all() else list(shared_out(search, starts))
        self.solves += sum(runs for _, runs in found)
        return [one for one, _ in found if one]

    def _unexplained(
        self, probes: np.ndarray, rises: np.ndarray, known: list[DesignPoint]
    ) -> int | None:
        """The probe that points to the nearest edge, of those that no design point accounts for."""
        free = probes[:, ~self._sudden]
        ways = np.reshape([one.scores[~self._sudden] for one in known], (len(known), free.shape[1]))
        foreseen = free @ ways.T / np.square(ways).sum(axis=1)
        open_ = np.max(foreseen, axis=1, initial=0.0) < _EXPLAINED * np.minimum(rises, 1)
        open_ &= rises > 0.5
        edges = np.linalg.norm(free, axis=1) / np.maximum(rises, 1e-9)
        return int(np.where(open_, edges, np.inf).argmin()) if open_.any() else None

    def _happen(self, design: DesignPoint) -> Bool[np.ndarray, " input"]:
        """The outages that a design has, though they might not happen."""
        return self._sudden & (design.scores < REACH) & (self._chances < 1)

    def _probability(self, design: DesignPoint) -> float:
        """To first order."""
        of_outages = self._chances[self._happen(design)].prod()
        return ndtr(-design.reliability_index(self.copula)) * of_outages

    def _notable(self, designs: list[DesignPoint]) -> Iterator[DesignPoint]:
        for one in designs:
            most = max(self._probability(other) for other in designs if other.margin == one.margin)
            if self._probability(one) > _NEGLIGIBLE * max(most, RAREST):
                yield one
