"""What the meters cannot tell apart, and which further one would help most."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.sparse.csgraph import connected_components

from gasjax.estimation.posterior import Modes, Posterior

_CONFOUNDED = 0.9  # a correlation
_UNSEEN = 0.8  # of its prior standard deviation: an unknown with more has hardly been learnt
_USUAL = {"pressure": 3e-4, "flow": 5e-3}  # the relative noise of a further meter
_SMALL_FLOW = 0.01  # of the typical flow


class Further(NamedTuple):
    """A meter, and the shares of the variances that one reading of it would take away."""

    quantity: str  # "pressure" at a node, or "flow" in an edge
    id: str
    of_pressures: float
    of_frictions: float


def confounded(posterior: Posterior) -> list[list[tuple[str, str]]]:
    """Groups of unknowns, each as a quantity and an id, whose errors go together."""
    case, model = posterior.model.case, posterior.model
    names = [("friction", id) for id in case.pipes] + [("offset", tag) for tag in case.meters] * 2
    names += [("input", one.name) for one in case.inputs]
    names += [(one.quantity, one.id) for one in model.processes.each]
    modes = np.vstack(
        [posterior.origin.friction, posterior.offsets[1], posterior.origin.y, posterior.deviation]
    )
    modes = modes / np.linalg.norm(modes, axis=1, keepdims=True).clip(min=1e-300)
    count, labels = connected_components(np.abs(modes @ modes.T) > _CONFOUNDED, directed=False)
    groups = (np.flatnonzero(labels == label) for label in range(count))
    return sorted(
        ([names[k] for k in own] for own in groups if len(own) > 1), key=len, reverse=True
    )


def unseen(posterior: Posterior) -> Float[np.ndarray, " pipe"]:
    """The pipes of whose friction the meters say next to nothing."""
    prior = posterior.model.case.estimate.friction
    return (np.linalg.norm(posterior.origin.friction, axis=1) > _UNSEEN * prior) & (prior > 0)


def best_further(posterior: Posterior, edge_ids: list[str]) -> Further:
    """As precise as such meters usually are. Pressures and frictions count alike."""
    model, history = posterior.model, posterior.fit.run.marched.history
    pressure = history.states.pressure[-1, : len(model.case.nodes)]
    flow = history.records.inflow[-1, : len(edge_ids)]
    flow = np.maximum(np.abs(flow), _SMALL_FLOW * model.problem.system.typical_flow)
    noise = np.concatenate([_USUAL["pressure"] * pressure, _USUAL["flow"] * flow])
    read = np.vstack([posterior.pressure, posterior.ends.inflow[: len(edge_ids)]])
    read = read / np.sqrt(np.sum(read**2, axis=1) + noise**2)[:, None]

    def share(targets: Modes) -> Float[np.ndarray, " place"]:
        return np.sum((read @ targets.T) ** 2, axis=1) / (np.sum(targets**2) or 1.0)

    shares = np.array([share(posterior.pressure), share(posterior.origin.friction)])
    places = [("pressure", id) for id in model.case.nodes] + [("flow", id) for id in edge_ids]
    taken = {(one.quantity, one.node or one.edge) for one in model.case.meters.values()}
    best = int(np.argmax(shares.sum(axis=0) - 3 * np.array([one in taken for one in places])))
    return Further(*places[best], *shares[:, best].tolist())
