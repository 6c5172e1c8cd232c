"""Print the lowest versions that pyproject.toml allows, as constraints for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["dask"], *extras["gis"]):
    if not (floor := re.match(r"([\w-]+)>=([\d.]+)", requirement)):
        raise SystemExit(f"pyproject.toml: give {requirement} a lowest version")
    print(f"{floor[1]}=={floor[2]}")
