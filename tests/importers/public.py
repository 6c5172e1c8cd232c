"""The files of each public network, within the folder of the public data."""

GASLIB = [f"gaslib/GasLib-{n}/GasLib-{n}" for n in (11, 24, 40, 135, 582, 4197, "Integration")]
DAYS = ["2011-11-01", "2012-02-01", "2014-07-15", "2016-02-17"]
STANET = ["pipe_1_N", "pipe_1_PC", "square_PC", "two_valves_N", "two_valves_PC"]
NETWORKS = [
    *([f"{stem}.net", f"{stem}.scn"] for stem in GASLIB),
    *(["gaslib/GasLib-134/GasLib-134-v2.net", f"gaslib/GasLib-134/{day}.scn"] for day in DAYS),
    *([f"matgas/{name}.m"] for name in ("case-6", "case-6-elevation", "case-30", "gaslib-40-E")),
    *([f"gastransim/{name}"] for name in ("8-node", "model-30", "yamal-europe", "GasLib-40")),
    ["gastransim/GasLib-40", "gastransim/GasLib-40/bc_ramp.json"],
    *([f"pandapipes/stanet/{name}.json"] for name in STANET),
    ["pandapipes/gas_net_schutterwald_1bar.json"],
    *([f"stanet-pumps/{name}.json"] for name in ("pump_N", "pumps_N")),
    [f"trr154/GasLib-11/GasLib-11{end}" for end in (".net", "-sinus-InputData.json")],
]
