"""The free parameters that a study gives to a plugin, which no built-in evaluator reads."""

from collections.abc import Mapping
from typing import Any, NoReturn


def _refuse_change(*arguments: object, **keywords: object) -> NoReturn:
    raise TypeError("params cannot be changed, since results are stored under them; make a copy")


class Params(dict[str, Any]):
    """A dict that cannot be changed, nor can the tables and lists inside it.

    A line is shared by every evaluation in a process. If one of them changed a parameter, a
    result would depend on the evaluations before it.
    """

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        """Copy the values, and freeze each table and list among them."""
        given = values or {}
        super().__init__({name: _frozen(value) for name, value in given.items()})

    __setitem__ = __delitem__ = __ior__ = _refuse_change
    clear = pop = popitem = setdefault = update = _refuse_change

    def __hash__(self) -> int:  # type: ignore[override]
        """Hash the items, so that a line which holds them can be hashed."""
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle through the constructor, since the usual way sets items one by one."""
        return Params, (self.copy(),)

    def copy(self) -> dict[str, Any]:
        """Return a deep copy made of plain dicts and lists, which may be changed."""
        return {name: _thawed(value) for name, value in self.items()}


class _FrozenList(list[Any]):
    """A list that cannot be changed, and so can be hashed."""

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse_change
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse_change

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return _FrozenList, (list(self),)


def _frozen(value: Any) -> Any:
    """Copy the tables and lists of a value into ones that cannot be changed."""
    if isinstance(value, Mapping):
        return Params(value)
    if isinstance(value, list):
        return _FrozenList(_frozen(item) for item in value)
    return value


def _thawed(value: Any) -> Any:
    """Copy the tables and lists of a value into plain dicts and lists."""
    if isinstance(value, Params):
        return value.copy()
    if isinstance(value, list):
        return [_thawed(item) for item in value]
    return value
