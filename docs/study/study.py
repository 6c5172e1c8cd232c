# # A worked study
#
# A compressor station and a small store supply a city, a works and a village in the uplands. Power
# is cheap at night and dear in the evening. Is tomorrow's schedule safe, and which one would be the
# cheapest that is?
#
# This page is made from [a script](study/study.py). The case is the built-in example `valley`.
#
# ## The file
#
# `gasjax init valley -o valley.toml` writes it out. Both compressors have caps. Two things are
# uncertain: how cold it gets in the city, and how much the works take after noon.
#
# <!-- valley -->
#
# `gasjax check valley` would list any faults, and so does loading it.

import gasjax

case = gasjax.load("valley")
print(case)

# ## The expected day
#
# `gasjax simulate valley` runs the day on which both inputs have their means.

day = gasjax.simulate(case)
print(day.nodes.round(2))
gasjax.plot.network(day).figure.savefig("network.png")
assert day.nodes.loc["city", "pressure_min_bar"] > 48

# The map has each node's lowest pressure. On this day, every limit holds.
#
# ## The risk
#
# `gasjax uq valley` takes all the days that could come.

study = gasjax.quantify(case)
print(study.limits.round(3))
print(study.sobol("pressure_min", "city").round(2))
gasjax.plot.pressures(study, ["city", "uplands"]).figure.savefig("risk.png")
assert study.violation["city"]["below"] > 0.05

# The city falls below its limit on more days than the one in twenty that the case allows. `error`
# is that of the probability, and `time_s` is when a break is likeliest: in the evening peak. The
# Sobol indices say how much of the variance of the city's lowest pressure each input causes, alone
# (`first`) and together with the other (`total`).
#
# ## The schedule
#
# `gasjax optimize valley --save best.toml` moves the 24 set points that the case frees.

best = gasjax.optimize(case)
print(f"all limits hold: {best.probability_before:.2f} before, {best.probability:.2f} after")
print(f"expected cost: {best.mean_before:.0f} before, {best.mean:.0f} after")
print("linepack: {:,.0f} kg at the start, {:,.0f} kg at midnight".format(*best.linepack))
gasjax.plot.schedule(best).figure.savefig("schedule.png")
gasjax.plot.pressures(best, ["city", "uplands"]).figure.savefig("safe.png")
assert best.probability >= 0.95 and best.mean < best.mean_before
assert best.linepack[1] > 0.9999 * best.linepack[0]

# The new schedule is safer and cheaper. It fills the store at night, draws on it in the evening
# peak, and packs the line again once power is cheap, so that tomorrow starts with as much gas as
# today. Its probability comes from fresh runs of the simulator, not from the optimiser's own model.
#
# ## Passing it on
#
# The case with the new schedule runs like any other, and the report is one file for a browser.

best.save_case("best.toml")
gasjax.write_report(best, "best.html")
