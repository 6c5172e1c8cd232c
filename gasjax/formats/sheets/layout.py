"""The role of each column, from the case's keys, the headings and the cells."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.formats.sheets import words
from gasjax.formats.sheets.cells import as_text
from gasjax.formats.sheets.sheet import Sheet
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.unit_phrases import is_unit
from gasjax.schema.units import CALORIFIC_VALUE, Kind

Columns = list[int]


class Layout(NamedTuple):
    sheet: Sheet
    values: Columns  # only one, with one row per reading
    titles: list[str]  # and whatever else speaks of all values
    labels: list[str]  # the headings of the columns without values
    time: Columns
    until: Columns  # if each row says when it ends
    ids: Columns  # one, with one row per reading
    rows: dict[str, np.ndarray]  # of each id
    units: Columns
    qualities: Columns

    def locate(self, name: str, kind: Kind | None) -> tuple[int, np.ndarray]:
        """The column and the rows of a series."""
        if not self.ids:
            return self.sheet.find(name, kind), np.arange(len(self.sheet))
        alike = [id for id in self.rows if id.casefold() == name.casefold()]
        if own := [id for id in alike if id not in self.sheet.ids - {name}] or alike:
            return self.values[0], np.sort(np.concatenate([self.rows[id] for id in own]))
        raise InputError(f'has no rows for {quoted(name)}; name a "column" of {listed(self.rows)}')

    def beside(self, columns: Columns, column: int) -> Columns:
        """Of several columns of units or qualities among values, each is for those on its left."""
        if len(columns) < 2 or not any(self.values[:1] < [c] < self.values[-1:] for c in columns):
            return columns
        following = min((c for c in self.values if c > column), default=np.inf)
        return [c for c in columns if c < self.values[0] or column < c < following]

    def nodes(self, ids: set[str], chosen: Any, key: str) -> list[str]:
        """The nodes that it has data for, or those `chosen` by `key`."""
        known = {id.casefold(): id for id in ids}
        names = self.rows or [self.sheet.headings[c].name for c in self.values]
        names = [*map(str, chosen)] if chosen and isinstance(chosen, list | tuple) else names
        if unknown := [name for name in names if name.casefold() not in {*known, *words.TOTAL}]:
            example = f'demand = {{ file = "...", column = "{unknown[0]}" }}'
            own = f"give each node its own, as in {example}"
            remedy = f'list those to take as "{key}"' if len(unknown) < len(names) else own
            hint = suggestion(unknown[0], ids) or f"; {remedy}"
            raise InputError(f"{listed(unknown)} is no node{hint}")
        if not names:
            raise InputError("has no numbers under the id of a node")
        found = (name if name in ids else known.get(name.casefold()) for name in names)
        return [id for id in dict.fromkeys(found) if id]


def layout_of(sheet: Sheet, quantity: str, timed: bool = True) -> Layout:
    """Each role takes its columns from those that are still `free`."""
    keys, kinds = sheet.keys, list(map(sheet.kind, sheet.columns))
    is_long = keys.node_column or keys.value_column
    named = [] if is_long else [c for c in sheet.columns if sheet.names & sheet.spellings[c]]
    free = [column for column in sheet.columns if column not in named]
    time, until, free = _time_columns(sheet, free, kinds, needed=timed or not named)
    qualities = [column for column in free if _holds_qualities(sheet, column)]
    if keys.good is not None and not qualities:
        raise InputError('has no column of qualities, headed "Status" or the like; drop "good"')
    texts = [column for column in free if not kinds[column] and column not in qualities]
    for column in sheet.headed(texts, words.DIRECTION):
        if len(sheet.distinct(column)[0]) > 1:
            raise InputError(f"has several directions; {sheet.choice(column, -1)}")
    ids = [] if named else _ids(sheet, texts, sheet.headed(free, words.NODE))
    units = [column for column in free if column not in ids and _holds_units(sheet, column)]
    others = ids + units + qualities + sheet.headed(free, words.REMARK)
    values = [c for c in free if kinds[c] == "number" and sheet.title(c) and c not in others]
    if ids:
        values = [c for c in values if not _describes(sheet, c, ids[0])] or values
        likely = sheet.headed(values, {quantity}) or sheet.headed(values, {"value", "wert"})
        chosen = [sheet.find(keys.value_column)] if keys.value_column else likely or values
        values = _one(sheet, chosen, "value")
    values = sorted(values + named)
    titles = sheet.titles + [" ".join(sheet.headings[column][1:]) for column in time]
    labels = [sheet.headings[column].name for column in sheet.columns if column not in named]
    rows = _rows_by_id(sheet, ids[0]) if ids else {}
    return Layout(sheet, values, titles, labels, time, until, ids, rows, units, qualities)


def _rows_by_id(sheet: Sheet, column: int) -> dict[str, np.ndarray]:
    if (empty := sheet.among(column, {""})).any():
        raise InputError(f"{sheet.place(empty.argmax())}: has no id; fill it in")
    names, codes = sheet.distinct(column)
    return {names[code]: rows for code, rows in pd.Series(codes).groupby(codes).indices.items()}


def _describes(sheet: Sheet, column: int, ids: int) -> bool:
    """The gas, as a calorific value does; or the place, as a "Loc" beside a "Loc Name"."""
    if not sheet.headed([column], words.NODE) or sheet.headed([column], words.VALUE):
        return is_unit(sheet.headings[column].unit, CALORIFIC_VALUE)
    return np.array_equal(sheet.distinct(column)[1], sheet.distinct(ids)[1])


def _time_columns(sheet: Sheet, free: Columns, kinds: list[str], needed: bool) -> list[Columns]:
    """Those of the rows' times, those of their ends, and those that hold no times at all."""
    chosen = [sheet.find(sheet.keys.time_column)] if sheet.keys.time_column else []
    until = [sheet.find(end)] if (end := getattr(sheet.keys, "end_column", None)) else []
    free = [column for column in free if column not in until]
    timely = sorted({*chosen, *(c for c in free if _holds_times(sheet, c, kinds[c]))})
    if not needed:
        return [[], [], [column for column in free if column not in timely]]
    timely = timely or [column for column in free if sheet.title(column)][:1]
    ends = sheet.headed(timely, words.TO)
    begins = [column for column in timely if column not in ends]
    only_days = {kinds[c] for c in begins} <= {"date"} - {kinds[c] for c in ends}
    if only_days and not sheet.headed(begins, words.FROM):  # as a date and an "Hour ending" are
        begins, ends = timely, []
    time = _moment(sheet, begins, kinds, chosen)
    if not until and (ends := [column for column in ends if column > time[0]][: len(time)]):
        until = _moment(sheet, ends, kinds, chosen)
    return [time, until, [column for column in free if column not in timely]]


