"""Networks from GIS layers, and results as GeoJSON."""

import json

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

import gasjax
from gasjax import InputError
from gasjax.report.plots import layout
from tests.interface.surface import STORED

PER_DEGREE = 111_319.4908  # [m] along the equator of WGS 84
PIPE = {"diameter [mm]": 200}


def line(id, *points, **keys):
    """In metres east and north of 0° 0°."""
    geometry = {"type": "LineString", "coordinates": (np.array(points) / PER_DEGREE).tolist()}
    return {"type": "Feature", "geometry": geometry, "properties": {"id": id, **PIPE, **keys}}


def point(id, x, y, **keys):
    geometry = {"type": "Point", "coordinates": [x / PER_DEGREE, y / PER_DEGREE]}
    return {"type": "Feature", "geometry": geometry, "properties": {"id": id, **keys}}


ENTRY, TOWN = point("entry", 0, 0, pressure="5 barg"), point("town", 400, 300, demand="1 kg/s")
MAIN = line("main", (0, 0), (700, 0), (1000, 0))


@pytest.fixture
def imported(tmp_path):
    def imported(*features, **options):
        path = tmp_path / "grid.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return gasjax.init([path], tmp_path / "case.toml", force=True, **options)

    return imported


def test_a_line_is_split_at_a_tee_and_keeps_its_route(imported):
    case = imported(MAIN, line("spur", (400, 0.05), (400, 300)), ENTRY, TOWN).case
    first, second, spur = case.pipes.values()
    assert (first.start, first.end, second.start, spur.end) == ("entry", *[spur.start] * 2, "town")
    assert [first.length, second.length] == pytest.approx([400, 600], abs=1e-3)
    assert spur.length == pytest.approx(299.95 * 110_574.27 / PER_DEGREE, abs=1e-3)  # a meridian
    assert (first.route, case.crs) == (None, "EPSG:4326")
    assert second.route[0] == pytest.approx((700 / PER_DEGREE, 0), abs=1e-8)
    assert [len(path) for path in layout.paths(case, layout.positions(case))] == [2, 3, 2]


def test_a_gap_is_told_and_closed_only_within_the_stated_distance(imported):
    spur = line("spur", (400, 0.8), (400, 300))
    with pytest.raises(InputError, match=r'no source reaches "town".* is 0.79 m from "main"'):
        imported(MAIN, spur, ENTRY, TOWN)
    assumed = "\n".join(imported(MAIN, spur, ENTRY).assumptions)
    assert "near misses are not joined" in assumed
    assert "there is an island" in assumed
    assert len(imported(MAIN, spur, ENTRY, TOWN, snap="1 m").case.pipes) == 3


def test_lines_that_cross_do_not_meet_and_short_ones_stay(imported):
    others = line("over", (500, -50), (500, 50)), line("stub", (1000, 0), (1000.05, 0))
    case = imported(MAIN, *others, ENTRY).case
    assert list(case.pipes) == ["main", "over", "stub"]
    assert case.pipes["stub"].start == case.pipes["main"].end


def test_customers_at_one_place_keep_their_demands(imported):
    twins = [point(id, 1000, 0, demand="1 kg/s") for id in "ab"]
    case = imported(MAIN, ENTRY, *twins, point("c", 300, 0, demand="2 kg/s")).case
    assert [case.nodes[id].demand.at(0.0) for id in "abc"] == [1, 1, 2]
    assert sum(pipe.length for pipe in case.pipes.values()) == pytest.approx(1000, abs=1e-3)


def test_a_station_that_is_a_point_parts_its_line(imported):
    station = point("gate", 500, 0, kind="regulator", outlet_pressure="1 barg")
    case = imported(MAIN, ENTRY, station).case
    gate = case.control_valves["gate"]
    assert (case.pipes["main.1"].end, case.pipes["main.2"].start) == (gate.start, gate.end)


