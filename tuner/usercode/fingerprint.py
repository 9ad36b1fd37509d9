"""A digest of what a value is and does, which is the same in any process.

It follows a function to its closure, to the globals that it names and to the user's functions,
classes and modules among those. Comments, line numbers and the rest of the script do not count.
A library's code is known by its name and version.
"""

import copyreg
import dis
import hashlib
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from tuner.errors import PACKAGES, is_library
from tuner.usercode import sources

PLAIN = (type(None), type(...), bool, int, float, complex, str, range)
CODE = ("co_code", "co_names", "co_varnames", "co_freevars", "co_argcount", "co_kwonlyargcount")
CODE_TOO = ("co_posonlyargcount", "co_exceptiontable")


class OpaqueError(Exception):
    """With the name of the value whose content cannot be read."""


def fingerprint(value: object, lenient: bool = False) -> str:
    """If `lenient`, a lock, a connection or the like counts by its type alone."""
    try:
        return _Reader(lenient).digest(value, "")
    except RecursionError:
        raise OpaqueError("a value that is nested too deeply") from None


class _Reader:
    def __init__(self, lenient: bool) -> None:
        self._lenient = lenient
        self._known: dict[int, tuple[object, str]] = {}  # the value keeps its id from being reused

    def digest(self, value: Any, name: str) -> str:
        if type(value) in PLAIN:
            return hex(value) if type(value) is int else repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, f"circle {type(value).__name__}"
            content = hashlib.sha256(type(value).__name__.encode())
            for part in self._parts(value, name):
                text = part.encode(errors="backslashreplace") if isinstance(part, str) else part
                content.update(b"%d:" % len(text) + text)
            self._known[id(value)] = value, content.hexdigest()
        return self._known[id(value)][1]

    def _parts(self, value: Any, name: str) -> Iterator[str | bytes]:
        kind, members = type(value), None
        if kind in (bytes, bytearray):
            yield bytes(value)
        elif kind is np.ndarray and not value.dtype.hasobject:
            yield from (repr((value.dtype, value.shape)), value.tobytes())
        elif kind in (set, frozenset):
            yield from sorted(self.digest(member, name) for member in value)
        elif kind in (list, tuple):
            members = value
        elif kind in (dict, MappingProxyType):
            members = [x for pair in value.items() for x in pair]
        elif kind is CodeType:
            members = [*(getattr(value, x) for x in (*CODE, *CODE_TOO)), value.co_consts]
        elif kind is FunctionType:
            yield from self._function(value)
        elif isinstance(value, ModuleType):
            yield _edition(value.__name__)
        elif isinstance(value, type):
            yield from self._class(value)
        elif kind in (property, cached_property, staticmethod, classmethod):
            members = [getattr(value, x, None) for x in ("fget", "fset", "func", "__func__")]
        elif callable(value) and "__wrapped__" in getattr(value, "__dict__", ()):
            own = vars(value) if _is_own(kind.__module__) else None  # a library's is a cache
            members = [kind, value.__wrapped__, own]
        else:
            members = self._reduced(value, name)
        yield from (self.digest(member, name) for member in members or ())

    def _reduced(self, value: Any, name: str) -> list[object]:
        """What a pickle of it would hold."""
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            parts = reducer(value) if reducer else value.__reduce_ex__(4)
            if isinstance(parts, str):
                return [parts, type(value)]
            return [*parts[:3], *(x and list(x) for x in parts[3:5])]
        except Exception:
            if not self._lenient:
                what = f"a {type(value).__name__}"
                raise OpaqueError(f"{name}, which is or holds {what}" if name else what) from None
        own = getattr(value, "__dict__", None) if _is_own(type(value).__module__) else None
        return [type(value), own]

    def _function(self, function: FunctionType) -> Iterator[str]:
        code, home = function.__code__, function.__globals__.get("__name__", "")
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it is empty
                yield from self._read(cell.cell_contents, name, code)
        if not _is_own(home):
            yield f"{_edition(home)} {code.co_qualname}"
            return
        yield self.digest(code, "")
        yield self.digest(vars(function), function.__name__)
        for default in (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()):
            yield from self._read(default, f"a default of {function.__name__}", code)
        yield repr(list(function.__kwdefaults__ or ()))
        for step in (step for inner in _nested(code) for step in dis.get_instructions(inner)):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                yield from self._read(function.__globals__[step.argval], step.argval, code)
            elif step.opname == "IMPORT_NAME":  # it may not have been imported yet
                package = function.__globals__.get("__package__") or ""
                yield repr([_own_sources(x.partition(".")[0]) for x in (step.argval, package)])

    def _read(self, value: Any, name: str, code: CodeType, depth: int = 4) -> Iterator[str]:
        """With what the code names in a module, which may have been changed since its import."""
        yield self.digest(value, name)
        if isinstance(value, ModuleType) and _is_own(value.__name__) and depth:
            for word in sorted({x for inner in _nested(code) for x in inner.co_names}):
                if word in vars(value):
                    yield from self._read(vars(value)[word], f"{name}.{word}", code, depth - 1)

    def _class(self, kind: type) -> Iterator[str]:
        yield kind.__qualname__
        if not _is_own(kind.__module__):
            yield _edition(kind.__module__)
            return
        yield self.digest(kind.__bases__, "")
        for name, member in list(vars(kind).items()):
            if isinstance(member, FunctionType) or not re.match("__.*__$|_abc_", name):
                yield from (name, self.digest(member, f"{kind.__name__}.{name}"))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_own(module: str) -> bool:
    """Whether it is the user's: a script, a notebook, or a file outside the libraries."""
    if module in ("__main__", "__mp_main__") or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    if file is None:  # built in, or a folder of the user's with no __init__.py
        return any(not is_library(x) for x in getattr(sys.modules[module], "__path__", ()))
    return module.partition(".")[0] not in PACKAGES and not is_library(file)


def _edition(module: str) -> str:
    root = module.partition(".")[0]
    if root in PACKAGES:
        return f"{module} {sources.own_digest()}"
    if _is_own(module):
        return f"{module} {_own_sources(root)}"
    return f"{module} {getattr(sys.modules.get(root), '__dict__', {}).get('__version__')}"


def _own_sources(root: str) -> sources.Needs:
    """Of the module if it is the user's, and of the user's modules that it imports."""
    file = getattr(sys.modules.get(root), "__file__", None)
    if root in sys.modules and not _is_own(root):
        return ()
    return sources.needed("", f"import {root}".encode()) or (
        ((root, hashlib.sha256(Path(file).read_bytes()).hexdigest()),)
        if file and root != "__main__" and Path(file).is_file()
        else ()
    )
