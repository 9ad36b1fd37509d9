"""The fingerprint of a value: a digest of what it is and does, which is the same in any process.

It follows a function to its defaults, its closure, the globals and environment variables that it
names, and the user's functions, classes and modules among those. Comments, line numbers, folders
and the rest of the script do not count. A library's code is known by its name and version.

The method is a Merkle hash of the graph of objects, walked depth first. A scalar stands for itself.
Any other value's digest is the SHA-256 of its type's name and of its *parts*, which are texts or
bytes, most of them the digests of other values. A reference back to a value whose digest is still
being computed stands as a placeholder. An object with no rule of its own counts by what a pickle of
it would hold.

Digests are in stored keys and run ids, and depend on the order in which parts are produced.
Whatever changes the digest of existing code must leave the old reading in `compat.py`.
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
from itertools import chain
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from tuner.errors import PACKAGES, is_library
from tuner.usercode import sources

SCALAR_TYPES = (type(None), type(...), bool, int, float, complex, str, range)
LOCK_TYPES = (type(threading.Lock()), type(threading.RLock()))
DESCRIPTOR_TYPES = (property, cached_property, staticmethod, classmethod)
DESCRIPTOR_FUNCTIONS = ("fget", "fset", "func", "__func__")  # where those keep their functions
# What decides the behaviour of a code object. Its file, name and line numbers do not.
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
ENVIRONMENT_READERS = {"environ", "getenv"}  # code that names these reads environment variables
DYNAMIC_LOOKUPS = {"globals", "eval", "exec"}  # code that names these finds globals by their text
MODULE_DEPTH = 4  # how many modules deep a name is followed, as in package.module.submodule.value
PICKLE_PROTOCOL = 4

# Each process has these in a state of its own, so they count by a label, found by the object's id.
# SciPy's distributions hold NumPy's generator.
PROCESS_STATE = {
    id(np.random.mtrand._rand): "NumPy's global generator",
    id(vars(random)["_inst"]): "Python's global generator",
    id(os.environ): "the environment",
}


class OpaqueError(Exception):
    """A value's content cannot be read. The message names the value."""


class Visited(NamedTuple):
    """A value with its digest. Holding the value keeps its id from being reused."""

    value: object
    digest: str


def fingerprint(value: object, lenient: bool = False) -> str:
    """Hash a value with all the code and data that it can reach.

    Args:
        value: Any object.
        lenient: Whether a lock, a connection or any other value that cannot be read counts by its
            type, instead of being refused.

    Raises:
        OpaqueError: The value is nested too deeply or, unless `lenient`, holds an unreadable one.
    """
    return Fingerprinter(lenient).fingerprint(value)


