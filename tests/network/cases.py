"""Small cases to start from, and a strategy for random ones."""

import pytest
from hypothesis import settings
from hypothesis import strategies as st

from gasjax import Case, InputError

GAS = {"temperature": "10 °C", "gas_constant": "500 J/kg/K", "norm_density": "0.74 kg/m3"}
GAS |= {"compressibility": "ideal", "friction": "nikuradse"}
METERED = GAS | {"gas_constant": "465 J/kg/K", "norm_density": "0.8 kg/m3"}
SEEDED = settings(derandomize=True, database=None, deadline=None)


def link(start, end, **keys):
    return {"from": start, "to": end, **keys}


def pipe(start, end, **keys):
    return link(start, end, length="10 km", diameter="500 mm", roughness="0.05 mm") | keys


def line(**changes):
    """A well feeds a town through one pipe."""
    nodes = {"well": {"pressure": "60 bar"}, "town": {"demand": "20 kg/s"}}
    case = Case(horizon="24 h", gas=METERED, nodes=nodes, pipes={"main": pipe("well", "town")})
    return case.replace(**changes)


def refusal(function, *args, **keys):
    """The message with which the call is refused."""
    with pytest.raises(InputError) as caught:
        function(*args, **keys)
    return str(caught.value)


def assert_names(message, *words):
    assert not [word for word in words if word not in message], message


ids = st.text(
    st.characters(categories=["L", "N", "P", "S"]) | st.sampled_from('"\\#. '), max_size=6
)
ids = ids.filter(str.strip)


def series(values):
    times = st.lists(st.floats(-1e5, 1e6), min_size=1, max_size=8, unique=True).map(sorted)
    return values | times.flatmap(
        lambda ts: st.tuples(*(st.tuples(st.just(t), values) for t in ts))
    )


@st.composite
def cases(draw):
    """A tree with every kind of element, awkward ids and numbers of all lengths."""
    names = draw(st.lists(ids, min_size=2, max_size=6, unique=True))
    pressure, small = st.floats(1e5, 8e6), st.floats(0, 10)
    flows = series(st.floats(0, 100) | st.floats(0, 1e5).map("{!r} Nm³/h".format))
    extras = {"height": st.floats(-40, 40), "pressure_min": pressure, "x": st.floats(-1e9, 1e9)}
    kinds = {
        "pipes": {"length": st.floats(100, 1e6), "diameter": st.floats(0.05, 2)}
        | {"roughness": st.floats(1e-9, 1e-3), "loss_coefficient": small},
        "compressors": {"ratio": series(st.floats(1, 2)), "drive": st.tuples(small, small, small)}
        | {"power_max": st.floats(1, 1e8), "efficiency": st.floats(0.1, 1)},
        "valves": {"open": series(st.just(True))},
        "short_pipes": {},
        "check_valves": {},
        "control_valves": {"outlet_pressure": series(pressure)},
        "resistors": {"pressure_loss": st.floats(0, 1e5)},
    }
    tables = {"nodes": {names[0]: {"pressure": draw(series(pressure))}}}
    for index, name in enumerate(names[1:], start=1):
        kind = draw(st.sampled_from(list(kinds)))
        keys = draw(st.fixed_dictionaries(kinds[kind]))
        start = draw(st.sampled_from(names[:index]))
        tables.setdefault(kind, {})[name] = link(start, name, **keys)
        if node := draw(st.fixed_dictionaries({}, optional=extras | {"demand": flows})):
            tables["nodes"][name] = node
    if draw(st.booleans()):
        entry = {"name": draw(ids), "nodes": names[:1], "pressure": draw(st.floats(0, 1e4))}
        tables["uncertain"] = [
            entry | {"distribution": "triangular", "mode": draw(st.floats(0, 1))}
        ]
    if units := tables.get("compressors"):
        control = {"compressor": next(iter(units)), "times": [draw(st.floats(0, 1e5))]}
        control |= {"min": 1, "max": draw(st.floats(1, 3)), "max_rate": draw(st.floats(1e-9, 1))}
        tables["optimize"] = {"probability": draw(st.floats(0.01, 1)), "controls": [control]}
    gas = METERED | {
        "temperature": draw(st.floats(250, 350)),
        "norm_density": draw(st.floats(0.79, 0.81)),
    }
    return Case(title=draw(st.text(max_size=9)), horizon=draw(st.floats(0, 1e6)), gas=gas, **tables)
