"""Where a result goes: standard output, a file, a report."""

import dataclasses
import json
import re
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from gasjax.cli.process import Exit, tell
from gasjax.errors import InputError


@dataclasses.dataclass(frozen=True)
class Output:
    as_json: bool
    out: Path | None = None
    report: Path | None = None

    def check(self, case: str, *others: Path | None) -> None:
        """Refuse what cannot be written, or would overwrite an input, before the work is done."""
        from gasjax.results.result import check_output

        for path, suffixes in ((self.out, (".nc", ".csv")), (self.report, (".html", ".htm"))):
            if path and check_output(path, suffixes).exists():
                inputs = (one for one in (*_named_in(case), *others) if one and one.exists())
                if any(map(path.samefile, inputs)):
                    raise InputError(f"{path}: is an input of this run. Choose another name.")

    def deliver(self, result: Any) -> None:
        """Neither a file that cannot be written nor a reader that has left costs the other."""
        try:
            self._print(result)
        finally:
            self._write(result)

    def sparing(self) -> "Output":
        """For a run that has failed, which replaces no file."""
        return Output(self.as_json, unless_present(self.out), unless_present(self.report))

    def _print(self, result: Any) -> None:
        if self.as_json:
            print_json(result.to_dict())
        else:
            from gasjax.report import terminal

            terminal.show(terminal.summary(result))

    def _write(self, result: Any) -> None:
        if self.out:
            result.save(self.out)
        if self.report:
            from gasjax.report.page import write_report

            write_report(result, self.report, command=shlex.join(["gasjax", *sys.argv[1:]]))

    def finish(self, result: Any) -> None:
        self.deliver(result)
        if not result.converged:
            raise typer.Exit(Exit.NOT_CONVERGED)


def unless_present(path: Path | None) -> Path | None:
    if path and path.exists():
        tell("warning", f"{path} is kept as it is, since this run has not succeeded.")
        return None
    return path


def _named_in(case: str) -> Iterator[Path]:
    """The tables that a case file may read."""
    from gasjax.formats import load
    from gasjax.formats.files import locate
    from gasjax.network.case import origin_of

    if origin := origin_of(load(case)):
        for _, name in re.findall(r"""\bfile\s*=\s*(["'])(.+?)\1""", origin.text):
            yield locate(name, origin.folder)


def print_json(content: dict[str, Any]) -> None:
    # JSON has no NaN and no infinity; what is not known is null.
    strict = json.loads(json.dumps(content), parse_constant=lambda _: None)
    print(json.dumps(strict, indent=2), flush=True)
