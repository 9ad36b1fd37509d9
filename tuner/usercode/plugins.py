"""Finding a user's strategy or evaluator, and describing it so that any process can load it.

A plugin is named as `path/file.py:name`, as `package.module:name` or by an installed entry point,
which `find` resolves. Or it is a function or class that is given directly, which `from_code` wraps.
"""

import hashlib
import importlib
import inspect
import secrets
import sys
import threading
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from tuner.errors import InputError, describe_error, unknown_name_message
from tuner.usercode import sources
from tuner.usercode.fingerprint import OpaqueError, fingerprint

OPTUNA_SAMPLERS = ("tpe", "cmaes", "qmc")  # which a user may take for the names of strategies

_LOADING_LOCK = threading.RLock()  # loading changes `sys.path` and `sys.modules`


@dataclass(frozen=True)
class Plugin:
    """Enough to load a piece of code again in any process. A file travels as its source.

    Attributes:
        digest: What identifies the code in the id of a run. It is empty for built-in code and for
            a black box. It does not decide which stored results are reused: `PluginFingerprint`
            does.
        module: The module that holds the code. For a file, this is a name made from its digest.
        attribute: The code's name in that module, which may have dots.
        needs: The user's modules that the code depends on, with digests of their files.
        path: The absolute path of a plugin that was named as a file, and otherwise empty.
        source: The content of that file when the plugin was found.
        code: The function or class itself if it was given directly, and otherwise None.
        name: A name that stays the same when the code is edited or moved. It is empty if the user
            gave none.
    """

    digest: str
    module: str = ""
    attribute: str = ""
    needs: sources.ModuleDigests = ()
    path: str = ""
    source: bytes = field(default=b"", repr=False)
    code: Any = None
    name: str = ""

    def load(self) -> Any:
        """Return the function or class, importing or executing its module if that is needed."""
        if self.code is not None:
            return self.code
        with _LOADING_LOCK:
            if self.path:
                _add_folder_to_import_path(self.path)
            sources.refresh(self.needs)
            if self.path:
                module = sys.modules.get(self.module) or self._execute_source()
            else:
                module = importlib.import_module(self.module)
        found: Any = module
        for attribute in self.attribute.split("."):
            found = getattr(found, attribute)
        return found

    @property
    def is_user_code(self) -> bool:
        """Whether this is a user's code, as opposed to a built-in strategy or evaluator."""
        return bool(self.digest) or self.code is not None

    def _execute_source(self) -> ModuleType:
        """Run the source of a file as a new module, which stays registered only if it succeeds."""
        module = ModuleType(self.module)
        module.__file__ = self.path
        sys.modules[self.module] = module
        try:
            exec(compile(self.source, self.path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[self.module]
            raise
        return module


def is_path(name: str) -> bool:
    """Tell whether a name points at a file or a module, rather than naming something installed."""
    return ":" in name or name.endswith(".py")


def find(name: str, kind: str, group: str, built_in: list[str]) -> Plugin:
    """Find a plugin by its name, and load it once to check that it can be loaded.

    Args:
        name: An entry point's name, `package.module:name` or `path/file.py:name`.
        kind: What messages call the plugin, such as "strategy".
        group: The group of entry points in which to look.
        built_in: The built-in names, to suggest if the name is unknown.

    Raises:
        InputError: The name is unknown or malformed, or its code cannot be loaded.
    """
    reference = name
    if not is_path(name):
        reference = _entry_point_reference(name, kind, group, built_in)
    location, _, attribute = reference.rpartition(":")
    if not location or not attribute:
        raise InputError(f"the {kind} {name!r} must be written as file.py:name or module:name")
    try:
        name_without_folder = Path(name).name
        if location.endswith(".py"):
            plugin = _from_file(location, attribute, name_without_folder)
        else:
            plugin = _from_module(location, attribute, name_without_folder)
        plugin.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the {kind} {name!r}: {describe_error(error)}") from error
    return plugin


def from_code(code: Any) -> Plugin:
    """Wrap a function or class that was given directly.

    Its digest is its fingerprint. If it has none, the digest is random, and so matches no other.
    """
    module = defining_module(code)
    root = sources.top_level(module.__name__) if module else ""
    needs = sources.required_modules(root, module_source(module))
    try:
        digest = fingerprint(code, lenient=True)
    except OpaqueError:
        digest = secrets.token_hex()
    return Plugin(digest, needs=needs, code=code)


def installed(group: str) -> dict[str, str]:
    """Return the installed entry points of a group, each as `module:name` under its own name."""
    from importlib.metadata import entry_points

    return {entry.name: f"{entry.module}:{entry.attr}" for entry in entry_points(group=group)}


def defining_module(code: Any) -> ModuleType | None:
    """Return the module that defines a function or class, looking inside a `functools.partial`."""
    return inspect.getmodule(getattr(code, "func", code))


def module_source(module: ModuleType | None) -> bytes:
    """Read the file of a module. The result is empty if there is none, as in a notebook."""
    file = Path(getattr(module, "__file__", None) or "")
    if not file.is_file():
        return b""
    return file.read_bytes()


def repr_digest(*parts: object) -> str:
    """Return the SHA-256 of the repr of the tuple of these parts."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _from_file(file: str, attribute: str, name: str) -> Plugin:
    """Describe a plugin in a file. Its digest leaves out the path, so that the file can move."""
    path = str(Path(file).expanduser().resolve())
    source = Path(path).read_bytes()
    _add_folder_to_import_path(path)
    needs = sources.required_modules(source=source)
    # Each version of each file gets a module of its own, so that an edit is loaded anew.
    version = repr_digest(needs, path, source)[:16]
    return Plugin(
        digest=repr_digest(needs, "", attribute, source),
        module=f"{sources.FILE_MODULE_PREFIX}{version}",
        attribute=attribute,
        needs=needs,
        path=path,
        source=source,
        name=name,
    )


def _from_module(module: str, attribute: str, name: str) -> Plugin:
    """Describe a plugin in a module that can be imported."""
    needs = sources.required_modules(sources.top_level(module))
    return Plugin(
        digest=repr_digest(needs, module, attribute, b""),
        module=module,
        attribute=attribute,
        needs=needs,
        name=name,
    )


def _entry_point_reference(name: str, kind: str, group: str, built_in: list[str]) -> str:
    """Return the `module:name` of an entry point, or raise `InputError` with suggestions."""
    references = installed(group)
    if name in references:
        return references[name]
    known_names = [*built_in, *references, "file.py:name", "module:name"]
    suggestion = None
    if "optuna" in built_in and name.lower() in OPTUNA_SAMPLERS:
        suggestion = f"optuna,sampler={name.lower()}"
    raise InputError(unknown_name_message(kind, name, known_names, suggestion))


def _add_folder_to_import_path(path: str) -> None:
    """Let the file at this path import the files beside it, as a script can."""
    folder = str(Path(path).parent)
    if folder not in sys.path:
        sys.path.append(folder)
