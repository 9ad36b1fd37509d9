"""Making a worker see what the caller sees: its folder, its environment and its modules' state.

The caller takes a `Snapshot` once, and sends it with each task that `pack` has pickled. Workers
outlive a run, so a worker compares the snapshot's token with that of the one it last restored. If
they differ, it imports the user's modules anew and gives them the caller's state.
"""

import hashlib
import importlib
import io
import os
import pickle
import sys
import threading
import uuid
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import cloudpickle
import numpy as np

from tuner.usercode import sources
from tuner.usercode.plugins import Plugin
from tuner.usercode.state import State

# A larger state reaches local workers through a file, which is cheaper than a copy in every task.
MAX_INLINE_BYTES = 2**20

_IMPORT_ID = uuid.uuid4().hex  # tells apart processes on two machines that have the same id
# For each live snapshot that this process took, by `snapshot_id`: the `code` of each plugin.
_local_code: dict[str, list[Any]] = {}


class _Setup(NamedTuple):
    """What a worker needs in order to import the user's modules as the caller did.

    Attributes:
        remote: Whether the workers are on a cluster.
        folder: The caller's working folder.
        import_path: The caller's `sys.path`.
        variables: Environment variables, with None for those that must be unset.
        named_plugins: The plugins that are loaded by name, rather than given directly.
        module_files: The file of each of the user's modules, by the module's name.
    """

    remote: bool
    folder: str
    import_path: list[str]
    variables: Mapping[str, str | None]
    named_plugins: list[Plugin]
    module_files: dict[str, Any]


@dataclass(frozen=True)
class Snapshot:
    """The caller's surroundings and module state at one moment, ready to be sent to workers.

    Attributes:
        token: A digest of the content and of the modules' files. Equal snapshots have equal tokens.
        program: The version and source digest of the line-tuner that took it.
        setup: The pickled fields of a `_Setup`.
        state: The pickled state of the modules, or the path of a file that holds it. It can be
            unpickled only once the modules are imported.
        process: The identity of the process that took it.
        snapshot_id: A random id that no other snapshot has.
    """

    token: str
    program: str
    setup: bytes
    state: bytes | Path
    process: tuple[str, int]
    snapshot_id: str

    @classmethod
    def take(cls, plugins: Sequence[Plugin], remote: bool) -> "Snapshot":
        """Capture what these plugins can reach in this process.

        Args:
            plugins: The user's code that the workers will run.
            remote: Whether the workers are on a cluster. They then get only the environment
                variables that the code names, since others may be secrets.
        """
        state = State(plugins)
        setup = _Setup(
            remote=remote,
            folder=str(Path.cwd()),
            import_path=sys.path,
            variables=state.environment_variables if remote else dict(os.environ),
            named_plugins=[plugin for plugin in plugins if plugin.code is None],
            module_files={name: sys.modules[name].__file__ for name in state.modules},
        )
        # As a plain tuple, so that reading it needs no class of ours.
        setup_bytes = pickle.dumps(tuple(setup))
        given_code = [plugin.code for plugin in plugins]
        state_bytes = _pickle_state(state, given_code)

        hasher = hashlib.sha256(setup_bytes)
        hasher.update(state_bytes)
        for file in setup.module_files.values():
            if file and Path(file).is_file():
                hasher.update(Path(file).read_bytes())
        snapshot = cls(
            token=hasher.hexdigest(),
            program=sources.line_tuner_digest(),
            setup=setup_bytes,
            state=state_bytes,
            process=_this_process(),
            snapshot_id=uuid.uuid4().hex,
        )
        _local_code[snapshot.snapshot_id] = given_code
        weakref.finalize(snapshot, _local_code.pop, snapshot.snapshot_id)
        return snapshot

    def with_state_in_file(self, folder: Path) -> "Snapshot":
        """Write the state to a file in this folder, and return a snapshot that refers to it."""
        assert isinstance(self.state, bytes)
        file = folder / self.token
        file.write_bytes(self.state)
        return replace(self, state=file)

    @contextmanager
    def unpacked(self, packed: bytes) -> Iterator[Any]:
        """In a worker, give what `pack` pickled, and keep this snapshot in force meanwhile."""
        if self.process == _this_process():
            # A worker that is a thread of the caller sees all already, and must change nothing.
            yield _TaskUnpickler(packed, _local_code[self.snapshot_id]).load()
            return
        with _Worker.condition:
            # The threads of a Dask worker may serve different runs, which must take turns.
            _Worker.condition.wait_for(
                lambda: _Worker.token == self.token or not _Worker.running_tasks
            )
            if _Worker.token != self.token:
                _Worker.token = ""  # if restoring fails halfway, no snapshot is in force
                _Worker.given_code = self._restore()
                _Worker.token = self.token
            _Worker.running_tasks += 1
        try:
            yield _TaskUnpickler(packed, _Worker.given_code).load()
        finally:
            with _Worker.condition:
                _Worker.running_tasks -= 1
                _Worker.condition.notify_all()

    def _restore(self) -> list[Any]:
        """Make this process like the caller's, and return the `code` of each plugin."""
        if self.program != sources.line_tuner_digest():
            raise ImportError(
                f"it has line-tuner {sources.line_tuner_digest()} and the run has {self.program}"
            )
        setup = _Setup(*pickle.loads(self.setup))
        _restore_paths(setup)
        _restore_environment(setup)
        sources.unload_user_modules()
        for plugin in setup.named_plugins:
            plugin.load()
        for name, file in setup.module_files.items():
            _import_module(name, file)
        if isinstance(self.state, bytes):
            return _restore_state(self.state)
        return _restore_state(self.state.read_bytes())


