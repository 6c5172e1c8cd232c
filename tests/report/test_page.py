import base64
import html
import io
import json
import re
import zipfile

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import gasjax
from gasjax import plot
from gasjax.report.answer import answer
from gasjax.report.page import report_html, write_report
from gasjax.report.views import view
from gasjax.report.words import percent
from tests.report.networks import DEMAND, LIMIT, SHIFTS, SWING, TOWN, UNIT, WEATHER, town_pressure

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
text_only = pytest.mark.usefixtures("no_pictures")


def said(result):
    verdict, _, details, _ = answer(view(result))
    return " ".join([verdict, *details])


def without_library(text):
    """The page with its data, but not the scripts that draw it."""
    return re.sub("<script>.*?</script>", "", text, flags=re.S)


def numbers(pattern, text):
    found = re.search(pattern.replace("#", r"([\d.]+)"), text)
    assert found, text
    return [float(number) for number in found.groups()]


def changed(result, **changes):
    """The same histories under other limits."""
    return type(result)(result.case.replace(**changes), result.dataset)


def attached_case(text, folder):
    name, content = re.search(r'download="(.+?)" href="data:.+?,(.+?)"', text).groups()
    content = base64.b64decode(content)
    if name.endswith(".zip"):
        content = zipfile.ZipFile(io.BytesIO(content)).read("case.toml")
    (folder / "case.toml").write_bytes(content)
    return gasjax.load(folder / "case.toml")


@pytest.mark.parametrize("name", ["study", "sweep"])
def test_the_answer_says_which_limit_when_how_likely_and_why(name, solved):
    text = said(solved(name))
    assert f'"{TOWN}" goes below {LIMIT:g} bar' in text
    assert numbers("goes below .*? # %", text) == pytest.approx([25], abs=2)
    start, end, worst = numbers("at risk from # h to # h, most of all at # h", text)
    assert 1.5 < start < 2.2 and start <= worst and end == 4  # the demand peaks from 2 h on
    assert f'main cause is "{WEATHER}"' in text
    assert SHIFTS not in text


def test_a_simulation_says_how_far_a_limit_is_broken(solved):
    text = said(solved("simulation"))
    assert text.startswith("1 of 3 limits is broken.")
    assert numbers("reaches # bar", text) == pytest.approx(
        [town_pressure(DEMAND + SWING)], abs=0.05
    )


def test_a_break_is_dated_where_the_history_crosses_the_limit(solved):
    result = solved("simulation")
    hours, town = result.dataset["time"].values / 3600, result.dataset["pressure"].sel(node=TOWN)
    (begin,) = numbers("is below .*? from # h", said(result))
    falling = slice(int((town.values < LIMIT).argmax()), None, -1)
    assert begin == pytest.approx(np.interp(LIMIT, town[falling][:2], hours[falling][:2]), abs=6e-3)


def test_where_all_limits_hold_the_nearest_is_named(solved):
    text = said(solved("steady simulation"))
    assert text.startswith(f'Every limit holds. The pressure at "{TOWN}" comes nearest')
    assert numbers("stays # bar", text) == pytest.approx([town_pressure(DEMAND) - LIMIT], abs=0.01)
    assert not re.search(r"\d h\b", text)  # a steady state has no times


def test_a_limit_on_power_is_told_in_kilowatts(solved):
    result = changed(solved("steady simulation"), compressors={UNIT: {"power_max": "100 kW"}})
    assert f'The power of "{UNIT}" is above 100 kW.' in said(result)


def test_a_margin_within_the_error_is_no_assurance(solved):
    result = solved("steady simulation")
    blurred = result.dataset.assign(pressure_error=result.dataset["pressure_error"] + 1)
    assert "either way" not in said(result)
    assert f'At "{TOWN}" the distance' in said(type(result)(result.case, blurred))


def test_samples_without_a_solution_come_first(solved):
    text = said(solved("steady sweep"))
    assert text.startswith("In 50 % of the samples, a limit is broken or there is no solution.")
    assert f'no solution in 1 of 4 samples. The trouble is at "{TOWN}".' in text


@text_only
def test_an_optimum_says_what_it_gains_and_how_safe_it_is(solved):
    result = solved("optimum")
    text = " ".join(html.unescape(report_html(result).split("</section>")[0]).split())
    chance, saving = numbers("keeps the limits with a probability of # %. It costs # % less", text)
    assert chance == pytest.approx(100 * result.probability, abs=0.05)
    assert saving == pytest.approx(100 * (1 - result.mean / result.mean_before), abs=0.05)
    assert f'main cause is "{SHIFTS}"' in text


@text_only
@pytest.mark.parametrize(
    ("within", "verdict"), [([0.7, 0.8], "No schedule was found"), ([0, 1], "was not verified")]
)
def test_an_optimum_that_failed_or_was_interrupted_says_so(within, verdict, solved, ax):
    result = solved("optimum")
    data = result.dataset.assign(feasible=False, optimal=False).copy(deep=True)
    data["probability_interval"][:] = within
    del data.attrs["study"]
    failed = type(result)(result.case, data)
    text = report_html(failed)
    assert verdict in text and "keeps the limits" not in text
    with pytest.raises(gasjax.InputError, match="has no study"):
        plot.pressures(failed, ax=ax)


def test_a_sweep_without_any_solution_has_a_report(solved):
    text = report_html(solved("failed sweep"))
    assert "no solution in 2 of 2 samples" in text
    assert not re.search(r"\bnan\b", re.sub(r'"data:.*?"', "", without_library(text)))


@pytest.mark.parametrize(
    ("name", "words"), [("safe", "No limit was found at risk"), ("broken", "whatever the")]
)
def test_no_cause_is_named_where_the_outcome_is_certain(name, words, solved):
    text = said(solved(f"{name} study"))
    assert words in text and "cause" not in text


