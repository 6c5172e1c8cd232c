"""What holds on any network."""

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from .networks import BAR, link, network, pipe, ramp
from .runs import Sensitivity, run

quick = settings(
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def series(*values):
    value = st.sampled_from(values)
    return st.one_of(value, st.builds(lambda a, b: ramp((1, a), (2.5, b)), value, value))


LENGTHS = st.sampled_from([3e4, 1.0, 700.0, 1e5])
STATIONS = st.one_of(
    st.tuples(st.just(table), st.fixed_dictionaries(fields))
    for table, fields in [
        ("compressors", {"ratio": series(1.0, 1.1, 1.2)}),
        ("compressors", {"pressure_jump": series(0.0, 6 * BAR)}),
        ("compressors", {"outlet_pressure": series(55 * BAR, 65 * BAR)}),
        ("control_valves", {"outlet_pressure": series(50 * BAR, 57 * BAR, 70 * BAR)}),
        ("resistors", {"drag": st.just(50.0), "diameter": st.just(0.3)}),
        ("resistors", {"pressure_loss": st.just(BAR)}),
        ("short_pipes", {}),
        ("check_valves", {}),
    ]
)


@st.composite
def networks(draw):
    """The tables of a tree of pipes, behind a station or its twins, with pipes that close loops."""
    names = [f"n{k}" for k in range(draw(st.integers(2, 6)))]
    nodes = {"well": {"pressure": draw(series(60 * BAR, 54 * BAR))}, "inlet": {}}
    nodes |= {name: {"demand": draw(series(0.0, 2.0, 7.0))} for name in names}
    nodes["well"]["height"] = draw(st.sampled_from([0.0, 400.0]))
    pipes = {"feed": pipe("well", "inlet", 2e4, 0.7)}
    for k, name in enumerate(names[1:], start=1):
        pipes[f"to {name}"] = pipe(draw(st.sampled_from(names[:k])), name, draw(LENGTHS), 0.6)
    for k in range(draw(st.integers(0, 2))):
        pipes[f"loop {k}"] = pipe(*draw(st.permutations(names))[:2], draw(LENGTHS))
    table, fields = draw(STATIONS)
    units = {f"unit {k}": link("inlet", "n0", **fields) for k in range(draw(st.integers(1, 2)))}
    return {"nodes": nodes, "pipes": pipes, table: units}


@quick
@given(networks())
def test_mass_balances_and_gradients_are_finite(tables):
    case = network(**tables)
    assert run(case).imbalance() < 1e-6
    assert all(np.isfinite(slopes).all() for slopes in Sensitivity(case).gradient().values())


@quick
@given(networks(), st.randoms(use_true_random=False))
def test_names_order_and_the_direction_of_pipes_do_not_matter(tables, random):
    turned = {name for name in tables["pipes"] if random.random() < 0.5}

    def disguised(name, element):
        ends = [f"other {element[end]}" for end in ("from", "to") if end in element]
        return element | dict(zip(("from", "to"), ends[:: -1 if name in turned else 1]))  # noqa: B905

    other = {
        table: {
            f"other {name}": disguised(name, elements[name])
            for name in random.sample(list(elements), len(elements))
        }
        for table, elements in tables.items()
    }
    first, second = run(network(**tables)), run(network(**other))
    for name in tables["nodes"]:
        np.testing.assert_allclose(second.pressure[f"other {name}"], first.pressure[name], 1e-7)
    for name in tables["pipes"]:
        flow = -second.outflow[f"other {name}"] if name in turned else second.flow[f"other {name}"]
        np.testing.assert_allclose(flow, first.flow[name], atol=0.01)
