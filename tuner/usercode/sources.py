"""The user's own modules behind a plugin, and keeping those in memory true to their files."""

import ast
import hashlib
import importlib
import os
import sys
import time
from contextlib import suppress
from functools import cache
from importlib.util import cache_from_source, find_spec
from pathlib import Path
from typing import TypeAlias

from tuner.errors import PACKAGES, is_library, libraries
from tuner.version import __version__

Needs: TypeAlias = tuple[tuple[str, str], ...]  # top-level modules, with digests of their files

_STARTED = time.time()
_held: dict[str, str] = {}  # what this process has imported for plugins


def needed(root: str = "", source: bytes = b"") -> Needs:
    """The root module, and the user's own modules that it or this source imports."""
    waiting, seen, digests = _imports(source) | {root}, {*PACKAGES, "__main__"}, {}
    while waiting := waiting - seen:
        seen.add(name := waiting.pop())
        files = _files(name)
        if files and (name == root or not str(files[0]).startswith(libraries())):
            digests[name] = _digest(files)
            waiting = waiting.union(*(_imports(path.read_bytes()) for path in files))
    return tuple(sorted(digests.items()))


def refresh(needs: Needs) -> None:
    """Have the next import give these very sources, in a notebook or a long-lived worker too."""
    new = [(name, digest) for name, digest in needs if _held.get(name) != digest]
    if any(name in _held or _doubtful(name) for name, _ in new):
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


def marks(needs: Needs) -> bytes:
    """For each module whose file may be newer than its import, a mark unique to that import."""
    specs = (sys.modules[name].__spec__ for name, _ in needs if _doubtful(name))
    return b"".join(vars(spec).setdefault("line_tuner", os.urandom(16)) for spec in specs)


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


def _doubtful(name: str) -> bool:
    return name in sys.modules and any(path.stat().st_mtime > _STARTED for path in _files(name))


def _imports(source: bytes) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return set()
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
