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


def _plain(value):
    """A number counts as an array without axes, and a complex step as its real part."""
    if type(value) is tuple:
        return tuple(map(_plain, value))
    return np.asarray(value).real if isinstance(value, _NUMPY) else value


def checked(function):
    """Check the arrays alone. All else is the type checker's job."""
    hints = function.__annotations__.items()
    function.__annotations__ = {name: hint for name, hint in hints if _has_shape(hint)}
    check = beartype.beartype(function)

    @functools.wraps(function)
    def check_plainly(*values, **named):
        return check(*map(_plain, values), **{name: _plain(one) for name, one in named.items()})

    return check_plainly


def install():
    """Call it before the packages are imported."""
    jaxtyping.install_import_hook([f"gasjax.{name}" for name in PACKAGES], f"{__name__}.checked")
