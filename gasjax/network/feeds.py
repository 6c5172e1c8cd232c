"""Which gas each source feeds."""

from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Float

from gasjax.network.elements import Node
from gasjax.network.gas import Gas, NamedGas, molar_of, standing_for
from gasjax.physics.components import Molar
from gasjax.schema.series import Series, statement_of
from gasjax.schema.table import unchecked
from gasjax.schema.units import Basis

NONE, ALL = Series([0.0], [0.0]), Series([0.0], [1.0])


def shares_of(node: Node) -> Mapping[str, Series]:
    """By mole, of the gases that it names."""
    return {node.gas: ALL} if isinstance(node.gas, str) else node.gas or {}


def is_source(node: Node) -> bool:
    """Whether it is meant to feed gas."""
    takes_less = node.demand is not None and min(node.demand.values) < 0
    return takes_less or bool(node.model_fields_set & {"pressure", "supply", "volume"})


def blends_at(
    node: Node, names: Iterable[str], times: Float[np.ndarray, " time"]
) -> Float[np.ndarray, "time gas"]:
    """The shares of all these gases, of which the first makes up the rest."""
    shares = np.transpose([shares_of(node).get(name, NONE).at(times) for name in names])
    shares[:, 0] = 1 - shares[:, 1:].sum(axis=1)
    return shares


def turning_times(series: Iterable[Series]) -> Float[np.ndarray, " time"]:
    """When sums of these have their extremes. A step has another value just before its time."""
    times = np.concatenate([[0.0], *(one.times for one in series)])
    return np.unique([times, np.nextafter(times, -np.inf)])


def first_blend(node: Node, names: Iterable[str]) -> Float[np.ndarray, " gas"]:
    return blends_at(node, names, np.array([-np.inf]))[0]


def displaced(node: Node, names: Iterable[str], by: str | None) -> str:
    """The gas that gives way to more of another: the first, unless the node never feeds that."""
    names = list(names)
    most = blends_at(node, names, turning_times(shares_of(node).values())).max(axis=0)
    others = {name: share for name, share in zip(names, most, strict=True) if name != by}
    return names[0] if most[0] > 1e-9 else max(others, key=others.__getitem__)


def nominal_gas(node: Node, gas: Gas, gases: Mapping[str, NamedGas]) -> Gas:
    """That in whose kg its flow is counted: what it feeds at first, or else the first gas.
    It has the node's basis of energy."""
    if node.energy_basis:
        gas = unchecked(gas, energy_basis=node.energy_basis)
    if not node.gas or node.model_fields_set.isdisjoint(("pressure", "supply")):
        return gas
    table = np.array([molar_of(one, gas) for one in gases.values()])
    return standing_for(gas, None, Molar(*(first_blend(node, gases) @ table).tolist()))


def basis_of(node: Node) -> Basis:
    """Whether its flow is a mass, a volume or an energy, whatever gas there is."""
    statement = statement_of(node.demand or node.supply)
    basis = Basis(max(statement.bases)) if statement else Basis.PLAIN
    return Basis.VOLUME if basis == Basis.METERED else basis
