"""GasLib-11: the error of the mean with one, two and three levels. The paper needs 25 points."""

from experiments.levels import error_against_tolerance
from experiments.page import Page


def run(page: Page, short: bool) -> None:
    tolerances = [1e-5] if short else [1e-6, 5e-7, 2.5e-7]
    error_against_tolerance(page, "gaslib11", tolerances, levels=[0, 1, 2])
