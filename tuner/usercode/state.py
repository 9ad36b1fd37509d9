"""What a user's modules hold now, which importing them again would not give.

That is their globals, and the code, defaults, closures and attributes of what they define. A pickle
refers to a module's functions and classes by name, so a worker would miss any change made to these
since the import. `State` therefore lists each such value as an `Entry`, with the path that leads to
it from its module. A worker imports the module, and then assigns each entry at the same path.
"""

import dataclasses
import io
import math
import os
import sys
import threading
from abc import ABCMeta
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import cloudpickle

from tuner.usercode.plugins import Plugin
from tuner.usercode.sources import is_user_module, top_level

FUNCTION_ATTRIBUTES = ("__code__", "__defaults__", "__kwdefaults__")
# Where a decorator, a static or class method, and a property keep the function that they wrap.
WRAPPED_ATTRIBUTES = ("__wrapped__", "__func__", "fget")
# A larger value is included only if the code names it. A higher limit catches more values that are
# reached indirectly, and sends more unrelated data to the workers.
MAX_UNNAMED_BYTES = 2**20
# The longest path into a value that cannot be pickled whole. It also ends circular references.
MAX_PATH_STEPS = 8


class Item(NamedTuple):
    """A step to `container[key]`. Its repr is part of the keys that `compat` must reproduce."""

    key: Any


# A step of a path: an attribute's name, the index of a closure's cell, or an item of a container.
Step = str | int | Item


class Entry(NamedTuple):
    """One value of a module's state.

    Attributes:
        module: The name of the module.
        path: The steps that lead from the module to the value.
        value: The value.
    """

    module: str
    path: tuple[Step, ...]
    value: Any

    def restore(self) -> None:
        """Assign the value at its path, in this process's import of the module."""
        owner: Any = sys.modules[self.module]
        for step in self.path[:-1]:
            owner = _follow(owner, step)
        _assign(owner, self.path[-1], self.value)

    def is_named(self, words: set[str]) -> bool:
        """Tell whether code that has these names and strings may read the value.

        A function reads its own code, defaults and closure without naming them, so those count.
        """
        if isinstance(self.path[-1], int):
            return True
        attributes = [step for step in self.path if isinstance(step, str)]
        last_attribute = attributes[-1]
        return last_attribute in words or last_attribute.startswith("__")

    def parts(self) -> Iterator["Entry"]:
        """Yield entries for the members of a value, as when it holds a lock beside its data."""
        members = _data_members(self.value)
        if len(self.path) < MAX_PATH_STEPS:
            for step, member in members:
                yield Entry(self.module, (*self.path, step), member)


class State:
    """The state of the user's modules that some plugins can reach, as far as it can be pickled.

    Attributes:
        modules: The names of those modules.
        entries: The values that they hold.
        words: Every name and string in the code that was met.
    """

    def __init__(self, plugins: Sequence[Plugin]) -> None:
        """Collect the state, by iterating to a fixed point.

        Pickling a value can reveal further modules, and further names. Those add entries of their
        own, and may name a value that was set aside as too large.
        """
        self.modules: list[str] = []
        self.entries: list[Entry] = []
        probe = _PickleProbe()
        self.words = probe.words  # the same set, which grows as the probe works
        for plugin in plugins:
            probe.can_pickle(plugin.load())
            probe.modules |= {plugin.module, *dict(plugin.needs)}

        too_large: list[Entry] = []
        while True:
            names = probe.modules | probe.words
            candidates = too_large + self._add_modules(names)
            too_large = self._add_entries(candidates, probe)
            if len(probe.modules | probe.words) == len(names):
                break

    @property
    def environment_variables(self) -> dict[str, str | None]:
        """The environment variables that the code may name, with None for those that are unset."""
        strings = {entry.value for entry in self.entries if isinstance(entry.value, str)}
        names = [word for word in self.words | strings if word.isascii() and word.isidentifier()]
        return {name: os.environ.get(name) for name in sorted(names)}

    def _add_modules(self, names: set[str]) -> list[Entry]:
        """Add the user's modules that these names lead to, and return the new modules' entries."""
        new_modules = _user_modules_under(names).difference(self.modules)
        entries: list[Entry] = []
        for name in sorted(new_modules):
            self.modules.append(name)
            entries += _walk(sys.modules[name], name, path=(), qualified_name="", seen=set())
        return entries

    def _add_entries(self, candidates: list[Entry], probe: "_PickleProbe") -> list[Entry]:
        """Add each candidate that can be pickled, or else its parts. Return those too large."""
        too_large = []
        queue = deque(candidates)
        while queue:
            entry = queue.popleft()
            max_bytes = math.inf if entry.is_named(self.words) else MAX_UNNAMED_BYTES
            try:
                if probe.can_pickle(entry.value, max_bytes):
                    self.entries.append(entry)
                else:
                    queue.extend(entry.parts())
            except _TooLargeError:
                too_large.append(entry)
        return too_large


class _PickleProbe(cloudpickle.Pickler):
    """A pickler that discards its output, and notes what the pickled values refer to.

    Attributes:
        modules: The modules that a reader of the pickles would have to import.
        words: The names and string constants in the pickled code.
    """

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.words: set[str] = set()

    def can_pickle(self, value: object, max_bytes: float = math.inf) -> bool:
        """Try to pickle a value. Raise `_TooLargeError` as soon as it exceeds `max_bytes`."""
        super().__init__(_CountingSink(max_bytes))  # a new start, with nothing memoised
        try:
            self.dump(value)
        except _TooLargeError:
            raise
        except Exception:
            return False
        return True

    def reducer_override(self, value: Any) -> Any:
        """Take notes on each object that is pickled, and leave the pickling to cloudpickle."""
        reduced = super().reducer_override(value)
        by_value = reduced is not NotImplemented  # otherwise a function or class goes by its name
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, CodeType):
            self.words.update(value.co_names)
            self.words.update(text for text in value.co_consts if isinstance(text, str))
        elif isinstance(value, FunctionType) and by_value:
            package = value.__globals__.get("__package__")
            relative_imports = {f"{package}.{name}" for name in value.__code__.co_names}
            self.modules |= relative_imports & sys.modules.keys()
        elif not by_value and hasattr(value, "__qualname__"):
            self.modules.add(getattr(value, "__module__", None) or "")
        return reduced


