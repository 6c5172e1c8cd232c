"""Gases from their composition, and what a case may say of them."""

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.formats import dumps, loads
from gasjax.network.display import Display
from gasjax.network.gas import molar_of
from gasjax.physics.components import COMPONENTS
from gasjax.physics.gerg import Gerg
from gasjax.report.describe import description
from gasjax.solver.system import fitted, system_of
from tests.blends.cases import BAR, HOUR, HYDROGEN, METHANE, network, pipe, real, slug
from tests.effort import shared_out

ISO_EXAMPLE = {
    "methane": 0.933212,
    "ethane": 0.025656,
    "propane": 0.015368,
    "nitrogen": 0.010350,
    "carbon_dioxide": 0.015414,
}
# The table does not say. This has its molar mass, and its z to 1e-7 where there is no hydrogen.
H_GAS = {"methane": 90, "ethane": 5.5, "propane": 1.2, "isobutane": 0.2, "n_butane": 0.2}
H_GAS |= {"nitrogen": 1.2, "carbon_dioxide": 1.7}


def alone(composition, temperature=283.15, pressure=50 * BAR, **keys):
    gas = {"temperature": temperature, "composition": composition, **keys}
    return gasjax.Case(horizon=0, gas=gas, nodes={"well": {"pressure": pressure}})


def test_the_example_of_iso_6976_holds_to_its_printed_digits():
    gas = alone(ISO_EXAMPLE, reference_temperatures="15/15").gas
    molar = molar_of(gas, gas)
    assert 1000 * molar.mass == pytest.approx(17.388430, abs=5e-7)
    assert 1 - molar.metered_summation**2 == pytest.approx(0.997762, abs=5e-7)
    assert gas.calorific_value / 1e6 == pytest.approx(52.113961, abs=5e-7)
    assert molar.calorific_value / 1e6 == pytest.approx(38.410611, abs=5e-7)


@pytest.mark.parametrize(
    ("name", "values"), [("methane", (39.83, 53.47)), ("hydrogen", (12.75, 48.36))]
)
def test_pure_gases_have_their_calorific_value_and_wobbe_index(name, values):
    gas = alone({name: 1}).gas
    molar = molar_of(gas, gas)
    np.testing.assert_allclose(
        [molar.calorific_value, molar.wobbe], 1e6 * np.array(values), atol=5e3
    )


def test_the_summation_factors_agree_with_the_second_virial_coefficients():
    """As far as a component is a gas at 0 °C: Z = 1 − s² there."""
    for name, component in COMPONENTS.items():
        if 0 < component.summation[0] < 0.2:
            z = Gerg([name]).states(np.array([101325.0]), np.array([273.15]), np.ones((1, 1)))[0, 0]
            assert component.summation[0] == pytest.approx(np.sqrt(1 - z), rel=0.03), name


def test_the_fit_meets_the_table_of_gerg_2008(data):
    table = pd.read_csv(data / "computed/gerg2008_table.csv").query("gas in ['methane', 'H2']")
    nodes = {"well": {"pressure": 100 * BAR, "temperature": [[0, 273.15], [HOUR, 323.15]]}}
    mixture = system_of(real(nodes, HOUR)).tracking.mixture
    shares, p, t = (
        (table.gas == "H2").to_numpy(float)[None],
        BAR * table.p_bar.values,
        table.T_K.values,
    )
    np.testing.assert_allclose(mixture.fluid(shares, t).z(p), table.z, rtol=1e-3)
    caloric = mixture.caloric(p, t, shares)
    per_kg = caloric.heat_capacity / mixture.weight(shares)
    np.testing.assert_allclose(per_kg, table.cp_J_kgK, rtol=5e-3)
    throttling = -BAR * caloric.per_pressure / caloric.heat_capacity
    np.testing.assert_allclose(throttling, table.jt_K_bar, atol=0.01)


