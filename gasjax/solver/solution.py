"""The solution of a problem, as a pure function of controls and random inputs."""

import enum
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.physics.arrays import Array, namespace
from gasjax.solver.derivatives import differentiable_march
from gasjax.solver.periodic import periodic_march
from gasjax.solver.problem import Problem, prepare
from gasjax.solver.residual import Record, State
from gasjax.solver.rules import Memory
from gasjax.solver.steps import weights_of

LEAST_CUT = 1e-9  # of the typical flow: less is rounding
# The Mach number from which a failure counts as choking. It is that of the first gas, in which
# sonic hydrogen has a third.
_CHOKING = 0.3


class Code(enum.IntEnum):
    OK = 0
    COLLAPSED = 1  # the pressure falls to nothing
    DIVERGED = 2  # Newton's method found no solution, for no such plain reason
    DRIFTS = 3  # no state was found to which the horizon returns
    OVERFED = 4  # a part is fed more than it takes, and the gas cannot leave
    CHOKED = 5  # gas would have to leave a pipe faster than sound


class Status(eqx.Module):
    """Compiled code cannot raise, so it says what went wrong, where and when."""

    code: Int[Array, ""]
    node: Int[Array, ""]
    time: Float[Array, ""]  # [s]
    pipe: Int[Array, ""]  # that chokes


class Extras(NamedTuple):
    """What only the package needs of a run."""

    tapped: Float[Array, "time tap"]  # [kg/s]
    regimes: Float[Array, "time station"] | None  # of capped stations, and then of the taps
    packed: Float[Array, " time"] | None = None  # see `Record`
    inside: Float[Array, "time point"] | None = None  # the pressures of all states, if asked for
    memory: Memory | None = None  # of the rules, over time


class Solution(eqx.Module):
    """One run, as JAX arrays in SI units. Columns follow the ids of the `Simulator`.

    If `ok` is false, the objective is infinite and all else is zero from the failure on.
    """

    objective: Float[Array, ""]
    times: Float[Array, " time"]  # [s]
    weights: Float[Array, " time"]  # [s]: `weights @ values` integrates over the horizon
    pressure: Float[Array, "time node"]  # absolute [Pa]
    flow: Float[Array, "time edge"]  # into each edge at its start [kg/s]
    outflow: Float[Array, "time edge"]  # out of it at its end [kg/s]
    power: Float[Array, "time compressor"]  # at the shaft [W]; negative if gas flows backwards
    linepack: Float[Array, " time"]  # the mass in all pipes and volumes [kg]
    zone_mass: Float[Array, "time zone"]  # the same in the pipes of each zone
    velocity: Float[Array, "time pipe"]  # at the faster end, whichever way the gas flows [m/s]
    fuel: Float[Array, "time compressor"]  # taken at the inlet [kg/s]
    unserved: Float[Array, "time node"]  # the part of the demand that is cut [kg/s]
    released: Float[Array, "time leak"]  # to the air [kg/s]
    durations: Float[Array, " time"]  # [s]: `durations @ flows` are masses that balance exactly
    state: State | None  # at the horizon, inside the pipes too; it serves as `Parameters.initial`
    _status: Status
    _iterations: Int[Array, ""]
    _extras: Extras
    share: Float[Array, "time node gas"] | None = None  # by mole, if the gas is tracked
    # Those that the case has of "hydrogen", "calorific_value", "wobbe" [J/m³] and "temperature" [K]
    quality: dict[str, Float[Array, "time node"]] = eqx.field(default_factory=dict)
    # What limits can bound beyond those: "zone_linepack" [kg], and "velocity" if it has any
    watched: dict[str, Float[Array, "time ..."]] = eqx.field(default_factory=dict)

    @property
    def ok(self) -> Bool[Array, " *sample"]:
        """Whether every step has a physical solution."""
        return self._status.code == Code.OK


class Observation(NamedTuple):
    """The fields of a `Solution` at one time."""

    time: Float[Array, "*time"]  # [s]
    pressure: Float[Array, "*time node"]
    flow: Float[Array, "*time edge"]
    outflow: Float[Array, "*time edge"]
    power: Float[Array, "*time compressor"]
    linepack: Float[Array, "*time"]
    zone_mass: Float[Array, "*time zone"]
    velocity: Float[Array, "*time pipe"]
    fuel: Float[Array, "*time compressor"]
    unserved: Float[Array, "*time node"]
    released: Float[Array, "*time leak"]
    share: Float[Array, "*time node gas"] | None
    quality: dict[str, Float[Array, "*time node"]]
    watched: dict[str, Float[Array, "..."]]
    step: Float[Array, ""] | None = None  # for a controller: the length of the step to come [s]


