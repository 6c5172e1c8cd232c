"""Which tool wrote the files that a user names."""

import dataclasses
import os
import re
from pathlib import Path

from gasjax.errors import InputError
from gasjax.formats.case.reader import EXAMPLES
from gasjax.formats.files import read_bytes
from gasjax.formats.importers import (
    gaslib,
    gastransim,
    matgas,
    morgen,
    morgen_file,
    pandapipes,
    trr154,
)
from gasjax.formats.importers.draft import Draft
from gasjax.formats.importers.records import read_json
from gasjax.formats.importers.register.hints import LAYERS, TABLES, Hints
from gasjax.schema import units
from gasjax.schema.faults import about, listed, quoted, suggestion
from gasjax.schema.values import Quantity

SUFFIXES = (".net", ".scn", ".cs", ".cdf", ".json", ".m", ".ini", *TABLES, *LAYERS)
_LAYER = re.compile(rb'"type"\s*:\s*"FeatureCollection"')
_CHOICES = (
    "name a GasLib .net (and its .scn or a .json of TRR 154, and its .cs), "
    "a morgen .net (and its .ini), a pandapipes .json, a matgas .m (and its .csv), "
    "a GasTranSim folder, tables (.csv, .xlsx) or layers (.geojson, .gpkg, .shp) of pipes, "
    f"or one of the examples {listed(EXAMPLES)}"
)


def is_source(path: Path) -> bool:
    """Whether a file, or a folder with a network in it, goes by this name."""
    return path.is_file() or (path / "network.json").is_file()


def read(paths: list[Path], hints: Hints = Hints()) -> Draft:  # noqa: B008
    """Read the files of one network, in any order."""
    if not paths:
        raise InputError(f"there is nothing to import; {_CHOICES}")
    files: dict[str, list[Path]] = {}
    for path in paths:
        files.setdefault(_kind(path), []).append(path)

    if files.keys() <= {*TABLES, *LAYERS}:
        from gasjax.formats.importers.register import reader  # and with it the libraries of GIS

        return reader.read(paths, hints)
    if len(paths) == 1 and ".json" in files and pandapipes.is_net(content := read_json(paths[0])):
        others = {key: value for key, value in hints.defaults.items() if key != "step"}
        if dataclasses.replace(hints, defaults=others) == Hints():
            return pandapipes.read(paths[0], content, _step_of(hints))
    if hints != Hints():
        raise InputError(
            f"{paths[0]}: is no table or layer, so it takes none of --column, --where, --default, "
            "--snap, --crs, --decimal and --encoding; drop that"
        )

    def one(kind: str) -> Path | None:
        if len(files.get(kind, ())) > 1:
            raise InputError(f"a case takes one {kind}; choose from {_names(files[kind])}")
        return files[kind][0] if kind in files else None

    if network := one(".net"):
        if morgen_file.is_network(network):
            if files.keys() <= {".net", ".ini"}:
                return morgen.read(network, one(".ini"))
        elif files.keys() <= {".net", ".scn", ".json", ".cs", ".cdf"}:
            return gaslib.read(network, *map(one, (".scn", ".json", ".cs", ".cdf")))
        elif ".ini" in files:
            raise InputError(
                f"{network}: is not a network of morgen, with lines such as "
                f'"P,1,2,5000,0.5,0,0.0001", so it takes no .ini; {_CHOICES}'
            )
    if (network := one(".m")) and files.keys() <= {".m", ".csv"}:
        return matgas.read(network, one(".csv"))
    if files.keys() <= {"folder", ".json"}:
        if len(paths) == 1 and ".json" in files:
            content = read_json(paths[0])
            if trr154.is_boundary(content) and not gastransim.role(paths[0]):
                raise InputError(f"{paths[0]}: holds boundary data only; name its GasLib .net too")
            if not gastransim.role(paths[0]):
                return pandapipes.read(paths[0], content)
        folder = one("folder")
        if folder and not is_source(folder):
            raise InputError(f'{folder}: has no "network.json" of GasTranSim; {_CHOICES}')
        return gastransim.read(folder, files.get(".json", []))
    raise InputError(f"cannot make one network of {_names(paths)}; {_CHOICES}")


def _step_of(hints: Hints) -> float | None:
    """Of the profiles of pandapipes' controllers [s]."""
    with about("--default step"):
        step = hints.defaults.get("step")
        return None if step is None else Quantity(units.TIME, above=0, most=1e9).read(step, False)


def _kind(path: Path) -> str:
    # Unlike those of pathlib, these tests never raise.
    if os.path.isdir(path):  # noqa: PTH112
        return "folder"
    if not path.suffix and not os.path.lexists(path):
        hint = suggestion(path.name, EXAMPLES) or f"; {_CHOICES}"
        raise InputError(f"{quoted(str(path))} is no file, folder or built-in example{hint}")
    content = read_bytes(path)
    if path.suffix.lower() in (".bcd", ".state"):
        raise InputError(
            f"{path}: TRR 154's own XML is not read; import the .net alone, and give the case "
            "these data as a sheet"
        )
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: is not a kind of file that gasjax imports; {_CHOICES}")
    is_layer = path.suffix.lower() == ".json" and _LAYER.search(content[: 2**12])
    return ".geojson" if is_layer else path.suffix.lower()


def _names(paths: list[Path]) -> str:
    return listed(path.name for path in paths)
