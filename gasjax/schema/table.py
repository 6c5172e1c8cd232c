"""The base of everything in a case: a frozen table of keys that reports all its faults at once.

pydantic validates key by key here, not model by model. A table with a bad key then still takes
part in the checks across keys and tables, with None in that key's place.

Tables are public, and so would be their plain methods. So a subclass overrides the hooks with an
underscore, and other code calls the functions `read`, `written`, `values_of` and `unchecked`.
"""

import json
import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    NoReturn,
    Self,
    TypeVar,
    Union,
    get_args,
    get_origin,
)

from pydantic import BaseModel, BeforeValidator, ConfigDict, TypeAdapter, ValidationError

from gasjax.errors import InputError
from gasjax.schema.faults import explain, listed, place, quoted, refuse, suggestion
from gasjax.schema.frozen import ById
from gasjax.schema.values import NamedSeries, Quantity, Switching, check_id

REPORTED: Any = object()  # stands for a value whose fault is on record already


@dataclass
class Reading:
    """One pass over a user's input."""

    in_file: bool = False
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def fault(self, where: str, problem: object) -> None:
        self.faults.append(f"{where}: {problem}" if where else str(problem))


class Key(NamedTuple):
    """What a table knows of one of its keys."""

    spelling: str  # in a file
    required: bool
    default: Any
    container: Any  # dict or tuple, for several values
    table: "type[Table] | None"  # for a nested table
    quantity: Quantity | None
    adapter: TypeAdapter | None
    is_flag: bool  # it can be true or false


