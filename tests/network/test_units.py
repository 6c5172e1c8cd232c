import pytest
from hypothesis import given
from hypothesis import strategies as st

from gasjax import InputError
from gasjax.schema import units
from gasjax.schema.units import FLOW, LENGTH, PRESSURE, TEMPERATURE, TIME, parse
from tests.network.cases import SEEDED, assert_names, refusal

KINDS = [kind for kind in vars(units).values() if isinstance(kind, units.Kind)]
PSI = 6894.757293168  # [Pa], NIST SP 811


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("71km", LENGTH, 71e3),
        (" 71\xa0KM ", LENGTH, 71e3),
        ("1,5 km", LENGTH, 1500),
        ("12 000 m", LENGTH, 12e3),
        ("12'000.5 m", LENGTH, 12000.5),
        ("1,200,000 m", LENGTH, 1.2e6),
        ("1,200.5 m", LENGTH, 1200.5),
        ("12 µm", LENGTH, 12e-6),
        ("36 in", LENGTH, 0.9144),
        ("2 miles", LENGTH, 3218.688),
        ("15 °C", TEMPERATURE, 288.15),
        ("−5℃", TEMPERATURE, 268.15),
        ("32 °F", TEMPERATURE, 273.15),
        ("7 MPa", PRESSURE, 7e6),
        ("70 Bar", PRESSURE, 7e6),
        ("4 barg", PRESSURE, 501325),
        ("22 mbar(g)", PRESSURE, 103525),
        ("1000 psi", PRESSURE, 1000 * PSI),
        ("1000 psig", PRESSURE, 1000 * PSI + 101325),
        ("4 barg", units.PRESSURE_DIFFERENCE, 4e5),
        ("4.5 h", TIME, 16200),
        ("30 Min", TIME, 1800),
        ("1 week", TIME, 604800),
        ("36 t/h", FLOW, 10),
        ("0.5 kJ/(kg·K)", units.GAS_CONSTANT, 500),
        ("0.011 cP", units.VISCOSITY, 1.1e-5),
        ("80 %", units.NUMBER, 0.8),
    ],
)
def test_quantities_as_people_type_them(text, kind, expected):
    assert parse(text, kind).number == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3600 Nm³/h", 1),
        ("1000 m3/h", 1 / 3.6),
        ("36 1000 m3/h", 10),
        ("36 ×10³ m³/h", 10),
        ("1 Sm3/s", 273.15 / 288.15),
        ("1 MMSCFD", 1e6 * 0.028316846592 * 273.15 / 288.705556 / 86400),
    ],
)
def test_volumes_become_normal_cubic_metres_per_second(text, expected):
    assert parse(text, FLOW)[:2] == (pytest.approx(expected, rel=1e-8), units.Basis.VOLUME)


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        ("70", PRESSURE, ['"70 bar"']),
        ("70 km", PRESSURE, ["unit of length", "pressure"]),
        ("5 m", TIME, ["unit of length"]),
        ("70 barr", PRESSURE, ['did you mean "bar"']),
        ("7 mNm3/d", FLOW, ['"MNm3/d" (millions)']),
        ("7 MPA", PRESSURE, ['"MPa"']),
        ("1,200 m", LENGTH, ['"1200 m"', '"1.200 m"']),
        ("10³ m", TIME, ["unit of length"]),
        ("2⁴ m", LENGTH, ["not a number"]),
        ("nan bar", PRESSURE, ["not a number"]),
        ("1e999 bar", PRESSURE, ["too large"]),
        ("1 m**9**9**9", LENGTH, ["not a unit"]),
        ("1" * 100 + " m", LENGTH, ["too long"]),
    ],
)
def test_what_is_unclear_is_refused(text, kind, words):
    assert_names(refusal(parse, text, kind), *words)


@SEEDED
@given(st.floats(-1e15, 1e15), st.sampled_from(KINDS))
def test_a_written_quantity_reads_back_exactly(value, kind):
    assert parse(units.spell(value, kind), kind)[0] == value


@SEEDED
@given(st.text("0123456789.,e-+ */^()³°%barkmgNsh", max_size=12), st.sampled_from(KINDS))
def test_any_text_is_a_finite_quantity_or_a_clear_error(text, kind):
    try:
        assert abs(parse("1" + text, kind)[0]) < float("inf")
    except InputError as error:
        assert str(error)
