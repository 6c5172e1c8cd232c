"""pandas and xarray, imported on first use.

They take a fifth of a short run, and only its result needs them. So they are imported while the
solver's programs load. A module that names them in annotations has to postpone those.
"""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["import_now", "pd", "xr"]


class _Deferred:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
else:
    pd, xr = _Deferred("pandas"), _Deferred("xarray")


def import_now() -> None:
    importlib.import_module("xarray")  # and with it pandas
