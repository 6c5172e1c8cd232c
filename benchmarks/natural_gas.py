"""Fits the law "real" to GERG-2008 on NIST's analyses of natural gases, and shows the errors of all
laws. The constants that it prints are those of `gasjax/physics/compressibility.py`.

    python -m benchmarks.natural_gas
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from CoolProp.CoolProp import PropsSI
from scipy.optimize import least_squares

from gasjax.network.composition import fractions
from gasjax.physics import compressibility as laws
from gasjax.physics.components import COMPONENTS, MOLAR_GAS_CONSTANT, Molar
from gasjax.physics.gerg import Gerg

BARS = 10, 25, 40, 55, 70, 85, 100, 125, 150, 200, 250
KELVINS = 230, 245, 253, 263, 273, 283, 300, 325, 360, 400, 470
HEAVY = ["hexane", "heptane", "octane", "nonane", "decane"]


def pipeline_gases() -> pd.DataFrame:
    """A row for each state of each gas that a transmission line would take."""
    table = pd.read_csv(Path(os.environ["GASJAX_DATA"], "nist-aga8/compositions_mol_pct.csv"))
    table = table.set_index("gas").query("methane > 74 and carbon_dioxide < 3")
    table = table[(table[HEAVY].sum(axis=1) < 0.25) & (table.hydrogen_sulfide < 0.1)]
    p, t = (own.ravel() for own in np.meshgrid(1e5 * np.array(BARS), np.array(KELVINS, float)))
    parts = []
    for gas, analysis in table.iterrows():
        shares = fractions(analysis.to_dict())
        molar = Molar.of_composition(shares, "25/0")
        z = Gerg(list(shares)).states(p, t, np.tile(list(shares.values()), (len(p), 1)))[0]
        tc, pc = (
            sum(x * PropsSI(key, COMPONENTS[name].coolprop) for name, x in shares.items())
            for key in ("Tcrit", "pcrit")
        )
        own = {"gas": gas, "mass": molar.mass, "energy": molar.energy, "tc": tc, "pc": pc}
        own["inerts"] = analysis.nitrogen + analysis.carbon_dioxide
        parts.append(pd.DataFrame({"p": p, "t": t, "z": z, **own}))
    rows = pd.concat(parts).dropna().query("mass < 0.0215 and t > 1.2 * tc")
    return rows[rows.p <= rows.pc * np.vectorize(laws.reduced_range)(rows.t / rows.tc)]


def fit(rows: pd.DataFrame) -> tuple[np.ndarray, ...]:
    """The chart together with its points by mass and energy, and then its points by Kay's."""
    p, t, z, mass, energy = (rows[key].to_numpy() for key in ("p", "t", "z", "mass", "energy"))
    weight = np.where((p <= 1.25e7) & (t > 260), 1.0, 0.7)

    def missed(chart: np.ndarray, point: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Squared, so that the largest errors count most."""
        error = 100 * weight * (laws.rational(laws.on_chart(chart, t, *point), p) / z - 1)
        return error * abs(error)

    def by_energy(x: np.ndarray) -> np.ndarray:
        return missed(x[4:].reshape(4, -1), laws.by_energy(x[:4].reshape(2, 2), mass, energy))

    both = least_squares(by_energy, np.append(laws.BY_ENERGY, laws.CHART), method="lm").x
    chart, kay = both[4:].reshape(4, -1), (mass, rows.pc.to_numpy(), rows.tc.to_numpy())
    found = least_squares(
        lambda x: missed(chart, laws.by_critical(x.reshape(2, 2), *kay)), np.zeros(4), method="lm"
    )
    return chart, both[:4].reshape(2, 2), found.x.reshape(2, 2)


def errors(rows: pd.DataFrame, name: laws.Compressibility, knows: str) -> pd.Series:
    """The largest relative error of z in per cent, by pressure, from 0 °C to 50 °C."""
    found = []
    for _, own in rows[rows.t.between(273, 325)].groupby("gas"):
        first = own.iloc[0]
        energy = first.energy / first.mass if knows == "calorific value" else None
        point = (first.pc, first.tc) if knows == "critical point" else ()
        law = laws.Law(name, MOLAR_GAS_CONSTANT / first.mass, energy, *point)
        own = own[own.p <= own.t.map(law.highest_pressure)]
        found.append(own.assign(error=100 * abs(law.z(own.p.values, own.t.values) / own.z - 1)))
    found = pd.concat(found)
    return found.groupby(found.p / 1e5).error.max()


if __name__ == "__main__":
    rows = pipeline_gases()
    print(rows.gas.nunique(), "gases", *(own.round(5).tolist() for own in fit(rows)), sep="\n")
    columns = {
        "critical point": errors(rows, "real", "critical point"),
        "calorific value": errors(rows, "real", "calorific value"),
        "R, H gas": errors(rows.query("0.5 < inerts < 3 and mass < 0.0181"), "real", "R"),
        "R, light": errors(rows.query("mass < 0.0181"), "real", "R"),
        "R, heavy": errors(rows.query("mass > 0.01813"), "real", "R"),
        **{name: errors(rows, name, "critical point") for name in ("aga", "papay", "cnga")},
    }
    print(pd.DataFrame(columns).round(2).to_string())