@pytest.mark.parametrize("name", ["grid.gpkg", "grid.shp"])
def test_a_projected_layer_gets_its_length_on_the_ground(tmp_path, name):
    """On its central meridian, UTM shortens all by the factor 0.9996."""
    shapes = shapely.to_wkb([shapely.LineString([(5e5, 54e5), (5e5, 54.1e5)])])
    layer = {"crs": "EPSG:25832", "geometry_type": "LineString"}
    pyogrio.raw.write(tmp_path / name, shapes, [np.array([300])], ["DN"], **layer)
    case = gasjax.init([tmp_path / name], tmp_path / "case.toml").case
    assert case.pipes["p1"].length == pytest.approx(1e4 / 0.9996, abs=0.01)
    assert case.nodes["n1"].x == pytest.approx(9)


def test_places_in_metres_need_their_system(imported):
    far = line("main", (5e5 * PER_DEGREE, 54e5 * PER_DEGREE), (5e5 * PER_DEGREE, 55e5 * PER_DEGREE))
    with pytest.raises(InputError, match="are not longitude and latitude"):
        imported(far)
    assert imported(far, crs="EPSG:25832").case.nodes["n2"].x == pytest.approx(9)


def test_a_result_goes_back_out_as_geojson(tmp_path):
    result = gasjax.load_result(STORED / "626bea2" / "simulation.nc")
    path = tmp_path / "day.geojson"
    with pytest.raises(InputError, match="needs places on the earth"):
        result.save(path)
    places = {id: {"x": 5e5, "y": 54e5 + 1e3 * k} for k, id in enumerate(result.case.nodes)}
    pipe = next(iter(result.case.pipes))
    changes = {"nodes": places, "pipes": {pipe: {"route": [(5.1e5, 54e5)]}}}
    result.case = result.case.replace(crs="EPSG:25832", **changes)
    result.save(path)
    result.save(path)  # its own file
    meta, _, shapes, columns = pyogrio.raw.read(path)
    table, count = dict(zip(meta["fields"], columns, strict=True)), len(places)
    np.testing.assert_allclose(table["pressure_min_bar"][:count], result.nodes["pressure_min_bar"])
    assert table["flow_final_kg_s"][count] == result.dataset["flow"].sel(edge=pipe)[-1]
    assert shapely.from_wkb(shapes[0]).x == pytest.approx(9)
    assert len(shapely.from_wkb(shapes[count]).coords) == 3
    path.write_text('{"type": "FeatureCollection", "features": []}')
    with pytest.raises(InputError, match="not an earlier output"):
        result.save(path)


def schutterwald(data, tmp_path):
    """From the pandapipes file; and from its lines alone, with points for sources and demands."""
    source = data / "pandapipes" / "gas_net_schutterwald_1bar.json"
    case = gasjax.init([source], tmp_path / "original.toml").case
    turn = pyproj.Transformer.from_crs("EPSG:31467", "EPSG:4326", always_xy=True).transform
    at = {id: turn(node.x, node.y) for id, node in case.nodes.items()}

    def feature(kind, coordinates, keys):
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": keys}

    features = [
        feature(
            "LineString",
            [(*at[end], case.nodes[end].height) for end in (pipe.start, pipe.end)],
            {f"{key} [m]": getattr(pipe, key) for key in ("length", "diameter", "roughness")},
        )
        for pipe in case.pipes.values()
    ]
    for id, node in case.nodes.items():
        if series := node.pressure or node.demand:
            key = "pressure [Pa]" if node.pressure else "demand [kg/s]"
            features.append(feature("Point", at[id], {"id": id, key: float(series.at(0.0))}))
    path = tmp_path / "town.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    drawn = gasjax.init([path], tmp_path / "drawn.toml").case
    return case, gasjax.Case(horizon=0, gas=case.gas, nodes=drawn.nodes, pipes=drawn.pipes)


@pytest.mark.slow
def test_schutterwald_without_its_topology_has_the_same_pressures(data, tmp_path):
    case, drawn = schutterwald(data, tmp_path)
    assert (len(drawn.pipes), len(drawn.nodes)) == (len(case.pipes), len(case.nodes))
    ours, theirs = (gasjax.simulate(one).nodes["pressure_final_bar"] for one in (drawn, case))
    served = [id for id, node in case.nodes.items() if node.demand]
    np.testing.assert_allclose(ours[served], theirs[served], atol=1e-8)
