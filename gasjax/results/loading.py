"""Opening a saved result."""

import os
from pathlib import Path

from gasjax import formats
from gasjax.deferred import xr
from gasjax.errors import InputError
from gasjax.results.optimum import Optimum
from gasjax.results.outages import Outages
from gasjax.results.result import FORMAT, Result, verb_of
from gasjax.results.simulation import Simulation
from gasjax.results.study import Study
from gasjax.results.sweep import Sweep

IN_MEMORY = 2**24  # [B] beyond which the samples of a sweep stay on disk until they are indexed
_KINDS: dict[str, type[Result]] = {
    verb_of(kind): kind for kind in (Simulation, Study, Sweep, Optimum, Outages)
}


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a result that was saved as NetCDF, with its case and any surrogate."""
    try:
        with xr.open_dataset(Path(path), engine="h5netcdf", decode_timedelta=False) as dataset:
            if "sample" not in dataset.dims or dataset.nbytes <= IN_MEMORY:
                dataset.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        reason = "it is not a whole NetCDF file" if Path(path).exists() else "there is no such file"
        raise InputError(f"{path}: {reason}. Give a file that gasjax saved as .nc.") from error
    if "case" not in dataset or "format" not in dataset.attrs or "verb" not in dataset.attrs:
        raise InputError(f"{path}: this is not a result of gasjax. Open it with xarray.")
    if dataset.attrs["format"] != FORMAT or dataset.attrs["verb"] not in _KINDS:
        raise InputError(f"{path}: a newer gasjax wrote this file. Upgrade to open it.")
    case = formats.loads(dataset["case"].item())
    return _KINDS[dataset.attrs["verb"]](case, dataset.drop_vars("case"))
