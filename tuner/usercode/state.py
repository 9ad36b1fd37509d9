"""What a user's modules hold now, which importing them again would not give.

That is their globals, and the code, defaults, closures and attributes of what they define.
"""

import io
import os
import sys
from abc import ABCMeta
from collections.abc import Iterator, Sequence
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from tuner.usercode.plugins import Plugin
from tuner.usercode.sources import is_users

Step = str | int  # an attribute, or a cell of a closure
WRAPPED = ("__wrapped__", "__func__", "fget")


class Entry(NamedTuple):
    module: str
    path: tuple[Step, ...]
    value: Any

    def restore(self) -> None:
        owner: Any = sys.modules[self.module]
        *steps, last = self.path
        for step in steps:
            if isinstance(step, int):
                owner = owner.__closure__[step].cell_contents
            else:
                owner = vars(owner)[step] if isinstance(owner, type) else getattr(owner, step)
        if isinstance(last, int):
            owner.__closure__[last].cell_contents = self.value
        else:
            setattr(owner, last, self.value)


class State:
    """Of the modules that these plugins can reach. What cannot be pickled is left out."""

    def __init__(self, plugins: Sequence[Plugin]) -> None:
        self.modules: list[str] = []
        self.entries: list[Entry] = []
        finder = _Finder()
        for plugin in plugins:
            finder.picklable(plugin.load())
            finder.modules |= {plugin.module, *dict(plugin.needs)}
        while new := sorted(_with_submodules(finder.modules | finder.words) - {*self.modules}):
            self.modules += new
            for name in new:
                entries = _walk(sys.modules[name], Entry(name, (), ""), set())
                self.entries += [entry for entry in entries if finder.picklable(entry.value)]
        self.words = finder.words  # every name and text in their code

    @property
    def variables(self) -> dict[str, str | None]:
        """The environment variables that the code may name."""
        named = (word for word in self.words if word.isascii() and word.isidentifier())
        return {word: os.environ.get(word) for word in sorted(named)}

    def digests(self) -> dict[str, str]:
        """Of each value that the code names. Equal values give equal digests in any process."""
        import joblib

        digests = {name: value for name, value in self.variables.items() if value is not None}
        for module, path, value in self.entries:
            named = path[-1] in self.words or path[-1] in ("__defaults__", "__kwdefaults__")
            if (named or isinstance(path[-1], int)) and not isinstance(value, ModuleType):
                with suppress(Exception):
                    digests[repr((module, path))] = joblib.hash(value)
        return digests


class _Finder(cloudpickle.Pickler):
    """Pickles to nowhere, and notes which modules a reader would have to import."""

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.words: set[str] = set()

    def picklable(self, value: object) -> bool:
        super().__init__(_Nowhere())
        try:
            self.dump(value)
        except Exception:
            return False
        return True

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, CodeType):
            self.words |= {*value.co_names, *(x for x in value.co_consts if isinstance(x, str))}
        elif reduced is NotImplemented and hasattr(value, "__qualname__"):
            self.modules.add(getattr(value, "__module__", None) or "")
        return reduced


class _Nowhere(io.RawIOBase):
    def write(self, data: Any) -> int:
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