def test_the_fit_meets_the_blends_of_that_table(data):
    table = pd.read_csv(data / "computed/gerg2008_table.csv").query("gas != 'methane'")
    shares = table.gas.map({"H-gas": 0, "10% H2": 0.1, "20% H2": 0.2, "50% H2": 0.5, "H2": 1})
    gases = {"natural": {"composition": H_GAS}, "hydrogen": HYDROGEN}
    nodes = {"well": {"pressure": 100 * BAR, "temperature": [[0, 273.15], [HOUR, 323.15]]}}
    mixture = system_of(real(nodes, HOUR, gases)).tracking.mixture
    fluid, p = mixture.fluid(shares.values[None], table.T_K.values), BAR * table.p_bar.values
    np.testing.assert_allclose(p / (fluid.z(p) * fluid.specific_energy), table.rho_kg_m3, rtol=1e-3)


@pytest.mark.parametrize("stride", shared_out([1500, 100], slow=[1500]))
def test_the_fit_meets_nists_points_for_pipeline_gases(data, stride):
    gases = pd.read_csv(data / "nist-aga8/compositions_mol_pct.csv", index_col="gas")
    points = pd.read_csv(data / "nist-aga8/gerg2008_points.csv")
    for point in points[(gases.methane[points.gas] > 70).values][::stride].itertuples():
        case = alone(gases.loc[point.gas], point.T_K, 1e6 * point.p_MPa)
        z = 1e3 * point.p_MPa / (point.rho_mol_l * 8.314472 * point.T_K)
        assert system_of(case).fluid.z(1e6 * point.p_MPa) == pytest.approx(z, rel=1e-3), point


def test_the_dew_point_of_propane_is_where_its_vapour_pressure_is_met():
    """That is 6.37 bar at 10 °C."""
    propane = Gerg(["propane"])
    assert propane.dew_point(6.37 * BAR, 250, np.ones(1)) == pytest.approx(283.15, abs=0.2)
    assert propane.dew_point(6.37 * BAR, 284, np.ones(1)) is None


@pytest.mark.parametrize(
    ("composition", "note"),
    [({"methane": 90, "ethane": 10}, "per cent"), ({"methane": 0.891, "ethane": 0.099}, "scaled")],
)
def test_a_composition_that_does_not_sum_to_one_is_scaled_with_a_note(composition, note):
    case, exact = alone(composition), alone({"methane": 0.9, "ethane": 0.1})
    assert case.gas.gas_constant == pytest.approx(exact.gas.gas_constant, rel=1e-12)
    assert [note in one for one in case.notes] == [True] and not exact.notes


def test_a_case_with_all_the_keys_reads_back_and_follows_a_change_of_its_gas():
    case = real(
        {
            "well": {"pressure": "60 bar", "temperature": "30 °C", "gas": {"hydrogen": "5 %"}},
            "plant": {"supply": "3600 Nm3/h", "gas": "hydrogen"},
            "town": {"demand": "500 MW", "wobbe_min": "14 kWh/m3", "temperature_min": "0 °C"},
        },
        pipes={"a": pipe("well", "town", transfer="5 W/m2K"), "b": pipe("plant", "town")},
        uncertain=[
            {"name": "blend", "nodes": ["well"], "gas": {"hydrogen": 0.01}},
            {"name": "soil", "soil_temperature": "3 °C"},
        ],
        optimize={
            "controls": [{"node": "well", "gas": "hydrogen", "times": [0], "min": 0, "max": "20 %"}]
        },
    )
    assert loads(dumps(case)) == case and "gas_constant" not in dumps(case)
    assert case.nodes["plant"].supply.values[0] == pytest.approx(0.0899, abs=1e-4)
    assert case.uncertain[1].soil_temperature.values == (3.0,)
    leaner = case.replace(gases={"methane": {"composition": {"methane": 0.5, "nitrogen": 0.5}}})
    ratio = leaner.nodes["town"].demand.values[0] / case.nodes["town"].demand.values[0]
    assert ratio == pytest.approx(1 + 28.0134 / 16.04246)


@pytest.mark.parametrize("header", ["hydrogen [%]", "hydrogen\n,mol%"])
def test_shares_come_from_sheets_and_follow_the_calendar(tmp_path, header):
    (tmp_path / "h2.csv").write_text(f"time,{header}\n2026-01-05 06:00,0\n2026-01-05 08:00,12\n")
    text = dumps(slug().replace(start="2026-01-05 05:00", nodes={"well": {"gas": "hydrogen"}}))
    text = text.replace(
        'gas = "hydrogen"', 'gas = { hydrogen = { file = "h2.csv", max_gap = "1 d" } }'
    )
    expected = gasjax.Series([HOUR, 3 * HOUR], [0, 0.12])
    assert loads(text, folder=tmp_path).nodes["well"].gas["hydrogen"] == expected


