"""While the tests run, arrays have to have the shapes and types that annotations give them.

In each test, the first call of each function is checked. To check them all takes longer than the
calls themselves.
"""

import dataclasses
import functools
import inspect
import typing

import jaxtyping
import numpy as np
from beartype.door import is_bearable

PACKAGES = ("physics", "stochastic", "network.limits", "grids", "solver", "adapt", "studies")
PACKAGES += ("ensemble",)
_NUMPY = int, float, np.generic, np.ndarray
_context = functools.partial(jaxtyping.jaxtyped, "context")  # within it, axes of one name agree
_hints = {}  # by function; one inside another is defined again at every call
checked = set()  # the functions that have been, in this test


def _has_shape(annotation):
    if isinstance(annotation, type) and issubclass(annotation, jaxtyping.AbstractArray):
        return True
    return any(map(_has_shape, typing.get_args(annotation)))


def _shapes_of(hint):
    """The hint, with anything allowed for those members of a tuple that have no shape."""
    if typing.get_origin(hint) is tuple:
        return tuple[*map(_shapes_of, typing.get_args(hint))]
    return hint if hint is ... or _has_shape(hint) else typing.Any


def _array_hints(function):
    """Those of arrays alone. All else is the type checker's job."""
    hints = {}
    for name, hint in function.__annotations__.items():
        try:
            hint = eval(hint, function.__globals__) if isinstance(hint, str) else hint
        except NameError:  # a class that is not defined yet
            continue
        if _has_shape(hint):
            hints[name] = _shapes_of(hint)
    return hints


def _plain(value, real):
    """A number counts as an array without axes. If `real`, a complex step counts as real."""
    if type(value) is tuple:
        return tuple(_plain(one, real) for one in value)
    if not isinstance(value, _NUMPY):
        return value
    return np.asarray(value).real if real else np.asarray(value)


def _call_checked(function, hints, values, named):
    def check(name, *values):
        for value in values if name in hints else ():
            if not is_bearable(_plain(value, "Complex" not in str(hints)), hints[name]):
                raise jaxtyping.TypeCheckError(
                    f"{function.__qualname__}: {name} is no {hints[name]}, but {value!r}"
                )

    signature = inspect.signature(function)
    with _context():
        for name, value in signature.bind(*values, **named).arguments.items():
            parameter = signature.parameters[name]
            if parameter.kind is parameter.VAR_KEYWORD:
                check(name, *value.values())
            else:
                check(name, *(value if parameter.kind is parameter.VAR_POSITIONAL else [value]))
        result = function(*values, **named)
        check("return", result)
    return result


def _watched(function):
    if inspect.isclass(function):
        if dataclasses.is_dataclass(function):
            function.__init__ = _watched(function.__init__)
        return function
    key = function.__module__, function.__qualname__, function.__code__.co_firstlineno
    if key not in _hints:
        _hints[key] = _array_hints(function)
    if not _hints[key]:
        return function

    @functools.wraps(function)
    def watched(*values, **named):
        if key in checked:
            return function(*values, **named)
        checked.add(key)
        return _call_checked(function, _hints[key], values, named)

    return watched


def install():
    """Call it before the packages are imported."""
    # The hook decorates each of their functions and classes with whatever has this name.
    jaxtyping.jaxtyped = lambda typechecker: _watched
    jaxtyping.install_import_hook([f"gasjax.{name}" for name in PACKAGES], None)
