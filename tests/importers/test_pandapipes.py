import json

import pytest

from gasjax.errors import InputError
from gasjax.formats.importers.convert import init
from tests.importers import samples
from tests.importers.samples import STORED, mentions, pandapipes_json

LINK = {"from_junction": 5, "to_junction": 9}


@pytest.fixture
def tables():
    return samples.pandapipes()


@pytest.fixture
def read(convert):
    return lambda tables, **entries: convert({"net.json": pandapipes_json(tables, **entries)})


def extended(tables, **more):
    """With a junction 9 that has a sink, for an element to lead to."""
    tables["junction"][9] = dict(tables["junction"][5])
    tables["sink"][1] = {"junction": 9, "mdot_kg_per_s": 0.02}
    return tables | {name: {4: row} for name, row in more.items()}


def test_fields_land_in_their_places(read, tables):
    case, _, left_out = read(tables)
    assert list(case.nodes) == ["7", "3", "5"]
    # The standard atmosphere has 898.76 hPa at 1000 m.
    assert case.nodes["7"].pressure.values == pytest.approx([4e5 + 89876], abs=5)
    assert (case.nodes["7"].height, case.nodes["3"].x, case.nodes["3"].y) == (1000, 1.5, 2.5)
    assert case.nodes["5"].demand.values == (0.05,)
    pipe = case.pipes["0"]
    assert (pipe.start, pipe.end, pipe.length, pipe.diameter) == ("7", "3", 1500, 0.1)
    assert (pipe.roughness, pipe.loss_coefficient) == (1e-4, 2)
    gas = case.gas
    assert (gas.norm_density, gas.viscosity, gas.z_slope) == (0.8, 1.2e-5, -0.0022e-5)
    assert gas.gas_constant * 273.15 * 0.8 == pytest.approx(101325)
    assert gas.friction == "nikuradse-laminar"
    assert left_out == ['of junction: "name"']


def test_old_files_give_the_same_case(read, convert, tables):
    new = read(extended(tables, valve={"junction": 5, "element": 9, "et": "ju"})).case
    for pipe in tables["pipe"].values():
        pipe["diameter_m"] = pipe.pop("inner_diameter_mm") / 1000
    net = json.loads(pandapipes_json(extended(tables, valve=LINK)))
    for content in (net, net | {"_object": json.dumps(net["_object"])}, net["_object"]):
        assert convert({"net.json": content}).case == new


def test_a_table_may_be_saved_column_by_column(read, tables):
    columns = {"junction": {"0": 3, "1": 5}, "mdot_kg_per_s": {"0": 0.1, "1": 0.2}}
    nodes = read(tables, sink=samples.saved("DataFrame", columns)).case.nodes
    assert (nodes["3"].demand.values, nodes["5"].demand.values) == ((0.1,), (0.2,))


def test_flows_are_scaled_and_summed(read, tables):
    tables["sink"][1] = {"junction": 5, "mdot_kg_per_s": 9.0, "in_service": False}
    tables["sink"][2] = {"junction": 7, "mdot_kg_per_s": 9.0}
    tables["mass_storage"] = {0: {"junction": 5, "mdot_kg_per_s": 0.03}}
    tables["source"] = {
        0: {"junction": 5, "mdot_kg_per_s": 0.01, "scaling": 2},
        1: {"junction": 3, "mdot_kg_per_s": 0.04},
    }
    case, _, left_out = read(tables)
    assert (case.nodes["5"].demand.values, case.nodes["3"].supply.values) == ((0.06,), (0.04,))
    assert mentions(left_out, 'sink "1"', "out of service") and mentions(left_out, 'flow at "7"')


def test_external_grids_count_by_their_type(read, tables):
    tables["ext_grid"] = {
        0: {"junction": 3, "p_bar": 4.0, "type": "p"},
        1: {"junction": 3, "p_bar": 2.0, "type": "pt"},
        2: {"junction": 5, "p_bar": 9.0, "t_k": 283.15, "type": "t"},
        3: {"junction": 7, "p_bar": 9.0, "in_service": False},
    }
    case = read(tables).case
    given = {name: node.pressure.values for name, node in case.nodes.items() if node.pressure}
    assert given == {"3": (3e5 + 101325,)}


def test_several_temperatures_are_refused(read, tables):
    tables["junction"][11] = {"tfluid_k": 400.0}  # which nothing reaches
    assert read(tables).case.gas.temperature == 283.15
    tables["ext_grid"][0]["t_k"] = 303.15
    with pytest.raises(InputError, match=r'283.15 K and "7" has 303.15 K.*"tfluid_k" and "t_k"'):
        read(tables)
    for junction in tables["junction"].values():
        junction["tfluid_k"] = 303.15
    assert read(tables).case.gas.temperature == 303.15


