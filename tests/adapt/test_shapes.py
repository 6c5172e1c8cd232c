"""Cases that need compiled code of their own: empty arrays, fixed choices, the largest network."""

import numpy as np
import pytest

import gasjax
from tests.solver.networks import BAR, HOUR, RT, link, network, pipe, ramp

WELL, KAPPA = {"well": {"pressure": 50 * BAR}}, 0.296 / 1.296
UNIT = {"unit": link("well", "out", ratio=1.2)}
UNCERTAIN = [{"name": "town", "nodes": ["town"], "demand": 2.0}]
KILOWATTS_PER_FLOW = RT / KAPPA * (1.2**KAPPA - 1) / 800


def test_no_pipes_at_all_with_fixed_choices_and_the_gradient():
    case = network(
        HOUR,
        nodes=WELL | {"town": {"demand": ramp((0, 10.0), (1, 20.0))}},
        compressors=UNIT,
        short_pipes={"link": link("out", "town")},
        uncertain=UNCERTAIN,
    )
    result = gasjax.simulate(case, dt=600, dx=1e3, model="euler", gradient=True)
    assert result.converged
    np.testing.assert_allclose(result.grid.times, np.arange(0, 3601, 600))
    assert result.objective == pytest.approx(15 * HOUR * KILOWATTS_PER_FLOW, rel=1e-8)
    assert result.gradient["uncertain"] == {"town": pytest.approx(2 * HOUR * KILOWATTS_PER_FLOW)}
    per_ratio = 15 * HOUR * RT * 1.2 ** (KAPPA - 1) / 800
    assert result.gradient["controls"] == {"unit": [pytest.approx(per_ratio)]}


@pytest.mark.slow
def test_a_lone_node():
    case = network(HOUR, nodes={"well": {"pressure": ramp((0, 50 * BAR), (1, 55 * BAR))}})
    result = gasjax.simulate(case, gradient=True)
    assert result.converged
    assert result.nodes.loc["well"].tolist() == pytest.approx([50, 55, 55])
    assert result.gradient == {"uncertain": {}, "controls": {}}


def boosted(horizon):
    return network(
        horizon,
        nodes=WELL | {"town": {"demand": 30.0}},
        pipes={"line": pipe("out", "town", friction_factor=0.01)},
        compressors=UNIT,
        uncertain=UNCERTAIN,
    )


OUTLET = np.sqrt(60e5**2 - 0.01 * 2e4 / 0.5 * RT * (30 / (np.pi * 0.25**2)) ** 2) / BAR


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"by_window": True}, {"gradient": True}], ids=str)
def test_horizon_zero_gives_the_steady_state(options):
    result = gasjax.simulate(boosted(0.0), **options)
    assert result.converged
    assert result.objective == 0
    assert result.nodes.loc["town"].tolist() == pytest.approx([OUTLET] * 3, abs=0.02)


@pytest.mark.slow
def test_each_fixed_choice_is_kept():
    assert np.diff(gasjax.simulate(boosted(HOUR), dt=200).grid.times) == pytest.approx(200)
    assert gasjax.simulate(boosted(HOUR), dx=4e3).grid.cells == [5]
    assert not gasjax.simulate(boosted(HOUR), model="algebraic").grid.models.any()


@pytest.mark.campaign
def test_gaslib4197_runs_its_day_with_the_default_tolerances(data, tmp_path):
    stem = (data / "gaslib/GasLib-4197/GasLib-4197").as_posix()
    path = tmp_path / "case.toml"
    path.write_text(f"""
        format = 1
        horizon = "24 h"
        network = "{stem}.net"
        nomination = "{stem}.scn"
        [gas]
        temperature = "283.15 K"
        gas_constant = "470.197 J/kg/K"
        norm_density = "0.785 kg/m3"
        compressibility = "aga"
        critical_pressure = "46.4512 bar"
        critical_temperature = "192.033 K"
        friction = "nikuradse"
        [nodes]
        source_10 = {{ pressure = [["2 h", "80 bar"], ["6 h", "78 bar"]] }}
    """)
    case = gasjax.load(path)
    result = gasjax.simulate(case)
    assert result.converged
    losses = {id: unit for id, unit in case.resistors.items() if unit.pressure_loss}
    final = result.dataset.isel(time=-1)
    for id, unit in losses.items():
        drop = final["pressure"].sel(node=unit.start) - final["pressure"].sel(node=unit.end)
        flow, loss = final["flow"].sel(edge=id).item(), unit.pressure_loss / BAR
        if abs(flow) > 1e-3:
            assert drop.item() == pytest.approx(np.sign(flow) * loss, abs=1e-6)
        assert abs(drop) < loss + 1e-6

    # Another solver's range of 58.6 to 80.2 bar is met with the six fixed losses taken out.
    lossless = case.replace(resistors={id: {"pressure_loss": 0.0} for id in losses})
    pressure = gasjax.simulate(lossless).dataset["pressure"]
    assert [pressure.min(), pressure.max()] == pytest.approx([58.6, 80.2], abs=0.07)
