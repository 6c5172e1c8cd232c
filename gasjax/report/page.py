"""The report: one page of HTML that holds its pictures and its case."""

import base64
import io
import os
import zipfile
from importlib import resources
from typing import Any

import jinja2

from gasjax.network.case import EDGE_TABLES, Case
from gasjax.report import figures, optimum, tables
from gasjax.report.answer import answer
from gasjax.report.views import View, view
from gasjax.report.words import counted, hours
from gasjax.studies.optimum import Optimum
from gasjax.studies.result import Result, check_output, write_page

SUFFIXES = (".html", ".htm")
_PRINTED = 30_000  # characters; a longer case is only attached, and zipped
_KINDS = {
    "simulate": "Simulation",
    "uq": "Risk study",
    "sweep": "Sweep",
    "optimize": "Optimisation",
}


def write(result: Result, path: str | os.PathLike[str], command: str | None) -> None:
    write_page(check_output(path, SUFFIXES), render(result, command))


def render(result: Result, command: str | None) -> str:
    sections, attributes = _sections(result), result.dataset.attrs
    template = jinja2.Template(
        resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return template.render(
        title=result.case.title or _KINDS[result._verb],
        kind=_KINDS[result._verb],
        network=_describe(result.case),
        converged=result.converged,  # type: ignore[attr-defined]
        optimised=isinstance(result, Optimum),
        **sections,
        warnings=result.warnings,
        command=command,
        options={name: repr(value) for name, value in result.options.items()},
        versions=attributes["source"],
        created=attributes["created"],
        case=_attachment(result._case_text()),
    )


def _sections(result: Result) -> dict[str, Any]:
    if not isinstance(result, Optimum):
        seen = view(result)
        return {"answer": answer(seen), **_findings(seen)}
    studied = view(result) if result.study else None
    rest = _findings(studied) if studied else {}
    return {
        "answer": optimum.answer(result, studied),
        "overview": [*optimum.pictures(result, studied), *rest.get("overview", ())],
        "spread": rest.get("spread"),
        "tables": [*optimum.tables(result), *rest.get("tables", ())],
        "accuracy": [*optimum.accuracy(result), *rest.get("accuracy", ())],
        "grid": None,
    }


def _findings(seen: View) -> dict[str, list[Any]]:
    return {
        "overview": list(figures.overview(seen)),
        "spread": list(figures.spread(seen)),
        "tables": list(tables.tables(seen)),
        "accuracy": list(tables.accuracy(seen)),
        "grid": list(figures.grid(seen)),
    }


def _describe(case: Case) -> str:
    counts = {name: len(getattr(case, name)) for name in ("nodes", *EDGE_TABLES, "inputs")}
    parts = [
        counted(count, name[:-1].replace("_", " ").replace("input", "random input"))
        for name, count in counts.items()
        if count
    ]
    return f"{', '.join(parts)}; {hours(case.horizon) if case.horizon else 'steady state'}"


def _attachment(text: str) -> dict[str, Any]:
    name, content, short = "case.toml", text.encode(), len(text) <= _PRINTED
    if not short:
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(name, content)
        name, content = "case.zip", file.getvalue()
    source = f"data:application/octet-stream;base64,{base64.b64encode(content).decode()}"
    return {"name": name, "source": source, "text": text if short else None}
