"""A saved or periodic start is right for its case, or refused. Nothing is solved here."""

import numpy as np
import pytest
import xarray as xr

import gasjax
from gasjax.formats import dumps, loads
from gasjax.network.case import filled_caverns
from tests.interface.surface import STORED
from tests.network.cases import assert_names, link, refusal
from tests.report.networks import PIPE, SOURCE, TOWN

STORE = {"volume": "30000 m3", "initial_pressure": "55 bar"}


@pytest.fixture(scope="module")
def run():
    """Of four hours."""
    return gasjax.load_result(STORED / "626bea2" / "simulation.nc")


def dated(run, path, **calendar):
    gasjax.Simulation(run.case.replace(**calendar), run.dataset).save(path)
    return path


@pytest.mark.parametrize("given", [str, gasjax.load_result])
@pytest.mark.parametrize(
    ("first", "zone", "end", "later"),
    [
        ("2026-01-15 06:00", None, "2026-01-15 10:00", "2026-01-15 17:00"),
        # The clocks go forward on the way.
        ("2026-03-29 00:00", "Europe/Berlin", "2026-03-29 05:00+02:00", "2026-03-29 04:00"),
    ],
)
def test_a_state_serves_only_the_time_at_which_it_ends(
    run, tmp_path, given, first, zone, end, later
):
    state = given(dated(run, tmp_path / "day.nc", start=first, timezone=zone))
    assert_names(refusal(run.case.replace, initial=state, start=later, timezone=zone), end, later)
    following = run.case.replace(initial=state, start=end, timezone=zone)
    assert loads(dumps(following)) == following
    assert_names(refusal(loads(dumps(following)).replace, start=later), end, later)
    assert run.case.replace(initial=state).start is None


def test_the_same_instant_may_be_named_in_another_zone(run, tmp_path):
    path = dated(run, tmp_path / "day.nc", start="2026-01-15 06:00", timezone="Europe/Berlin")
    assert run.case.replace(initial=path, start="2026-01-15 09:00", timezone="UTC").initial.times
    assert "ends at" in refusal(run.case.replace, initial=path, start="2026-01-15 10:00Z")


def test_a_period_also_serves_its_own_start(run, tmp_path):
    path = dated(run, tmp_path / "day.nc", start="2026-01-15 06:00", initial="periodic")
    assert run.case.replace(initial=path, start="2026-01-15 06:00").initial.times
    assert "ends at" in refusal(run.case.replace, initial=path, start="2026-01-15 07:00")


@pytest.mark.parametrize(
    "cut", [{"time": slice(0, -1)}, {"time": 2}, {"time": slice(0, 0)}, {"pipe": slice(1, None)}]
)
def test_a_part_of_a_simulation_is_no_start(run, tmp_path, cut):
    whole = xr.load_dataset(STORED / "626bea2" / "simulation.nc", decode_timedelta=False)
    whole.isel(cut).drop_encoding().to_netcdf(tmp_path / "noon.nc", engine="h5netcdf")
    assert_names(refusal(run.case.replace, initial=tmp_path / "noon.nc"), "noon.nc", "horizon")


def test_its_last_hours_are(run):
    evening = gasjax.Simulation(run.case, run.dataset.isel(time=slice(-2, None)))
    assert run.case.replace(initial=evening) == run.case.replace(initial=run)


def test_a_state_has_to_hold_the_inside_of_every_pipe(run):
    ends_only = gasjax.load_result(STORED / "simulation-1.nc")
    assert_names(refusal(ends_only.case.replace, initial=ends_only), "inside", "load_result")
    looped = {"loop": link(SOURCE, TOWN, **PIPE)}
    assert_names(refusal(run.case.replace, initial=run, pipes=looped), "inside", '"loop"')
    turned = {"_main": {"from": TOWN, "to": SOURCE}}
    assert_names(refusal(run.case.replace, initial=run, pipes=turned), '"_main"', "other way")


def test_a_gas_that_is_under_way_is_not_dropped(run):
    data, shares = run.dataset, np.array([0.9, 0.1])
    blend = data.assign_coords(gas=["natural", "hydrogen"]).assign(
        share=(("time", "node", "gas"), np.ones((*data["pressure"].shape, 1)) * shares),
        final_share=(("cell", "gas"), np.ones((int(data["cells"].sum()), 1)) * shares),
    )
    message = refusal(run.case.replace, initial=gasjax.Simulation(run.case, blend))
    assert_names(message, '"hydrogen"', "[gases]")


def test_a_saved_state_takes_the_place_of_an_initial_pressure(run):
    stored = run.case.replace(nodes={TOWN: STORE})
    today = stored.replace(initial=run)
    assert today.nodes[TOWN].volume and not today.nodes[TOWN].initial_pressure
    assert today.notes == run.case.notes
    assert_names(refusal(today.replace, nodes={TOWN: STORE}), "saved state", "initial_pressure")


def test_a_period_refuses_an_initial_pressure_that_it_would_override(run):
    message = refusal(run.case.replace, initial="periodic", nodes={TOWN: STORE})
    assert_names(message, "the period", "initial_pressure", "drop")


@pytest.mark.parametrize(
    "edges",
    [
        {"compressors": {"fill": link(TOWN, "store", flow=1.0)}},
        {"control_valves": {"draw": link("store", TOWN, outlet_pressure="40 bar")}},
        {"valves": {"gate": link(TOWN, "store", open=[["0 h", False], ["2 h", True]])}},
    ],
)
def test_a_period_keeps_that_of_a_store_which_no_given_pressure_reaches(run, edges):
    case = run.case.replace(initial="periodic", nodes={"store": STORE}, **edges)
    assert filled_caverns(case) == ["store"]
