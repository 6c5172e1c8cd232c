"""The shares of the gases, carried through one step of any length.

Gas keeps its order in a pipe. So what passes a face in a step is the stretch of the old content
that lay just upstream of it, and a cell then holds what lay between the origins of its two faces.
That conserves each gas, and holds whichever way it flows. What enters a chain is one more stretch,
beyond its end, with the mix of the node there. If some of that passes right through, as it does in
every station, the nodes depend on each other, and are solved together.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float, Int

from gasjax.physics.arrays import Array
from gasjax.physics.mixture import within
from gasjax.solver import linear
from gasjax.solver.carried import Sides
from gasjax.solver.layout import Layout
from gasjax.solver.linear import Matrix, Ports
from gasjax.solver.residual import Equations, Step
from gasjax.solver.runtime.loops import take
from gasjax.solver.tracking.flows import Flows, at_ends, at_nodes, neighbours, positive
from gasjax.solver.tracking.profiles import Profile

_SEARCHES = 2  # for the origin of a face, after a guess; the cells of a pipe hold nearly the same
_OWN, _NO_SOURCE = 1e-8, 1e-4  # weights, in traces, that only break ties
_PINNED = 1e20
_TINY, _FAR = 1e-30, 1e6  # [kg]; cells


class Content(NamedTuple):
    """Of the cells when a step begins."""

    amount: Float[Array, " edge"]  # [kg]
    before: Float[Array, " edge"]  # in the chain so far
    gases_before: Float[Array, "gas edge"]
    profile: Profile
    total: Float[Array, " chain"]
    in_volumes: Float[Array, " node"]
    faces: "_Faces"


class _Faces(NamedTuple):
    """See `Conduits`."""

    chain: Int[Array, " face"]
    cell: Int[Array, " face"]  # the one that it begins, or else ends
    first: Int[Array, " face"]  # of its chain
    last: Int[Array, " face"]
    total: Float[Array, " face"]  # of its chain
    before: Float[Array, " face"]  # these two of its cell
    per_amount: Float[Array, " face"]


class Shares(NamedTuple):
    in_edges: Float[Array, "gas edge"]
    at_ends: Sides  # [gas, edge]
    at_nodes: Float[Array, "gas node"]
    stored: Float[Array, "gas node"]


class _Side(NamedTuple):
    """One end of each chain."""

    arriving: Float[Array, " chain"]  # at the node there, now [kg/s]
    left: Float[Array, " chain"]  # the chain there, over the step [kg]
    through: Float[Array, " chain"]  # the part of it that had only entered in this step
    recent: Float[Array, " chain"]  # how far back in the step what leaves now entered: 1 for now
    old_gases: Float[Array, "gas chain"]  # in the rest [kg]
    old_share: Float[Array, "gas chain"]  # of the last of that
    last: Float[Array, "gas chain"]  # the share there when the step began


def content_of(equations: Equations, step: Step) -> Content:
    """It is the same for all the flows that a step tries."""
    assert equations.tracking and equations.tracking.conduits and step.last and step.last.gas
    conduits, layout, old = equations.tracking.conduits, equations.layout, step.last.gas
    amount = positive(equations.cells.volume * step.last.density)
    mean, begins = old.medium.shares, layout.chains.begins
    before, *of_gases = _sums_before(begins, [amount, *(amount * mean)])
    profile = Profile.of(old.end_shares[0], mean, old.end_shares[1])
    if step.sharpening:
        cubic = step.sharpening.space * _cubic(layout, profile.after - profile.before)
        profile = profile._replace(cubic=cubic, unlimited=step.sharpening.space)
    in_volumes: Array = jnp.zeros(equations.held.size)
    if taps := equations.stations.laws.taps:
        volume = jnp.pad(taps.volume, (0, amount.size - taps.volume.size))
        own = take(volume * step.last.density, conduits.heads)
        in_volumes = at_nodes(conduits, in_volumes.size, own, 0 * own)
    total = take(before + amount, layout.tails)
    chain = _joined(conduits.chain, jnp.arange(total.size)).astype(jnp.int32)
    cell = _joined(jnp.arange(amount.size), layout.tails).astype(jnp.int32)
    first, last = (take(own, chain).astype(jnp.int32) for own in (conduits.heads, layout.tails))
    faces = _Faces(
        chain,
        cell,
        first,
        last,
        take(total, chain),
        take(before, cell),
        take(_inverse(amount), cell),
    )
    gases_before = jnp.reshape(jnp.array(of_gases), mean.shape)
    return Content(amount, before, gases_before, profile, total, in_volumes, faces)


def carried(equations: Equations, step: Step, content: Content, flows: Flows) -> Shares:
    assert equations.tracking and equations.tracking.conduits and step.last and step.last.gas
    conduits, layout, old = equations.tracking.conduits, equations.layout, step.last.gas
    edges, tails, passed, faces = content.amount.size, layout.tails, flows.passed, content.faces
    entered, left = take(passed.start, conduits.heads), passed.end
    origin = _joined(content.before - passed.start, content.total - left)
    inside = within(origin, 0.0, faces.total)
    gases, share = _in_old_content(layout, content, inside)

    arriving = at_ends(tails, conduits, -flows.now.start, flows.now.end)
    whole = _of(content.gases_before + content.amount * content.profile.mean, tails)
    lasts = _of(old.end_shares[0], conduits.heads), _of(old.end_shares[1], tails)
    direct = (flows.pace == 0) | ~take(flows.is_cell, tails)

    def side(k: int, leaving: Array, entering: Array, old_gases: Array, old_share: Array) -> _Side:
        through = positive(leaving - content.total)
        recent = jnp.where(
            direct, 1.0, through / jnp.where(entering > through, entering, through + _TINY)
        )
        old_share = jnp.where(leaving > 0, old_share, lasts[k])
        parts = positive(arriving[k]), positive(leaving), through, recent
        return _Side(*parts, jnp.where(leaving > 0, old_gases, 0.0), old_share, lasts[k])

    sides = (
        side(0, -entered, -left, _of(gases, conduits.heads), _of(share, conduits.heads)),
        side(1, left, entered, whole - gases[:, edges:], share[:, edges:]),
    )
    trace = take(flows.exchange, tails)
    means, values = _mixed(equations, step, content, flows, sides, direct, trace)

    # Beyond each end of a chain lies what has entered there.
    entering, other = jnp.concatenate([entered, -left]), jax.tree.map(_joined, sides[1], sides[0])
    mean, latest = (_joined(*one[1:]) for one in (means, values))
    earliest = (1 - other.recent) * _joined(*lasts) + other.recent * latest
    stretch = faces.chain + jnp.where(origin > faces.total, tails.size, 0).astype(jnp.int32)
    new = Profile.of(earliest, mean, latest)
    if step.sharpening:
        new = new._replace(
            unlimited=_joined(*at_ends(tails, conduits, *[step.sharpening.time] * 2))
        )
    stays = positive(entering - other.through)
    new, through, stays = _gathered((new, other.through, stays), stretch)
    depth = jnp.abs(origin - inside)
    integral, value = new.at(within((depth - through) * _inverse(stays), 0.0, 1.0))
    beyond = jnp.sign(origin - inside) * (new.mean * through + stays * integral)
    gases, share = (gases + beyond, jnp.where(depth > 0, value, share))

    origins, gases_after, at_end = _gathered((origin, gases, share), conduits.end_face)
    at_start, width = share[:, :edges], origins - origin[:edges]
    is_wide = jnp.abs(width) > 1e-10 * (jnp.abs(origin[:edges]) + content.before) + _TINY
    held = (gases_after - gases[:, :edges]) / jnp.where(is_wide, width, 1.0)
    held = jnp.where(is_wide, held, (at_start + at_end) / 2)
    passing = _gathered(_passing(equations, step, flows, sides, values), conduits.chain)
    is_direct = (flows.pace == 0) | ~flows.is_cell
    held, *ends = [jnp.where(is_direct, passing, own) for own in (held, at_start, at_end)]
    return Shares(
        held,
        Sides(*ends),
        jnp.where(equations.tracking.sources.has_volume, means.node, values.node),
        means.node,
    )


def _in_old_content(
    layout: Layout, content: Content, position: Float[Array, " face"]
) -> tuple[Float[Array, "gas face"], Float[Array, "gas face"]]:
    """How much of each gas lay before these positions in their chains, and its share there."""
    faces, lanes, wanted = content.faces, layout.chains.begins.shape[1], lax.stop_gradient(position)
    cell, before, per_amount = faces.cell, faces.before, faces.per_amount
    for _ in range(1 + _SEARCHES):
        rows = jnp.clip(jnp.floor((wanted - before) * per_amount), -_FAR, _FAR).astype(jnp.int32)
        cell = jnp.clip(cell + lanes * rows, faces.first, faces.last)
        before, per_amount = _gathered((content.before, faces.per_amount), cell)
    so_far, profile = _gathered((content.gases_before, content.profile), cell)
    amount = _inverse(per_amount)  # cheaper than one more gather
    place = within((position - before) * per_amount, 0.0, 1.0)
    integral, value = profile.at(place)
    # If a search ends a cell off, a share that is the same all along still stays so.
    missed = profile.mean * (position - before - place * amount)
    return (so_far + amount * integral + missed, value)


def _mixed(
    equations: Equations,
    step: Step,
    content: Content,
    flows: Flows,
    sides: tuple[_Side, _Side],
    direct: Bool[Array, " chain"],
    trace: Float[Array, " chain"],
) -> tuple[Ports, Ports]:
    """The shares of what leaves each node: their means over the step, and their values now.

    Each is the mean of all that arrives, by its flow. They come at the chains' ends too.
    """
    assert equations.tracking and equations.tracking.conduits and step.feed and step.last
    conduits, sources, old = equations.tracking.conduits, equations.tracking.sources, step.last.gas
    assert old
    pace, steady, fed = flows.pace, flows.pace == 0, step.feed.shares
    joins = conduits.start != conduits.end

    def arrivals(side: _Side, other: _Side, upstream: Array) -> tuple[Array, Array, Array]:
        """For means and values: the flow from the other node, that of old gas, and its gases."""
        weight, exchanged = side.arriving + trace, jnp.where(direct, 0.0, trace)
        linked = jnp.where(steady, weight, pace * side.through + trace - exchanged)
        own = pace * (side.left - side.through) + exchanged
        gases = pace * side.old_gases + exchanged * side.last
        earlier = jnp.where(side.through > 0, other.last, side.old_share)
        rest = weight * (1 - side.recent)
        in_rest = rest * earlier
        if sharpening := step.sharpening:  # what passes right through follows a chord in time
            bend = take(sharpening.time, conduits.heads) * _of(sharpening.bend, upstream)
            bend *= 4 * side.recent * (1 - side.recent)
            gases, in_rest = gases + linked * bend, in_rest + weight * bend
        parts = (linked, weight * side.recent), (own, rest), (gases, in_rest)
        return tuple(jnp.where(joins, jnp.stack(pair), 0.0) for pair in parts)  # type: ignore[return-value]

    supplied = positive(
        jnp.stack([jnp.where(steady, flows.now.node, pace * flows.passed.node), flows.now.node])
    )
    supplied += (
        steady
        * flows.trace
        * jnp.where(sources.filled, _PINNED, _OWN * jnp.where(sources.meant, 1.0, _NO_SOURCE))
    )
    kept = pace * content.in_volumes + ~steady * flows.trace * _OWN
    mean_fed = jnp.where(sources.steps | steady, fed, (fed + old.fed) / 2)
    from_nodes = supplied[:, None] * jnp.stack([mean_fed, fed]) + kept * old.stored
    (forward, start_weight, to_start), (backward, end_weight, to_end) = (
        arrivals(*sides, conduits.end),
        arrivals(*sides[::-1], conduits.start),
    )

    def solve(matrix: Matrix, storage: Array, draws: Ports) -> Ports:
        ends = conduits.start, conduits.end
        return linear.among_junctions(equations.layout, ends, matrix, storage, draws)

    found = jax.vmap(jax.vmap(solve, (None, None, 0)))(
        Matrix(forward, backward, start_weight, end_weight),
        supplied + kept,
        Ports(-from_nodes, -to_start, -to_end),
    )
    return Ports(*(one[0] for one in found)), Ports(*(one[1] for one in found))


def _passing(
    equations: Equations, step: Step, flows: Flows, sides: tuple[_Side, _Side], values: Ports
) -> Float[Array, "gas chain"]:
    """What a station has, and a pipe in the steady start: the gas of the node upstream."""
    assert equations.tracking and equations.tracking.conduits and step.feed
    backwards, forwards = (side.arriving + flows.trace for side in sides)
    passing = values.start + backwards / (forwards + backwards) * (values.end - values.start)
    if not (taps := equations.stations.laws.taps):
        return passing
    conduits = equations.tracking.conduits
    is_source = jnp.pad(taps.source, (0, flows.is_cell.size - taps.source.size))
    feeds = take(is_source, conduits.heads) & (sides[1].arriving > 0)
    return jnp.where(feeds, _of(step.feed.shares, conduits.start), passing)


def _sums_before(
    begins: Bool[Array, "row lane"], values: list[Float[Array, " edge"]]
) -> list[Float[Array, " edge"]]:
    """Over the earlier edges of each chain."""

    def add(so_far: Any, row: tuple[Any, Any]) -> tuple[Any, Any]:
        so_far = [jnp.where(row[0], 0.0, one) for one in so_far]
        return list(map(jnp.add, so_far, row[1])), so_far

    rows = [one.reshape(begins.shape) for one in values]
    found = lax.scan(add, [jnp.zeros_like(one[0]) for one in rows], (begins, rows))[1]
    return [one.ravel() for one in found]


def _cubic(layout: Layout, bend: Float[Array, "gas edge"]) -> Float[Array, "gas edge"]:
    """The next term of each `Profile`, from how the parabolas' bends change along the pipe."""
    begins, ends = layout.chains.begins.ravel(), layout.chains.ends.ravel()
    behind, ahead = neighbours(layout, bend)
    return (ahead - behind) / jnp.where(begins | ends, 4.0, 8.0)


def _inverse(amount: Array) -> Array:
    return jnp.where(amount > _TINY, 1 / jnp.where(amount > _TINY, amount, 1.0), 0.0)


def _gathered(tree: Any, places: Array) -> Any:
    return jax.tree.map(lambda values: _of(values, places), tree)


def _of(values: Array, places: Array) -> Array:
    """Along the last axis."""
    return take(values, (..., places))


def _joined(first: Array, second: Array) -> Array:
    return jnp.concatenate([first, second], axis=-1)
