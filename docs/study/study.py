# # A worked study
#
# A compressor station supplies a city, a works and a village in the uplands. Is tomorrow's
# schedule safe, and which one would be the cheapest that is?
#
# This page is made from [a script](study/study.py). To follow it, put that in one folder with
# [the case](study/valley.toml) and [the hourly demands](study/demands.csv).
#
# ## The file
#
# The demands come from the spreadsheet, which has a column for each node and a row for each hour.
# Two things are uncertain: how cold it gets in the city, and how much the works take after noon.
# Each is a number between −1 and 1, by which its `demand` is multiplied and added. With `scale`,
# the objective is the compressor's energy in MWh.
#
# <!-- valley.toml -->
#
# `gasjax check valley.toml` would list any faults, and so does loading it.

import gasjax

case = gasjax.load("valley.toml")
print(case)

# ## The expected day
#
# `gasjax simulate valley.toml` runs the day on which both inputs have their means.

day = gasjax.simulate(case)
print(day.nodes.round(2))
gasjax.plot.network(day).figure.savefig("network.png")
assert day.nodes.loc["city", "pressure_min_bar"] > 48

# The map has each node's lowest pressure. On this day, every limit holds.
#
# ## The risk
#
# `gasjax uq valley.toml` takes all the days that could come.

study = gasjax.quantify(case)
print(study.limits.round(3))
print(study.sobol("pressure_min", "city").round(2))
gasjax.plot.pressures(study, ["city", "uplands"]).figure.savefig("risk.png")
assert 0.18 < study.violation["city"]["below"] < 0.22

# The city falls below its limit on one day in five. `error` is that of the probability, and
# `time_s` is when a break is likeliest: in the evening peak. The Sobol indices say how much of the
# variance of the city's lowest pressure each input causes, alone (`first`) and together with the
# other (`total`).
#
# ## The schedule
#
# `gasjax optimize valley.toml --save best.toml` moves the six set points that the case frees.

best = gasjax.optimize(case)
print(f"all limits hold: {best.probability_before:.2f} before, {best.probability:.2f} after")
print(f"expected energy: {best.mean_before:.1f} MWh before, {best.mean:.1f} MWh after")
gasjax.plot.schedule(best).figure.savefig("schedule.png")
gasjax.plot.pressures(best, ["city", "uplands"]).figure.savefig("safe.png")
assert best.probability >= 0.95 and best.mean < best.mean_before

# The new schedule is safer and cheaper: it compresses hard only ahead of the peaks. Its
# probability comes from fresh runs of the simulator, not from the optimiser's own model. Nothing
# asks it to leave gas in the pipes for the next day, so look at the pressures at midnight.
#
# ## Passing it on
#
# The case with the new schedule runs like any other, and the report is one file for a browser.

best.save_case("best.toml")
gasjax.write_report(best, "best.html")
