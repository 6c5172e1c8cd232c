"""What the time cells of a sheet say."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gasjax.errors import InputError
from gasjax.formats.sheets import words
from gasjax.formats.sheets.cells import RANGE, split_number
from gasjax.formats.sheets.sheet import Sheet
from gasjax.schema import stamps
from gasjax.schema.faults import about, quoted
from gasjax.schema.sheet_keys import File
from gasjax.schema.units import TIME, parse


class Moments(NamedTuple):
    days: stamps.Ticks  # since 1970, or 0 without dates
    times: stamps.Ticks  # of day, or durations
    zones: np.ndarray
    form: str  # of the times: "clock", "duration" or "number"; none for dates alone


def read_moments(sheet: Sheet, keys: File, columns: Any, start: Any) -> list[Moments]:
    """Two, if the cells say from when to when. `start` may tell day from month."""
    texts, codes = sheet.distinct(column := columns[-1])
    if texts[0] and sheet.kind(column) == "date":  # it may stand in its first row only
        codes = codes[np.maximum.accumulate(np.arange(len(codes)) * ~sheet.among(column, {""}))]
        texts = [text or texts[0] for text in texts]
    _, name, unit = sheet.headings[column]
    units = ({unit} & TIME.units.keys() | {keys.time_unit or ""}) - {""}
    implied = {"h"} if words.words(name) & words.HOUR else {name.lower()} & {*TIME.units}
    found, parts = list[Moments](), list[Any]()
    for half in _halves(texts) or [texts if units - {"d"} else _without_serials(texts)]:
        parts.clear()
        with about(lambda: sheet.place(np.argmax(codes == len(parts)))):
            parts.extend(_parts(sheet, text, units, implied) for text in half)
        dates, seconds, zones, forms = map(np.array, zip(*parts, strict=True))
        times = np.rint(seconds.clip(-1e11, 1e11) * stamps.SECOND).astype(np.int64)[codes]
        days = _days(sheet, dates, codes, keys.date_order, start) if any(dates) else 0 * times
        if len(columns) == 2 and not found:  # the end of a range may lie on the next day
            days = read_moments(sheet, keys, columns[:1], start)[0].days
        found.append(Moments(days, times, zones[codes], max(forms)))
    return found


def _halves(texts: list[str]) -> list[Any]:
    # A cell that is no time at all stands for both, and is refused in its own line.
    halves = [RANGE.split(text) if re.search(r"\d", text) else [text] * 2 for text in texts]
    if any(len(one) != 2 for one in halves) or not RANGE.search(texts[0]):
        return []
    hour = re.compile(r"^(\d+)(?: ?h| Uhr)?$")
    begins, ends = ([hour.sub(r"\1:00", one[k]) for one in halves] for k in (0, 1))
    # The end of "2026-01-15 06:00-07:00" may be an offset from UTC instead.
    is_offset = len(begins[0]) > 8 > len(ends[0]) and len({*ends}) < np.clip(len(ends), 2, 3)
    return [] if is_offset else [begins, ends]


def _without_serials(texts: list[str]) -> list[str]:
    """In a spreadsheet, 36526 is 1 January 2000."""
    days = pd.to_numeric([text.replace(",", ".") for text in texts], errors="coerce")
    if not 36526 <= days.min() <= days.max() < min(2 * 36526, days.min() + 31 * len(days)):
        return texts
    dates = pd.to_datetime(days, unit="D", origin="1899-12-30").round("s")
    return [str(date).removesuffix(" 00:00:00") for date in dates]


def _parts(sheet: Sheet, text: str, units: set[str], implied: set[str]) -> tuple[Any, ...]:
    """A cell's date, seconds, zone and form."""
    if found := stamps.moment(text):
        days, hour, minute, second = (float(part or 0) for part in found.groups()[1:5])
        hour = hour % 12 + 12 * (found["half"][0] in "pP") if found["half"] else hour
        form = "duration" if found["days"] else "clock" if found["hour"] else ""
        seconds = ((days * 24 + hour) * 60 + minute) * 60 + second
        return found["date"] or "", seconds, found["zone"].upper(), form
    remedy = 'a time; write "4 h", "04:00" or "2025-01-31 04:00", or add time_column'
    number, own = split_number(text, sheet.decimal if sheet.separator else ".", remedy)
    if re.search(r"\d", own):
        raise InputError(f"{quoted(text)} is not {remedy}")
    spellings = {own} - {""} or units or implied
    sizes = {parse(f"1 {one}" if one[0].isalpha() else one, TIME)[0] for one in spellings}
    if len(sizes) != 1:
        raise InputError(f'{quoted(text)} needs one unit, as in time_unit = "h" or "15 min"')
    return "", number * sizes.pop(), "", "duration" if own else "number"


def _days(sheet: Sheet, texts: Any, codes: Any, order: str | None, start: Any) -> Any:
    """In the one order of day, month and year that fits."""
    distinct, own = np.unique(texts, return_inverse=True)
    plain = [re.sub(r"((?<=[A-Za-z]{3})[A-Za-z]*)?[-./, ]+", " ", text) for text in distinct]
    # Only dates with points are written one way everywhere.
    orders = ["dmy", "mdy", "ymd"][: 1 if "." in texts[0] else 3 if "-" in texts[0] else 2]
    options = [stamps.days_of(plain, one)[own] for one in ([order] if order else orders)]
    fitting = list({days.tobytes(): days for days in options if not np.isnat(days).any()}.values())
    if not fitting:
        row = max(np.isnat(days)[codes].argmax() for days in options)
        raise InputError(f"{sheet.place(row)}: has no date like the others")
    if start:
        near = np.datetime64(start.date()) - np.arange(2).astype("m8[D]")
        fitting = [days for days in fitting if np.isin(near, days).any()] or fitting
    if len(fitting) > 1 and (start or len(plain) > 1):
        raise InputError(f'"{texts[-1]}" has two readings; add date_order = "dmy" or "mdy"')
    return fitting[0].astype("M8[us]").astype(np.int64)[codes]


def stated_zones(sheet: Sheet, times: list[int], own: str | None, zone: str | None) -> Any:
    """The sheet's own zone, if any, and the offsets that it allows."""
    texts = [" ".join(sheet.headings[column]) for column in times]
    texts += (text for text in sheet.titles if words.ABOUT_TIMES.search(text))
    for column in (c for c in sheet.columns if words.ZONE.fullmatch(sheet.title(c))):
        texts += sheet.distinct(column)[0]
    text = re.sub("(?i)_?utc", " UTC", " ".join(texts))
    names = stamps.ZONE_NAME.findall(words.US_ZONE.sub(r"\1ST \1DT", text))
    return stamps.zone_stated(names, own, zone)
