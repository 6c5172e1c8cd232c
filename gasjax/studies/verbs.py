"""Imports every verb, so that `load_result` knows all kinds of result."""

from gasjax.studies.optimum import Optimum
from gasjax.studies.simulate import Simulation
from gasjax.studies.study import Study
from gasjax.studies.sweeping.result import Sweep

__all__ = ["Optimum", "Simulation", "Study", "Sweep"]
