"""People are answered in their own units, and programs in fixed ones."""

import html

import numpy as np
import pytest

import gasjax
from gasjax.report import terminal
from tests.interface.surface import STORED
from tests.network.cases import GAS, assert_names, link

RESISTANCE = 0.03 * 400 / 0.1 * 500 * 283.15 / (np.pi * 0.1**2 / 4) ** 2  # of p², by the flow²


def grid(peak="0.0166 kg/s", low="0.004 kg/s", **changes):
    demand = [["0 h", low], ["18 h", peak], ["22 h", low]]
    return gasjax.Case(
        horizon="24 h",
        gas=GAS | {"calorific_value": "10 kWh/kg"},
        nodes={
            "feed": {"pressure": "23 mbarg"},
            "a": {"demand": demand, "pressure_min": "20 mbarg"},
        },
        pipes={"p": link("feed", "a", length=400, diameter=0.1, friction_factor=0.03)},
    ).replace(**changes)


def printed(result, capsys):
    terminal.show(terminal.summary(result))
    return capsys.readouterr().out


def page(result, folder):
    gasjax.write_report(result, folder / "report.html")
    return html.unescape((folder / "report.html").read_text("utf-8"))


def test_a_towns_grid_is_answered_in_mbarg_and_kwh(solved, no_pictures, capsys, tmp_path):
    """The result is of `grid("597.6 kWh/h", "144 kWh/h")`."""
    lowest = (np.sqrt(103625**2 - RESISTANCE * 0.0166**2) - 101325) / 100
    run = solved("town simulation")
    figures = f"{lowest:.2f}", f"{lowest - 20:.2f}"
    assert_names(printed(run, capsys), *figures, "min [mbarg]", "limit [mbar]", "597.6 kWh/h")
    text = page(run, tmp_path)
    assert_names(text, f"reaches {figures[0]} mbarg", f"{figures[1]} mbar", "highest [kWh/h]")
    assert " bar" not in text.rpartition("</style>")[2]

    pressures, flows = gasjax.plot.pressures(run), gasjax.plot.flows(run)
    assert (pressures.get_ylabel(), flows.get_ylabel()) == ("pressure [mbarg]", "flow [kWh/h]")
    assert min(pressures.lines[0].get_ydata()) == pytest.approx(lowest, abs=0.01)
    assert max(flows.lines[0].get_ydata()) == pytest.approx(597.6, rel=1e-3)
    assert gasjax.plot.linepack(run).get_ylabel() == "linepack [kWh]"
    bars = run.to_dict()["nodes"]["a"]["pressure_min_bar"]
    assert bars == pytest.approx(1.01325 + lowest / 1000, abs=1e-5)


def test_the_default_tolerance_follows_the_pressure_level(no_pictures, capsys, tmp_path):
    """Also behind a regulator, whose inlet needs no such care."""
    case = grid(
        "0.016 kg/s",
        nodes={"feed": None, "high": {"pressure": "16 barg"}, "a": {"pressure_min": "18 mbarg"}},
        control_valves={"v": link("high", "feed", outlet_pressure="23 mbarg")},
        uncertain=[{"name": "cold", "nodes": ["a"], "demand": [["0 h", 0], ["18 h", 0.004]]}],
    )
    critical = (np.sqrt((103625**2 - 103125**2) / RESISTANCE) - 0.016) / 0.004
    study = gasjax.quantify(case)
    error = float(study.dataset["joint_violation_error"])
    assert abs(study.joint_violation - (1 - critical) / 2) <= error <= 0.005
    assert "below 18 mbarg" in printed(study, capsys)
    assert "below 18 mbarg" in page(study, tmp_path)
    ax = gasjax.plot.density(study, "pressure_min", "a")
    assert np.trapezoid(*ax.lines[0].get_data()[::-1]) == pytest.approx(1, abs=0.02)
    assert ax.get_xlabel().endswith("[mbarg]")


def test_a_tolerance_may_have_a_unit():
    run = gasjax.simulate(grid(), pressure_tol="0.002 mbar")
    assert run.options["pressure_tol"] == pytest.approx(2e-6)
    assert run.converged and run.dataset["pressure_error"].max() <= 2e-6


def test_units_may_be_asked_for_and_change_no_case(capsys):
    run = gasjax.load_result(STORED / "simulation-1.nc")
    case = run.case.replace(units={"pressure": "psig", "flow": "t/h"})
    assert case == run.case
    assert_names(
        printed(gasjax.Simulation(case, run.dataset), capsys),
        "[psig]",
        "710.49",
        "[psi]",
        "144 t/h",
    )
