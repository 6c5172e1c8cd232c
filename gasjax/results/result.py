"""What all results share: a dataset with units and provenance, and a file that opens again."""

from __future__ import annotations

import datetime
import html
import json
import os
from collections.abc import Iterable
from importlib import metadata
from typing import Any, ClassVar, TypeVar

from gasjax import formats
from gasjax.deferred import pd, xr
from gasjax.formats.outputs import write_text
from gasjax.messages import log
from gasjax.network.case import Case
from gasjax.network.display import Display
from gasjax.results.geojson import Added, Properties, as_geojson, properties_in
from gasjax.results.saving import check_result, write_csv, write_dataset
from gasjax.results.start import broken_start
from gasjax.stochastic.sampling import CONFIDENCE

FORMAT = 2  # of the NetCDF files; `migrate` opens older ones


class Result:
    """The answer of a verb. `dataset` holds all of it; the other members are views of that."""

    case: Case
    dataset: xr.Dataset
    _verb: ClassVar[str]

    def __init_subclass__(cls, verb: str = "") -> None:
        cls._verb = verb

    def __init__(self, case: Case, dataset: xr.Dataset) -> None:
        self.case = case
        self.dataset = dataset

    @property
    def converged(self) -> bool:
        raise NotImplementedError

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know before acting on this result."""
        return tuple(json.loads(self.dataset.attrs["warnings"]))

    @property
    def options(self) -> dict[str, Any]:
        """The options that the verb was called with."""
        return json.loads(self.dataset.attrs["options"])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """The table that a `.csv` file holds."""
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write everything to NetCDF (`.nc`), which `load_result` opens, or a table to `.csv`.

        A `.geojson` has the network with what the result knows of each node and edge. Without
        `force`, it replaces only a result of gasjax's, and none that the case reads.
        """
        path = check_result(path, self.case, force)
        if path.suffix.lower() == ".csv":
            write_csv(path, self.to_frame())
        elif path.suffix.lower() == ".geojson":
            write_text(path, as_geojson(self.case, self._on_map(), self._added_to_map()))
        else:
            write_dataset(path, self.case, self.dataset)

    def _on_map(self) -> Properties:
        return properties_in(self.dataset)

    def _added_to_map(self) -> Iterable[Added]:
        return ()

    def _headline(self) -> str:
        raise NotImplementedError

    def _objective_text(self, value: float, error: float) -> str:
        return Display(self.case).objective.within(value, error)

    def __repr__(self) -> str:
        title = f" of {self.case.title!r}" if self.case.title else ""
        return f"<{type(self).__name__}{title}: {self._headline()}>"

    def _repr_html_(self) -> str:
        """A notebook shows the report, which only the package as a whole has."""
        import gasjax

        page = html.escape(gasjax.report_html(self))
        style = "width: 100%; height: 48rem; border: 0"
        sandbox = f'sandbox="allow-scripts" title="{html.escape(repr(self)[1:-1])}"'
        return f'<iframe {sandbox} style="{style}" srcdoc="{page}"></iframe>'


Kind = TypeVar("Kind", bound=Result)


def create(
    kind: type[Kind],
    case: Case,
    dataset: xr.Dataset,
    options: dict[str, Any],
    warnings: Iterable[str],
) -> Kind:
    """Stamp a new dataset with where it came from, and let its warnings be heard."""
    warnings = list(
        dict.fromkeys(filter(None, [broken_start(case, dataset), *case.notes, *warnings]))
    )
    for warning in warnings:
        log.warning(warning)
    versions = (f"{name} {metadata.version(name)}" for name in ("gasjax", "jax"))
    dataset.attrs.update(
        title=case.title or "",
        source=", ".join(versions),
        created=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        format=FORMAT,
        confidence=CONFIDENCE,
        verb=verb_of(kind),
        options=json.dumps({k: v for k, v in options.items() if v is not None}, default=repr),
        warnings=json.dumps(warnings),
    )
    return kind(case, dataset)


def verb_of(kind: type[Result]) -> str:
    """The command that gives such a result."""
    return kind._verb


def case_text(result: Result) -> str:
    """Its case as a file that needs no other."""
    return formats.dumps(result.case)
