"""Plots of results. Each function draws into `ax`, or into a new figure, and returns the axes."""

from gasjax.report.plots.grids import indicators, mesh, models, time_steps
from gasjax.report.plots.histories import (
    flows,
    linepack,
    power,
    pressures,
    quality,
    risk,
    shares,
    velocities,
    zones,
)
from gasjax.report.plots.machines import compressor_map
from gasjax.report.plots.maps import network
from gasjax.report.plots.meters import frictions, meters, readings
from gasjax.report.plots.planning import capacity, gains
from gasjax.report.plots.schedules import schedule
from gasjax.report.plots.statistics import density, sobol

__all__ = [
    "capacity",
    "compressor_map",
    "density",
    "flows",
    "frictions",
    "gains",
    "indicators",
    "linepack",
    "mesh",
    "meters",
    "models",
    "network",
    "power",
    "pressures",
    "quality",
    "readings",
    "risk",
    "schedule",
    "shares",
    "sobol",
    "time_steps",
    "velocities",
    "zones",
]
