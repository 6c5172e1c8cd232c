"""The errors of an ideal linear estimator on the ring, from dense matrices and no smoother."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg

import gasjax

TOWNS = "north", "city", "south", "works"
STEP = 600.0  # [s] between the readings


def friction_errors(case, left_out):
    """Relative ones, on the case's own day. `left_out` gives some tags a span [s] without readings.

    The demands are straight between the hours, and the day begins steady.
    """
    simulator = gasjax.Simulator(case, dt=STEP, dx=5e3, model="euler")
    own, hours, pipes = simulator.parameters, case.nodes["city"].demand.times, len(case.pipes)

    def readings(unknowns):
        """Over their noise."""
        factors = 1 + unknowns[pipes:].reshape(len(TOWNS), -1)
        demand = {id: own.demand[id] * factor for id, factor in zip(TOWNS, factors, strict=True)}
        changed = 1 + unknowns[:pipes], demand
        run = simulator.run(eqx.tree_at(lambda p: (p.pipes.friction_ratio, p.demand), own, changed))
        flows = {id: jnp.interp(run.times, np.array(hours), demand[id]) for id in TOWNS}
        flows["well"] = run.flow[:, 0]
        pressures = dict(zip(simulator.node_ids, run.pressure.T, strict=True))
        return {
            tag: pressures[one.node] / 2e3
            if one.quantity == "pressure"
            else jnp.log(flows[one.node]) / 0.005
            for tag, one in case.meters.items()
        }

    with jax.enable_x64():
        slopes = jax.jit(jax.jacfwd(readings))(np.zeros(pipes + len(TOWNS) * len(hours)))
    times, rows = np.arange(0, case.horizon + 1, STEP), []
    for tag, by_time in slopes.items():
        since, until = left_out.get(tag, (np.inf, np.inf))
        rows += list(np.asarray(by_time)[(times < since) | (times > until)])
    stated, apart = case.estimate, np.abs(np.subtract.outer(hours, hours))
    of_demand = stated.demand**2 * np.exp(-apart / stated.correlation_time)
    prior = linalg.block_diag(stated.friction**2 * np.eye(pipes), *[of_demand] * len(TOWNS))
    information = np.linalg.inv(prior) + np.transpose(rows) @ rows
    return np.sqrt(np.diag(np.linalg.inv(information))[:pipes])
