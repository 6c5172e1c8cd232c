"""Where a result goes: standard output, a file, a report, a table, a case file."""

import dataclasses
import json
import re
import shlex
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import typer

import gasjax
from gasjax.cli.options import number_or_text
from gasjax.cli.process import Exit, tell
from gasjax.errors import InputError

Task = tuple[Path | None, Callable[[Path], object]]  # what to do with an output, if it was named


@dataclasses.dataclass(frozen=True)
class Output:
    as_json: bool
    out: Path | None
    report: Path | None
    attach_case: bool
    force: bool
    table: Path | None = None
    every: str | None = None
    save: Path | None = None
    command: str = "optimize"  # that writes it
    onward: Path | None = None

    def checked(self, source: str, *others: Path | None) -> "gasjax.Case":
        """Load the case, and refuse the places that cannot take its results before any work."""
        self.check(case := gasjax.load(source), list(filter(None, others)))
        return case

    def check(self, case: "gasjax.Case", others: Sequence[Path] = ()) -> None:
        from gasjax.formats.case.editor import check_rewrite
        from gasjax.results.saving import check_report, check_result, check_table

        if self.attach_case and not self.report:
            raise InputError("--attach-case: puts the case into a report; add --report FILE.html.")
        if self.every and not self.table:
            raise InputError("--every: spaces the rows of a table; add --table FILE.xlsx.")
        if self.table:
            from gasjax.report.hourly import row_times

            row_times(case, self._every)
        for pair in (("out", "table"), ("save", "onward")):
            first, second = (getattr(self, name) for name in pair)
            if first and second and first.resolve() == second.resolve():
                flags = "--{} and --{}".format(*pair)
                raise InputError(f"{flags}: both name one file; give each its own.")
        _attempt(
            (self.out, lambda path: check_result(path, case, self.force, others)),
            (self.report, lambda path: check_report(path, case, self.force)),
            (self.table, lambda path: check_table(path, case, self.force, others)),
            (self.save, lambda path: check_rewrite(path, case, self.force, self.command)),
            (self.onward, lambda path: check_rewrite(path, case, self.force, "onward")),
        )

    def deliver(self, result: Any) -> None:
        """Neither a file that cannot be written nor a reader that has left costs the others."""
        try:
            self._print(result)
        finally:
            self.write(result, shlex.join(["gasjax", *_without_places(sys.argv[1:])]))

    def write(self, result: Any, command: str | None) -> None:
        force = self.force
        page: dict[str, Any] = {"command": command, "attach_case": self.attach_case}
        _attempt(
            (self.out, lambda path: result.save(path, force=force)),
            (self.save, lambda path: result.save_case(path, force=force)),
            (self.onward, lambda path: result.save_onward(path, force=force)),
            (
                self.table,
                lambda path: gasjax.write_table(result, path, every=self._every, force=force),
            ),
            (self.report, lambda path: gasjax.write_report(result, path, **page, force=force)),
        )

    def finish(self, result: Any) -> None:
        self.deliver(result)
        if not result.converged:
            raise typer.Exit(Exit.NOT_CONVERGED)

    def sparing(self) -> "Output":
        """For a run that has failed, which replaces no file."""
        names = "out", "report", "table", "save", "onward"
        kept: dict[str, Any] = {name: _unless_present(getattr(self, name)) for name in names}
        return dataclasses.replace(self, **kept)

    @property
    def _every(self) -> str:
        if isinstance(number_or_text(every := self.every or "1 h"), float):
            raise InputError(f"--every: {every} has no unit. Write it like {every}min or {every}h.")
        return every

    def _print(self, result: Any) -> None:
        if self.as_json:
            print_json(result.to_dict())
        else:
            from gasjax.report import terminal

            terminal.show(terminal.summary(result))


def _attempt(*tasks: Task) -> None:
    """Do each, and then report all that failed."""
    from gasjax.schema.faults import refuse

    faults = []
    for path, task in tasks:
        try:
            if path:
                task(path)
        except InputError as error:
            faults.append(str(error))
    refuse(faults)


def _unless_present(path: Path | None) -> Path | None:
    if path and path.exists():
        tell("warning", f"{path} is kept as it is, since this run has not succeeded.")
        return None
    return path


def _without_places(arguments: Sequence[str]) -> Iterable[str]:
    """A report is mailed, so it names no folder of this machine and no scheduler."""
    words = iter(arguments)
    for word in words:
        if word == "--scheduler":
            next(words)
        elif not word.startswith("--scheduler="):
            yield re.sub(r"^(--[\w-]+=)?.*[/\\]", r"\1", word, flags=re.DOTALL)


def print_json(content: dict[str, Any]) -> None:
    # JSON has no NaN and no infinity; what is not known is null.
    strict = json.loads(json.dumps(content), parse_constant=lambda _: None)
    print(json.dumps(strict, indent=2), flush=True)
