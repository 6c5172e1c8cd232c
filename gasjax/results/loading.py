"""Opening a saved result."""

import os
from pathlib import Path

from gasjax.errors import InputError
from gasjax.results.capacity import Capacity
from gasjax.results.comparison import Comparison
from gasjax.results.estimate import Estimate, Leaks
from gasjax.results.migrate import migrate
from gasjax.results.optimum import Optimum
from gasjax.results.outages import Outages
from gasjax.results.result import FORMAT, Result, verb_of
from gasjax.results.saving import is_result
from gasjax.results.simulation import Simulation
from gasjax.results.study import Study
from gasjax.results.sweep import Sweep
from gasjax.schema.netcdf import open_netcdf

IN_MEMORY = 2**24  # [B] beyond which the samples of a sweep stay on disk until they are indexed
_KINDS: dict[str, type[Result]] = {
    verb_of(kind): kind
    for kind in (Simulation, Study, Sweep, Optimum, Outages, Capacity, Comparison, Estimate, Leaks)
}


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a result that was saved as NetCDF, with its case and any surrogate."""
    with open_netcdf(Path(path)) as dataset:
        if "sample" not in dataset.dims or dataset.nbytes <= IN_MEMORY:
            dataset.load()
    if not is_result(dataset):
        raise InputError(f"{path}: this is not a result of gasjax. Open it with xarray.")
    if dataset.attrs["format"] not in (1, FORMAT) or dataset.attrs["verb"] not in _KINDS:
        raise InputError(f"{path}: a newer gasjax wrote this file. Upgrade to open it.")
    return _KINDS[dataset.attrs["verb"]](*migrate(dataset))
