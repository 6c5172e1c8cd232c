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
        ("1.013 bar", PRESSURE, 101300),
        ("4.000 bar", PRESSURE, 4e5),
        ("1.200 km", LENGTH, 1200),
        ("20.000 kg/s", FLOW, 20),
        ("36 tonnes/h", FLOW, 10),
        ("86.4 MDth/d", FLOW, 1055.05585262e6),
        ("1 kgf/cm2", PRESSURE, 98066.5),
        ("1000 hp", units.POWER, 745699.87158227),
        ("1 bbl", units.VOLUME, 0.158987294928),
        ("1 ft3", units.VOLUME, 0.028316846592),
        ("1 kg/Sm3", units.DENSITY, 288.15 / 273.15),
        ("80 AUD/MWh", units.PRICE, 80),
        ("10 $/GJ", units.PRICE, 36),
        ("50 öre/kWh", units.PRICE, 500),
        ("100 p/therm", units.PRICE, 3600 / 105.505585262),
        ("100 GBp/therm", units.PRICE, 3600 / 105.505585262),
    ],
)
def test_quantities_as_people_type_them(text, kind, expected):
    assert parse(text, kind).number == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3600 Nm³/h", 1),
        ("36 ×10³ Nm³/h", 10),
        ("0.0864 mscm/d", 273.15 / 288.15),
        ("3.6 kscm/h", 273.15 / 288.15),
        ("0.031536 bcm/a", 273.15 / 288.15),
        ("1 Sm3/s", 273.15 / 288.15),
        ("1 MMSCFD", 1e6 * 0.028316846592 * 273.15 / 288.705556 / 86400),
    ],
)
def test_volumes_become_normal_cubic_metres_per_second(text, expected):
    assert parse(text, FLOW)[:2] == (pytest.approx(expected, rel=1e-8), units.Basis.VOLUME)


@pytest.mark.parametrize("text", ["36000 m3/h", "36 1000 m3/h", "36 ×10³ m³/h", "0.864 MMm3/d"])
def test_plain_cubic_metres_are_as_the_case_meters_them(text):
    assert parse(text, FLOW)[:2] == (pytest.approx(10), units.Basis.METERED)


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
        ("1.200 m", LENGTH, ['"1200 m"', '"1.2 m"']),
        ("12.500 kWh/h", FLOW, ['"12500 kWh/h"', '"12.5 kWh/h"']),
        ("9 Mt/d", FLOW, ['"t/h"']),
        ("9 tons", units.MASS, ['"t"']),
        ("9 Mm3/d", FLOW, ["thousands or millions"]),
        ("9 Mscm/d", FLOW, ["thousands or millions"]),
        ("7 mPa", PRESSURE, ['"MPa"']),
        ("7 mW", units.POWER, ['"MW"']),
        ("9 gal", units.VOLUME, ["not a unit"]),
        ("9 nm", LENGTH, ["not a unit"]),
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