def test_one_sheet_feeds_the_shares_of_many_sources_and_another_their_temperatures(tmp_path):
    (tmp_path / "h2.csv").write_text("time [h],well [%],plant [%]\n0,0,100\n2,12,50\n")
    (tmp_path / "warm.csv").write_text("time [h],node,temperature [°C]\n0,well,5\n2,well,15\n")
    case = slug().replace(
        heat={"transfer": 2.0},
        nodes={"plant": {"supply": 1.0, "gas": "hydrogen"}},
        short_pipes={"spur": {"from": "plant", "to": "town"}},
    )

    def loaded(keys):
        warm = '[[csv]]\nfile = "warm.csv"\nquantity = "temperature"\n'
        return loads(f'{dumps(case)}\n{warm}[[csv]]\nfile = "h2.csv"\n{keys}', folder=tmp_path)

    nodes = loaded('quantity = "share"\ngas = "hydrogen"\nreplace = true').nodes
    assert nodes["well"].gas == {"hydrogen": gasjax.Series([0, 2 * HOUR], [0, 0.12])}
    assert nodes["plant"].gas == {"hydrogen": gasjax.Series([0, 2 * HOUR], [1, 0.5])}
    assert nodes["well"].temperature.values == pytest.approx([278.15, 288.15])
    for keys, message in {
        'quantity = "share"\ngas = "hydrogen"': "plant.gas: has a share of hydrogen already",
        'quantity = "share"\ngas = "hydrogn"': 'did you mean "hydrogen"',
        'quantity = "share"': "whose share",
        'quantity = "supply"\ngas = "hydrogen"': 'goes with quantity = "share"',
    }.items():
        with pytest.raises(gasjax.InputError, match=message):
            loaded(keys)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gases": {"natural": {"composition": {"methan": 1}}}}, 'did you mean "methane"'),
        ({"gases": {"natural": {"composition": {"C4": 1}}}}, '"n_butane" and "isobutane"'),
        ({"gases": {"natural": {"composition": {"C1": 0.5, "CH4": 0.5}}}}, "each name methane"),
        ({"nodes": {"well": {"temperature": 300}}}, r"nodes.well.temperature: .*\[heat\]"),
        ({"pipes": {"main": {"transfer": 0}}}, r"pipes.main.transfer: .*\[heat\]"),
        ({"nodes": {"town": {"wobbe_min": "14 MJ/m3"}}}, "wobbe_min: 14 MJ/m3 is far from"),
        ({"nodes": {"town": {"wobbe_min": "50 kWh/m3"}}}, "180 MJ/m3 is far from"),
        ({"gases": {"natural": {"composition": {"methane": 0.9}}}}, "sum to 0.9"),
        (
            {"gases": {"bio": {"composition": {"methane": 98, "nitrogen": 0.02}}}},
            '"nitrogen" seems to be a fraction among per cents',
        ),
        ({"gases": {"natural": METHANE}}, 'the "composition" gives "calorific_value"'),
        ({"gases": None}, r"describe it in a table \[gases\]"),
        ({"nodes": {"well": {"gas": "hydrogn"}}}, 'nodes.well.gas: .* did you mean "hydrogen"'),
        ({"nodes": {"well": {"gas": {"hydrogen": 20}}}}, 'hydrogen: must be at most 1.*"20 %"'),
        ({"nodes": {"well": {"gas": {"natural": 0.8}}}}, "makes up the rest"),
        ({"nodes": {"town": {"gas": "hydrogen"}}}, "this node feeds nothing"),
        ({"nodes": {"town": {"temperature_min": 270}}}, r"add a table \[heat\]"),
        ({"nodes": {"town": {"wobbe_min": 55e6, "wobbe_max": 50e6}}}, "swap them"),
        (
            {"uncertain": [{"name": "y", "nodes": ["town"], "gas": {"hydrogen": 0.1}}]},
            "feeds no gas",
        ),
        ({"uncertain": [{"name": "y", "nodes": ["well"], "gas": {"natural": 0.1}}]}, "the rest"),
        ({"objective": {"kind": "hydrogen-fed", "price": 50}}, "drop one"),
    ],
)
def test_a_fault_is_named_with_its_remedy(changes, message):
    with pytest.raises(gasjax.InputError, match=message):
        slug().replace(**changes)


