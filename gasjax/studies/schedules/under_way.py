"""The gas that is in the pipes at the horizon, as the nodes will get it.

The flows of the horizon carry it on, and mix it at the nodes. A node's quality then changes by the
mean, over all that arrives there, of how each link's gas changes. The worst that it can get is
that for the worst gas in each link or upstream of it, as if all that arrived together.
"""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Float, Inexact
from scipy import sparse

from gasjax.network.case import Case
from gasjax.network.limits import CALORIFIC_VALUE, HYDROGEN, WOBBE, Limit
from gasjax.solver.problem import Problem
from gasjax.solver.tangents import Contents

AtHorizon = tuple[Contents, Mapping[str, Float[np.ndarray, "#n node"]]]  # with the qualities

# A maximum has the slope of one place only. So the gas in each of a link's stretches, for the
# nearest links upstream, is looked at too.
_STRETCHES, _LINKS = 16, 8
_TRACE = 1e-6  # of the typical flow, by which the gas in an idle pipe reaches its ends
_IMAGINARY = 2.0**-200  # its square vanishes beside any real part


def travels(limit: Limit) -> bool:
    """Whether gas keeps that quality on its way. A temperature is soon the soil's."""
    return limit.quantity in (HYDROGEN, CALORIFIC_VALUE, WOBBE)


def looks_ahead(case: Case, limits: Sequence[Limit]) -> bool:
    """In a period, the gas that is under way at the horizon has arrived after the start."""
    return len(case.gases) > 1 and case.initial != "periodic" and any(map(travels, limits))


class UnderWay:
    """Each link counts twice: as it flows towards its end, and then towards its start."""

    def __init__(self, case: Case, problem: Problem, limits: Sequence[Limit]) -> None:
        """For those of the `limits` that travel."""
        assert problem.system.tracking
        self._tracking, self._limits = problem.system.tracking, list(filter(travels, limits))
        self._nodes = {id: number for number, id in enumerate(case.nodes)}
        mesh, links, pipes = problem.mesh, problem.edges, len(case.pipes)
        self._first, self._last = problem.layout.first[:links], problem.layout.last[:links]

        # The faces of each link's cells, among the starts of all edges and then their ends.
        cells = [*np.split(mesh.cells, mesh.firsts)[1:], *self._first[pipes:, None]]
        faces = [np.append(own, problem.capacity.edges + own[-1]) for own in cells]
        sizes = np.array([len(own) for own in faces])
        firsts, self._faces = np.cumsum(sizes) - sizes, np.concatenate(faces)
        self._stretches = np.ravel(
            firsts[:, None] + np.outer(sizes, range(_STRETCHES)) // _STRETCHES
        )
        self._outlets = np.concatenate([firsts + sizes - 1, firsts])

        start, end = problem.ends[:links].T
        self._upstream, self._downstream = np.append(start, end), np.append(end, start)
        places = self._downstream, np.arange(2 * links)
        self._into = sparse.csr_array((np.ones(2 * links), places), (len(case.nodes), 2 * links))
        trace = _TRACE * problem.system.typical_flow * (np.arange(links) < pipes)
        self._trace = np.tile(trace, 2)[:, None]

    def __call__(
        self, contents: Contents, quality: Mapping[str, Inexact[np.ndarray, "sample node"]]
    ) -> Inexact[np.ndarray, "sample row limit"]:
        """What is to come at each limit's node [SI], from the state at the horizon.

        The last row is the worst.
        """
        flow = contents.flow.T
        arriving = np.maximum(np.vstack([flow[self._last], -flow[self._first]]), 0.0) + self._trace
        total = self._into @ arriving + np.maximum(contents.supplied.T[: len(self._nodes)], 0.0)
        weights = arriving / np.maximum(total, 1e-30)[self._downstream]
        shares = np.concatenate(contents.shares, axis=-1)[..., self._faces]
        by_gas = np.moveaxis(shares, 0, -1).reshape(self._tracking.gases, -1)
        molar = self._tracking.mixture.molar(by_gas)
        found = {}
        for name, sign in {(one.quantity.name, one.sign) for one in self._limits}:
            faces = getattr(molar, name).reshape(-1, len(shares))
            found[name, sign] = sign * self._coming(sign * faces, sign * quality[name].T, weights)
        own = [found[one.quantity.name, one.sign][self._nodes[one.id]] for one in self._limits]
        return np.stack(own, axis=-1)

    def change(self, state: AtHorizon, tangents: AtHorizon) -> Float[np.ndarray, "n row limit"]:
        """The derivatives at one sample's `state`, along each of the `tangents`.

        They are exact, by the complex step (Squire and Trapp, 1998): an imaginary part is carried
        along as in forward mode, and a maximum goes by the real parts. JAX would compile each of
        these operations for every grid.
        """
        moved = jax.tree.map(lambda own, by: own + 1j * _IMAGINARY * by, state, tangents)
        return self(*moved).imag / _IMAGINARY

    def _coming(
        self,
        faces: Inexact[np.ndarray, "face sample"],
        now: Inexact[np.ndarray, "node sample"],
        weights: Inexact[np.ndarray, "link sample"],
    ) -> Inexact[np.ndarray, "node sample row"]:
        """Of a quality of which more is worse."""
        # The gas of a volume lags behind what arrives, and comes to be that.
        lags = self._tracking.sources.has_volume[self._downstream, None]
        leaving = np.where(lags, now[self._downstream], faces[self._outlets])

        def mixed(
            arriving: Inexact[np.ndarray, "link sample row"],
        ) -> Inexact[np.ndarray, "node sample row"]:
            change = weights[..., None] * (arriving - leaving[..., None])
            total = self._into @ change.reshape(len(change), -1)
            return now[..., None] + total.reshape(*now.shape, -1)

        stretches = np.maximum.reduceat(faces, self._stretches)
        stretches = stretches.reshape(-1, _STRETCHES, faces.shape[1]).swapaxes(1, 2)
        stretches = np.concatenate([stretches, stretches])
        rows = [mixed(stretches)]
        for _ in range(min(len(now) - 1, _LINKS) - 1):
            rows.append(mixed(rows[-1][self._upstream]))
        inside, worst = stretches.max(axis=2, keepdims=True), now[..., None]
        for _ in now:  # no path passes more nodes
            before, worst = worst, mixed(np.maximum(inside, worst[self._upstream]))
            if np.array_equal(before, worst):
                break
        return np.concatenate([*rows, worst], axis=2)
