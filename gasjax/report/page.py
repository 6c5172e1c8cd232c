"""The report: one page of HTML that holds its pictures, its data and its scripts."""

import base64
import hashlib
import io
import os
import zipfile
from functools import partial
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2
from jinja2.utils import htmlsafe_json_dumps

from gasjax.network.case import EDGE_TABLES, Case
from gasjax.network.display import Display
from gasjax.report import (
    decision,
    explorer,
    figures,
    meters_page,
    optimum,
    outages,
    planning,
    schedule,
    tables,
)
from gasjax.report.describe import peak_demand, period
from gasjax.report.plots import maps
from gasjax.report.plots.outages import MOST_BARS, endurance
from gasjax.report.views import View
from gasjax.report.words import counted
from gasjax.results.estimate import Estimate
from gasjax.results.optimum import Optimum
from gasjax.results.outages import Outages
from gasjax.results.result import Result, case_text
from gasjax.results.saving import check_report, write_page
from gasjax.schema.units import BAR

_PRINTED = 30_000  # characters; a longer case is only attached, and zipped
_MOST_FAILURES = 200
_KINDS = {
    "simulate": "Simulation",
    "uq": "Risk study",
    "sweep": "Sweep",
    "optimize": "Optimisation",
    "outages": "Outages",
    "capacity": "Capacity",
    "compare": "Comparison",
    "estimate": "Estimate",
    "leaks": "Search for leaks",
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
    path = check_report(path, result.case, force)
    write_page(path, report_html(result, command=command, attach_case=attach_case))


def report_html(result: Result, *, command: str | None = None, attach_case: bool = False) -> str:
    """The text of the page that `write_report` writes. A notebook shows it for any result."""
    seen, attributes = decision.view_of(result), result.dataset.attrs
    has_day = not isinstance(result, planning.Planning)  # for the map that plays it
    kind, scripts = _KINDS[attributes["verb"]], _scripts() if has_day else []
    template = jinja2.Template(
        _text_of("page.html"),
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
        answer=decision.of(result, seen),
        **_sections(result, seen),
        explorer=has_day
        and htmlsafe_json_dumps(
            explorer.payload(result, seen), separators=(",", ":"), allow_nan=False
        ),
        of_mean_day=bool(seen and seen.random and seen.day is not None),
        style=_text_of("page.css"),
        scripts=scripts,
        hashes=[
            base64.b64encode(hashlib.sha256(one.encode()).digest()).decode() for one in scripts
        ],
        warnings=decision.warnings_of(result),
        command=command,
        options={name: repr(value) for name, value in result.options.items()},
        versions=attributes["source"],
        created=attributes["created"],
        optimised=isinstance(result, Optimum),
        case=_attachment(case_text(result)) if attach_case else None,
    )


def _text_of(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _scripts() -> list[str]:
    """BokehJS, from the installed package, whose Python takes long to import and is not needed."""
    folder = Path(metadata.distribution("bokeh").locate_file("bokeh/server/static/js"))  # type: ignore[arg-type]
    library = ((folder / f"{name}.min.js").read_text("utf-8") for name in ("bokeh", "bokeh-api"))
    return [*library, _text_of("explorer.js")]


def _sections(result: Result, seen: View | None) -> dict[str, Any]:
    """The `first` table stands before the map, since the reader acts on it."""
    found: dict[str, Any] = {
        name: [] for name in ("overview", "spread", "tables", "accuracy", "grid")
    }
    if isinstance(result, Estimate):
        return found | meters_page.sections(result)
    found |= {"first": None, **(_findings(seen) if seen else {})}
    if isinstance(result, planning.Planning):
        found |= planning.sections(result)
    if isinstance(result, Outages):
        found |= _outages(result)
    if isinstance(result, Optimum):
        found["first"] = schedule.by_time(result)
        found["overview"][:0] = optimum.pictures(result, seen)
        found["tables"][:0] = optimum.tables(result, seen)
        found["accuracy"][:0] = optimum.accuracy(result)
    return found


def _outages(result: Outages) -> dict[str, Any]:
    case, shown, table = result.case, Display(result.case), result.table
    network = figures.picture("The network.", partial(maps.network, case), maps.figure_size(case))
    pictures = [network._replace(is_map=True)]
    if case.horizon and table["time_to_act_s"].notna().any():
        size = figures.WIDE[0], 1 + 0.25 * min(len(table), MOST_BARS)
        caption = "How long all limits hold after each failure."
        pictures.insert(0, figures.picture(caption, partial(endurance, result), size))
    opens = partial(explorer.view_of_failure, result)
    ranked = partial(tables.table, columns=outages.columns(result, shown), opens=opens)
    by_gas = table[table["unserved_kg"] > 0].sort_values("unserved_kg", ascending=False)
    error = shown.error(BAR * float(result.dataset["pressure_error"]))
    return {
        "first": ranked("Failures, the least time to act first", table, most=_MOST_FAILURES),
        "overview": pictures,
        "tables": [ranked("Failures, by unserved gas", by_gas)] * bool(len(by_gas)),
        "accuracy": [
            ("Tolerances", "met" if result.converged else "NOT met"),
            ("Largest error of a watched pressure", error),
        ],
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
    text = f"{', '.join(parts)}; {period(case)}"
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