def test_shares_that_sum_to_more_than_one_are_refused():
    case = network({"well": {"pressure": 50 * BAR}}).replace(gases={"inert": {"gas_constant": 297}})
    with pytest.raises(gasjax.InputError, match=r"sum to 1\.1 at 1 h"):
        case.replace(nodes={"well": {"gas": {"inert": 0.5, "hydrogen": [[0, 0], [HOUR, 0.6]]}}})


def test_an_analysis_may_have_per_cents_and_parts_per_million():
    gas = alone({"methane": "98.5 vol%", "nitrogen": "15000 ppm"}).gas
    assert gas.composition == {"methane": 0.985, "nitrogen": 0.015}


def test_the_fit_reaches_the_pressure_that_a_supply_builds_up():
    nodes = {"inlet": {"supply": 400}, "outlet": {"pressure": 80 * BAR}}
    case = alone({"methane": 1}).replace(
        nodes=nodes, pipes={"a": pipe("inlet", "outlet", 800, 1.0)}
    )
    assert fitted(case)[1].highest > 180 * BAR


def test_a_large_flow_of_energy_survives_a_change_of_the_case():
    case = slug().replace(nodes={"well": {"supply_max": "5000 MW"}}).replace(horizon="1 h")
    assert case.nodes["well"].supply_max == pytest.approx(5000 / 52)


def test_a_faulty_composition_is_the_only_fault_and_names_all_its_strangers():
    nodes = {"well": {"pressure": 50 * BAR}, "town": {"demand": "90 MW"}}
    unit = {"start": "well", "end": "town", "ratio": 1.2, "fuel_efficiency": 0.3}
    gases = {"natural": {"composition": {"metan": 0.9, "air": 0.1}}, "hydrogen": HYDROGEN}
    with pytest.raises(gasjax.InputError, match='"metan" and "air"') as caught:
        real(nodes, gases=gases, compressors={"unit": unit})
    assert "calorific_value" not in str(caught.value)


def test_a_gas_that_nobody_feeds_gets_a_note():
    assert not slug().replace(nodes={"town": {"wobbe_min": "14 kWh/m3"}}).notes
    assert 'no node feeds "hydrogen"' in " ".join(
        slug().replace(nodes={"well": {"gas": None}}).notes
    )


def test_a_chromatographs_names_are_read():
    analysis = {"C1": 95, "N2": 1, "CO2": 0.5, "C2": 3, "i-C4": 0.2, "nC4": 0.2}
    case = alone(analysis | {"neoC5": 0.02, "C6+": 0.08})
    names = [
        "methane",
        "nitrogen",
        "carbon_dioxide",
        "ethane",
        "isobutane",
        "n_butane",
        "isopentane",
        "hexane",
    ]
    spelled = alone(dict(zip(names, case.gas.composition.values(), strict=True)))
    assert molar_of(case.gas, case.gas) == molar_of(spelled.gas, spelled.gas)
    assert '"C6+" as hexane' in case.notes[-1] and loads(dumps(case)) == case


def test_answers_have_the_units_of_the_case_also_once_it_is_saved():
    nodes = {
        "well": {"pressure": 50 * BAR},
        "plant": {"supply": "30 MW", "gas": "hydrogen"},
        "town": {"demand": "90 MW", "wobbe_min": "14 kWh/m3"},
    }
    case = real(nodes, pipes={"a": pipe("well", "plant"), "b": pipe("plant", "town")})
    case = case.replace(gas={"temperature": "50 °F"})
    for shown in map(Display, (case, loads(dumps(case)))):
        assert shown.of("temperature_min").text(273.15) == "32.00 °F"
        assert shown.of("temperature_min").difference.text(5) == "9.00 °F"
        assert shown.of("wobbe_min").text(54) == "15.00 kWh/m3"
    assert description(case)[1]["flows at the start"] == "demand 90 MW, given supply 30 MW"
