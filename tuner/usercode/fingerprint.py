"""A digest of what a value is and does, which is the same in any process.

It follows a function to its defaults, its closure, the globals and environment variables that it
names, and the user's functions, classes and modules among those. Comments, line numbers, folders
and the rest of the script do not count. A library's code is known by its name and version.

Digests are in stored keys and run ids. Whatever changes the digest of existing code must leave the
old reading in `compat.py`.
"""

import copyreg
import dis
import hashlib
import os
import random
import re
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from tuner.errors import PACKAGES, is_library
from tuner.usercode import sources

PLAIN = (type(None), type(...), bool, int, float, complex, str, range)
LOCKS = (type(threading.Lock()), type(threading.RLock()))
DESCRIPTORS = (property, cached_property, staticmethod, classmethod)
CODE_ATTRIBUTES = (
    "co_code",
    "co_names",
    "co_varnames",
    "co_freevars",
    "co_argcount",
    "co_kwonlyargcount",
    "co_posonlyargcount",
    "co_exceptiontable",
    "co_consts",
)
WRAPPER_SETTINGS = ("targetoptions", "otypes")  # of Numba's decorators, and of numpy.vectorize
ENVIRONMENT_READERS = {"environ", "getenv"}
LOOKUPS_BY_TEXT = {"globals", "eval", "exec"}
MODULE_DEPTH = 4  # as in package.module.submodule.value

# Each process has these in a state of its own. SciPy's distributions hold NumPy's generator.
PROCESS_STATE = {
    id(np.random.mtrand._rand): "NumPy's global generator",
    id(vars(random)["_inst"]): "Python's global generator",
    id(os.environ): "the environment",
}


class OpaqueError(Exception):
    """With the name of the value whose content cannot be read."""


def fingerprint(value: object, lenient: bool = False) -> str:
    """Hash a value with all the code and data that it can reach.

    A lock, a connection or the like raises `OpaqueError`. If `lenient`, it counts by its type.
    """
    return Fingerprinter(lenient).fingerprint(value)