def status_of(solution: Solution) -> Status:
    return solution._status


def extras_of(solution: Solution) -> Extras:
    return solution._extras


def solve(problem: Problem, points: Float[Array, " point"], y: Float[Array, " input"]) -> Solution:
    """Simulate. Composes with `jax.jit`, `grad`, `jvp` and `vmap`; needs float64."""
    run, filled = prepare(problem, points, y), problem.system.filled
    is_periodic = problem.start == "periodic"
    history = periodic_march(run, filled) if is_periodic else differentiable_march(run)
    final = jax.tree.map(lambda leaf: leaf[-1], history.states)
    return summarise(
        problem, run.data.boundary, history.records, history.solved, history.iterations, final
    )


def summarise(
    problem: Problem,
    boundary: Float[Array, "time datum"],
    records: Record,
    solved: Bool[Array, " time"],
    iterations: Int[Array, " time"],
    final: State | None = None,
    inside: Float[Array, "time point"] | None = None,
) -> Solution:
    """Cut the records to the case's sizes, and say what went wrong, if anything did."""
    xp, records = namespace(records), _of_case(problem, records)
    ok, kept = xp.all(solved), records
    if xp is not np or not ok:  # on a large network, the copies cost a quarter of the run
        kept = jax.tree.map(lambda leaf: xp.where(solved, leaf.T, 0.0).T, records)
    objective = problem.tariff.objective(kept.cost, cut_flows(problem, kept.inflow))
    objective += problem.tariff.of_starts(None if kept.starts is None else kept.starts[-1])
    histories = _observation(problem, xp.asarray(problem.times), kept)._asdict()
    del histories["step"]
    return Solution(
        objective=xp.where(ok, objective, xp.inf),
        times=histories.pop("time"),
        weights=xp.asarray(weights_of(problem.steps.area)),
        durations=xp.asarray(problem.steps.durations),
        state=final,
        _status=diagnose(
            problem, boundary, records.pressure, records.inflow, solved, records.outflow
        ),
        _iterations=xp.sum(iterations),
        _extras=Extras(
            kept.inflow[:, problem.edges :], records.regime, kept.packed, inside, kept.memory
        ),
        **histories,
    )


def observation_of(problem: Problem, time: Float[Array, ""], record: Record) -> Observation:
    return _observation(problem, time, _of_case(problem, record))


def _of_case(problem: Problem, records: Record) -> Record:
    """In its sizes, and with the share of its first gas."""
    xp, links, nodes = namespace(records), len(problem.ends), problem.system.held.size
    units, stations = problem.system.stations.compressors, links - problem.system.pipes.length.size
    if (share := records.share) is not None:
        share = share[..., :nodes].swapaxes(-1, -2)
        share = xp.concatenate([xp.maximum(1 - share.sum(-1, keepdims=True), 0.0), share], axis=-1)
    zones, pipes = problem.system.zones, problem.system.pipes.length.size
    mass = records.pressure if records.zone_mass is None else records.zone_mass
    return records._replace(
        share=share,
        velocity=records.velocity[..., :pipes],
        zone_mass=mass[..., : len(zones.members) if zones else 0],
        watched=watched_in(problem, records.watched),
        quality={name: values[..., :nodes] for name, values in records.quality.items()},
        pressure=records.pressure[..., :nodes],
        inflow=records.inflow[..., :links],
        outflow=records.outflow[..., : problem.edges],
        power=records.power[..., :units],
        fuel=None if records.fuel is None else records.fuel[..., :units],
        regime=None if records.regime is None else records.regime[..., :stations],
    )


def watched_in(problem: Problem, watched: dict[str, Array]) -> dict[str, Array]:
    """In the case's sizes."""
    return {name: own[..., : problem.system.width_of(name)] for name, own in watched.items()}


def _observation(problem: Problem, time: Float[Array, "*time"], own: Record) -> Observation:
    nothing = namespace(own).broadcast_to(0.0, own.power.shape)
    return Observation(
        time=time,
        pressure=own.pressure,
        flow=own.inflow[..., : problem.edges],
        outflow=own.outflow,
        power=own.power,
        linepack=own.linepack,
        zone_mass=own.zone_mass,
        velocity=own.velocity,
        fuel=nothing if own.fuel is None else own.fuel,
        unserved=_unserved(problem, own.inflow),
        released=0.0 - own.inflow[..., len(problem.ends) - problem.system.holes :],
        share=own.share,
        quality=own.quality,
        watched=own.watched,
    )


