"""Finding a user's code by name, and telling it from any other."""

import hashlib
import importlib
import inspect
import secrets
import sys
import threading
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from tuner.errors import InputError, describe, unknown
from tuner.usercode import sources
from tuner.usercode.fingerprint import OpaqueError, fingerprint

_LOADING = threading.RLock()


@dataclass(frozen=True)
class Plugin:
    """Enough to load the code again in any process. A file travels as its source.

    `digest` goes into the id of a run, and is empty for built-in code and for a black box. It does
    not decide which stored results are reused; `changes.Reading` does. `name` stays the same when
    the code is edited or moved, and is empty if the user gave none.
    """

    digest: str
    module: str = ""
    attribute: str = ""
    needs: sources.Needs = ()
    path: str = ""
    source: bytes = field(default=b"", repr=False)
    code: Any = None
    name: str = ""

    def load(self) -> Any:
        if self.code is not None:
            return self.code
        with _LOADING:
            if self.path:
                _look_beside(self.path)
            sources.refresh(self.needs)
            if self.path:
                module = sys.modules.get(self.module) or self._execute()
            else:
                module = importlib.import_module(self.module)
        return reduce(getattr, self.attribute.split("."), module)

    @property
    def is_foreign(self) -> bool:
        return bool(self.digest) or self.code is not None

    def _execute(self) -> ModuleType:
        module = sys.modules[self.module] = ModuleType(self.module)
        module.__file__ = self.path
        try:
            exec(compile(self.source, self.path, "exec"), module.__dict__)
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
        path, source = "", b""
        if where.endswith(".py"):
            path = str(Path(where).expanduser().resolve())
            source = Path(path).read_bytes()
            _look_beside(path)
        needs = sources.needed("" if path else where.partition(".")[0], source)
        module = f"{sources.FILE_MODULE}{text_digest(needs, path, source)[:16]}" if path else where
        digest = text_digest(needs, "" if path else where, attribute, source)
        plugin = Plugin(digest, module, attribute, needs, path, source, name=Path(name).name)
        plugin.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the {kind} {name!r}: {describe(error)}") from error
    return plugin


def of(code: Any) -> Plugin:
    """A function or class given directly. Its digest is its fingerprint."""
    module = inspect.getmodule(getattr(code, "func", code))
    file = Path(getattr(module, "__file__", None) or "")
    source = file.read_bytes() if file.is_file() else b""
    needs = sources.needed(module.__name__.partition(".")[0] if module else "", source)
    try:
        digest = fingerprint(code, lenient=True)
    except OpaqueError:
        digest = secrets.token_hex()
    return Plugin(digest, needs=needs, code=code)


def installed(group: str) -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: f"{point.module}:{point.attr}" for point in entry_points(group=group)}


def _installed(name: str, kind: str, group: str, built_in: list[str]) -> str:
    points = installed(group)
    if name not in points:
        known, sampler = [*built_in, *points, "file.py:name", "module:name"], name.lower()
        meant = f"optuna,sampler={sampler}" if sampler in ("tpe", "cmaes", "qmc") else None
        raise InputError(unknown(kind, name, known, meant if "optuna" in built_in else None))
    return points[name]


def _look_beside(path: str) -> None:
    """As for a script, so that a plugin finds the files beside it."""
    if (folder := str(Path(path).parent)) not in sys.path:
        sys.path.append(folder)


def text_digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