def test_what_no_grid_reaches_is_not_served(read, tables):
    case, _, left_out = read(extended(tables, valve=LINK | {"opened": False}))
    assert case.nodes["9"].demand is None and not case.valves["4"].open.at(0)
    assert mentions(left_out, '"9"', "closed valve")
    tables["pipe"][1]["in_service"] = False
    case, _, left_out = read(tables)
    assert list(case.nodes) == ["7", "3"] and mentions(left_out, 'flow at "5"')


def test_a_junction_out_of_service_counts_if_pipes_reach_it(read, tables):
    tables["junction"][3]["in_service"] = False
    case, assumptions, _ = read(tables)
    assert len(case.pipes) == 2 and mentions(assumptions, '"3" is out of service')


def test_a_valve_on_a_pipe_gets_a_node(read, tables):
    case = read(tables | {"valve": {4: {"junction": 3, "element": 1, "et": "pi"}}}).case
    valve, pipe = case.valves["4"], case.pipes["1"]
    assert (valve.start, valve.end, pipe.start, pipe.end) == ("3", "3_pipe_1", "3_pipe_1", "5")


def test_stations_keep_their_settings(read, tables):
    case = read(extended(tables, compressor=LINK | {"pressure_ratio": 1.5})).case
    assert case.compressors["4"].ratio.values == (1.5,)
    control = LINK | {"controlled_junction": 9, "controlled_p_bar": 0.5}
    case = read(extended(tables, press_control=control)).case
    assert case.control_valves["4"].outlet_pressure.values == (151325,)
    case = read(extended(tables, press_control=control | {"control_active": False})).case
    assert case.control_valves["4"].outlet_pressure is None
    case = read(extended(tables, valve=LINK | {"loss_coefficient": 3, "diameter_m": 0.05})).case
    assert (case.resistors["valve_4"].drag, case.resistors["valve_4"].diameter) == (3, 0.05)
    flow = {"from_junction": 3, "to_junction": 5, "controlled_mdot_kg_per_s": -0.01}
    (valve,) = read(tables | {"flow_control": {0: flow}}).case.control_valves.values()
    assert (valve.start, valve.end, valve.flow.values) == ("5", "3", (0.01,))


def test_a_compressor_that_gas_has_to_pass_backwards_is_bypassed(read, tables):
    unit = {"from_junction": 9, "to_junction": 5, "pressure_ratio": 1.5}
    assert read(extended(tables, compressor=unit)).case.compressors["4"].mode is None


@pytest.mark.parametrize(("ratio", "runs"), [(1.2, False), (1.3, True)])
def test_a_compressor_between_two_grids_runs_if_it_overcomes_them(read, tables, ratio, runs):
    """From 4 to 5 bar it needs a ratio of 1.25."""
    tables = extended(tables, compressor=LINK | {"pressure_ratio": ratio}) | {"sink": {}}
    for junction in tables["junction"].values():
        junction["height_m"] = 0.0
    tables["ext_grid"] = {0: {"junction": 7, "p_bar": 2.987}, 1: {"junction": 9, "p_bar": 3.987}}
    assert bool(read(tables).case.compressors["4"].ratio) == runs


@pytest.mark.parametrize(("ratio", "runs"), [(1.0001, False), (1.5, True)])
def test_a_compressor_in_a_loop_runs_if_it_overcomes_the_friction(read, tables, ratio, runs):
    tables = extended(tables, compressor=LINK | {"pressure_ratio": ratio})
    tables["pipe"][2] = tables["pipe"][1] | {"from_junction": 3, "to_junction": 9}
    tables["sink"][1]["mdot_kg_per_s"] = 0.0
    assert bool(read(tables).case.compressors["4"].ratio) == runs


def test_a_pipe_of_no_length_keeps_its_loss(read, tables):
    tables["pipe"][1]["length_km"] = 0
    assert read(tables).case.resistors["pipe_1"].drag == 2


def test_other_tables_are_listed_unless_empty(read, tables):
    more = {
        "controller": {0: {"in_service": False}},
        "res_pipe": {0: {"v": 1}},
        "heat_consumer": {},
    }
    case, _, left_out = read(tables | more, user_pf_options={"friction_model": "colebrook"})
    assert case.gas.friction == "colebrook"
    assert all(mentions(left_out, word) for word in ("controller", "res_pipe"))
    assert not mentions(left_out, "heat_consumer")


def test_what_would_change_the_answer_is_refused(read, tables):
    with pytest.raises(InputError, match=r'controller "0": what a "Mine" does.*in_service'):
        read(tables | {"controller": {0: {"object": {"_class": "Mine", "_object": "{}"}}}})
    with pytest.raises(InputError, match=r'circ_pump_mass "0".*no such element'):
        read(tables | {"circ_pump_mass": {0: {"return_junction": 3, "flow_junction": 5}}})


