"""The errors that come from giving a step an average of a dense series.

The series is split in two. Its *trend* is the slope of the cubic through its integral at the
times of a step's stencil. A second run, on the trend, shows what the averages have changed. The
*ripple* is the rest, which no run on this grid can show. It is split into octaves, and each is
multiplied by the network's gain at that frequency.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.adapt.gains import States, gains
from gasjax.grids.points import Dense
from gasjax.physics.arrays import widened
from gasjax.solver.averages import Pieces, averaged
from gasjax.solver.batch import Batch
from gasjax.solver.problem import Problem
from gasjax.solver.solution import Solution, extras_of
from gasjax.solver.steps import weights_for

_SAFETY = 1.5  # on the ripple's effects, since the gains are those of a few states and frequencies
_MOST_BANDS = 14
_GAUSS = 0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3)


class Unresolved(NamedTuple):
    """The errors of one sample, by the step that ends at each time."""

    pressure: Float[np.ndarray, "time node"]  # on the trend less on the averages [Pa]
    cost: Float[np.ndarray, " time"]  # the same for the objective's integrand
    peak: Float[np.ndarray, "time node"]  # of the ripple in the pressures [Pa]
    rms: Float[np.ndarray, "time node"]
    objective: Float[np.ndarray, " time"]  # what the ripple may add to it, in absolute value

    def counted(
        self, pressure: Float[np.ndarray, "time node"], bound: Float[np.ndarray, "time node"]
    ) -> Float[np.ndarray, "time node"]:
        """The ripple's peak where, on top of `bound`, it may set an extreme; elsewhere its RMS."""
        gap = np.minimum(pressure - pressure.min(0), pressure.max(0) - pressure)
        gap[1:] = np.minimum(gap[1:], gap[:-1])
        gap[-1] = 0
        return np.where(bound + self.peak > gap, self.peak, self.rms)


class _Split(NamedTuple):
    """One series, or several along a last axis."""

    shift: Float[np.ndarray, "time ..."]  # the trend less the average
    rms: Float[np.ndarray, "band time ..."]  # of the ripple
    crest: Float[np.ndarray, "time ..."]  # its peak over its RMS


def unresolved(
    batch: Batch,
    dense: tuple[Dense, ...],
    solutions: list[Solution],
    costs: Float[np.ndarray, "time sample"],
) -> list[Unresolved | None]:
    """For each sample that has a solution."""
    problem, solved = batch.problem, [k for k, one in enumerate(solutions) if one.ok]
    if not (dense and solved):
        return [None] * len(solutions)
    nodes, units = problem.system.held.size, len(problem.ends) - problem.system.pipes.length.size
    sources = np.stack([_reach(problem, series, nodes + units) for series in dense], axis=1)
    widths = _widths(dense, np.asarray(problem.times))
    known: dict[tuple[int, bytes], _Split] = {}

    def split(sample: int) -> _Split:
        parts = []
        for number, series in enumerate(dense):
            own = series.role == "control"
            if own:
                values = batch.controls[sample, series.first : series.first + len(series.times)]
                series = series._replace(values=values)
            if (key := (number, series.values.tobytes() if own else b"")) not in known:
                known[key] = _split(problem, series, widths)
            size = batch.ys[sample, series.column] if series.role == "input" else 1.0
            shift, rms, crest = known[key]
            parts.append((size * shift, abs(size) * rms, crest))
        return _Split(*(np.stack(part, axis=-1) for part in zip(*parts, strict=True)))

    boundary, settings = np.array(batch.given.boundary), np.array(batch.given.settings)
    states = States(
        np.concatenate([solutions[k].pressure for k in solved]),
        np.block([[solutions[k].flow, extras_of(solutions[k]).tapped] for k in solved]),
        np.concatenate([settings[:, k, :units] for k in solved]),
        np.concatenate([boundary[:, k, :nodes] for k in solved]),
        np.concatenate([batch.given.on[:, k, :units] for k in solved]),
    )
    gain = gains(problem, batch.equations.stations, states, sources, 4 / widths)

    ripples = {}
    for sample in solved:
        shift, rms, crest = split(sample)
        change = shift @ sources.T
        boundary[:, sample] += widened(change[:, :nodes], boundary.shape[-1])
        settings[:, sample] += widened(change[:, nodes:], settings.shape[-1])
        # Sources may move together, as the shares of one profile do. Octaves do not.
        peak, typical = (
            _SAFETY * np.sqrt(sum((r @ g.T) ** 2 for r, g in zip(sizes, answers, strict=True)))
            for sizes, answers in ((rms * crest, gain[:, :nodes]), (rms, gain))
        )
        work = _objective(problem, solutions[sample], typical / _SAFETY, sources.any(1))
        ripples[sample] = peak, typical[:, :nodes], _SAFETY * work

    history = batch.with_given(boundary, settings).march()
    result: list[Unresolved | None] = [None] * len(solutions)
    for sample, ripple in ripples.items():
        alive, records = history.solved[:, sample], history.records
        pressure = records.pressure[:, sample, :nodes] - solutions[sample].pressure
        cost = np.where(alive, records.cost[:, sample] - costs[:, sample], 0.0)
        result[sample] = Unresolved(np.where(alive[:, None], pressure, 0.0), cost, *ripple)
    return result