class Fingerprinter:
    """Takes one fingerprint, and records what went into it.

    Where a method takes a `name`, that is what a message would call the value. It is not hashed.
    Subclasses in `changes` and `compat` override single rules.

    Attributes:
        code_digests: The digests of the user's bytecode and source files that were met.
        named_values: The values that this code reads, as pairs of a name and a value.
        complete: Whether everything that the code may read could be followed.
    """

    def __init__(self, lenient: bool, user_modules: Collection[str] = ()) -> None:
        """Start with nothing visited.

        Args:
            lenient: Whether an unreadable value counts by its type, instead of being refused.
            user_modules: Top-level modules to follow as the user's even though they are installed.
        """
        self.code_digests: list[str] = []
        self.named_values: list[tuple[str, object]] = []
        self.complete = True
        self._lenient = lenient
        self._user_modules = user_modules
        self._visited: dict[int, Visited] = {}  # by the id of the value
        self._strings: set[str] = set()  # all that were met; any may name an environment variable
        self._reads_environment = False

    def fingerprint(self, value: object) -> str:
        """Return the digest of a value together with the environment variables that it reads."""
        try:
            digest = self._root_digest(value)
        except RecursionError:
            raise OpaqueError("a value that is nested too deeply") from None
        variables = self._environment_variables()
        if not variables:
            return digest
        for name, text in variables:
            self.named_values.append((f"the environment variable {name}", text))
        return self.digest([digest, variables], "")

    def digest(self, value: Any, name: str) -> str:
        """Return the text of a scalar, or the hash of any other value's type and parts."""
        kind = type(value)
        if kind is str:
            self._strings.add(value)
            return repr(sources.stable_name(value))  # it may be a plugin's `__name__`
        if kind is int:
            return hex(value)  # `repr` refuses a very long integer
        if kind in SCALAR_TYPES:
            return repr(value)
        if id(value) not in self._visited:
            # This placeholder is what a circular reference to the value will find.
            self._visited[id(value)] = Visited(value, f"circle {kind.__name__}")
            hasher = hashlib.sha256(kind.__name__.encode())
            for part in self._parts(value, name):
                hasher.update(_with_length(part))
            self._visited[id(value)] = Visited(value, hasher.hexdigest())
        return self._visited[id(value)].digest

    def _root_digest(self, value: object) -> str:
        """Digest the value that is being fingerprinted. A subclass may add to this."""
        return self.digest(value, "")

    def _environment_variables(self) -> list[tuple[str, str]]:
        """If the code reads the environment, list the set variables that it names, with values."""
        if not self._reads_environment:
            return []
        names = self._strings.intersection(os.environ)
        names.discard("_")  # a shell sets it for each command
        return [(name, os.environ[name]) for name in sorted(names)]

    def _parts(self, value: Any, name: str) -> Iterator[str | bytes]:
        """Yield what is hashed of a value that is not a scalar, by the rule for its type."""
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
            yield from self._function_parts(value)
        elif isinstance(value, ModuleType):
            yield self._versioned_name(value.__name__)
        elif isinstance(value, type):
            yield from self._class_parts(value)
        else:
            for member in self._members(value, name):
                yield self.digest(member, name)

    # Containers and other objects

    def _members(self, value: Any, name: str) -> Collection[object]:
        """List the values that make up a container, a code object, a wrapper or an instance."""
        kind = type(value)
        members: list[object]
        if kind in (list, tuple):
            members = list(value)
        elif kind in (dict, MappingProxyType):
            members = list(chain.from_iterable(value.items()))
        elif isinstance(value, set | frozenset):
            # A pickle of this subclass would have the elements in the order of their hashes.
            members = [kind, frozenset(value), getattr(value, "__dict__", None)]
        elif kind is CodeType:
            members = [getattr(value, attribute) for attribute in CODE_ATTRIBUTES]
        elif kind in DESCRIPTOR_TYPES:
            members = [getattr(value, attribute, None) for attribute in DESCRIPTOR_FUNCTIONS]
        elif callable(value) and "__wrapped__" in getattr(value, "__dict__", ()):
            members = [kind, value.__wrapped__, self._wrapper_state(value)]
        else:
            members = self._pickled_members(value, name)
        return members

    def _wrapper_state(self, wrapper: object) -> object:
        """Return the attributes that count of an object which decorates a function.

        All count if the user wrote its class. What a library's decorator holds is a cache, but for
        a few settings.
        """
        state = vars(wrapper)
        if self._is_user_module(type(wrapper).__module__):
            return state
        settings = {name: state[name] for name in WRAPPER_SETTINGS if name in state}
        return settings or None

    def _pickled_members(self, value: Any, name: str) -> list[object]:
        """List what a pickle of the value would hold or, if lenient, what can be seen of it."""
        kind = type(value)
        try:
            return _reduce(value)
        except Exception:
            if not self._lenient:
                description = f"a {kind.__name__}"
                if name:
                    description = f"{name}, which is or holds {description}"
                raise OpaqueError(description) from None
        if kind not in LOCK_TYPES:  # a lock holds nothing that a result could depend on
            self.complete = False
        attributes = None
        if self._is_user_module(kind.__module__):
            attributes = getattr(value, "__dict__", None)
        return [kind, attributes]

    # Functions

    def _function_parts(self, function: FunctionType) -> Iterator[str]:
        """Yield a function's closure, then a library function's name or all that a user's reads."""
        code = function.__code__
        module = function.__globals__.get("__name__", "")
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            if name == "__classdict__":  # from Python 3.14, the scope of a class's annotations
                continue
            with suppress(ValueError):  # the cell is empty
                yield from self._read_value(cell.cell_contents, name, code)
        if not self._is_user_module(module):
            yield f"{self._versioned_name(module)} {code.co_qualname}"
            return

        code_digest = self.digest(code, "")
        self.code_digests.append(code_digest)
        yield code_digest

        attributes = vars(function)
        yield self.digest(attributes, function.__name__)
        for name, value in attributes.items():
            self.named_values.append((f"{function.__name__}.{name}", value))

        positional_defaults = function.__defaults__ or ()
        keyword_defaults = function.__kwdefaults__ or {}
        for default in (*positional_defaults, *keyword_defaults.values()):
            yield from self._read_value(default, f"a default of {function.__name__}", code)
        yield repr(list(keyword_defaults))

        yield from self._global_parts(function)
        yield from self._dynamic_global_parts(function)
        if ENVIRONMENT_READERS & names_in(code):
            self._reads_environment = True

    def _global_parts(self, function: FunctionType) -> Iterator[str]:
        """Yield the globals that a function's bytecode loads, and the modules that it imports."""
        code = function.__code__
        namespace = function.__globals__
        for inner_code in _with_nested_code(code):
            for instruction in dis.get_instructions(inner_code):
                name = instruction.argval
                if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in namespace:
                    yield from self._read_value(namespace[name], name, code)
                elif instruction.opname == "IMPORT_NAME":
                    package = namespace.get("__package__") or ""
                    yield from self._import_parts(name, package, code)

    def _dynamic_global_parts(self, function: FunctionType) -> Iterator[str]:
        """Yield the globals that are named in strings, as by `globals()["RATE"]` or by `eval`."""
        code = function.__code__
        if not DYNAMIC_LOOKUPS & names_in(code):
            return
        self.complete = False  # a name may also be put together when the function runs
        all_text = " ".join(_string_constants(code))
        words = set(re.findall(r"\w+", all_text))
        for word in sorted(words.intersection(function.__globals__)):
            yield from self._read_value(function.__globals__[word], word, code)

    def _import_parts(self, module: str, package: str, code: CodeType) -> Iterator[str]:
        """Yield the source of a module that a function imports, and its state if it is imported.

        The import may be relative, so the function's own `package` counts too.
        """
        root = sources.top_level(module)
        module_sources = self._user_sources(root)
        package_sources = self._user_sources(sources.top_level(package))
        yield repr([module_sources, package_sources])
        candidates = [root, module, package, f"{package}.{module}"]
        yield from self._imported_state_parts(candidates, code)

    def _imported_state_parts(self, modules: list[str], code: CodeType) -> Iterator[str]:
        """Yield what the code reads in those of the user's modules that are imported already.

        A top-level module that is not imported yet has no state, but may read the environment.
        """
        for module in dict.fromkeys(modules):
            if module in sys.modules:
                if self._is_user_module(module):
                    yield from self._read_value(sys.modules[module], module, code)
            elif module and "." not in module:
                words = sources.words_in(module)
                if ENVIRONMENT_READERS & words:
                    self._reads_environment = True
                    self._strings |= words

    def _read_value(
        self, value: Any, name: str, code: CodeType, depth: int = MODULE_DEPTH
    ) -> Iterator[str]:
        """Record a value that `code` reads, and yield its digest.

        For a module of the user's, also yield the attributes that the code names, since they may
        have been changed after the import.
        """
        self.named_values.append((name, value))
        yield self.digest(value, name)
        if isinstance(value, ModuleType) and self._is_user_module(value.__name__) and depth:
            namespace = vars(value)
            attributes = self._attribute_names(code).intersection(namespace)
            for attribute in sorted(attributes):
                label = f"{name}.{attribute}"
                yield from self._read_value(namespace[attribute], label, code, depth - 1)

    def _attribute_names(self, code: CodeType) -> set[str]:
        """Return the names by which this code may look into a module."""
        names = names_in(code)
        if "getattr" in names:
            return names | _string_constants(code)
        return names

    # Classes

    def _class_parts(self, kind: type) -> Iterator[str]:
        """Yield a class's name, then a library's version or a user's ancestors and members."""
        yield kind.__qualname__
        if not self._is_user_module(kind.__module__):
            yield self._versioned_name(kind.__module__)
            return
        yield self.digest(self._ancestors(kind), "")
        for name, member in list(vars(kind).items()):
            if self._is_class_member(name, member):
                label = f"{kind.__name__}.{name}"
                self.named_values.append((label, member))
                yield name
                yield self.digest(member, label)

    def _ancestors(self, kind: type) -> tuple[type, ...]:
        """Return the bases of a class, and its metaclass if the user wrote that."""
        metaclass = type(kind)
        if self._is_user_module(metaclass.__module__):
            return (*kind.__bases__, metaclass)
        return kind.__bases__

    def _is_class_member(self, name: str, member: object) -> bool:
        """Tell whether an entry of a class is behaviour or data, and not Python's bookkeeping."""
        if name in ("__annotate__", "__annotate_func__") or name.startswith("_abc_"):
            return False
        if name == "__pydantic_fields__":  # a model keeps its defaults nowhere else
            return True
        if name.startswith("__") and name.endswith("__"):
            is_decorated = callable(member) and hasattr(member, "__wrapped__")
            return is_decorated or isinstance(member, (FunctionType, *DESCRIPTOR_TYPES))
        return True

    # Modules

    def _is_user_module(self, module: str) -> bool:
        """Tell whether a module is a script, a notebook, or a file outside the libraries."""
        root = sources.top_level(module)
        if module in sources.MAIN_MODULES or module not in sys.modules:
            return True
        if root in PACKAGES:  # line-tuner's own
            return False
        if root in self._user_modules:
            return True
        file = getattr(sys.modules[module], "__file__", None)
        if file is None:  # it is built in, or is a folder with no __init__.py
            folders = getattr(sys.modules[module], "__path__", ())
            return any(not is_library(folder) for folder in folders)
        return not is_library(file)

    def _versioned_name(self, module: str) -> str:
        """Return a module's name, with its version or, if it is the user's, its sources."""
        root = sources.top_level(module)
        if root in PACKAGES:
            return f"{module} {self._line_tuner_version()}"
        if module.startswith(sources.FILE_MODULE_PREFIX):
            self.complete = False  # no import can find the source of a plugin named as a file
            return sources.FILE_MODULE_PREFIX
        if self._is_user_module(module):
            return f"{module} {self._user_sources(root)}"
        namespace = getattr(sys.modules.get(root), "__dict__", {})
        return f"{module} {namespace.get('__version__')}"

    def _line_tuner_version(self) -> str:
        """Return what stands for the version of line-tuner's own code."""
        return sources.line_tuner_digest()

    def _user_sources(self, root: str) -> sources.ModuleDigests:
        """Record and return the source digests of a top-level module. A library has none."""
        if root in sys.modules and not self._is_user_module(root):
            return ()
        digests = self._source_digests(root)
        self.code_digests += [digest for _, digest in digests]
        return digests

    def _source_digests(self, root: str) -> sources.ModuleDigests:
        """Digest the syntax of a top-level module, and of the user's modules that it imports."""
        include_if_installed = root if root in self._user_modules else ""
        modules = sources.required_modules(include_if_installed, f"import {root}".encode())
        if not modules:
            source = sources.imported_source(root)
            if source:
                return ((root, sources.syntax_digest(source)),)
        return sources.without_comments(modules)