class Fingerprinter:
    """Takes one fingerprint, and keeps account of what went into it.

    `own` names top-level modules to follow as the user's even though they are installed.
    """

    def __init__(self, lenient: bool, own: Collection[str] = ()) -> None:
        self.code: list[str] = []  # digests of the user's bytecode and source files
        self.values: list[tuple[str, object]] = []  # what that code reads, by name
        self.complete = True  # whether all that the code may read could be followed
        self._lenient = lenient
        self._own = own
        self._known: dict[int, tuple[object, str]] = {}  # the value keeps its id from being reused
        self._texts: set[str] = set()
        self._reads_environment = False

    def fingerprint(self, value: object) -> str:
        try:
            digest = self._whole(value)
        except RecursionError:
            raise OpaqueError("a value that is nested too deeply") from None
        variables = self._environment()
        self.values += [(f"the environment variable {name}", text) for name, text in variables]
        return self.digest([digest, variables], "") if variables else digest

    def digest(self, value: Any, name: str) -> str:
        """`name` is what a message would call the value."""
        if type(value) is str:
            self._texts.add(value)
            return repr(sources.lasting_name(value))  # it may be a plugin's `__name__`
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

    def _whole(self, value: object) -> str:
        return self.digest(value, "")

    def _environment(self) -> list[tuple[str, str]]:
        """The variables that are set, and that code which reads the environment names."""
        if not self._reads_environment:
            return []
        names = self._texts.intersection(os.environ) - {"_"}  # a shell sets it for each command
        return [(name, os.environ[name]) for name in sorted(names)]

    def _parts(self, value: Any, name: str) -> Iterator[str | bytes]:
        kind = type(value)
        if value is os.environ or value is os.getenv:
            self._reads_environment = True
        if id(value) in PROCESS_STATE:
            yield PROCESS_STATE[id(value)]
        elif kind in (bytes, bytearray):
            yield bytes(value)
        elif kind is np.ndarray and not value.dtype.hasobject:
            yield repr((value.dtype, value.shape))
            yield value.tobytes()
        elif kind in (set, frozenset):
            yield from sorted(self.digest(member, name) for member in value)
        elif kind is FunctionType:
            yield from self._function(value)
        elif isinstance(value, ModuleType):
            yield self._edition(value.__name__)
        elif isinstance(value, type):
            yield from self._class(value)
        else:
            for member in self._members(value, name):
                yield self.digest(member, name)

    def _members(self, value: Any, name: str) -> Collection[object]:
        kind = type(value)
        if kind in (list, tuple):
            return list(value)
        if kind in (dict, MappingProxyType):
            return [member for pair in value.items() for member in pair]
        if isinstance(value, set | frozenset):  # a pickle has them in the order of their hashes
            return [kind, frozenset(value), getattr(value, "__dict__", None)]
        if kind is CodeType:
            return [getattr(value, attribute) for attribute in CODE_ATTRIBUTES]
        if kind in DESCRIPTORS:
            return [getattr(value, x, None) for x in ("fget", "fset", "func", "__func__")]
        if callable(value) and "__wrapped__" in getattr(value, "__dict__", ()):
            return [kind, value.__wrapped__, self._wrapper_state(value)]
        return self._reduced(value, name)

    def _wrapper_state(self, wrapper: object) -> object:
        """But for a few settings, what a library's decorator holds is a cache."""
        state = vars(wrapper)
        if self._is_own(type(wrapper).__module__):
            return state
        return {name: state[name] for name in WRAPPER_SETTINGS if name in state} or None

    def _reduced(self, value: Any, name: str) -> list[object]:
        """What a pickle of it would hold."""
        kind = type(value)
        try:
            reducer = copyreg.dispatch_table.get(kind)
            parts = reducer(value) if reducer else value.__reduce_ex__(4)
            if isinstance(parts, str):
                return [parts, kind]
            return [*parts[:3], *(items and list(items) for items in parts[3:5])]
        except Exception:
            if not self._lenient:
                what = f"a {kind.__name__}"
                raise OpaqueError(f"{name}, which is or holds {what}" if name else what) from None
        if kind not in LOCKS:
            self.complete = False
        state = getattr(value, "__dict__", None) if self._is_own(kind.__module__) else None
        return [kind, state]

    def _function(self, function: FunctionType) -> Iterator[str]:
        code = function.__code__
        home = function.__globals__.get("__name__", "")
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            if name == "__classdict__":  # from Python 3.14, the scope of a class's annotations
                continue
            with suppress(ValueError):  # it is empty
                yield from self._read(cell.cell_contents, name, code)
        if not self._is_own(home):
            yield f"{self._edition(home)} {code.co_qualname}"
            return
        self.code.append(self.digest(code, ""))
        yield self.code[-1]
        yield self.digest(vars(function), function.__name__)
        for name, value in vars(function).items():
            self.values.append((f"{function.__name__}.{name}", value))
        keywords = function.__kwdefaults__ or {}
        for default in (*(function.__defaults__ or ()), *keywords.values()):
            yield from self._read(default, f"a default of {function.__name__}", code)
        yield repr(list(keywords))
        yield from self._globals(function)
        yield from self._globals_named_in_texts(function)
        if ENVIRONMENT_READERS & names_in(code):
            self._reads_environment = True

    def _globals(self, function: FunctionType) -> Iterator[str]:
        """The globals that a function loads, and the modules that it imports when called."""
        code = function.__code__
        scope = function.__globals__
        for inner in _nested(code):
            for step in dis.get_instructions(inner):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in scope:
                    yield from self._read(scope[step.argval], step.argval, code)
                elif step.opname == "IMPORT_NAME":
                    yield from self._import(step.argval, scope.get("__package__") or "", code)

    def _globals_named_in_texts(self, function: FunctionType) -> Iterator[str]:
        """As in `globals()["RATE"]` and `eval("2 * RATE")`."""
        code = function.__code__
        if LOOKUPS_BY_TEXT & names_in(code):
            self.complete = False
            words = set(re.findall(r"\w+", " ".join(_constant_texts(code))))
            for word in sorted(words.intersection(function.__globals__)):
                yield from self._read(function.__globals__[word], word, code)

    def _import(self, module: str, package: str, code: CodeType) -> Iterator[str]:
        """A module counts by its source, and once it has been imported by its state too."""
        root = module.partition(".")[0]
        yield repr([self._sources(root), self._sources(package.partition(".")[0])])
        yield from self._imported_state([root, module, package, f"{package}.{module}"], code)

    def _imported_state(self, modules: list[str], code: CodeType) -> Iterator[str]:
        for module in dict.fromkeys(modules):
            if module in sys.modules and self._is_own(module):
                yield from self._read(sys.modules[module], module, code)
            elif module and "." not in module and module not in sys.modules:
                words = sources.words(module)
                if ENVIRONMENT_READERS & words:
                    self._reads_environment = True
                    self._texts |= words

    def _read(
        self, value: Any, name: str, code: CodeType, depth: int = MODULE_DEPTH
    ) -> Iterator[str]:
        """With what the code names in a module, which may have been changed since its import."""
        self.values.append((name, value))
        yield self.digest(value, name)
        if isinstance(value, ModuleType) and self._is_own(value.__name__) and depth:
            for word in sorted(self._attributes(code).intersection(vars(value))):
                yield from self._read(vars(value)[word], f"{name}.{word}", code, depth - 1)

    def _attributes(self, code: CodeType) -> set[str]:
        """The names by which this code may look into a module."""
        names = names_in(code)
        return names | _constant_texts(code) if "getattr" in names else names

    def _class(self, kind: type) -> Iterator[str]:
        yield kind.__qualname__
        if not self._is_own(kind.__module__):
            yield self._edition(kind.__module__)
            return
        yield self.digest(self._ancestors(kind), "")
        for name, member in list(vars(kind).items()):
            if self._is_class_member(name, member):
                label = f"{kind.__name__}.{name}"
                self.values.append((label, member))
                yield name
                yield self.digest(member, label)

    def _ancestors(self, kind: type) -> tuple[type, ...]:
        """Its bases, and its metaclass if the user wrote that."""
        if self._is_own(type(kind).__module__):
            return (*kind.__bases__, type(kind))
        return kind.__bases__

    def _is_class_member(self, name: str, member: object) -> bool:
        """Whether an entry of a class is its behaviour or data, and not Python's bookkeeping."""
        if name in ("__annotate__", "__annotate_func__") or name.startswith("_abc_"):
            return False
        if name == "__pydantic_fields__":  # the only place where a model keeps its defaults
            return True
        if name.startswith("__") and name.endswith("__"):
            is_decorated = callable(member) and hasattr(member, "__wrapped__")
            return is_decorated or isinstance(member, (FunctionType, *DESCRIPTORS))
        return True

    def _is_own(self, module: str) -> bool:
        """Whether it is the user's: a script, a notebook, or a file outside the libraries."""
        root = module.partition(".")[0]
        if module in ("__main__", "__mp_main__") or module not in sys.modules:
            return True
        if root in PACKAGES:
            return False
        if root in self._own:
            return True
        file = getattr(sys.modules[module], "__file__", None)
        if file is None:  # built in, or a folder of the user's with no __init__.py
            return any(not is_library(x) for x in getattr(sys.modules[module], "__path__", ()))
        return not is_library(file)

    def _edition(self, module: str) -> str:
        """A module's name, with what tells its versions apart."""
        root = module.partition(".")[0]
        if root in PACKAGES:
            return f"{module} {self._line_tuner()}"
        if module.startswith(sources.FILE_MODULE):
            self.complete = False
            return sources.FILE_MODULE
        if self._is_own(module):
            return f"{module} {self._sources(root)}"
        return f"{module} {getattr(sys.modules.get(root), '__dict__', {}).get('__version__')}"

    def _line_tuner(self) -> str:
        return sources.own_digest()

    def _sources(self, root: str) -> sources.Needs:
        """Of the module if it is the user's, and of the user's modules that it imports."""
        if root in sys.modules and not self._is_own(root):
            return ()
        digests = self._source_digests(root)
        self.code += [digest for _, digest in digests]
        return digests

    def _source_digests(self, root: str) -> sources.Needs:
        needs = sources.needed(root if root in self._own else "", f"import {root}".encode())
        if not needs and (source := sources.loaded_from(root)):
            return ((root, sources.syntax_digest(source)),)
        return sources.without_comments(needs)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def names_in(code: CodeType) -> set[str]:
    return {name for inner in _nested(code) for name in inner.co_names}


def _constant_texts(code: CodeType) -> set[str]:
    return {x for inner in _nested(code) for x in inner.co_consts if isinstance(x, str)}
