"""GasLib-40: the error of the mean with one, two and three levels. The paper needs 17 points."""

from experiments.levels import error_against_tolerance
from experiments.page import Page


def run(page: Page, short: bool) -> None:
    tolerances = [5e-4] if short else [5e-4, 2.5e-4, 1e-4, 5e-5, 2.5e-5, 1e-5]
    error_against_tolerance(page, "gaslib40", tolerances, levels=[0, 1] if short else [0, 1, 2])
