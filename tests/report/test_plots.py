import io
import re
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.collections import PathCollection

import gasjax
from gasjax import plot
from tests.report import networks
from tests.report.networks import DEMAND, LIMIT, SOURCE, SWING, TOWN, UNIT, WEATHER, town_pressure

pytestmark = pytest.mark.filterwarnings("ignore:Glyph", "error::RuntimeWarning")

FOR_ALL = {"network", "pressures", "power", "quality", "risk", "velocities", "zones"}
OFFERED = {
    "Simulation": FOR_ALL
    | {"shares"}
    | {"compressor_map", "flows", "linepack", "models", "mesh", "time_steps", "indicators"},
    "Study": FOR_ALL | {"density", "sobol"},
    "Sweep": FOR_ALL | {"density"},
    "Optimum": FOR_ALL | {"density", "sobol", "schedule"},
}


def shown(ax):
    """The texts that the drawn figure holds."""
    file = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(file, format="svg")
    texts = ElementTree.fromstring(file.getvalue()).findall(".//{*}text")
    return ["".join(text.itertext()) for text in texts]


def colour_at(ax, place):
    for dots in ax.collections:
        if isinstance(dots, PathCollection):
            for offset, colour in zip(dots.get_offsets(), dots.get_facecolors(), strict=False):
                if tuple(offset) == place:
                    return colour
    raise LookupError(place)


@pytest.mark.parametrize("name", plot.__all__)
def test_each_plot_draws_with_units_or_says_what_it_needs(name, result, ax):
    if name not in OFFERED[type(result).__name__]:
        with pytest.raises(gasjax.InputError, match=r"needs the result of gasjax\."):
            getattr(plot, name)(result, ax=ax)
        return
    before = dict(matplotlib.rcParams.copy())
    assert getattr(plot, name)(result, ax=ax) is ax
    assert dict(matplotlib.rcParams.copy()) == before
    ax.figure.draw_without_rendering()
    assert ax.has_data() or ax.texts
    for axes in filter(lambda axes: axes.axison, ax.figure.axes):
        for axis in (axes.xaxis, axes.yaxis):
            ticks = [tick.get_text() for tick in axis.get_ticklabels()]
            if any(re.fullmatch(r"[−\d.]+", tick) for tick in ticks):
                assert re.search(r"\[.+\]", axis.get_label_text()), ticks


@pytest.mark.parametrize(
    ("draw", "ids"),
    [
        (lambda result, ax: plot.network(result.case, ax=ax), [SOURCE, TOWN]),
        (lambda result, ax: plot.pressures(result, [SOURCE, TOWN], ax=ax), [SOURCE, TOWN]),
        (plot.power, [UNIT]),
        (plot.models, ["_main", "$a$", "<br>"]),
    ],
)
def test_ids_are_shown_to_the_letter(draw, ids, solved, ax):
    assert set(ids) <= set(shown(draw(solved("simulation"), ax=ax)))


@pytest.mark.parametrize(
    ("id", "text"), [(r"\$a\$ $", r"\$a\$ $"), ("$" * 99, f"{'$' * 15}…{'$' * 14}")]
)
def test_backslashes_and_long_ids(id, text, ax):
    case = gasjax.Case(horizon=0, gas=networks.GAS, nodes={id: {"pressure": "1 bar"}})
    assert text in shown(plot.network(case, ax=ax))


def test_the_map_colours_each_node_by_its_own_pressure(solved, ax):
    result = solved("steady simulation")
    places = {id: {"x": k, "y": k % 2} for k, id in enumerate(result.case.nodes)}
    plot.network(type(result)(result.case.replace(nodes=places), result.dataset), ax=ax)
    for id, end in ((TOWN, 0.0), ("outlet", 0.92)):  # the lowest and the highest
        found = colour_at(ax, tuple(places[id].values()))
        np.testing.assert_allclose(found, matplotlib.colormaps["viridis"](end), atol=0.01)
    assert f"{TOWN}: {town_pressure(DEMAND):.4g} bar" in shown(ax)