class Table(BaseModel):
    """A table of the case file. Keywords are its keys; None leaves a key out."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    _exclusive: ClassVar[tuple[str, ...]] = ()  # at most one of these keys may be given
    _needs_one: ClassVar[bool] = False
    _file_keys: ClassVar[tuple[str, ...]] = ()  # keys that the reader of a file deals with
    _elsewhere: ClassVar[Mapping[object, str]] = {}  # where keys belong that people put here

    def __init__(self, /, **keys: Any) -> None:
        reading = Reading()
        table = self._read(keys, "", reading)
        refuse(reading.faults, type(self).__name__)
        self.__setstate__(table.__getstate__())

    @classmethod
    def _read(cls, given: Any, where: str, reading: Reading) -> Self:
        """Build a table, noting its faults. A key at fault holds None."""
        if isinstance(given, cls):
            return given
        keys = keys_of(cls)
        if not isinstance(given, Mapping):
            names = listed(key.spelling for key in keys.values())
            reading.fault(where, f"expected a table with keys such as {names}, not {quoted(given)}")
            return cls._assemble(dict.fromkeys(keys), set(keys), where, Reading())
        values, meant = {}, set()
        for spelling, value in given.items():
            name = names_of(cls).get(spelling)
            if name is None:
                meant.add(cls._unknown(spelling, where, reading))
            elif name in values:
                reading.fault(where, f'"{name}" and "{keys[name].spelling}" are one key; drop one')
            elif value is not None:
                values[name] = _read_value(keys[name], value, where, reading)
        stated = set(values)
        for name, key in keys.items():
            if key.required and name not in stated | meant:
                reading.fault(where, f'"{key.spelling}" is missing; add it{_such_as(key)}')
        chosen = [name for name in cls._exclusive if name in stated]
        if len(chosen) > 1:
            reading.fault(where, f"{listed(chosen)} exclude each other; keep one")
        if cls._needs_one and not chosen and meant.isdisjoint(cls._exclusive):
            reading.fault(where, f"give one of {listed(cls._exclusive)}")
        values = {name: values.get(name, key.default) for name, key in keys.items()}
        return cls._assemble(values, stated, where, reading)

    @classmethod
    def _assemble(cls, values: dict, stated: set[str], where: str, reading: Reading) -> Self:
        table = cls.__new__(cls)
        state = {"__dict__": values, "__pydantic_fields_set__": stated}
        table.__setstate__(state | {"__pydantic_extra__": None, "__pydantic_private__": None})
        for problem in table._faults():
            reading.fault(where, problem)
        return table

    @classmethod
    def _unknown(cls, spelling: object, where: str, reading: Reading) -> str | None:
        """Report an unknown key, and return the one that was probably meant."""
        if spelling in cls._file_keys:
            problem = "only a case file has this key; read one with gasjax.load, then use .replace"
            reading.fault(place(where, spelling), problem)
            return None
        known = [key.spelling for key in keys_of(cls).values()]
        known += cls._file_keys if reading.in_file else ()
        if home := cls._elsewhere.get(spelling):
            reading.fault(place(where, spelling), f"this key belongs {home}; move it there")
            return None
        hint = suggestion(spelling, known)
        reading.fault(place(where, spelling), f"unknown key{hint or '; use ' + listed(known, 20)}")
        return names_of(cls).get(hint.split('"')[1]) if hint else None

    def _faults(self) -> Iterator[str]:
        """What is wrong between the keys. Any of them may be None here."""
        return iter(())

    def _written(self) -> dict[str, Any]:
        """The keys that differ from their defaults, as a file states them."""
        keys = keys_of(type(self))
        return {
            keys[name].spelling: _write_value(keys[name], value)
            for name, value in values_of(self).items()
            if value is not None and (keys[name].required or value != keys[name].default)
        }

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a case cannot be changed in place; use .replace({name}=...)")

    def _key(self) -> tuple[Any, ...]:
        return tuple(values_of(self).values())

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        texts = ((names_of(type(self))[key], repr(value)) for key, value in self._written().items())
        pairs = (f"{k}={v if len(v) < 120 else v[:100] + ' ...]'}" for k, v in texts)
        return f"{type(self).__name__}({', '.join(pairs)})"

    def __str__(self) -> str:
        return repr(self)

    def __rich_repr__(self) -> Any:
        return None  # rich then falls back on repr

    # pydantic's own ways to build a model would skip the checks or raise its own errors.

    @classmethod
    def model_validate(cls, obj: Any, *_: Any, **options: Any) -> Self:
        reading = Reading()
        table = cls._read(obj, "", reading)
        refuse(reading.faults, cls.__name__)
        return table

    @classmethod
    def model_validate_json(cls, json_data: Any, *_: Any, **options: Any) -> Self:
        try:
            keys = json.loads(json_data)
        except ValueError as error:
            raise InputError(f"not valid JSON: {error}") from None
        return cls.model_validate(keys)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        stated = {k: v for k, v in values_of(self).items() if k in self.model_fields_set}
        return type(self)(**(stated | dict(update or {})))

    def model_dump(self, *_: Any, **options: Any) -> dict[str, Any]:
        return self._written()

    def model_dump_json(self, *_: Any, **options: Any) -> str:
        return json.dumps(self._written())


T = TypeVar("T", bound=Table)


def read(table: type[T], given: Any, where: str, reading: Reading) -> T:
    """Build a table, and note its faults in `reading`. A key at fault holds None."""
    return table._read(given, where, reading)


def written(table: Table) -> dict[str, Any]:
    """The keys that differ from their defaults, as a file states them."""
    return table._written()


def values_of(table: Table) -> dict[str, Any]:
    return {name: table.__dict__[name] for name in keys_of(type(table))}


def unchecked(table: T, **values: Any) -> T:
    """A copy with values that need no check."""
    return table._assemble(values_of(table) | values, set(table.model_fields_set), "", Reading())


def unstated(table: T, **values: Any) -> T:
    """The same with values that follow from others, and so do not count as stated."""
    stated = table.model_fields_set - values.keys()
    return table._assemble(values_of(table) | values, stated, "", Reading())


def is_sound(table: Table) -> bool:
    """Whether it was read without a fault."""
    needed = (n for n, key in keys_of(type(table)).items() if key.required)
    values = (table.__dict__[name] for name in (*needed, *table.model_fields_set))
    return all(value is not None for value in values) and not any(table._faults())


def exclusive_keys(table: type[Table]) -> tuple[str, ...]:
    """At most one of these may be given."""
    return table._exclusive


@cache
def keys_of(table: type[Table]) -> dict[str, Key]:
    """The keys of a table, by their names in Python."""
    keys = {}
    for name, info in table.model_fields.items():
        annotation = info.rebuild_annotation()
        if get_origin(annotation) in (Union, types.UnionType):
            annotation = get_args(annotation)[0]
        container = get_origin(annotation) if get_origin(annotation) in (dict, tuple) else None
        inner = get_args(annotation)[container is dict] if container else annotation
        nested = inner if isinstance(inner, type) and issubclass(inner, Table) else None
        marks = getattr(inner, "__metadata__", ())
        quantity = next((mark for mark in marks if isinstance(mark, Quantity)), None)
        if get_origin(annotation) is Literal:
            annotation = Annotated[annotation, BeforeValidator(partial(_choice, annotation))]
        adapter = None if nested or (quantity and not container) else TypeAdapter(annotation)
        default = None if info.is_required() else info.get_default(call_default_factory=True)
        spelling = info.alias or name
        is_flag = isinstance(quantity, Switching) or bool in (inner, *get_args(inner))
        keys[name] = Key(
            spelling, info.is_required(), default, container, nested, quantity, adapter, is_flag
        )
    return keys


def _choice(choices: Any, given: Any) -> Any:
    """The one of a `Literal` that is meant, in upper or lower case."""
    folded = given.casefold() if isinstance(given, str) else None
    return next((one for one in get_args(choices) if str(one).casefold() == folded), given)


@cache
def names_of(table: type[Table]) -> dict[Any, str]:
    """The name in Python for each accepted spelling of a key."""
    return {alias: name for name, key in keys_of(table).items() for alias in (name, key.spelling)}


def _such_as(key: Key) -> str:
    if key.quantity and key.quantity.kind.si and not key.container:
        return f", with a unit such as {key.quantity.kind.written[0]}"
    return ""


def _read_value(key: Key, value: Any, table: str, reading: Reading) -> Any:
    if value is REPORTED or (
        isinstance(key.quantity, NamedSeries)
        and isinstance(value, Mapping)
        and any(own is REPORTED for own in value.values())
    ):
        return None
    if key.table:
        return _read_nested(key, key.table, value, place(table, key.spelling), reading)
    try:
        if key.quantity and not key.container:
            return key.quantity.read(value, reading.in_file)
        assert key.adapter
        return key.adapter.validate_python(value, context=reading.in_file)
    except InputError as error:
        reading.fault(place(table, key.spelling), error)
    except ValidationError as errors:
        for details in errors.errors():
            reading.fault(place(table, key.spelling), explain(details))
    return None


def _read_nested(key: Key, table: type[Table], value: Any, where: str, reading: Reading) -> Any:
    if key.container is None:
        return table._read(value, where, reading)
    if key.container is tuple:
        if not isinstance(value, list | tuple):
            reading.fault(where, f"expected a list of tables; in a file, write [[{where}]]")
            return ()
        entries = enumerate(value, start=1)
        return tuple(table._read(entry, f"{where}[{i}]", reading) for i, entry in entries)
    if not isinstance(value, Mapping):
        reading.fault(where, f"expected a table of elements by id; in a file, write [{where}]")
        return ById()
    elements = {}
    for name, entry in value.items():
        try:
            if not isinstance(name, str):
                raise InputError(f"ids are text; put {quoted(name)} in quotes")
            id, element = check_id(str(name)), table._read(entry, place(where, name), reading)
            if isinstance(entry, Mapping | Table):  # else each of its keys would seem at fault
                elements[id] = element
        except InputError as error:
            reading.fault(where, error)
    return ById(elements)


def _write_value(key: Key, value: Any) -> Any:
    def one(entry: Any) -> Any:
        if isinstance(entry, Table):
            return entry._written()
        return key.quantity.write(entry) if key.quantity else entry

    if key.container is dict:
        return {name: one(entry) for name, entry in value.items()}
    return [one(entry) for entry in value] if key.container else one(value)
