"""The data model: a checked, immutable description of a network and its schedule, in SI."""

from gasjax.network.case import Case
from gasjax.network.elements import (
    Compressor,
    ControlValve,
    Edge,
    Node,
    Pipe,
    Resistor,
    ShortPipe,
    Valve,
)
from gasjax.network.gas import Gas, fluid
from gasjax.network.goals import Control, Objective, Optimization
from gasjax.network.series import Series, StepSeries
from gasjax.network.uncertainty import RandomInput, Uncertain

__all__ = [
    "Case",
    "Compressor",
    "Control",
    "ControlValve",
    "Edge",
    "Gas",
    "Node",
    "Objective",
    "Optimization",
    "Pipe",
    "RandomInput",
    "Resistor",
    "Series",
    "ShortPipe",
    "StepSeries",
    "Uncertain",
    "Valve",
    "fluid",
]
