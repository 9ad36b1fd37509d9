"""Copies of choices, so that a function which changes its argument leaves the space as it was."""

import copy
from collections import deque
from collections.abc import Hashable
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any


def private_copy(value: Any, copies: dict[int, Any] | None = None) -> Any:
    """Copy the data in a choice, for one call of a user's function.

    Only data is copied: lists, dicts, arrays and whatever else is unhashable, also inside tuples.
    Any other object may be known by its identity, and so stays itself.

    Args:
        value: The choice, or a member of one.
        copies: The copies made so far, by the id of the original. They keep a member that occurs
            twice as one object, and end the recursion in a value that holds itself.
    """
    if isinstance(value, Hashable) and not isinstance(value, tuple):
        return value
    if copies is None:
        copies = {}
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, tuple):
        return _copy_tuple(value, copies)
    try:
        duplicate = copy.copy(value)
    except TypeError:  # such as a read-only view of a dict
        return value
    copies[id(value)] = duplicate
    _copy_members(duplicate, copies)
    return duplicate


def _copy_tuple(value: tuple[Any, ...], copies: dict[int, Any]) -> Any:
    """Rebuild a tuple or a named tuple from copies, or return it as it is if it holds no data."""
    items = [private_copy(item, copies) for item in value]
    if all(new is old for new, old in zip(items, value, strict=True)):
        return value
    rebuild = getattr(value, "_make", type(value))
    return rebuild(items)


def _copy_members(container: Any, copies: dict[int, Any]) -> None:
    """Replace each member of a shallow copy with a copy of its own."""
    if is_dataclass(container) or isinstance(container, SimpleNamespace):
        container = getattr(container, "__dict__", {})
    if isinstance(container, dict):
        for key, member in list(container.items()):
            container[key] = private_copy(member, copies)
    elif isinstance(container, list | deque):
        for index, member in enumerate(list(container)):
            container[index] = private_copy(member, copies)
