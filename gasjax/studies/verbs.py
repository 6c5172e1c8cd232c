"""Imports every verb, so that `load_result` knows all kinds of result."""

from gasjax.studies.simulate import Simulation

__all__ = ["Simulation"]