def test_a_controller_s_profile_becomes_a_series(tmp_path):
    case, assumed, _ = init([STORED / "controller.json"], tmp_path / "a.toml")
    (demand,) = (node.demand for node in case.nodes.values() if node.demand)
    assert (demand.times, demand.values, case.horizon) == ((0, 3600), (0.05, 0.09), 3600)
    assert mentions(assumed, "how long a time step is")
    short = init([STORED / "controller.json"], tmp_path / "b.toml", defaults={"step": "15 min"})
    assert short.case.horizon == 900 and not mentions(short.assumptions, "how long")


def controller(element, variable, index, values, steps=(0, 1), **more):
    table = {"columns": ["p"], "index": list(steps), "data": [[one] for one in values]}
    source = {"_class": "DFData", "_object": {"df": {"_class": "DataFrame", "_object": table}}}
    own = {"element": element, "variable": variable, "element_index": index, "profile_name": "p"}
    return {"object": {"_class": "ConstControl", "_object": own | {"data_source": source} | more}}


def test_a_dated_profile_sets_a_pressure_and_others_are_refused(read, tables):
    dated = controller("ext_grid", "p_bar", 0, [1, 2], [18e11, 18e11 + 6e5], scale_factor=2.0)
    case = read(tables | {"controller": {0: dated}}).case
    (given,) = (node.pressure for node in case.nodes.values() if node.pressure)
    assert given.times == (0, 600) and given.values[1] - given.values[0] == pytest.approx(2e5)
    for words, controllers in {
        "has no series": [controller("pipe", "k_mm", 1, [1, 2])],
        "keep one": [dated, dated],
        "align them": [dated, controller("sink", "scaling", 0, [1, 2])],
        "lacks a profile": [controller("sink", "scaling", 0, [1, 2], profile_name="q")],
    }.items():
        with pytest.raises(InputError, match=words):
            read(tables | {"controller": dict(enumerate(controllers))})


def test_faults_are_named(read, tables):
    with pytest.raises(InputError, match="not a gas"):
        read(tables, fluid_type="liquid")
    with pytest.raises(InputError, match="no ext_grid"):
        read(tables | {"ext_grid": {}})
    with pytest.raises(InputError, match=r'sink "0".*unknown junction "8"'):
        read(tables | {"sink": {0: {"junction": 8}}})
    tables["pipe"][1]["k_mm"] = float("nan")
    with pytest.raises(InputError, match='pipe "1": "k_mm" is missing'):
        read(tables)


@pytest.mark.parametrize(
    ("curve", "jump", "droop"),
    [([-0.002, -0.01, 6], 6e5, (0.01, 0.002)), ([8e-20, -1e-5, 5], 5e5, (1e-5,)), ([2], 2e5, None)],
)
def test_a_pump_keeps_its_curve(read, tables, curve, jump, droop):
    tables = extended(tables, pump=LINK | {"std_type": "P"})
    for key in ("std_types", "std_type"):
        pump = read(tables, **{key: samples.pump_types(P=curve)}).case.compressors["pump_4"]
        assert (pump.pressure_jump.values, pump.droop or None) == ((jump,), droop)


@pytest.mark.parametrize(
    ("curves", "why"),
    [({"Q": [1]}, "std_type"), ({"P": [1, 0]}, "lift at rest"), ({"P": [-1] * 5 + [1]}, "degree")],
)
def test_a_pump_without_a_usable_curve_is_refused(read, tables, curves, why):
    tables = extended(tables, pump=LINK | {"std_type": "P"})
    with pytest.raises(InputError, match=f'pump "4".*{why}'):
        read(tables, std_types=samples.pump_types(**curves))


def test_a_regulator_that_cannot_hold_its_junction_is_refused(read, tables):
    control = LINK | {"controlled_junction": 7, "controlled_p_bar": 0.5}
    with pytest.raises(InputError, match="controlled_node"):
        read(extended(tables, press_control=control))


def test_parallel_stations_share_a_riser(read, tables):
    tables = extended(tables) | {"valve": {4: LINK, 5: LINK | {"opened": False}}}
    tables["junction"][9]["height_m"] = 12.5
    case, assumptions, _ = read(tables)
    assert {valve.end for valve in case.valves.values()} == {"9_at_0m"}
    assert list(case.pipes) == ["0", "1", "riser_9_at_0m"] and mentions(assumptions, "riser_9")


def test_a_net_with_all_pipes_out_of_service_says_so(read, tables):
    for pipe in tables["pipe"].values():
        pipe["in_service"] = False
    assert mentions(read(tables).left_out, "all its pipes", "out of service")