def names_in(code: CodeType) -> set[str]:
    """Return the global, attribute and module names used by code and by the code nested in it."""
    names: set[str] = set()
    for inner_code in _with_nested_code(code):
        names.update(inner_code.co_names)
    return names


def _string_constants(code: CodeType) -> set[str]:
    """Return the string literals of code and of the code nested in it."""
    strings: set[str] = set()
    for inner_code in _with_nested_code(code):
        strings.update(value for value in inner_code.co_consts if isinstance(value, str))
    return strings


def _with_nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, then those of its inner functions, classes and comprehensions."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested_code(constant)


def _reduce(value: Any) -> list[object]:
    """Take a value apart by pickle's protocol, and raise whatever pickling it would raise."""
    kind = type(value)
    reducer = copyreg.dispatch_table.get(kind)
    reduced = reducer(value) if reducer else value.__reduce_ex__(PICKLE_PROTOCOL)
    if isinstance(reduced, str):  # it is pickled as the name of a global
        return [reduced, kind]
    members: list[object] = list(reduced[:3])  # the constructor, its arguments and the state
    for items in reduced[3:5]:  # iterators over a list's items and over a dict's, or None
        members.append(items and list(items))
    return members


def _with_length(part: str | bytes) -> bytes:
    """Prefix a part with its length, so that different lists of parts never give the same bytes."""
    if isinstance(part, str):
        part = part.encode(errors="backslashreplace")
    return b"%d:" % len(part) + part
