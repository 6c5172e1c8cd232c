"""The report: one page of HTML that holds its pictures."""

import base64
import io
import os
import re
import zipfile
from functools import partial
from importlib import resources
from typing import Any

import jinja2

from gasjax.network.case import EDGE_TABLES, Case
from gasjax.network.display import Display
from gasjax.report import figures, optimum, outages, tables
from gasjax.report.answer import Answer, Tone, answer
from gasjax.report.describe import peak_demand
from gasjax.report.plots import maps
from gasjax.report.plots.outages import MOST_BARS, endurance
from gasjax.report.views import View, view
from gasjax.report.words import counted, hours
from gasjax.results.optimum import Optimum
from gasjax.results.outages import Outages
from gasjax.results.result import Result, case_text
from gasjax.results.saving import check_report, write_page
from gasjax.schema.units import BAR

_PRINTED = 30_000  # characters; a longer case is only attached, and zipped
# A note on a sheet begins with its path, as the case names it. The reader gets only the name.
_FOLDERS = re.compile(r"""^([A-Za-z]:)?[^:"]*[/\\](?=[^:"/\\]+\.[A-Za-z]{3,4}[,: ])""")
_KINDS = {
    "simulate": "Simulation",
    "uq": "Risk study",
    "sweep": "Sweep",
    "optimize": "Optimisation",
    "outages": "Outages",
}


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    command: str | None = None,
    attach_case: bool = False,
    force: bool = False,
) -> None:
    """Write a result as one page of HTML that needs no other file and no network.

    Args:
        result: What any verb gave, or `load_result`.
        path: Ends in `.html`. The file is written whole or not at all.
        command: The command line that made the result, for the reader to repeat it.
        attach_case: Put the case into the page, with all its network, demands and histories.
        force: Replace any file, not only an earlier report.
    """
    write_page(check_report(path, result.case, force), render(result, command, attach_case))


def render(result: Result, command: str | None = None, attach_case: bool = False) -> str:
    sections, attributes = _sections(result), result.dataset.attrs
    kind = _KINDS[attributes["verb"]]
    template = jinja2.Template(
        resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return template.render(
        title=result.case.title or kind,
        kind=kind,
        network=_describe(result.case),
        converged=result.converged,
        optimised=isinstance(result, Optimum),
        **sections,
        warnings=[_FOLDERS.sub("", warning) for warning in result.warnings],
        command=command,
        options={name: repr(value) for name, value in result.options.items()},
        versions=attributes["source"],
        created=attributes["created"],
        case=_attachment(case_text(result)) if attach_case else None,
    )


def _sections(result: Result) -> dict[str, Any]:
    if isinstance(result, Outages):
        return _outages(result)
    if not isinstance(result, Optimum):
        seen = view(result)
        return {"answer": answer(seen), **_findings(seen)}
    studied = view(result) if result.study else None
    rest = _findings(studied) if studied else {}
    return {
        "answer": optimum.answer(result, studied),
        "overview": [*optimum.pictures(result, studied), *rest.get("overview", ())],
        "spread": rest.get("spread"),
        "tables": [*optimum.tables(result, studied), *rest.get("tables", ())],
        "accuracy": [*optimum.accuracy(result), *rest.get("accuracy", ())],
        "grid": None,
    }


def _outages(result: Outages) -> dict[str, Any]:
    case, shown, table = result.case, Display(result.case), result.table
    tone: Tone = "bad" if len(outages.harmful(result)) else "good"
    pictures = [
        figures.picture("The network.", partial(maps.network, case), maps.figure_size(case))
    ]
    if case.horizon:
        size = figures.WIDE[0], 1 + 0.25 * min(len(table), MOST_BARS)
        caption = "How long all limits hold after each failure."
        pictures.insert(0, figures.picture(caption, partial(endurance, result), size))
    columns = outages.columns(result, shown)
    by_gas = table[table["unserved_kg"] > 0].sort_values("unserved_kg", ascending=False)
    ranked = (
        tables.table("Failures, by the time until a limit breaks", table, columns),
        tables.table("Failures, by unserved gas", by_gas, columns),
    )
    error = shown.error(BAR * float(result.dataset["pressure_error"]))
    return {
        "answer": Answer(outages.verdict(result), tone, outages.sentences(result, shown)),
        "overview": pictures,
        "spread": None,
        "tables": [one for one in ranked if one.rows],
        "accuracy": [
            ("Tolerances", "met" if result.converged else "NOT met"),
            ("Largest error of a watched pressure", error),
        ],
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
    text = f"{', '.join(parts)}; {hours(case.horizon) if case.horizon else 'steady state'}"
    if (demand := peak_demand(case)) > 0:
        peak = Display(case).flow.text(demand)
        text += f"; a scheduled demand of {'up to ' * bool(case.horizon)}{peak}"
    return text


def _attachment(text: str) -> dict[str, Any]:
    name, content, short = "case.toml", text.encode(), len(text) <= _PRINTED
    if not short:
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(name, content)
        name, content = "case.zip", file.getvalue()
    source = f"data:application/octet-stream;base64,{base64.b64encode(content).decode()}"
    return {"name": name, "source": source, "text": text if short else None}