def _holds_times(sheet: Sheet, column: int, kind: str) -> bool:
    own = words.words(sheet.headings[column].name)
    if kind == "number" or as_text(sheet.cells[0, column]).isdigit():
        return bool(own & words.TIME and not own & words.VALUE)
    return bool(kind and not own & words.REMARK)


def _moment(sheet: Sheet, columns: Columns, kinds: list[str], chosen: Columns) -> Columns:
    """One of these columns, or a date with its time of day."""

    def holding(kind: str) -> Columns:
        own = [column for column in columns if kinds[column] == kind]
        return [c for c in chosen if c in own] or sheet.headed(own, words.FROM) or own

    stamps, dates, own = holding("stamp"), holding("date"), [c for c in chosen if c in columns]
    hours = holding("clock") or sheet.headed(holding("number"), words.COUNTED)
    hours = hours or [c for c in own if max(map(len, sheet.distinct(c)[0])) < 6]
    if dates and hours and (own in (dates, hours) or not (own or stamps)):
        return _one(sheet, dates, "time") + _one(sheet, hours, "time")
    rivals = dates if stamps and not sheet.headed(stamps, words.TIME) else []
    return _one(sheet, own or stamps + rivals or holding("clock") or columns, "time")


def _ids(sheet: Sheet, texts: Columns, named: Columns) -> Columns:
    """The column that names the most nodes, or else one headed so."""
    if sheet.keys.node_column:
        return [sheet.find(sheet.keys.node_column)]
    ids = {c: sheet.names & {*map(str.casefold, sheet.distinct(c)[0])} for c in named + texts}
    if any(ids.values()):
        return [max(ids, key=lambda c: len(ids[c]))]
    found = [column for column in named if column in texts]
    return _one(sheet, found, "node") if found or sheet.keys.value_column else []


def _holds_qualities(sheet: Sheet, column: int) -> bool:
    """By its heading, unless it measures a gas's quality, or by a cell such as "Good"."""
    if _is_lone_tag(sheet, column):
        return False
    if sheet.headed([column], words.QUALITY) and sheet.title(column) != sheet.keys.value_column:
        texts = sheet.distinct(column)[0]
        return not any(re.fullmatch(r"\d+[.,]0*[1-9]\d*", text) for text in texts)
    if sheet.kind(column) or sheet.headed([column], words.REMARK | words.NODE):
        return False
    return bool(sheet.among(column, words.GOOD - words.NO_READING - sheet.names).any())


def _is_lone_tag(sheet: Sheet, column: int) -> bool:
    """As "XV12.STATUS" is the state of a valve, where no other heading begins with "XV12"."""
    stem = sheet.title(column).rpartition(".")[0]
    others = (sheet.title(other) for other in sheet.columns if other != column)
    return bool(re.search(r"\d", stem)) and not any(one.startswith(stem) for one in others)


def _holds_units(sheet: Sheet, column: int) -> bool:
    is_named = sheet.title(column).lower() in words.UNIT
    return is_named or all(t[1:] and is_unit(t) for t in map(as_text, sheet.cells[:9, column]))


def _one(sheet: Sheet, columns: Columns, role: str) -> Columns:
    if role == "time" and all(np.array_equal(*sheet.cells.T[[c, columns[0]]]) for c in columns):
        columns = columns[:1]  # a copy beside each tag
    if len(columns) != 1:
        names = listed(map(sheet.title, columns or sheet.columns), 8)
        remedy = f'choose with {role}_column = "..."'
        if role == "time" and len(columns) == 2:
            end = quoted(sheet.title(columns[1]))
            remedy = f"if rows last from one to the other, add end_column = {end}, or else {remedy}"
        if not sheet.decimal:
            remedy += ', and say how to read its numbers with decimal = "." or ","'
        raise InputError(f"the {role}s could be in {names}; {remedy}")
    return columns
