"""Each element against pandapipes' own result for it. `pytest -rP` shows the deviations."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pytest

from gasjax.formats.importers.convert import init
from tests.importers.samples import pandapipes_json, pump_types, write
from tests.validation.steady import bars, steady

HGAS = {"density": 0.732940450663, "viscosity": 1.07094045173e-5}  # as pandapipes has it
PIPE = {"length_km": 5.0, "inner_diameter_mm": 200.0, "k_mm": 0.1}
CURVES = {
    "P1": [-1.48620799e-4, -1.29656785e-2, 6.1],
    "falling": [-2e-5, -4e-3, 6.0],
    "hump": [-4e-5, 4e-3, 6.0],
    "spent": [-0.1, 6.0],
}
UP, DOWN = (0, 100, 150, 150, 150), (0, 150, 100, 100, 100)
LOSS = {"loss_coefficient": 10.0, "inner_diameter_mm": 100.0}
IDLE = {"control_active": False}
REMOTE = {"controlled_junction": 4, "controlled_p_bar": 8.0}


class Line(NamedTuple):
    """Junctions 0 to 4 in a row, with pipes between them, and the element from 1 to 2."""

    table: str
    element: dict
    barg: tuple[float, float]  # pandapipes' result at 2 and at 4
    heights: tuple[float, ...] = (0,) * 5
    feed: float = 16.0  # at 0 [barg]
    sinks: tuple[float, ...] = (0, 0, 0, 0, 1.0)  # [kg/s]
    pipe: dict = PIPE
    more_pipes: tuple[tuple[int, int], ...] = ()


SECTIONS = PIPE | {"loss_coefficient": 40.0, "sections": 5}
LINES = {
    "loss in each section": Line(
        "pipe",
        SECTIONS,
        (15.3055, 15.2256),
        sinks=(0, 0, 0, 1.0, 0.5),
        pipe=SECTIONS,
        more_pipes=((1, 4),),
    ),
    "compressor up": Line("compressor", {"pressure_ratio": 1.4}, (22.3399, 22.0907), UP),
    "compressor down": Line("compressor", {"pressure_ratio": 1.4}, (22.3936, 22.1450), DOWN),
    "valve up": Line("valve", {}, (15.6646, 15.3081), UP),
    "valve down": Line("valve", {}, (15.7174, 15.3622), DOWN),
    "valve with a loss, up": Line("valve", LOSS, (15.5976, 15.2395), UP),
    "heat exchanger up": Line("heat_exchanger", LOSS, (15.5976, 15.2395), UP),
    "idle flow control up": Line("flow_control", IDLE, (15.6646, 15.3081), UP),
    "idle regulator up": Line("press_control", IDLE, (15.6646, 15.3081), UP),
    "idle regulator with a loss": Line(
        "press_control", IDLE | {"loss_coefficient": 10.0}, (15.7600, 15.4061)
    ),
    "remote regulator": Line("press_control", REMOTE, (8.6397, 8.0)),
    "remote regulator up": Line("press_control", REMOTE | LOSS, (8.7666, 8.0), (*UP[:4], 400)),
    "pump": Line("pump", {"std_type": "P1"}, (7.6676, 7.6657), feed=3.0, sinks=(0, 0, 0, 0, 0.05)),
    "pump up": Line("pump", {"std_type": "falling"}, (18.7034, 18.4049), UP),
    "pump with a hump": Line("pump", {"std_type": "hump"}, (19.5255, 19.2399)),
    "pump past its curve": Line("pump", {"std_type": "spent"}, (15.8266, 15.4741)),
}


def tables_of(line):
    tables = defaultdict(dict)

    def add(table, row):
        tables[table][len(tables[table])] = row

    def link(table, start, end, row):
        add(table, row | {"from_junction": start, "to_junction": end})

    for index, (height, sink) in enumerate(zip(line.heights, line.sinks, strict=True)):
        add("junction", {"height_m": height, "tfluid_k": 283.15})
        add("sink", {"junction": index, "mdot_kg_per_s": sink})
    add("ext_grid", {"junction": 0, "p_bar": line.feed})
    for ends in ((0, 1), (2, 3), (3, 4), *line.more_pipes):
        link("pipe", *ends, line.pipe)
    link(line.table, 1, 2, line.element)
    return tables


def pressures(line, folder):
    """At its junctions [bar]. A line by itself is of the smallest size class."""
    text = pandapipes_json(tables_of(line), constants=HGAS, std_types=pump_types(**CURVES))
    case = init(write(folder, {"net.json": text}), folder / "case.toml").case
    return bars(steady(case), *"01234")


def marked(name):
    """Pumps and remote regulators each compile programs of their own."""
    is_slow = name.startswith(("pump", "remote"))
    return pytest.param(name, marks=[pytest.mark.slow] if is_slow else [])


@pytest.mark.parametrize("name", list(map(marked, LINES)))
def test_pressures_agree_with_pandapipes(tmp_path, name):
    line = LINES[name]
    air = 1.01325 * (1 - np.array(line.heights) / 44330.8) ** 5.2559
    theirs, ours = line.barg + air[2::2], pressures(line, tmp_path)[2::2]
    print(f"{np.abs(ours - theirs).max():.4f} bar, {100 * np.abs(ours / theirs - 1).max():.4f} %")
    np.testing.assert_allclose(ours, theirs, rtol=0.01 / 100)


def test_the_lowest_pressure_of_a_loop_has_the_loss_of_each_section(tmp_path):
    """With the loss counted once for each pipe, it would be 16.418 bar."""
    assert pressures(LINES["loss in each section"], tmp_path).min() == pytest.approx(
        16.206, abs=5e-4
    )
