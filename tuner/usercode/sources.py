"""The user's own modules behind a plugin, and keeping those in memory true to their files."""

import ast
import hashlib
import importlib
import sys
import time
from contextlib import suppress
from functools import cache, lru_cache
from importlib.util import cache_from_source, find_spec
from pathlib import Path
from typing import TypeAlias

from tuner.errors import PACKAGES, is_library
from tuner.version import __version__

Needs: TypeAlias = tuple[tuple[str, str], ...]  # top-level modules, with digests of their files

FILE_MODULE = "line_tuner_plugin_"  # begins the module name of a plugin that is named as a file

_STARTED = time.time()
_held: dict[str, str] = {}  # what this process has imported for plugins


def needed(root: str = "", source: bytes = b"") -> Needs:
    """The root module, and the user's own modules that it or this source imports."""
    waiting, seen, digests = _imports(source) | {root}, {*PACKAGES, "__main__"}, {}
    while waiting := waiting - seen:
        seen.add(name := waiting.pop())
        files = _files(name)
        if files and (name == root or not is_library(str(files[0]))):
            digests[name] = _digest(files)
            waiting = waiting.union(*(_imports(path.read_bytes()) for path in files))
    return tuple(sorted(digests.items()))


def refresh(needs: Needs) -> None:
    """Have the next import give these very sources, in a notebook or a long-lived worker too."""
    new = [(name, digest) for name, digest in needs if _held.get(name) != digest]
    if any(name in _held or may_be_stale(name) for name, _ in new):
        # Those that were not edited may hold names from one that was.
        stale, new = {*_held, *dict(needs)}, list(needs)
        for name in [name for name in sys.modules if name.partition(".")[0] in stale]:
            del sys.modules[name]
        _held.clear()
        importlib.invalidate_caches()
    for name, digest in new:
        if (files := _files(name)) and _digest(files) != digest:
            raise ImportError(f"the module {name} is not the same here as when the run began")
        for path in files:
            _drop_doubtful_bytecode(path)
        _held[name] = digest


def forget() -> None:
    """In a worker: have each of the user's modules imported anew."""
    roots = {name.partition(".")[0] for name in list(sys.modules) if is_users(name)}
    for name in list(sys.modules):
        if is_users(name) or (name in roots and not getattr(sys.modules[name], "__file__", None)):
            del sys.modules[name]
    _held.clear()
    importlib.invalidate_caches()


def is_users(name: object) -> bool:
    """Whether this names an imported module that is neither a library's nor ours."""
    if not isinstance(name, str) or name.partition(".")[0] in (
        *PACKAGES,
        "__main__",
        "__mp_main__",
    ):
        return False
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not is_library(file)


def without_comments(needs: Needs) -> Needs:
    """The same modules, with digests that neither comments nor layout change."""
    digests = []
    for name, _ in needs:
        files = sorted((path.name, syntax_digest(path.read_bytes())) for path in _files(name))
        digests.append((name, hashlib.sha256(repr(files).encode()).hexdigest()))
    return tuple(digests)


@lru_cache(maxsize=1024)
def syntax_digest(source: bytes) -> str:
    """Of the syntax tree, or of the bytes themselves if they are not Python."""
    with suppress(SyntaxError, ValueError, RecursionError):
        source = ast.dump(ast.parse(source)).encode()
    return hashlib.sha256(source).hexdigest()


def words(root: str) -> set[str]:
    """Every word in a module of the user's, and in those that it imports, without running any."""
    paths = (path for name, _ in needed("", f"import {root}".encode()) for path in _files(name))
    found = set()
    for node in (node for path in paths for node in _nodes(path.read_bytes())):
        found |= {value for _, value in ast.iter_fields(node) if isinstance(value, str)}
    return found


def loaded_from(name: str) -> bytes | None:
    """The source of an imported module, which an import may no longer be able to find."""
    file = getattr(sys.modules.get(name), "__file__", None)
    if file and name != "__main__" and Path(file).is_file():
        return Path(file).read_bytes()
    return None


def lasting_name(module: str) -> str:
    """A module's name, without the hash of a plugin's folder and comments that it may hold."""
    return FILE_MODULE if module.startswith(FILE_MODULE) else module


def may_be_stale(name: str) -> bool:
    """Whether the file of an imported module may be newer than its import."""
    return name in sys.modules and any(path.stat().st_mtime > _STARTED for path in _files(name))


@cache
def own_digest() -> str:
    """Of line-tuner itself, whatever line ends it was checked out with."""
    texts = (path.read_bytes().replace(b"\r", b"") for name in PACKAGES for path in _files(name))
    return f"{__version__} ({hashlib.sha256(b''.join(sorted(texts))).hexdigest()[:10]})"


def _drop_doubtful_bytecode(path: Path) -> None:
    """Python misses an edit that keeps the size and falls in the same second as the last."""
    with suppress(OSError, NotImplementedError):
        bytecode = Path(cache_from_source(str(path)))
        if bytecode.stat().st_mtime <= path.stat().st_mtime:
            bytecode.unlink()


def _nodes(source: bytes) -> list[ast.AST]:
    try:
        return list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return []


def _imports(source: bytes) -> set[str]:
    nodes = _nodes(source)
    names = [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    names += [n.module or "" for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
    return {name.partition(".")[0] for name in names}


def _files(name: str) -> list[Path]:
    try:
        spec = find_spec(name) if name else None
    except (ImportError, ValueError):
        return []
    if not spec:
        return []
    folders = spec.submodule_search_locations
    files = [path for folder in folders or () for path in Path(folder).rglob("*.py")]
    return [path for path in files or [Path(spec.origin or "")] if path.is_file()]


def _digest(files: list[Path]) -> str:
    return hashlib.sha256(b"\0".join(sorted(path.read_bytes() for path in files))).hexdigest()
