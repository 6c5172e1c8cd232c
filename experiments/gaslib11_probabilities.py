"""GasLib-11: the probabilities that the exits leave 43 to 63 bar."""

import gasjax
from experiments.page import Page, require

# The paper's figure, and that of an independent solver (± 0.005).
_EXPECTED = {
    ("exit01", "below"): ("0.30", 0.319),
    ("exit02", "above"): ("0.33", 0.304),
    ("exit03", "above"): ("0.33", 0.304),
    ("any", "limit"): ("", 0.699),
}


def run(page: Page, short: bool) -> None:
    study = gasjax.quantify("gaslib11", tol=1e-5 if short else 1e-6)
    found = study.violation | {"any": {"limit": study.joint_violation}}
    rows = []
    for (id, side), (paper, independent) in _EXPECTED.items():
        own = found[id][side]
        require(abs(own - independent) < 0.015, f"P({id} {side}) is near {independent}")
        rows.append({"": f"{id} {side}", "gasjax": f"{own:.3f}", "independent": independent})
        rows[-1]["paper"] = paper
    page.table(rows)
    with page.figure() as ax:
        ax.figure.set_size_inches(8, 3.6)
        gasjax.plot.pressures(study, ["exit01", "exit02"], ax=ax)
