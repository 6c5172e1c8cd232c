"""Small files in the other tools' formats, written for these tests."""

import json
from pathlib import Path

STORED = Path(__file__).parent / "files"

NET = """<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://gaslib.zib.de/Gas" xmlns:framework="http://gaslib.zib.de/Framework">
<framework:information><framework:title>Valley</framework:title></framework:information>
<framework:nodes>
  <source id="well" x="0" y="1">
    <height value="12" unit="meter"/>
    <pressureMin unit="bar" value="30"/><pressureMax unit="bar" value="70"/>
    <gasTemperature unit="Celsius" value="10"/><normDensity unit="kg_per_m_cube" value="0.8"/>
    <molarMass unit="kg_per_kmol" value="18"/><calorificValue unit="MJ_per_m_cube" value="41"/>
    <pseudocriticalPressure unit="bar" value="46"/>
    <pseudocriticalTemperature unit="K" value="190"/>
  </source>
  <innode id="suction"/>
  <innode id="discharge"/>
  <sink id="town"><pressureMin unit="bar" value="40"/></sink>
</framework:nodes>
<framework:connections>
  <pipe id="upper" from="well" to="suction">
    <length unit="km" value="40"/><diameter unit="mm" value="500"/>
    <roughness unit="mm" value="0.1"/><flowMax value="900"/>
  </pipe>
  <compressorStation id="station" from="suction" to="discharge"/>
  <pipe id="lower" from="discharge" to="town">
    <length unit="km" value="60"/><diameter unit="mm" value="500"/>
    <roughness unit="mm" value="0.1"/>
  </pipe>
</framework:connections>
</network>
"""

SCN = """<?xml version="1.0" encoding="UTF-8"?>
<boundaryValue xmlns="http://gaslib.zib.de/Gas"><scenario id="day">
  <node type="entry" id="well">
    <pressure value="65" bound="upper" unit="barg"/>
    <flow value="180" bound="both" unit="1000m_cube_per_hour"/>
  </node>
  <node type="exit" id="town">
    <contractPressureMax value="50" unit="bar"/>
    <flow value="180" bound="both" unit="1000m_cube_per_hour"/>
  </node>
</scenario></boundaryValue>
"""

MATGAS = """function mgc = valley
mgc.gas_specific_gravity = 0.6;
mgc.specific_heat_capacity_ratio = 1.3; % a comment
mgc.temperature = 280;
mgc.units = 'si';
mgc.base_pressure = 4e6;
mgc.base_length = 5000;
mgc.base_flow = 10;
mgc.is_per_unit = 0;

% id p_min p_max p_nominal junction_type status pipeline_name edi_id lat lon
mgc.junction = [
1 3e6 7e6 6e6 1 1 'North; 100% of it' 'a' 50 7
2 3e6 7e6 5e6 0 1 'b' 'b' 51 8
3 3e6 7e6 5e6 0 1 'c' 'c' 52 9
4 3e6 7e6 5e6 0 0 'd' 'd' 53 9
];
mgc.pipe = [
1 1 2 0.6 50000 0.01 3e6 7e6 1
2 3 4 0.6 20000 0.01 3e6 7e6 1
3 1 3 0.6 20000 0.01 3e6 7e6 0
];
mgc.compressor = [1, 2, 3, 1, 1.4, 2e6, 0, 100, 3e6, 7e6, 3e6, 7e6, 1];
mgc.delivery = [1 3 0 50 20 0 1; 2 3 0 50 5 0 1; 3 2 0 50 9 0 0];
mgc.receipt = [1 2 0 50 4 0 1];
mgc.storage = [1 2 0.3];
%column_names% elevation
mgc.junction_data = [
0
100
100
0
];
end
"""

TRANSIENT = """timestamp,component_type,component_id,parameter,value
2020-01-01T00:00:00+00:00,delivery,1,withdrawal_nominal,20.5
2020-01-01T12:00:00+00:00,delivery,1,withdrawal_nominal,30.25
2020-01-01T06:00:00+00:00,delivery,2,withdrawal_nominal,5.5
2020-01-01T18:00:00+00:00,delivery,2,withdrawal_nominal,7.5
2020-01-01T00:00:00+00:00,junction,1,p_nominal,6100000
2020-01-01T00:00:00+00:00,delivery,1,bid_price,3.5
"""

# The ends come in another order than their numbers, and 10 sorts before 9 as text.
MORGEN = """# type, from, to, length [m], diameter [m], height difference [m], roughness [m]
P,7,2,20000.0,0.5,30,0.00005
P,1,2,10000.0,0.5,-20,0.00005
C,2,3,NaN,NaN,NaN,NaN
V,3,4
P,4,10,5000,0.4,0,0.0001
S,4,9
"""

SCENARIO = """T0 = 15.0
Rs = 520.0
tH = 7200.0
cp = 60.0
up = 50.0;51.0|50.0;52.0|50.0;52.0
uq = 10.0;20.0|15.0;20.0|12.5;20.0
ut = 0|1800|3600
"""


