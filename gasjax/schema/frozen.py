"""Tables by id, as a case holds them."""

from typing import Any, NoReturn


class ById(dict):
    """A dict that cannot be changed behind the back of the checks."""

    def _frozen(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a case cannot be changed in place; use case.replace(...)")

    __setitem__ = __delitem__ = __ior__ = _frozen
    clear = pop = popitem = setdefault = update = _frozen

    def __eq__(self, other: object) -> bool:
        # The order of the elements is the order of every array in a result.
        in_order = not isinstance(other, ById) or list(self) == list(other)
        return in_order and super().__eq__(other) is True

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:  # type: ignore[override]  # a dict has none
        return hash(tuple(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)
