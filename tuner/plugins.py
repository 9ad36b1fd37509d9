"""Finding a user's code by name, knowing when it has changed, and taking it to the workers."""

import ast
import hashlib
import importlib
import inspect
import os
import sys
import sysconfig
from dataclasses import dataclass, field, replace
from functools import reduce
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from tuner.errors import InputError, describe, unknown

_OURS = ("tuner", "evaluators", "studies")


@dataclass(frozen=True)
class Plugin:
    """Enough to load the code again in any process. A file travels as its source."""

    digest: str
    module: str = ""
    attribute: str = ""
    path: str = ""
    source: bytes | None = field(default=None, repr=False)
    code: Any = None

    def load(self) -> Any:
        if self.code is not None:
            return self.code
        if self.source is None:
            module = importlib.import_module(self.module)
        else:
            module = sys.modules.get(self.module) or self._execute(self.source)
        return reduce(getattr, self.attribute.split("."), module)

    def _execute(self, source: bytes) -> ModuleType:
        module = sys.modules[self.module] = ModuleType(self.module)
        module.__file__ = self.path
        folder = str(Path(self.path).parent)
        if folder not in sys.path:
            sys.path.append(folder)  # as for a script, so that it finds the files beside it
        try:
            exec(compile(source, self.path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[self.module]
            raise
        return module


def is_path(name: str) -> bool:
    """Whether the name points at code, rather than naming something installed."""
    return ":" in name or name.endswith(".py")


def find(name: str, kind: str, group: str, built_in: list[str]) -> Plugin:
    """An entry point's name, `package.module:name` or `path/file.py:name`."""
    target = name if is_path(name) else _installed(name, kind, group, built_in)
    where, _, attribute = target.rpartition(":")
    if not where or not attribute:
        raise InputError(f"the {kind} {name!r} must be written as file.py:name or module:name")
    try:
        if where.endswith(".py"):
            path = Path(where).expanduser().resolve()
            source = path.read_bytes()
            module = "line_tuner_plugin_" + hashlib.sha256(bytes(path) + source).hexdigest()[:16]
            plugin = Plugin("", module, attribute, str(path), source)
        else:
            plugin = Plugin("", where, attribute)
        plugin.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the {kind} {name!r}: {describe(error)}") from error
    digest = _digest(attribute.encode(), sys.modules[plugin.module])
    return replace(plugin, digest=digest)


def of(code: Any) -> Plugin:
    """A function or class given directly. Its digest covers the values that it closes over."""
    from joblib.externals.loky.backend.reduction import dumps

    module = inspect.getmodule(getattr(code, "func", code))
    try:
        content = bytes(dumps(code))
    except Exception:
        content = os.urandom(16)  # what cannot be told from an edited copy is never reused
    return Plugin(_digest(content, module), code=code)


def _installed(name: str, kind: str, group: str, built_in: list[str]) -> str:
    from importlib.metadata import entry_points

    points = {point.name: f"{point.module}:{point.attr}" for point in entry_points(group=group)}
    if name not in points:
        raise InputError(unknown(kind, name, [*built_in, *points, "file.py:name", "module:name"]))
    return points[name]


def _digest(content: bytes, module: ModuleType | None) -> str:
    """Covers the module's file, its package, and the user's own files that these import."""
    sources = sorted(path.read_bytes() for path in _files(module) if path.is_file())
    return hashlib.sha256(b"\0".join([content, *sources])).hexdigest()


def _files(module: ModuleType | None) -> set[Path]:
    libraries = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    root = sys.modules.get(module.__name__.partition(".")[0]) if module else None
    waiting, files = _sources(getattr(root, "__file__", None)), set()
    while waiting:
        path = waiting.pop()
        if path in files or not path.is_file():
            continue
        files.add(path)
        try:
            nodes = list(ast.walk(ast.parse(path.read_bytes())))
        except (SyntaxError, ValueError):
            continue
        names = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
        names += [n.module or "" for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
        for name in {name.partition(".")[0] for name in names} - {*_OURS, "__main__"}:
            try:
                spec = find_spec(name)
            except (ImportError, ValueError):
                continue
            if spec and spec.origin and not spec.origin.startswith(tuple(libraries)):
                waiting += _sources(spec.origin)
    return files


def _sources(file: str | None) -> list[Path]:
    if not file:
        return []
    path = Path(file)
    return list(path.parent.rglob("*.py")) if path.name == "__init__.py" else [path]
