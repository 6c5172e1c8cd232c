"""Planners' tables, meters' counters and historians' exports."""

import pytest

import gasjax
from gasjax.formats import loads
from gasjax.report.sheets import sheets
from tests.formats.samples import HEAD
from tests.formats.sheets import (
    BERLIN,
    ENERGY,
    START,
    counting,
    fed,
    hours,
    note,
    saved,
    values,
    workbook,
)
from tests.network.cases import assert_names, refusal

DAY = range(24)
NET = ENERGY.replace("[pipes]", 'energy_basis = "net"\n[pipes]')
TONNES = [3.6 * (1 + hour % 5) for hour in DAY]


@pytest.mark.parametrize("form", ["{:02}-{:02}", "{}-{}", "{}-{} Uhr"])
def test_a_period_of_whole_hours_is_on_the_clock(tmp_path, form):
    rows = (f"{hour + 1},{form.format(hour, hour + 1)}" for hour in DAY)
    case = fed(tmp_path, counting(*rows, header="Hour,Period"), top=START)
    assert (hours(case), values(case)) == ([*DAY], [(hour + 6) % 24 for hour in DAY])


@pytest.mark.parametrize("first", [0, 1])
def test_numbered_hours_roll_over_at_midnight(tmp_path, first):
    rows = ((6 + hour) % 24 + first for hour in DAY)
    case = fed(tmp_path, counting(*rows, header="Hour"), top=START)
    assert (hours(case), values(case)) == ([*DAY], [*DAY])


def test_check_shows_the_clock_times_of_rows_without_dates(tmp_path):
    top = BERLIN + 'start = "2026-03-28 06:00"\n'
    (entry,) = sheets(fed(tmp_path, counting("0 h", "23 h"), top=top))
    assert (entry["first"], entry["last"]) == ("2026-03-28 06:00", "2026-03-29 06:00")


def test_a_title_of_another_day_is_noted(tmp_path):
    def titled(title):
        return fed(tmp_path, f"{title}\n" + counting("06:00", "07:00"), top=START)

    assert note(titled("Gas day 14.01.2026"), "14.01.2026", "another day")
    for title in ("Gas day 15.01.2026", "Gas day 01/15/2026", "Published 2026-01-14"):
        assert "another day" not in str(titled(title).notes)


def test_summaries_under_the_last_time_are_left_out(tmp_path):
    rows = [["Hour", "town"], [1, 2], [2, 3], ["Day total", 5], ["Peak hour", 3], ["Note: a plan"]]
    case = fed(tmp_path, workbook(rows))
    assert values(case) == [2, 3]
    assert sheets(case)[0]["summaries"] == ["Day total", "Peak hour"]
    assert values(fed(tmp_path, workbook([[None, *row] for row in rows]))) == [2, 3]
    rows = "1,06-07", "2,07-08", "Tagessumme,"
    assert values(fed(tmp_path, counting(*rows, header="Hour,Period"))) == [0, 1]
    assert_names(refusal(fed, tmp_path, counting("06:00", "07:00", "o8:00")), "line 4")
    assert_names(refusal(fed, tmp_path, counting("06-07", "", "08-09")), "line 3")


@pytest.mark.parametrize("start", [0, 1e6])
def test_a_counter_is_read_by_its_rises(tmp_path, start):
    sheet = "time [h],town\n" + "".join(f"{k},{start + sum(TONNES[:k])}\n" for k in range(25))
    assert_names(refusal(fed, tmp_path, sheet, unit="t"), "counter = true", "counter = false")
    case = fed(tmp_path, sheet, "counter = true", unit="t", horizon="24 h")
    assert values(case) == pytest.approx([1 + hour % 5 for hour in DAY])
    assert values(fed(tmp_path, sheet, "counter = false", unit="t"))[0] == pytest.approx(
        start / 3.6
    )
    assert_names(refusal(fed, tmp_path, sheet, "counter = true"), 'drop "counter"')


def test_a_counter_at_the_ends_of_hours_has_a_gap_where_it_was_reset(tmp_path):
    rows = (f"{hour},town,{total}\n" for hour, total in enumerate([3.6, 10.8, 0, 14.4], start=1))
    sheet = "Hour,Tag,Accumulated today\n" + "".join(rows)
    assert_names(refusal(fed, tmp_path, sheet, unit="t"), "counter = true")
    case = fed(tmp_path, sheet, "counter = true", unit="t")
    assert (hours(case), values(case)) == ([1, 3], pytest.approx([2, 4]))


