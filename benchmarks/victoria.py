"""Real hourly pressures of Victoria's grid: withheld meters, and the defects that the file has.

It reads AEMO's pressures and pipe tables in `$GASJAX_DATA/aemo-vts`. No flows are metered there.
The demands are round guesses, and the meters' errors follow from the steps of their readings.
"""

import logging
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gasjax
from benchmarks.measure import header, row
from gasjax.network.conversions import conversion_at
from gasjax.schema.units import ATMOSPHERE

MARCH = {"start": "2025-03-30 00:00", "horizon": "47 h"}
MAY = {"start": "2025-05-29 16:00", "horizon": "24 h"}
JUNE = {"start": "2025-06-08 17:00", "horizon": "24 h"}
NOISE = 3.0  # [kPa]
NEIGHBOURS = {23: 24, 24: 23, 29: 28}  # of the meters that are withheld in turn
NAMES = {23: "Ballarat Junction", 24: "Ballarat", 29: "Bendigo"}


def data(name: str) -> Path:
    return Path(os.environ["GASJAX_DATA"], "aemo-vts", f"{name}.csv")


def section(segments: list[int], data_of: dict[int, Any], metered: list[int], **meter: str) -> Any:
    """The case of these segments in March. Those of a metre are stations, which stand open."""
    rows = pd.read_csv(data("pipe_segments")).query("termination_date.str.endswith('2099')")
    heights = pd.read_csv(data("nodes"), index_col=1)["nodal_altitude"]
    pipes, joints, nodes = {}, {}, {}
    for one in rows[rows["pipe_segment_id"].isin(segments)].itertuples():
        ends = {"from": str(one.node_origin_id), "to": str(one.node_destination_id)}
        nodes |= {id: {"height": float(heights[int(id)])} for id in ends.values()}
        if one.length < 0.01:
            joints[f"S{one.pipe_segment_id}"] = ends
            continue
        for suffix, diameter in (("", one.diameter), ("b", one.diameter_paired)):
            if diameter:
                sizes = {"length": 1e3 * one.length, "diameter": diameter, "roughness": 2e-5}
                pipes[f"S{one.pipe_segment_id}{suffix}"] = ends | sizes
    meter |= {"quantity": "pressure", "unit": "kPa(g)", "std": f"{NOISE} kPa"}
    return gasjax.Case(
        **MARCH,
        atmosphere="by-height",
        gas={"temperature": "14 °C", "gas_constant": 471.0, "compressibility": "cnga"},
        nodes={id: own | data_of.get(int(id), {}) for id, own in nodes.items()},
        pipes=pipes,
        short_pipes=joints,
        meters={str(id): meter | {"node": str(id)} for id in metered},
        estimate={"demand": 0.5, "readings": {"node_column": "node_id"}},
    )


def withheld() -> None:
    given = {"pressure": "6000 kPa(g)"}
    demands = {23: {"demand": 0.5}, 24: {"demand": 3.0}, 29: {"demand": 2.5}}
    case = section(
        [21, 22, 27, 28],
        {22: given, 28: given} | demands,
        [22, 23, 24, 28, 29],
        offset_std="20 kPa",
    )
    march = gasjax.estimate(case, data("pressures"))
    print(march.pipes, march.meters[["offset", "offset_std"]], march.faults, "", sep="\n")
    table = pd.read_csv(data("pressures")).pivot(index="time", columns="node_id")["pressure_kpa"]
    before, then = table.loc[:"2025-04"], table.loc["2025-05":"2025-06"]
    header("withheld in May, rms [kPa]", "tuned", "stated", "untuned", "stated", "naive")
    for id, other in NEIGHBOURS.items():
        cells = []
        for own in (march.tuned(), case):
            found = gasjax.estimate(own.replace(**MAY, meters={str(id): None}), data("pressures"))
            history = found.dataset.sel(node=str(id)).interp(time=3600.0 * np.arange(len(then)))
            higher = conversion_at(case.gas, "by-height", case.nodes[str(id)].height)
            air = (ATMOSPHERE + higher.atmosphere) / 1e3
            offset, doubt = march.meters.loc[str(id), ["offset", "offset_std"]]
            offset, doubt = (0.0, 20.0) if own is case else (offset, doubt)
            error = 100 * history["pressure"].values - air + offset - then[id]
            stated = np.mean((100 * history["pressure_std"].values) ** 2) + NOISE**2 + doubt**2
            cells += [np.sqrt(np.mean(error**2)), np.sqrt(stated)]
        naive = then[other] + (before[id] - before[other]).mean() - then[id]
        row(NAMES[id], *(f"{one:.0f}" for one in (*cells, np.sqrt(np.mean(naive**2)))))
    print()


def defects() -> None:
    iona = section([39], {42: {"pressure": "6500 kPa(g)"}, 4: {"demand": 20.0}}, [42])
    ends = {8: {"pressure": "5700 kPa(g)"}, 13: {"demand": 50.0}}
    gooding = section([7, 8, 9, 11], ends, [8, 9, 13])
    for name, case in (
        ("Iona in March", iona),
        ("Gooding in March", gooding),
        ("Gooding in May", gooding.replace(**MAY)),
        ("Gooding in June", gooding.replace(**JUNE)),
    ):
        found = gasjax.estimate(case, data("pressures"))
        print(name, found.faults.to_string(index=False), "", sep="\n")


if __name__ == "__main__":
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    gasjax.enable_cache()
    defects()
    withheld()