class _TooLargeError(Exception):
    """A pickle has exceeded the size that it was allowed."""


class _CountingSink(io.RawIOBase):
    """A file that discards what is written, and raises `_TooLargeError` beyond a size."""

    def __init__(self, max_bytes: float) -> None:
        self._bytes_left = max_bytes

    def write(self, data: Any) -> int:
        """Count the bytes. The pickler ignores what this returns."""
        self._bytes_left -= memoryview(data).nbytes
        if self._bytes_left < 0:
            raise _TooLargeError
        return 0


def _follow(owner: Any, step: Step) -> Any:
    """Return the value that one step leads to from its owner."""
    if isinstance(step, Item):
        return owner[step.key]
    if isinstance(step, int):
        return owner.__closure__[step].cell_contents
    if isinstance(owner, type):
        return vars(owner)[step]  # a descriptor itself, and not what it would give
    return getattr(owner, step)


def _assign(owner: Any, step: Step, value: Any) -> None:
    """Replace the value that one step leads to from its owner."""
    if isinstance(step, Item):
        owner[step.key] = value
    elif isinstance(step, int):
        owner.__closure__[step].cell_contents = value
    elif dataclasses.is_dataclass(owner) and not isinstance(owner, type):
        object.__setattr__(owner, step, value)  # it may be frozen
    else:
        setattr(owner, step, value)


def _data_members(value: Any) -> list[tuple[Step, Any]]:
    """List the items of a dict or a list, or the attributes of a user's object or a namespace."""
    if isinstance(value, dict):
        return [(Item(key), item) for key, item in value.items() if isinstance(key, str | int)]
    if isinstance(value, list):
        return [(Item(index), item) for index, item in enumerate(value)]
    is_user_object = is_user_module(type(value).__module__)
    if is_user_object or isinstance(value, SimpleNamespace | threading.local):
        return list(getattr(value, "__dict__", {}).items())
    return []


def _user_modules_under(names: set[str]) -> set[str]:
    """Return the user's imported modules that share a top-level package with any of these names."""
    roots = {top_level(name) for name in names}
    return {name for name in list(sys.modules) if top_level(name) in roots and is_user_module(name)}


def _walk(
    owner: Any, module: str, path: tuple[Step, ...], qualified_name: str, seen: set[int]
) -> Iterator[Entry]:
    """Yield an entry for each member of `owner`, but descend into those that an import defines.

    Args:
        owner: A module, or a class, function or function's wrapper that the module defines.
        module: The name of the module.
        path: The steps from the module to the owner.
        qualified_name: The name under which the owner was defined, which is empty for the module.
        seen: The ids of the owners that have been walked, to which this one is added.
    """
    seen.add(id(owner))
    for step, value in _definition_members(owner):
        is_namespace = isinstance(owner, ModuleType | type)
        member_path = (*path, step)
        # A decorated function, which a wrapper or a closure holds, has the name of its holder.
        member_name = qualified_name
        if is_namespace:
            member_name = f"{qualified_name}.{step}".lstrip(".")
        if _is_defined_as(value, module, member_name):
            if id(value) not in seen:
                yield from _walk(value, module, member_path, member_name, seen)
        elif is_namespace or isinstance(owner, FunctionType):  # other wrappers may be read-only
            yield Entry(module, member_path, value)


def _is_defined_as(value: Any, module: str, qualified_name: str) -> bool:
    """Tell whether a worker's import of the module makes this function or class under this name."""
    try:
        definition: Any = value
        if isinstance(value, property):
            definition = value.fget
        return bool((definition.__module__, definition.__qualname__) == (module, qualified_name))
    except Exception:
        return False


def _definition_members(owner: Any) -> Iterator[tuple[Step, Any]]:
    """Yield the members of a module, a class, a function or a wrapper, each with its step."""
    if isinstance(owner, ModuleType | type):
        yield from _namespace_members(owner)
    elif isinstance(owner, FunctionType):
        yield from _function_members(owner)
    else:
        for name in WRAPPED_ATTRIBUTES:
            if hasattr(owner, name):
                yield name, getattr(owner, name)


def _namespace_members(owner: ModuleType | type) -> Iterator[tuple[Step, Any]]:
    """Yield the user's functions in a module or class, and its other attributes but the dunders."""
    # Another metaclass, such as an enum's, manages the attributes of its classes itself.
    has_plain_attributes = isinstance(owner, ModuleType) or type(owner) in (type, ABCMeta)
    for name, value in list(vars(owner).items()):
        is_user_function = isinstance(value, FunctionType) and is_user_module(value.__module__)
        if is_user_function or (has_plain_attributes and not name.startswith("__")):
            yield name, value


def _function_members(function: FunctionType) -> Iterator[tuple[Step, Any]]:
    """Yield the code, defaults, attributes and closure of a function that has a source file."""
    if function.__code__.co_filename.startswith("<"):  # generated, as a dataclass's methods are
        return
    for name in FUNCTION_ATTRIBUTES:
        yield name, getattr(function, name)
    yield from list(vars(function).items())
    for index, cell in enumerate(function.__closure__ or ()):
        with suppress(ValueError):  # the cell is empty
            yield index, cell.cell_contents
