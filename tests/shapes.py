"""While the tests run, arrays have to have the shapes and types that annotations give them."""

import functools
import typing

import beartype
import jaxtyping
import numpy as np

PACKAGES = ("physics", "stochastic", "network.limits", "grids", "solver", "adapt", "studies")
_NUMPY = int, float, np.generic, np.ndarray


def _has_shape(annotation):
    if isinstance(annotation, type) and issubclass(annotation, jaxtyping.AbstractArray):
        return True
    return any(map(_has_shape, typing.get_args(annotation)))


def _shapes_of(hint):
    """The hint, with anything allowed for those members of a tuple that have no shape."""
    if typing.get_origin(hint) is tuple:
        return tuple[*map(_shapes_of, typing.get_args(hint))]
    return hint if hint is ... or _has_shape(hint) else typing.Any


def _plain(value, real):
    """A number counts as an array without axes. If `real`, a complex step counts as real."""
    if type(value) is tuple:
        return tuple(_plain(one, real) for one in value)
    if not isinstance(value, _NUMPY):
        return value
    return np.asarray(value).real if real else np.asarray(value)


def checked(function):
    """Check the arrays alone. All else is the type checker's job."""
    hints = function.__annotations__.items()
    function.__annotations__ = {name: _shapes_of(hint) for name, hint in hints if _has_shape(hint)}
    check = beartype.beartype(function)
    plain = functools.partial(_plain, real="Complex" not in str(function.__annotations__))

    @functools.wraps(function)
    def check_plainly(*values, **named):
        return check(*map(plain, values), **{name: plain(one) for name, one in named.items()})

    return check_plainly


def install():
    """Call it before the packages are imported."""
    jaxtyping.install_import_hook([f"gasjax.{name}" for name in PACKAGES], f"{__name__}.checked")