class _Worker:
    """What the threads of one worker process share. The class is never instantiated.

    Attributes:
        condition: Guards the other attributes, and is notified when a task ends.
        token: The token of the snapshot that is in force, or empty if none is.
        running_tasks: The number of tasks that are using that snapshot.
        given_code: The `code` of each of its plugins.
    """

    condition = threading.Condition()
    token = ""
    running_tasks = 0
    given_code: ClassVar[list[Any]] = []


def pack(value: object, plugins: Sequence[Plugin]) -> bytes:
    """Pickle a value, such as a task, for `Snapshot.unpacked`.

    Code that was given directly is in the snapshot already. It is replaced here by its index among
    the snapshot's `plugins`, so that a worker has only one copy of it.
    """
    index_by_id = {}
    for index, plugin in enumerate(plugins):
        if plugin.code is not None:
            index_by_id[id(plugin.code)] = index

    class TaskPickler(cloudpickle.Pickler):
        def persistent_id(self, value: object) -> int | None:
            return index_by_id.get(id(value))

    buffer = io.BytesIO()
    TaskPickler(buffer).dump(value)
    return buffer.getvalue()


class _TaskUnpickler(pickle.Unpickler):
    """Reads what `pack` wrote, putting back the code that it replaced by indices."""

    def __init__(self, packed: bytes, given_code: list[Any]) -> None:
        super().__init__(io.BytesIO(packed))
        self._given_code = given_code

    def persistent_load(self, index: int) -> Any:
        """Return the code of the plugin at this index."""
        return self._given_code[index]


class _ViewKeepingPickler(cloudpickle.Pickler):
    """A pickler with which an array that is a view of another stays one, and is not copied."""

    def reducer_override(self, value: Any) -> Any:
        """Pickle a view as its offset and strides in its base, and all else as usual."""
        if type(value) is np.ndarray:
            base = value.base
            if type(base) is np.ndarray and base.flags.c_contiguous and not base.dtype.hasobject:
                offset = value.ctypes.data - base.ctypes.data
                return np.ndarray, (value.shape, value.dtype, base, offset, value.strides)
        return super().reducer_override(value)


@dataclass
class _GlobalsOf:
    """A placeholder that is unpickled as the worker's own globals of the module of this name."""

    module: str

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (sys.modules[self.module],)


def _this_process() -> tuple[str, int]:
    """Return an identity of this process that neither a fork nor another machine shares."""
    return _IMPORT_ID, os.getpid()


def _pickle_state(state: State, given_code: list[Any]) -> bytes:
    """Pickle each module's global names, the entries, and the plugins' code, all in one piece."""
    buffer = io.BytesIO()
    pickler = _ViewKeepingPickler(buffer)
    global_names = {}
    for name in state.modules:
        namespace = vars(sys.modules[name])
        global_names[name] = list(namespace)
        # A function that is sent by value must still share its module's globals.
        pickler.globals_ref[id(namespace)] = _GlobalsOf(name)
    pickler.dump((global_names, state.entries, given_code))
    return buffer.getvalue()


def _restore_state(state_bytes: bytes) -> list[Any]:
    """Give the imported modules what `_pickle_state` pickled, and return the plugins' code."""
    global_names, entries, given_code = pickle.loads(state_bytes)
    for module, caller_names in global_names.items():
        # Remove the globals that the caller has deleted since its own import.
        namespace = vars(sys.modules[module])
        for name in namespace.keys() - caller_names:
            if not isinstance(namespace[name], ModuleType) and not name.startswith("__"):
                del namespace[name]
    for entry in entries:
        entry.restore()
    return list(given_code)


def _restore_paths(setup: _Setup) -> None:
    """Take the caller's folder and import path. A cluster's worker keeps its own path first."""
    with suppress(OSError):  # a cluster need not have the folder
        os.chdir(setup.folder)
    if setup.remote:
        new_folders = [folder for folder in setup.import_path if folder not in sys.path]
        sys.path.extend(new_folders)
    else:
        sys.path[:] = setup.import_path


def _restore_environment(setup: _Setup) -> None:
    """Set the caller's variables. A local worker drops all others, except its limits on threads."""
    variables: dict[str, str | None] = {}
    if not setup.remote:
        variables = dict.fromkeys(os.environ)
        for name in variables:
            if name.endswith("_NUM_THREADS"):
                variables[name] = os.environ[name]
    variables.update(setup.variables)
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        elif name and "=" not in name:  # the system refuses to set any other name
            os.environ[name] = value


def _import_module(name: str, file: str) -> None:
    """Import a module by its name or, if it cannot be found that way, from its file.

    The caller may have loaded it from its file too, or have left the folder that it lies in.
    """
    try:
        importlib.import_module(name)
    except ModuleNotFoundError as error:
        # What is missing may instead be something that the module imports.
        is_itself_missing = f"{name}.".startswith(f"{error.name}.")
        if not is_itself_missing or not Path(file).is_file():
            raise
        spec = spec_from_file_location(name, file)
        if not spec or not spec.loader:
            raise
        module = module_from_spec(spec)
        sys.modules[name] = module
        spec.loader.exec_module(module)
