"""The steady state of a town's gas grid, by pandapipes and by gasjax.

    pip install pandapipes numba
    python -m benchmarks.pandapipes_peer [NET.json] [--repeats N]

The default net is Schutterwald, which comes with pandapipes. pandapipes 0.16 holds pandas below
version 3; gasjax runs on that too, but an environment of its own keeps yours as it is. Without
numba, pandapipes is slower, and the output says which way it ran.

Both tools solve the same file. The script prints how far their pressures and flows differ, then
times them in turns, after one untimed solve each, so that both meet the same load on the machine.
`simulate` sets the problem up, estimates its error and builds a result; `Simulator` only solves.
It fails if the pressures differ by more than 1 % of the largest fall in pressure.
"""

import argparse
import importlib.util
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import jax
import numpy as np
import pandapipes

import gasjax
from gasjax.formats.importers.convert import init
from gasjax.formats.importers.pandapipes_file import atmosphere

SCHUTTERWALD = Path(pandapipes.__path__[0], "networks/network_files/gas_net_schutterwald_1bar.json")
HAS_NUMBA = importlib.util.find_spec("numba") is not None


def timed(solvers: dict[str, Callable[[], object]], repeats: int) -> dict[str, np.ndarray]:
    """The seconds of each solver in each round."""
    seconds: dict[str, list[float]] = {name: [] for name in solvers}
    for _ in range(repeats):
        for name, solve in solvers.items():
            start = time.perf_counter()
            solve()
            seconds[name].append(time.perf_counter() - start)
    return {name: np.array(values) for name, values in seconds.items()}


def spread(values: np.ndarray) -> str:
    low, median, high = np.percentile(values, [25, 50, 75])
    return f"{median:.3g} (quartiles {low:.3g} to {high:.3g})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("net", nargs="?", type=Path, default=SCHUTTERWALD)
    parser.add_argument("--repeats", type=int, default=15)
    arguments = parser.parse_args()

    gasjax.enable_cache()
    net = pandapipes.from_json(str(arguments.net))
    with tempfile.TemporaryDirectory() as folder:
        case = init([arguments.net], Path(folder, "case.toml")).case

    def peer() -> None:
        pandapipes.pipeflow(net, mode="hydraulics", use_numba=HAS_NUMBA, iter=100)

    peer()
    result = gasjax.simulate(case)
    junctions = net.res_junction.dropna(subset="p_bar")
    theirs = junctions.p_bar + net.junction.height_m[junctions.index].map(atmosphere) / 1e5
    ours = result.nodes.pressure_final_bar[junctions.index.astype(str)].to_numpy()
    flows = net.res_pipe.mdot_from_kg_per_s.dropna()
    flows = flows[flows.index.astype(str).isin(case.pipes)]
    our_flows = result.dataset["flow"].isel(time=0).sel(edge=list(flows.index.astype(str))).values
    deviation, fall = np.abs(ours - theirs), np.ptp(theirs)

    print(f"{arguments.net.name}: {len(case.nodes)} nodes, {len(case.pipes)} pipes")
    print(", ".join(f"{name} {version(name)}" for name in ("pandapipes", "gasjax", "jax")), end="")
    print(", with numba" if HAS_NUMBA else ", without numba")
    print(f"pressures span {1e3 * fall:.4g} mbar and differ by {1e3 * deviation.max():.2g} mbar,")
    print(f"  at most {100 * (deviation / theirs).max():.2g} % of the absolute pressure")
    mismatch = np.abs(our_flows - flows).max()
    print(f"flows reach {flows.abs().max():.3g} kg/s and differ by {mismatch:.2g} kg/s")

    simulator = gasjax.Simulator(case, grid=result.grid)

    def fixed_grid() -> None:
        with jax.enable_x64():
            jax.block_until_ready(simulator(simulator.controls, simulator.y))

    fixed_grid()
    ours_by_name = {
        "gasjax.simulate": lambda: gasjax.simulate(case),
        "gasjax.Simulator": fixed_grid,
    }
    seconds = timed({"pandapipes.pipeflow": peer, **ours_by_name}, arguments.repeats)
    for name, values in seconds.items():
        print(f"{name}: {spread(1e3 * values)} ms")
    for name in ours_by_name:
        ratio = seconds["pandapipes.pipeflow"] / seconds[name]
        print(f"time of pandapipes over time of {name}: {spread(ratio)}")
    if not deviation.max() <= 0.01 * fall:
        sys.exit("the pressures do not agree")


if __name__ == "__main__":
    main()