def test_the_map_shows_the_pressure_at_a_time(solved, ax):
    plot.network(solved("simulation"), time=1800, ax=ax)
    assert {f"{TOWN}: {town_pressure(DEMAND / 2):.2f} bar", "pressure at 0.5 h [bar]"} <= {
        *shown(ax)
    }


@pytest.mark.parametrize(("time", "chance"), [(None, 25), (4 * 3600, 25), (1800, 0)])
def test_the_map_shows_the_risk(time, chance, solved, ax):
    plot.network(solved("study"), time=time, ax=ax)
    (label,) = (text for text in shown(ax) if text.startswith(TOWN))
    assert float(label.removeprefix(TOWN).strip(": %") or 0) == pytest.approx(chance, abs=1)


def test_the_band_holds_nine_outcomes_in_ten_and_the_limit_is_drawn(solved, ax):
    plot.pressures(solved("study"), TOWN, ax=ax)
    outline = ax.collections[0].get_paths()[0].vertices
    final = outline[outline[:, 0] == 4, 1]
    expected = town_pressure(DEMAND + SWING * np.array([0.9, -0.9]))
    np.testing.assert_allclose([final.min(), final.max()], expected, atol=0.02)
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), LIMIT)


def test_the_density_shades_the_side_that_breaks_the_limit(solved, ax):
    plot.density(solved("steady study"), "pressure_min", TOWN, ax=ax)
    x, y = ax.collections[-1].get_paths()[0].vertices.T
    assert x.max() == pytest.approx(LIMIT)
    assert abs(np.trapezoid(y, x)) == pytest.approx(0.25, abs=0.01)


def test_sobol_puts_the_cause_first(solved, ax):
    plot.sobol(solved("steady study"), "pressure_min", TOWN, ax=ax)
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], [100, 0, 100, 0], atol=1)
    assert WEATHER in shown(ax)
    assert "cold" in ax.get_yticklabels()[0].get_text()


def test_the_schedule_shows_both_series_in_bar(solved, ax):
    optimum = solved("optimum")
    before, after = plot.schedule(optimum, ax=ax).lines
    np.testing.assert_allclose(before.get_ydata(), 10)
    series = optimum.case.compressors[UNIT].set_point
    np.testing.assert_allclose(after.get_ydata(), series.at(3600 * after.get_xdata()) / 1e5)
    assert {UNIT, "pressure jump [bar]"} <= set(shown(ax))


@pytest.mark.parametrize(
    ("draw", "options", "message"),
    [
        (plot.pressures, {"nodes": "inlett"}, 'no node "inlett"; did you mean "inlet"'),
        (plot.power, {"compressors": [TOWN]}, "no compressor"),
        (plot.network, {"color": "flow"}, "color: 'flow' is not one of pressure, risk"),
        (plot.network, {"time": 1e6}, "time: must lie from 0 h to 4 h"),
        (plot.network, {"time": "5 h"}, "time: must lie from 0 h to 4 h"),
        (plot.indicators, {"kind": "x"}, "kind: 'x' is not one of"),
    ],
)
def test_bad_options_are_refused_by_name(draw, options, message, solved, ax):
    with pytest.raises(gasjax.InputError, match=message):
        draw(solved("simulation"), **options, ax=ax)


def test_a_bare_case_has_no_risk(ax):
    with pytest.raises(gasjax.InputError, match="Simulate it first"):
        plot.network(networks.steady(), color="risk", ax=ax)


def test_pyplot_is_used_only_when_no_axes_are_given(solved, monkeypatch, tmp_path):
    study = solved("lone study")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib.pyplot", None)  # which makes its import fail
        patch.delattr(matplotlib, "pyplot", raising=False)
        gasjax.write_report(study, tmp_path / "study.html")
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    assert plot.pressures(study).figure is pyplot.gcf()
    pyplot.close()
