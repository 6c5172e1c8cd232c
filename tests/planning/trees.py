"""Steady trees, on which p² falls by φ q² along each pipe."""

import numpy as np

import gasjax

R, T = 500.0, 283.15
GAS = {"temperature": T, "gas_constant": R, "compressibility": "ideal"}
P0, LEAST = 60e5, 40e5


def pipe(start, end, kilometres, diameter=0.5):
    keys = {"length": 1e3 * kilometres, "diameter": diameter, "friction_factor": 0.012}
    return {"from": start, "to": end, **keys}


def phi(case, id):
    one = case.pipes[id]
    area = np.pi * one.diameter**2 / 4
    return one.friction_factor * one.length * R * T / (one.diameter * area**2)


def normal(node, std):
    return {"name": node, "nodes": [node], "demand": std, "distribution": "normal"}


def line(**changes):
    """Its town takes 30 ± 3 kg/s."""
    nodes = {"entry": {"pressure": P0}, "town": {"demand": 30.0, "pressure_min": LEAST}}
    pipes = {"main": pipe("entry", "town", 80)}
    case = gasjax.Case(horizon=0, gas=GAS, nodes=nodes, pipes=pipes, uncertain=[normal("town", 3)])
    return case.replace(**changes)


def fork(**changes):
    """Two towns with demands of their own, both near their limits."""
    towns = {"east": (20.0, 2.0), "west": (15.0, 2.5)}
    nodes = {id: {"demand": mean, "pressure_min": LEAST} for id, (mean, _) in towns.items()}
    pipes = {
        "trunk": pipe("entry", "fork", 60, 0.6),
        "to east": pipe("fork", "east", 40, 0.4),
        "to west": pipe("fork", "west", 55, 0.4),
    }
    nodes["entry"], uncertain = {"pressure": P0}, [normal(id, own[1]) for id, own in towns.items()]
    case = gasjax.Case(horizon=0, gas=GAS, nodes=nodes, pipes=pipes, uncertain=uncertain)
    return case.replace(**changes)


def of_fork(case, node, probability):
    """For each demand in the east, the most in the west is the root of a quadratic."""
    from scipy.optimize import brentq
    from scipy.stats import norm

    trunk, east, west = (phi(case, id) for id in case.pipes)
    scores, drop = np.linspace(-8, 8, 4001), P0**2 - LEAST**2

    def holds(flow):
        at = {id: flow * (id in node) for id in ("fork", "east", "west")}
        eastwards = 20 + 2 * scores + at["east"]
        others = eastwards + at["fork"]
        by_east = np.sqrt(np.maximum(drop - east * eastwards**2, 0) / trunk) - others
        root = np.sqrt(np.maximum((trunk + west) * drop - trunk * west * others**2, 0))
        most = np.minimum(by_east, (root - trunk * others) / (trunk + west)) - at["west"]
        return norm.cdf(most, 15, 2.5) @ norm.pdf(scores) / norm.pdf(scores).sum()

    return brentq(lambda flow: holds(flow) - probability, 0, 200)