def cut_flows(problem: Problem, inflow: Float[Array, "*time link"]) -> Float[Array, "*time floor"]:
    """The demands that are cut [kg/s], without what is only rounding."""
    cut = inflow[..., problem.system.floors]
    return namespace(inflow).where(cut > LEAST_CUT * problem.system.typical_flow, cut, 0.0)


def _unserved(problem: Problem, inflow: Float[Array, "*time link"]) -> Float[Array, "*time node"]:
    xp, floors, nodes = namespace(inflow), problem.system.floors, problem.system.held.size
    if not floors.size:
        return xp.broadcast_to(0.0, (*inflow.shape[:-1], nodes))
    return cut_flows(problem, inflow) @ (problem.ends[floors, :1] == xp.arange(nodes))


def diagnose(
    problem: Problem,
    boundary: Float[Array, "time datum"],
    pressure: Float[Array, "time node"],
    inflow: Float[Array, "time link"],
    solved: Bool[Array, " time"],
    outflow: Float[Array, "time edge"],
) -> Status:
    """The failed iterate shows where the pressure gave way."""
    xp = namespace(pressure)
    if xp is np and solved.all():
        return Status(np.array(Code.OK), np.array(0), np.array(0.0), np.array(0))
    failure = xp.argmin(solved)
    before = xp.where(failure > 0, pressure[0], problem.system.guess)
    remains = pressure[failure] / before
    code = xp.where(xp.min(remains) < 0.5, Code.COLLAPSED, Code.DIVERGED)
    node = xp.where(code == Code.COLLAPSED, xp.argmin(remains), xp.argmax(remains))
    if len(problem.ends):  # or else where pressures at odds drive a flow without bound
        busiest = xp.asarray(problem.ends)[xp.argmax(abs(inflow[failure])), 1]
        node = xp.where((code == Code.DIVERGED) & (xp.max(remains) < 2), busiest, node)
    pipe = xp.asarray(0)
    if pipes := problem.system.pipes.length.size:
        flow = xp.stack([-inflow[failure, :pipes], outflow[failure, :pipes]], axis=1)
        mach = _mach_numbers(problem, boundary[failure], pressure[failure], before, flow)
        pipe, end = xp.divmod(xp.argmax(mach), 2)
        code = xp.where(xp.max(mach) > _CHOKING, Code.CHOKED, code)
        node = xp.where(code == Code.CHOKED, xp.asarray(problem.ends)[pipe, end], node)
    if (parts := problem.system.dead_ends) is not None:
        # Where the pressure has run away, the failed iterate says nothing.
        system, last = problem.system, pressure[xp.maximum(failure - 1, 0)]
        fed = xp.where(system.held | system.offered, 0.0, -boundary[failure, : system.held.size])
        is_full = (failure == 0) | (parts & (last > 2 * pressure[0])).any(axis=1)
        surplus = is_full * (parts @ fed)
        code = xp.where(xp.max(surplus) > 0, Code.OVERFED, code)
        source = xp.argmax(xp.asarray(parts)[xp.argmax(surplus)] * fed)
        node = xp.where(code == Code.OVERFED, source, node)
    if problem.start == "periodic":  # whose first step cannot fail by itself
        code = xp.where(failure == 0, Code.DRIFTS, code)
        drift = abs(pressure[-1] - pressure[0]) * ~problem.system.filled
        node = xp.where(failure == 0, xp.argmax(drift), node)
    time = xp.asarray(problem.times)[failure]
    return Status(xp.where(xp.all(solved), Code.OK, code), node, time, pipe)


def _mach_numbers(
    problem: Problem,
    boundary: Float[Array, " datum"],
    pressure: Float[Array, " node"],
    before: Float[Array, " node"],
    flow: Float[Array, "pipe 2"],
) -> Float[Array, "pipe 2"]:
    """Of the `flow` that leaves the pipes at their ends.

    Where a demand has drawn the pressure down to nothing, any flow is sonic. That is a collapse, so
    a pressure counts only down to half of what it was `before`, or to one that is given.
    """
    xp, system = namespace(pressure), problem.system
    given = xp.where(system.held | system.offered, boundary[: system.held.size], xp.inf)
    pressure = xp.maximum(pressure, xp.minimum(before / 2, xp.min(given)))
    area = xp.pi * system.pipes.diameter**2 / 4
    sonic = flow / area[:, None] * xp.sqrt(system.fluid.specific_energy)
    return sonic / pressure[problem.ends[: area.size]]