@pytest.mark.parametrize(
    ("head", "unit"),
    [
        ("All quantities in MWh ({})\nHour,town", ""),
        ("Basis: {}\nHour,town", "MWh"),
        ("Hour,town [MWh_{}/h]", ""),
        ("Hour,town ({})", "MWh"),
        ("Hour,town", "MWh ({})"),
    ],
)
@pytest.mark.parametrize(("gross", "net"), [("GCV", "NCV"), ("Hs", "Hi"), ("PCS", "lhv")])
def test_energy_is_on_the_basis_that_the_sheet_states(tmp_path, head, unit, gross, net):
    def read(mark, body):
        return fed(
            tmp_path, head.format(mark) + "\n1,45\n2,45\n", unit=unit.format(mark), body=body
        )

    assert values(read(gross, ENERGY)) == pytest.approx([1, 1])  # 4500 Nm³/h
    assert_names(refusal(read, net, ENERGY), 'energy_basis = "net"')
    assert_names(refusal(read, gross, NET), 'energy_basis = "gross"')
    assert values(read(net, NET))[0] == pytest.approx(1 / 0.902, rel=2e-3)
    at_node = read(net, ENERGY + 'town = { energy_basis = "net" }\n')
    assert values(at_node) == pytest.approx(values(read(net, NET)))


def test_a_number_of_each_location_is_no_value(tmp_path):
    sheet = 'Hour,Loc,Loc Name,Quantity\n1,42,town,"1,322"\n2,42,town,9\n1,43,Süd,"2,500"\n'
    assert_names(refusal(fed, tmp_path, sheet), "line 2", "decimal")
    assert values(fed(tmp_path, sheet, 'decimal = "."')) == [1322, 9]
    assert_names(refusal(fed, tmp_path, sheet.replace("Loc,", "Plan,")), "value_column", "decimal")


def test_one_answer_settles_all_qualities(tmp_path):
    sheet = "time [h],town,Quality,OPCQuality\n0,5,0,192\n1,0,1,24\n2,7,0,192\n"
    answer = 'good = ["0"]', 'missing = ["1", "24"]'
    assert_names(
        refusal(fed, tmp_path, sheet), '"Quality" has "0" (2×)', '"OPCQuality" has "24" (1×)'
    )
    assert values(fed(tmp_path, sheet, "\n".join(answer))) == [5, 7]
    assert_names(refusal(fed, tmp_path, "time [h],town,Quality\n0,5,192.0\n1,0,24.0\n"), '"24.0"')


def priced(folder, headings, cells, keys=""):
    file = saved(folder, f"time [h];{headings}\n0;{cells}\n24;{cells}\n")
    objective = f'[objective]\nkind = "compressor-energy"\nprice = {{ file = "{file}"{keys} }}'
    return loads(HEAD + ENERGY + objective, folder=folder).objective.price.values[0]


def test_a_name_stands_before_the_bracket_of_its_unit(tmp_path):
    headings = "DE/LU [ct/kWh] Originalauflösungen;Belgien [€/MWh] Originalauflösungen"
    assert priced(tmp_path, headings, "8;70", ', column = "DE/LU"') == pytest.approx(80)
    assert_names(refusal(fed, tmp_path, "Hour,town [m3/h] wet\n1,2\n", unit=""), "unknown words")


def test_a_trend_with_a_time_beside_each_tag_is_read_as_its_refusal_says(tmp_path):
    rows = (f"{hour} h,{hour + 1},{hour} h,7" for hour in DAY)
    text = "\n".join(["a Time,a ValueY [kg/s],b Time,b ValueY [kg/s]", *rows])
    with pytest.raises(gasjax.InputError, match=r'its own, as in demand = .* column = "a ValueY"'):
        fed(tmp_path, text)


@pytest.mark.parametrize("form", ["{:02}:00 - {:02}:00", "{:02}-{:02}"])
def test_a_range_beside_a_date_may_end_at_midnight(tmp_path, form):
    rows = (f"15.01.2026,{form.format((6 + hour) % 24, (7 + hour) % 24)}" for hour in DAY)
    case = fed(tmp_path, counting(*rows, header="Gas day,Hour"), top=START)
    assert (hours(case), values(case)) == ([*DAY], [*DAY])


def test_numbered_hours_that_lie_early_by_the_start_ask_for_a_gas_day(tmp_path):
    sheet = counting(*(f"15.01.2026,{hour + 1}" for hour in DAY), header="Doba,Hour")
    assert_names(refusal(fed, tmp_path, sheet, top=START, horizon="24 h"), 'day_start = "06:00"')
    assert hours(fed(tmp_path, sheet, 'day_start = "06:00"', top=START, horizon="24 h")) == [*DAY]


def test_a_calorific_value_is_no_rival_of_the_values(tmp_path):
    sheet = (
        "time [h],point,Menge,PCS [kWh/Nm3],Statut\n0,town,5,11.4,Mesuré\n1,town,7,11.5,Estimé\n"
    )
    assert values(fed(tmp_path, sheet)) == [5, 7]
