"""The source files of the user's modules behind a plugin, and keeping their imports up to date.

The modules are found by parsing `import` statements, without running any code. A notebook or a
worker may outlive an edit, so this module also remembers which version of each it has imported, and
unloads those that have gone stale.
"""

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

# Pairs of a top-level module's name and a digest of its files, sorted by name.
ModuleDigests: TypeAlias = tuple[tuple[str, str], ...]

FILE_MODULE_PREFIX = (
    "line_tuner_plugin_"  # begins the module name of a plugin that is named as a file
)
MAIN_MODULES = ("__main__", "__mp_main__")  # a script's names, in its own process and in a child

_IMPORTED_AT = time.time()  # of this module, which stands in for the start of the process
_loaded_digests: dict[str, str] = {}  # of the modules that this process has imported for plugins


def top_level(module: str) -> str:
    """Return the first part of a dotted module name."""
    return module.partition(".")[0]


def required_modules(root: str = "", source: bytes = b"") -> ModuleDigests:
    """Find the user's modules that some code imports, directly or not, and digest their files.

    Args:
        root: A top-level module to start from, which is included even if it is installed.
        source: Source code whose imports are followed too.
    """
    digests = {}
    seen = {*PACKAGES, "__main__"}
    waiting = (_imported_names(source) | {root}) - seen
    while waiting:
        name = waiting.pop()
        seen.add(name)
        files = _source_files(name)
        if files and (name == root or not is_library(str(files[0]))):
            digests[name] = _files_digest(files)
            for path in files:
                waiting |= _imported_names(path.read_bytes()) - seen
    return tuple(sorted(digests.items()))


def refresh(needs: ModuleDigests) -> None:
    """Make sure that the next import gives these very sources, unloading modules if need be.

    Raises:
        ImportError: The files of a module no longer have the given digest.
    """
    to_load = [(name, digest) for name, digest in needs if _loaded_digests.get(name) != digest]
    if any(name in _loaded_digests or may_be_stale(name) for name, _ in to_load):
        # Unload them all, since a module that was not edited may hold names from one that was.
        stale_roots = {*_loaded_digests, *dict(needs)}
        for name in list(sys.modules):
            if top_level(name) in stale_roots:
                del sys.modules[name]
        _loaded_digests.clear()
        importlib.invalidate_caches()
        to_load = list(needs)
    for name, digest in to_load:
        files = _source_files(name)
        if files and _files_digest(files) != digest:
            raise ImportError(f"the module {name} is not the same here as when the run began")
        for path in files:
            _drop_doubtful_bytecode(path)
        _loaded_digests[name] = digest


def unload_user_modules() -> None:
    """Unload all the user's modules, so that a worker imports each of them anew."""
    roots = {top_level(name) for name in list(sys.modules) if is_user_module(name)}
    for name in list(sys.modules):
        # A folder with no __init__.py has no file, and is the user's if a module in it is.
        is_user_folder = name in roots and not getattr(sys.modules[name], "__file__", None)
        if is_user_folder or is_user_module(name):
            del sys.modules[name]
    _loaded_digests.clear()
    importlib.invalidate_caches()


def is_user_module(name: object) -> bool:
    """Tell whether this names an imported Python file: no library, script or part of line-tuner."""
    if not isinstance(name, str):
        return False
    root = top_level(name)
    if root in PACKAGES or root in MAIN_MODULES:
        return False
    namespace = getattr(sys.modules.get(name), "__dict__", {})
    file = namespace.get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not is_library(file)


def without_comments(modules: ModuleDigests) -> ModuleDigests:
    """Return the same modules, with digests that neither comments nor layout change."""
    digests = []
    for name, _ in modules:
        file_digests = []
        for path in _source_files(name):
            file_digests.append((path.name, syntax_digest(path.read_bytes())))
        listing = repr(sorted(file_digests))
        digests.append((name, hashlib.sha256(listing.encode()).hexdigest()))
    return tuple(digests)


@lru_cache(maxsize=1024)
def syntax_digest(source: bytes) -> str:
    """Digest the syntax tree of source code, or the bytes themselves if they are not Python."""
    with suppress(SyntaxError, ValueError, RecursionError):
        source = ast.dump(ast.parse(source)).encode()
    return hashlib.sha256(source).hexdigest()


def words_in(root: str) -> set[str]:
    """Return every name and string in a user's module and those that it imports, running none."""
    words: set[str] = set()
    for name, _ in required_modules(source=f"import {root}".encode()):
        for path in _source_files(name):
            for node in _syntax_nodes(path.read_bytes()):
                words.update(value for _, value in ast.iter_fields(node) if isinstance(value, str))
    return words


def imported_source(name: str) -> bytes | None:
    """Read the file of an imported module, which an import may no longer be able to find.

    Returns:
        Its content, or None for the main script and for a module that has no file.
    """
    file = getattr(sys.modules.get(name), "__file__", None)
    if file and name != "__main__" and Path(file).is_file():
        return Path(file).read_bytes()
    return None


def stable_name(module: str) -> str:
    """Return a module's name, without the hash of a plugin's path and text that it may hold."""
    if module.startswith(FILE_MODULE_PREFIX):
        return FILE_MODULE_PREFIX
    return module


def may_be_stale(name: str) -> bool:
    """Tell whether a module is imported, and has a file that may be newer than that import."""
    if name not in sys.modules:
        return False
    return any(path.stat().st_mtime > _IMPORTED_AT for path in _source_files(name))


@cache
def line_tuner_digest() -> str:
    """Return line-tuner's version with a digest of its source, whatever its line endings are."""
    texts = []
    for package in PACKAGES:
        for path in _source_files(package):
            texts.append(path.read_bytes().replace(b"\r", b""))
    digest = hashlib.sha256(b"".join(sorted(texts))).hexdigest()
    return f"{__version__} ({digest[:10]})"


def _drop_doubtful_bytecode(path: Path) -> None:
    """Delete a file's cached bytecode unless that is newer than the file.

    Python itself misses an edit that keeps the size and falls in the same second as the last.
    """
    with suppress(OSError, NotImplementedError):
        bytecode = Path(cache_from_source(str(path)))
        if bytecode.stat().st_mtime <= path.stat().st_mtime:
            bytecode.unlink()


def _syntax_nodes(source: bytes) -> list[ast.AST]:
    """List all the nodes of a syntax tree. There are none if the source is not Python."""
    try:
        return list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return []


def _imported_names(source: bytes) -> set[str]:
    """Return the top-level modules that the absolute imports anywhere in this source name."""
    modules = []
    for node in _syntax_nodes(source):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            modules.append(node.module or "")
    return {top_level(module) for module in modules}


def _source_files(name: str) -> list[Path]:
    """List the file of a top-level module, or the Python files of a package, if it can be found."""
    if not name:
        return []
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return []
    if not spec:
        return []
    files: list[Path] = []
    for folder in spec.submodule_search_locations or ():
        files.extend(Path(folder).rglob("*.py"))
    if not files:
        files = [Path(spec.origin or "")]
    return [path for path in files if path.is_file()]


def _files_digest(files: list[Path]) -> str:
    """Digest the contents of files, whatever their names and their order."""
    contents = sorted(path.read_bytes() for path in files)
    return hashlib.sha256(b"\0".join(contents)).hexdigest()