def test_no_limits_is_not_called_safe(solved):
    verdict, tone, details, _ = answer(view(solved("lone study")))
    assert (verdict, tone) == ("The case sets no limits, so none was checked.", None)
    assert 'lowest pressure is 60.00 bar, at "alone"' in details[0]


def test_probabilities_are_not_rounded_to_certainty():
    texts = [percent(value) for value in (0, 1e-5, 0.3194, 1 - 1e-5, 1)]
    assert texts == ["0 %", "under 0.1 %", "31.9 %", "over 99.9 %", "100 %"]


@text_only
def test_a_result_that_did_not_converge_says_so_in_the_answer(solved):
    result = solved("lone simulation")
    unfinished = type(result)(result.case, result.dataset.assign(converged=False))
    assert "did not converge" not in report_html(result)
    assert "did not converge" in report_html(unfinished).split("</section>")[0]


def test_the_page_is_the_same_whatever_matplotlibs_settings(solved):
    result = solved("lone study")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        again = report_html(result)
        assert matplotlib.rcParams["text.usetex"]
    assert again == report_html(result)


@text_only
def test_every_page_has_its_warnings_and_only_numbers(result):
    text = html.unescape(without_library(report_html(result)).partition("</style>")[2])
    assert not re.search(r"\b(nan|inf)\b", text)
    assert all(warning in text for warning in result.warnings)


@text_only
def test_the_page_holds_what_repeats_the_run(solved, tmp_path):
    result, command = solved("steady simulation"), "gasjax simulate 'a<b\udcff.toml'"
    write_report(result, tmp_path / "out.html", command=command, attach_case=True)
    text = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert attached_case(text, tmp_path) == result.case
    for part in (r"simulate 'a<b\udcff.toml'", "pressure_tol=0.02", result.dataset.attrs["source"]):
        assert part in html.unescape(text)


@text_only
@pytest.mark.parametrize("days", [11, 4000])
def test_the_case_and_its_past_days_are_attached_only_if_asked(days, solved, tmp_path):
    past = {"demands": {TOWN: DEMAND + 3.456 * (-1) ** np.arange(days)}, "unit": "kg/s"}
    run = solved("steady simulation")
    result = changed(run, uncertain=[{"name": "past", "history": past}, run.case.uncertain[0]])
    text = report_html(result)
    assert not re.search("63.456|friction_factor|download=|octet-stream", without_library(text))
    text = report_html(result, attach_case=True)
    assert attached_case(text, tmp_path) == result.case
    assert ("63.456" in text) == (days == 11)  # a long case is zipped


@text_only
def test_a_warning_names_no_folder(solved):
    sheets = "/home/ann/gas day/week.csv", r"C:\Users\ann\week.csv", "../../ann/week.csv"
    problem = 'the data for "a/b.csv" lack 2 kg/s at the end, which is bridged'
    warnings = json.dumps([problem, *(f"{sheet}: {problem}" for sheet in sheets)])
    result = solved("lone simulation")
    warned = gasjax.Simulation(result.case, result.dataset.assign_attrs(warnings=warnings))
    text = html.unescape(report_html(warned))
    assert text.count(f"<li>week.csv: {problem}") == 3 and f"<li>{problem}" in text


@pytest.mark.parametrize("name", ["out.nc", "missing/out.html", "folder.html"])
def test_a_bad_path_is_refused(name, solved, tmp_path):
    (tmp_path / "folder.html").mkdir()
    with pytest.raises(gasjax.InputError, match=name):
        write_report(solved("lone simulation"), tmp_path / name)


@text_only
def test_an_interrupt_leaves_the_old_report(solved, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    result, path = solved("lone simulation"), tmp_path / "out.html"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_report(result, path, force=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_thousands_of_nodes_stay_small_and_legible(data, tmp_path):
    files = data / "gaslib" / "GasLib-4197" / "GasLib-4197"
    (tmp_path / "large.toml").write_text(f"""
format = 1
horizon = "4 h"
network = '{files}.net'
nomination = '{files}.scn'
network_limits = true
[gas]
temperature = "283.15 K"
gas_constant = "470.197 J/kg/K"
compressibility = "aga"
norm_density = "0.785 kg/m3"
[nodes]
source_10 = {{ pressure = [["1 h", "80 bar"], ["3 h", "78 bar"]] }}
""")
    result = gasjax.simulate(tmp_path / "large.toml", dt=3600, dx=1e6, model="semilinear")
    assert len(report_html(result).encode()) < 4 * 2**20
    ax = plot.network(result, color="risk", ax=Figure((8, 6), layout="constrained").add_subplot())
    ax.figure.draw_without_rendering()
    boxes = [label.get_bbox_patch().get_window_extent() for label in ax.texts]
    assert np.array_equal([box.count_overlaps(boxes) for box in boxes], [1] * 6)


def test_an_optimum_has_one_risk_for_each_limit(solved):
    optimum = solved("optimum")
    verified = optimum.dataset["verified_probability"]
    assert not np.array_equal(verified, optimum.dataset["violation"])
    assert sorted(view(optimum).limits["probability"]) == sorted(verified.values)


def test_a_unit_that_is_off_has_no_set_point(solved):
    saved = solved("optimum")
    controls = [one.model_copy(update={"switch": True}) for one in saved.case.optimize.controls]
    case = saved.case.replace(optimize={"controls": controls})
    off = saved.dataset.assign(schedule_runs=saved.dataset["schedule_runs"] & False)
    assert saved.schedule["after"].notna().all()
    assert type(saved)(case, off).schedule["after"].isna().all()