def _reach(problem: Problem, series: Dense, size: int) -> Float[np.ndarray, " datum"]:
    """The change of the nodes' data and the stations' settings per unit of a series."""
    system = problem.system
    if series.role == "input":
        return np.asarray(widened(system.reach[series.column], size))
    first = 0 if series.role == "node" else system.held.size
    return 1.0 * (np.arange(size) == first + series.column)


def _widths(dense: tuple[Dense, ...], times: np.ndarray) -> Float[np.ndarray, " band"]:
    """Of the moving means that part the octaves [s]. A step's ripple has no mean over the step."""
    shortest = min(np.quantile(np.diff(series.times), 0.1) for series in dense) / 2
    longest = max(np.diff(times).max(), 2 * shortest)
    count = min(int(np.ceil(np.log2(longest / shortest))) + 1, _MOST_BANDS)
    return np.geomspace(shortest, longest, count)


def _split(problem: Problem, series: Dense, widths: Float[np.ndarray, " band"]) -> _Split:
    times, steps = np.asarray(problem.steps.clock), problem.steps
    pieces, lengths = Pieces.of(series.times, times), np.diff(times, prepend=-1.0)
    base = np.interp(0.0, series.times, series.values)  # taken off, to keep the digits
    values, step = pieces.values(series) - base, pieces.step
    integral = np.cumsum(pieces.integrals(values.mean(0)))

    stencil = np.asarray(steps.stencil)
    offsets, rises = times[stencil] - times[:, None], integral[stencil] - integral[:, None]
    slope, bend, twist = (
        (weights_for(offsets, np.asarray(steps.fitted), moments) * rises).sum(1)
        for moments in ([0, 1, 0, 0], [0, 0, 2, 0], [0, 0, 0, 3])
    )
    shift = base + slope - averaged(series, steps)
    shift[0] = 0.0

    def ripple(shares: np.ndarray) -> Float[np.ndarray, "share piece"]:
        since = pieces.ends[0] + shares * pieces.lengths - times[step]
        trend = slope[step] + since * (bend[step] + since * twist[step])
        return values[0] + shares * (values[1] - values[0]) - trend

    inside, peak = ripple(_GAUSS), np.zeros(len(times))
    np.maximum.at(peak, step, np.abs(ripple(np.array([[0.0], [0.5], [1.0]]))).max(0))
    cuts = np.append(0.0, pieces.ends[1])
    summed = np.append(0.0, np.cumsum(pieces.lengths * inside.mean(0)))
    middles, powers = pieces.ends.mean(0), [pieces.integrals((inside**2).mean(0))]
    for width in widths[:-1]:
        before, after = (np.interp(middles + side * width / 2, cuts, summed) for side in (-1, 1))
        powers.append(pieces.integrals(((after - before) / width) ** 2))
    slower = np.minimum.accumulate(powers) / lengths  # the mean square below each frequency
    rms = np.sqrt(-np.diff(slower, axis=0, append=0.0))
    return _Split(shift, rms, peak / np.maximum(np.sqrt(slower[0]), 1e-300))


def _objective(
    problem: Problem, solution: Solution, rms: Float[np.ndarray, "time answer"], driven: np.ndarray
) -> Float[np.ndarray, " time"]:
    """A ripple has no mean, so it costs through products: the work that it does where it enters
    and in the compressors, at the price of the dearest one that runs, and the drives' curvature.
    """
    system, power = problem.system, np.abs(solution.power) / 1000  # [kW]
    nodes, pipes, count = system.held.size, system.pipes.length.size, power.shape[1]
    pressure, flow, draw = np.split(rms, [nodes, rms.shape[1] - nodes], axis=1)
    units, (inlet, outlet) = system.stations.laws.compressors, problem.ends[pipes:].T
    across = pressure[:, inlet] + pressure[:, outlet]
    working = driven[nodes:] | (np.arange(len(inlet)) < count)
    work = (pressure * draw) @ driven[:nodes] + (across * flow) @ working  # [Pa kg/s]

    suction = np.asarray(solution.pressure)[:, inlet[:count]]
    per_work = system.fluid.specific_energy / (1000 * suction * units.efficiency[:count])
    through = np.abs(solution.flow[:, pipes : pipes + count])
    running = power > 1e-9 * per_work * suction * system.typical_flow
    swing = per_work * through * across[:, :count]
    swing += power * flow[:, :count] / np.maximum(through, 1e-3 * system.typical_flow)
    _, linear, quadratic = np.abs(units.drive[:, :count])
    price = np.max(running * per_work * (linear + 2 * quadratic * power), axis=1, initial=0.0)
    rate = price * work + (running * swing**2) @ quadratic
    return np.asarray(
        abs(system.scale * problem.tariff.price) * rate * np.diff(problem.times, prepend=0.0)
    )