def trr154():
    """Boundary data for NET."""
    units = {"sound_speed": "m_per_s", "time_interval": "s", "timepoints": "min"}
    return {
        "network": "v.net",
        "author": "someone",
        "data_type": "boundary",
        "sound_speed": 340,
        "time_interval": [600, 7800],
        "sources": {"well": {"timepoints": [10, 130], "pressure": [60, 62]}},
        "sinks": {"town": {"timepoints": [10, 70, 130], "massflow": [20, 30, 25]}},
        "units": units | {"pressure": "bar", "massflow": "kg_per_s"},
    }


def gastransim():
    """The files of a folder, by name."""
    pipe = {"from_node": 1, "to_node": 2, "diameter": 0.6, "length": 5e4, "friction_factor": 0.01}
    nodes = {"1": {"node_id": 1, "slack_bool": 1}, "2": {"slack_bool": 0, "min_pressure": 3e6}}
    return {
        "network.json": {
            "nodes": nodes | {"3": {"slack_bool": 0, "node_name": "town"}},
            "pipes": {"1": pipe},
            "compressors": {"1": {"comp_id": 1, "fr_node": 2, "to_node": 3, "max_power": 2e6}},
        },
        "params.json": {
            "simulation_params": {
                "Temperature (K):": 280,
                "Gas specific gravity (G):": 0.6,
                "Specific heat capacity ratio": 1.3,
                "units (SI = 0, standard = 1)": 0,
                "Initial time": 600,
                "Final time": 7800,
            }
        },
        "bc.json": {
            "boundary_pslack": {"1": {"time": [600, 7800], "value": [5e6, 5e6]}},
            "boundary_nonslack_flow": {"2": -4, "3": {"time": [600, 4200], "value": [20, 30]}},
            "boundary_compressor": {
                "1": {"time": [600, 4200], "control_type": [1, 1], "value": [5e6, 6e6]}
            },
        },
    }


def pandapipes():
    """The tables of a net, as rows by index."""
    junction = {"tfluid_k": 283.15, "height_m": 0.0, "in_service": True, "name": "j"}
    pipe = {"length_km": 1.5, "inner_diameter_mm": 100.0, "k_mm": 0.1, "loss_coefficient": 2.0}
    return {
        "junction": {7: junction | {"height_m": 1000.0}, 3: dict(junction), 5: dict(junction)},
        "junction_geodata": {3: {"x": 1.5, "y": 2.5}},
        "ext_grid": {0: {"junction": 7, "p_bar": 4.0, "t_k": 283.15, "type": "pt"}},
        "pipe": {
            0: {"from_junction": 7, "to_junction": 3} | pipe,
            1: {"from_junction": 3, "to_junction": 5} | pipe,
        },
        "sink": {0: {"junction": 5, "mdot_kg_per_s": 0.1, "scaling": 0.5}},
    }


def saved(kind, content):
    """An object as pandapipes saves it."""
    return {"_module": "any", "_class": kind, "_object": json.dumps(content)}


def pump_types(**curves):
    """The standard types of a net. A curve starts with its highest power."""
    arrays = {name: {"_class": "array", "_object": curve} for name, curve in curves.items()}
    return {"pump": {name: saved("PumpStdType", {"reg_par": a}) for name, a in arrays.items()}}


def pandapipes_json(tables, fluid_type="gas", constants=(), **entries):
    """The text that `pandapipes.to_json` would write for these tables."""
    properties = {
        "density": saved(
            "FluidPropertyInterExtra",
            {
                "x": {"_class": "array", "_object": [283.15, 293.15]},
                "y": {"_class": "array", "_object": [{"_class": "float64", "_object": 0.75}, 0.7]},
            },
        ),
        "viscosity": saved("FluidPropertyConstant", {"value": 1.2e-5}),
        "compressibility": saved("FluidPropertyLinear", {"slope": -0.0022, "offset": 1}),
    }
    for name, value in dict(constants).items():
        properties[name] = saved("FluidPropertyConstant", {"value": value})
    net = {"fluid": saved("Fluid", {"fluid_type": fluid_type, "all_properties": properties})}
    for name, rows in tables.items():
        columns = list(dict.fromkeys(key for row in rows.values() for key in row))
        data = [[row.get(key) for key in columns] for row in rows.values()]
        net[name] = saved("DataFrame", {"columns": columns, "index": list(rows), "data": data})
    return json.dumps({"_class": "pandapipesNet", "_object": net | entries})


def write(folder, files):
    """Write texts and JSON contents by name, and return their paths."""
    for name, content in files.items():
        text = content if isinstance(content, str) else json.dumps(content)
        (folder / name).write_text(text, encoding="utf-8", errors="replace")
    return [folder / name for name in files]


def mentions(sentences, *words):
    """Whether one sentence has all the words."""
    return any(all(word in sentence for word in words) for sentence in sentences)
