"""Which columns of a sheet hold the times, and which the ids and values of single readings."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from gasjax.errors import InputError
from gasjax.formats.sheets.grid import as_text
from gasjax.formats.sheets.keys import File
from gasjax.formats.sheets.numbers import NUMBER, is_broken, ungrouped
from gasjax.formats.sheets.sheet import DAY_NAME, FROM_NAME, TIME_NAME, TO_NAME, Sheet
from gasjax.formats.sheets.timestamps import is_timestamp
from gasjax.formats.sheets.titles import tabled_unit
from gasjax.schema.faults import listed

_NODE_NAME = re.compile(
    r"(?i)(node|junction|(exit |entry |network |metering )?point|meter|station|site|location|"
    r"customer|element|tag|knoten|messstelle|(netz|zähl|ausspeise)?punkt)([ _]?(id|name))?|id|name"
)
_VALUE_NAME = re.compile(
    r"(?i)value|reading|flow|demand|supply|pressure|temperature|share|quantity|nomination|"
    r"(mess)?wert|menge|druck"
)
UNIT_NAME = re.compile(r"(?i)units?|uom|einheit")
REMARK_NAME = re.compile(
    r"(?i)(comment|remark|note|flag)s?|status|quality|kommentar|(be|an)merkung(en)?|hinweis"
)
_SAMPLE = 1000  # cells by which a column is judged


class Layout(NamedTuple):
    time: tuple[int, ...]  # one column, or the date and the time of day
    until: tuple[int, ...] = ()  # likewise, if each row says when it ends
    # With one row per reading:
    node: int | None = None
    value: int | None = None
    unit: int | None = None


def instants_layout(sheet: Sheet, name: str | None) -> Layout:
    """The column that is called "time" or the like, or else the first."""
    if name is not None:
        return Layout((sheet.find(name),))
    named = sheet.named(TIME_NAME)
    if len(named) < 2:
        return Layout((*named,) or (next(i for i in range(len(sheet.columns)) if sheet.top(i)),))
    if pair := _date_and_time(sheet, named):
        return Layout(pair)
    names = listed(sheet.headings[index].name for index in named)
    raise InputError(f'the times could be in {names}; choose with time_column = "..."')


def time_layout(sheet: Sheet, name: str | None) -> Layout:
    """Also with columns "from" and "to", and with one for the gas day."""
    begins, ends = (_one_moment(sheet, sheet.named(form)) for form in (FROM_NAME, TO_NAME))
    named = sheet.named(TIME_NAME)
    if ends and not begins and name is None and named:  # "time" and "until"
        begins = _one_moment(sheet, named)
    # Beside a column of times, bare numbers under "start" and "end" belong to nodes of those names.
    if (
        begins
        and ends
        and (name is None or sheet.find(name) in begins)
        and all(_has_times(sheet, columns[-1], bare=not named) for columns in (begins, ends))
    ):
        layout = Layout(begins, ends)
    elif (
        name is None and not named and len(begins) == 1 and _has_times(sheet, begins[0], bare=False)
    ):
        layout = Layout(begins)
    else:
        layout = instants_layout(sheet, name)
    days = [day for day in sheet.named(DAY_NAME) if day not in layout.time]
    if name is None and len(days) == 1:
        return layout._replace(time=_date_and_time(sheet, [*days, *layout.time]) or layout.time)
    return layout


def _one_moment(sheet: Sheet, columns: list[int]) -> tuple[int, ...]:
    return (*columns,) if len(columns) < 2 else _date_and_time(sheet, columns)


def _date_and_time(sheet: Sheet, columns: list[int]) -> tuple[int, ...]:
    columns = sorted(columns, key=lambda index: ":" in sheet.top(index))
    if [":" in sheet.top(index) for index in columns] == [False, True] and re.search(
        r"\w[-./ ]\w+[-./, ]+\d", sheet.top(columns[0])
    ):
        return (*columns,)
    return ()


def _has_times(sheet: Sheet, column: int, bare: bool) -> bool:
    cells = map(as_text, sheet.columns[column][:3])
    return any(":" in c or is_timestamp(c) or (bare and NUMBER.fullmatch(c)) for c in cells)


def with_readings(sheet: Sheet, layout: Layout, source: File, quantity: str) -> Layout:
    """The columns of ids, values and units, if the sheet has one row per reading."""
    node, value = (
        None if name is None else sheet.find(name)
        for name in (source.node_column, source.value_column)
    )
    unit = next(iter(sheet.named(UNIT_NAME)), None)
    taken = (*layout.time, *layout.until, node, value, unit, *sheet.named(REMARK_NAME))
    free = [i for i, heading in enumerate(sheet.headings) if heading.name and i not in taken]
    if node is None:
        if not (found := _id_columns(sheet, layout, free, insist=value is not None)):
            return layout
        node = _the_one(sheet, found, "ids", "node_column")
    if value is None:
        numeric = [i for i in free if i != node and not is_text(sheet, i)]
        named = [i for i in sheet.named(_VALUE_NAME) if i in free and i != node]
        asked = [i for i in named if sheet.headings[i].name.lower() == quantity]
        # Among columns such as "flow" and "temperature", a choice would be a guess.
        plain = [i for i in named if sheet.headings[i].name.lower() in ("value", "wert")]
        value = _the_one(sheet, asked or plain or numeric or named, "values", "value_column")
    return layout._replace(node=node, value=value, unit=unit)


def _id_columns(sheet: Sheet, layout: Layout, free: list[int], insist: bool) -> list[int]:
    named = [i for i in sheet.named(_NODE_NAME) if i in free]
    rows = len(sheet.lines)
    distinct = len(set(zip(*(sheet.columns[i] for i in layout.time), strict=True)))
    # Times repeat in other sheets too, but only on the night when the clocks go back.
    if insist or distinct <= rows * 2 / 3:
        texts = [i for i in free if is_text(sheet, i) and "" not in sheet.columns[i]]
        varied = [i for i in named or texts if len(set(sheet.columns[i])) > 1]
        if insist and not (named or texts):
            raise InputError('has no column of ids; name it with node_column = "..."')
        return varied or (named or texts if insist else [])
    has_values = any(i in free for i in sheet.named(_VALUE_NAME))
    by_name = [i for i in named if sheet.headings[i].name.lower() == "node" and distinct < rows]
    return [i for i in named if is_text(sheet, i) or i in by_name] if has_values else []


def _the_one(sheet: Sheet, columns: Sequence[int], what: str, key: str) -> int:
    if len(columns) == 1:
        return columns[0]
    names = listed(sheet.headings[index].name for index in columns)
    problem = f"the {what} could be in {names}" if columns else f"no column of {what}"
    raise InputError(f'has one row per reading, but {problem}; choose with {key} = "..."')


def is_text(sheet: Sheet, column: int) -> bool:
    """Whether most of its cells are words. A column of numbers with a typo is not."""
    cells = list(islice((as_text(cell) for cell in sheet.columns[column] if cell != ""), _SAMPLE))
    return 2 * sum(map(_is_number, cells)) < len(cells) or not cells


def _is_number(cell: str) -> bool:
    if not (match := NUMBER.fullmatch(ungrouped(cell))):
        return is_broken(cell)
    return not is_timestamp(cell) and (not match[3] or bool(tabled_unit(match[3])))
