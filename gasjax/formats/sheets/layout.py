"""The role of each column, from the case's keys, the headings and the cells."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.formats.sheets import words
from gasjax.formats.sheets.cells import as_text, is_unit
from gasjax.formats.sheets.sheet import Sheet
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.units import Kind

Columns = list[int]


class Layout(NamedTuple):
    sheet: Sheet
    time: Columns
    until: Columns  # if each row says when it ends
    ids: Columns  # one, with one row per reading
    values: Columns  # then only one
    units: Columns
    qualities: Columns
    rows: dict[str, np.ndarray]  # of each id

    def locate(self, name: str, kind: Kind | None) -> tuple[int, np.ndarray]:
        if not self.ids:
            label = self.sheet.keys.value_column
            return self.sheet.find(f"{name} {label}" if label else name, kind), np.arange(
                len(self.sheet)
            )
        for id in {name} & self.rows.keys() or (i for i in self.rows if i.lower() == name.lower()):
            return self.values[0], self.rows[id]
        raise InputError(f'has no rows for {quoted(name)}; name a "column" of {listed(self.rows)}')

    def beside(self, columns: Columns, column: int) -> Columns:
        """Of several columns of units or qualities among values, each is for those on its left."""
        if not columns[1:] or not any(self.values[:1] < [c] < self.values[-1:] for c in columns):
            return columns
        following = min((c for c in self.values if c > column), default=np.inf)
        return [c for c in columns if c < self.values[0] or column < c < following]

    def nodes(self, ids: set[str], chosen: Any, key: str) -> dict[str, str]:
        """What it calls each node, or those `chosen` by `key`."""
        known = {id.casefold(): id for id in ids}
        names = self.rows or [self.sheet.headings[c].name for c in self.values]
        names = [*map(str, chosen)] if chosen and isinstance(chosen, list | tuple) else names
        if unknown := [name for name in names if name.casefold() not in {*known, *words.TOTAL}]:
            hint = suggestion(unknown[0], ids) or f'; list those to take as "{key}"'
            raise InputError(f"{listed(unknown)} is no node{hint}")
        if not names:
            raise InputError("has no numbers under the id of a node")
        return {n if n in ids else known[n.casefold()]: n for n in names if n.casefold() in known}


def layout_of(sheet: Sheet, quantity: str, timed: bool = True) -> Layout:
    """Unless `timed`, only single readings need times."""
    keys, kinds = sheet.keys, list(map(sheet.kind, sheet.columns))
    asked = [c for c in sheet.columns if sheet.names & sheet.spellings[c]]
    asked = [] if keys.node_column or (keys.value_column and not sheet.labelled) else asked
    free = [column for column in sheet.columns if column not in asked]
    chosen = [sheet.find(keys.time_column)] if keys.time_column else []
    until = [sheet.find(end)] if (end := getattr(keys, "end_column", None)) else []
    free = [column for column in free if column not in until]
    candidates = sorted({*chosen, *(c for c in free if _holds_times(sheet, c, kinds[c]))})
    candidates = (
        candidates or [column for column in free if sheet.title(column)][: timed or not asked]
    )
    time, ends = _times(sheet, candidates, kinds, chosen) if timed or not asked else ([], [])
    until = until or ends
    free = [column for column in free if column not in candidates]
    qualities = [column for column in free if _holds_qualities(sheet, column)]
    if keys.good is not None and not qualities:
        raise InputError('has no column of qualities, headed "Status" or the like; drop "good"')
    texts = [column for column in free if not kinds[column] and column not in qualities]
    for column in sheet.headed(texts, words.DIRECTION):
        if sheet.distinct(column)[0][1:]:
            raise InputError(f"has several directions; {sheet.choice(column, -1)}")
    ids = [] if asked else _ids(sheet, texts, sheet.headed(free, words.NODE))
    if timed and [kinds[column] for column in time + until] == ["date"]:
        _refuse_unread_hours(sheet, time + ids, [c for c in free if c not in ids + qualities])
    units = [column for column in free if column not in ids and _holds_units(sheet, column)]
    others = ids + units + qualities + sheet.headed(free, words.REMARK)
    values = [c for c in free if kinds[c] == "number" and sheet.title(c) and c not in others]
    if not ids:
        return Layout(sheet, time, until, [], sorted(values + asked), units, qualities, {})
    named = sheet.headed(values, {quantity}) or sheet.headed(values, {"value", "wert"})
    values = [sheet.find(keys.value_column)] if keys.value_column else named or values
    names, codes = sheet.distinct(ids[0])
    rows = pd.Series(codes).groupby(pd.Categorical(names)[codes], observed=True).indices
    if "" in rows:
        raise InputError(f"{sheet.place(rows[''][0])}: has no id; fill it in")
    return Layout(sheet, time, until, ids, _one(sheet, values, "value"), units, qualities, rows)


def _holds_times(sheet: Sheet, column: int, kind: str) -> bool:
    own = words.words(sheet.headings[column].name)
    if kind == "number" or as_text(sheet.cells[0, column]).isdigit():
        return bool(own & words.TIME and not own & words.VALUE)
    return bool(kind and not own & words.REMARK)


def _like_hours(sheet: Sheet, column: int) -> bool:
    """Whether it counts from 0 or 1, or has texts such as "6u00"."""
    texts = sheet.distinct(column)[0]
    if all(map(str.isdecimal, texts)):
        numbers = sorted({*map(int, texts)})
        return numbers[0] <= 1 < len(numbers) == numbers[-1] - numbers[0] + 1 <= 100
    return not sheet.kind(column) and all(re.match(r"\d\d?\D", text) for text in texts)


def _refuse_unread_hours(sheet: Sheet, date_and_id: Columns, others: Columns) -> None:
    """Several rows for a date may have their hours under a heading that we do not know."""
    if pd.DataFrame(sheet.cells[:, date_and_id]).duplicated().any():
        for column in (column for column in others if _like_hours(sheet, column)):
            name = quoted(sheet.title(column))
            keys = f"time_column = {name}" + ' and time_unit = "h"' * bool(sheet.kind(column))
            problem = f"has several rows for a date; if {name} holds their hours, add {keys}"
            raise InputError(f"{problem}, or else {sheet.choice(column, 0)}")


def _times(sheet: Sheet, columns: Columns, kinds: list[str], chosen: Columns) -> tuple[Any, Any]:
    def moment(columns: Columns) -> Columns:
        """One column, or a date with its time of day."""

        def holding(kind: str) -> Columns:
            own = [column for column in columns if kinds[column] == kind]
            return [c for c in chosen if c in own] or sheet.headed(own, words.FROM) or own

        stamps, dates, own = holding("stamp"), holding("date"), [*{*chosen} & {*columns}]
        hours = holding("clock") or sheet.headed(holding("number"), words.COUNTED)
        hours = hours or [c for c in own if dates and _like_hours(sheet, c)]
        if dates and hours and (own in (dates, hours) or not (own or stamps)):
            return _one(sheet, dates, "time") + _one(sheet, hours, "time")
        rivals = dates if stamps and not sheet.headed(stamps, words.TIME) else []
        return _one(sheet, own or stamps + rivals or holding("clock") or columns, "time")

    ends = sheet.headed(columns, words.TO)
    begins = [column for column in columns if column not in ends]
    only_days = {kinds[c] for c in begins} <= {"date"} - {kinds[c] for c in ends}
    if not ends or (only_days and not sheet.headed(begins, words.FROM)):
        return moment(columns), []
    time = moment(begins)
    ends = [column for column in ends if column > time[0]][: len(time)]
    return time, ends and moment(ends)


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
    if sheet.headed([column], words.QUALITY) and sheet.title(column) != sheet.keys.value_column:
        return not any(re.fullmatch(r"\d+[.,]\d+", text) for text in sheet.distinct(column)[0])
    is_words = not (sheet.kind(column) or sheet.headed([column], words.REMARK | words.NODE))
    return (
        is_words and sheet.among(column, words.GOOD - words.NO_READING - sheet.names).any().item()
    )


def _holds_units(sheet: Sheet, column: int) -> bool:
    is_named = sheet.title(column).lower() in words.UNIT
    return is_named or all(t[1:] and is_unit(t) for t in map(as_text, sheet.cells[:9, column]))


def _one(sheet: Sheet, columns: Columns, role: str) -> Columns:
    if len(columns) != 1:
        names = listed(map(sheet.title, columns or sheet.columns), 8)
        remedy = f'choose with {role}_column = "..."'
        if role == "time" and len(columns) == 2:
            end = quoted(sheet.title(columns[1]))
            remedy = f"if rows last from one to the other, add end_column = {end}, or else {remedy}"
        raise InputError(f"the {role}s could be in {names}; {remedy}")
    return columns
