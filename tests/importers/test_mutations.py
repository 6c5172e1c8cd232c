"""A damaged source ends in a case or in an InputError."""

import contextlib
import os
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gasjax.errors import InputError
from gasjax.formats.importers.convert import init
from tests.importers import samples
from tests.importers.test_init import SOURCES

EXAMPLES = int(os.environ.get("GASJAX_MUTATIONS", "100"))
TOKEN = re.compile(r"[\w.+-]+|\S")
WORDS = "0 1 2 3 5 7 -1 0.5 1e-300 1e100 1e308 -1e15 1e999 NaN null true [] {} [[1]] x ' \" ; % ] ,"
INSERTS = st.sampled_from([*WORDS.split(), "", "\n", "9" * 400, "\\ud800", "\x1b"])
EDITS = st.lists(
    st.tuples(st.integers(0, 9), st.randoms(use_true_random=True), INSERTS), max_size=3
)


def every_pandapipes_element():
    tables, link = samples.pandapipes(), {"from_junction": 5, "to_junction": 9}
    tables["junction"] |= {n: tables["junction"][5] | {"height_m": 2.0 * n} for n in (1, 2, 9)}
    control = {"from_junction": 9, "to_junction": 1, "controlled_junction": 1}
    tables |= {
        "valve": {0: {"junction": 3, "element": 1, "et": "pi", "opened": True}},
        "compressor": {0: link | {"pressure_ratio": 1.5}},
        "press_control": {0: control | {"controlled_p_bar": 2}},
        "flow_control": {0: link | {"controlled_mdot_kg_per_s": 0.01}},
        "pump": {0: {"from_junction": 3, "to_junction": 2, "std_type": "P"}},
        "res_pipe": {0: {"v": 1}},
    }
    more = {"user_pf_options": {"mode": "all"}, "std_types": samples.pump_types(P=[-0.1, 2])}
    return {"v.json": samples.pandapipes_json(tables, name="n", **more)}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "source", ["gaslib", "trr154", "morgen", "matgas", "gastransim", "pandapipes"]
)
@settings(max_examples=EXAMPLES, derandomize=True, deadline=None, database=None)
@given(edits=EDITS)
def test_mutated_input_ends_in_a_case_or_a_message(tmp_path_factory, source, edits):
    folder = tmp_path_factory.getbasetemp() / f"mutated-{source}"
    folder.mkdir(exist_ok=True)
    files = every_pandapipes_element() if source == "pandapipes" else SOURCES[source]
    paths = samples.write(folder, files)
    for choice, random, insert in edits:
        path = paths[choice % len(paths)]
        text = path.read_text(encoding="utf-8")
        tokens = list(TOKEN.finditer(text))
        # Damage to a number gets past the parser, and so further in.
        numbers = [token for token in tokens if token[0][-1].isdigit()]
        start, end = random.choice(numbers if choice < 7 else tokens).span()
        path.write_text(text[:start] + insert + text[end:], encoding="utf-8")
    with contextlib.suppress(InputError) if edits else contextlib.nullcontext():
        assert init(paths, folder / "case.toml", force=True).case.nodes
