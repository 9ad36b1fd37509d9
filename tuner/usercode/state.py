"""What a user's modules hold now, which importing them again would not give.

That is their globals, and the code, defaults, closures and attributes of what they define.
"""

import dataclasses
import io
import math
import os
import sys
import threading
from abc import ABCMeta
from collections.abc import Iterator, Sequence
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import cloudpickle

from tuner.usercode.plugins import Plugin
from tuner.usercode.sources import is_users

WRAPPED = ("__wrapped__", "__func__", "fget")
SMALL = 2**20  # bytes; a larger value travels only if the code names it
DEEPEST = 8  # steps into what cannot be pickled whole


class Item(NamedTuple):
    key: Any


Step = str | int | Item  # an attribute, a cell of a closure, or an item of a container


class Entry(NamedTuple):
    module: str
    path: tuple[Step, ...]
    value: Any

    def restore(self) -> None:
        owner: Any = sys.modules[self.module]
        *steps, last = self.path
        for step in steps:
            if isinstance(step, Item):
                owner = owner[step.key]
            elif isinstance(step, int):
                owner = owner.__closure__[step].cell_contents
            else:
                owner = vars(owner)[step] if isinstance(owner, type) else getattr(owner, step)
        if isinstance(last, Item):
            owner[last.key] = self.value
        elif isinstance(last, int):
            owner.__closure__[last].cell_contents = self.value
        elif dataclasses.is_dataclass(owner) and not isinstance(owner, type):
            object.__setattr__(owner, last, self.value)  # it may be frozen
        else:
            setattr(owner, last, self.value)

    def is_named(self, words: set[str]) -> bool:
        """Whether code with these words may read it. What a function holds is its own to read."""
        names = [step for step in self.path if isinstance(step, str)]
        return names[-1] in words or names[-1].startswith("__") or isinstance(self.path[-1], int)

    def parts(self) -> Iterator["Entry"]:
        """Its members, for a value that holds a lock or an open file beside its data."""
        value = self.value
        members: list[tuple[Step, Any]] = []
        if isinstance(value, dict | list):
            pairs = value.items() if isinstance(value, dict) else enumerate(value)
            members = [(Item(key), x) for key, x in pairs if isinstance(key, str | int)]
        elif is_users(type(value).__module__) or isinstance(
            value, SimpleNamespace | threading.local
        ):
            members = list(getattr(value, "__dict__", {}).items())
        for step, member in members if len(self.path) < DEEPEST else ():
            yield Entry(self.module, (*self.path, step), member)


class State:
    """Of the modules that these plugins can reach. What cannot be pickled is left out."""

    def __init__(self, plugins: Sequence[Plugin]) -> None:
        self.modules: list[str] = []
        self.entries: list[Entry] = []
        finder = _Finder()
        for plugin in plugins:
            finder.picklable(plugin.load())
            finder.modules |= {plugin.module, *dict(plugin.needs)}
        self.words = finder.words  # every name and text in their code
        waiting: list[Entry] = []
        while True:
            for name in sorted(_with_submodules(finder.modules | self.words) - {*self.modules}):
                self.modules.append(name)
                waiting += _walk(sys.modules[name], Entry(name, (), ""), set())
            before, tried, waiting = len(finder.modules | self.words), waiting, []
            for entry in tried:  # which grows meanwhile
                try:
                    if finder.picklable(
                        entry.value, math.inf if entry.is_named(self.words) else SMALL
                    ):
                        self.entries.append(entry)
                    else:
                        tried += entry.parts()
                except _LargeError:
                    waiting.append(entry)
            if len(finder.modules | self.words) == before:
                break

    @property
    def variables(self) -> dict[str, str | None]:
        """The environment variables that the code may name."""
        texts = {entry.value for entry in self.entries if isinstance(entry.value, str)}
        named = (word for word in self.words | texts if word.isascii() and word.isidentifier())
        return {word: os.environ.get(word) for word in sorted(named)}


class _Finder(cloudpickle.Pickler):
    """Pickles to nowhere, and notes which modules a reader would have to import."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.words: set[str] = set()

    def picklable(self, value: object, most: float = math.inf) -> bool:
        super().__init__(_Nowhere(most))
        try:
            self.dump(value)
        except _LargeError:
            raise
        except Exception:
            return False
        return True

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, CodeType):
            self.words |= {*value.co_names, *(x for x in value.co_consts if isinstance(x, str))}
        elif isinstance(value, FunctionType) and reduced is not NotImplemented:
            package = value.__globals__.get("__package__")  # of its relative imports
            self.modules |= {f"{package}.{x}" for x in value.__code__.co_names} & sys.modules.keys()
        elif reduced is NotImplemented and hasattr(value, "__qualname__"):
            self.modules.add(getattr(value, "__module__", None) or "")
        return reduced


class _LargeError(Exception):
    pass


class _Nowhere(io.RawIOBase):
    def __init__(self, room: float) -> None:
        self._room = room

    def write(self, data: Any) -> int:
        self._room -= memoryview(data).nbytes
        if self._room < 0:
            raise _LargeError
        return 0


def _with_submodules(names: set[str]) -> set[str]:
    roots = {name.partition(".")[0] for name in names}
    return {x for x in list(sys.modules) if x.partition(".")[0] in roots and is_users(x)}


def _walk(owner: Any, at: Entry, seen: set[int]) -> Iterator[Entry]:
    """`at.value` is the name under which the owner was defined."""
    seen.add(id(owner))
    for step, value in _members(owner):
        inside = isinstance(owner, ModuleType | type)
        name = f"{at.value}.{step}".lstrip(".") if inside else at.value
        place = Entry(at.module, (*at.path, step), name)
        if not _is_defined(value, place):
            if inside or isinstance(owner, FunctionType):
                yield place._replace(value=value)
        elif id(value) not in seen:
            yield from _walk(value, place, seen)


def _is_defined(value: Any, at: Entry) -> bool:
    """Whether the worker's own import makes this very function or class, in this place."""
    try:
        inner: Any = value.fget if isinstance(value, property) else value
        return bool((inner.__module__, inner.__qualname__) == (at.module, at.value))
    except Exception:
        return False


def _members(owner: Any) -> Iterator[tuple[Step, Any]]:
    if isinstance(owner, ModuleType | type):
        # Another metaclass, such as an enum's, keeps its own books on its attributes.
        plain = isinstance(owner, ModuleType) or type(owner) in (type, ABCMeta)
        for name, value in list(vars(owner).items()):
            method = isinstance(value, FunctionType) and is_users(value.__module__)
            if method or (plain and not name.startswith("__")):
                yield name, value
    elif not isinstance(owner, FunctionType):
        yield from ((name, getattr(owner, name)) for name in WRAPPED if hasattr(owner, name))
    elif not owner.__code__.co_filename.startswith("<"):  # as a dataclass generates its methods
        yield from ((x, getattr(owner, x)) for x in ("__code__", "__defaults__", "__kwdefaults__"))
        yield from list(vars(owner).items())
        for number, cell in enumerate(owner.__closure__ or ()):
            with suppress(ValueError):  # it is empty
                yield number, cell.cell_contents
