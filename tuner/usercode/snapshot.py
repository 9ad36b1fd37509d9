"""Making a worker see what the caller sees: its folder, its environment and its modules' state.

Workers outlive a run, so each task names the snapshot that it needs, and a worker that holds
another imports the user's modules anew.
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
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import cloudpickle
import numpy as np

from tuner.usercode import sources
from tuner.usercode.plugins import Plugin
from tuner.usercode.state import State

LARGE = 2**20  # bytes of state, above which it goes through a file and not with every task

_IMPORT = uuid.uuid4().hex  # processes on two machines may have the same id
_taken_here: dict[str, list[Any]] = {}  # by a snapshot's origin: the code that was given directly


@dataclass(frozen=True)
class Snapshot:
    token: str  # equal snapshots have equal tokens
    program: str  # which line-tuner took it
    setting: bytes
    state: bytes | Path
    process: tuple[str, int]  # that took it
    origin: str  # unique to this snapshot

    @classmethod
    def take(cls, plugins: Sequence[Plugin], remote: bool) -> "Snapshot":
        """A cluster gets only the variables that the code names, since others may be secrets."""
        state = State(plugins)
        files = {name: sys.modules[name].__file__ for name in state.modules}
        named = [plugin for plugin in plugins if plugin.code is None]
        variables = state.variables if remote else dict(os.environ)
        setting = pickle.dumps((remote, str(Path.cwd()), sys.path, variables, named, files))
        pickler = _KeepingViews(buffer := io.BytesIO())
        for name in state.modules:  # a function sent by value still shares its module's globals
            pickler.globals_ref[id(vars(sys.modules[name]))] = _GlobalsOf(name)
        names = {name: list(vars(sys.modules[name])) for name in state.modules}
        pickler.dump((names, state.entries, [plugin.code for plugin in plugins]))
        texts = [
            Path(file).read_bytes() for file in files.values() if file and Path(file).is_file()
        ]
        token = hashlib.sha256(b"".join([setting, buffer.getvalue(), *texts])).hexdigest()
        origin = uuid.uuid4().hex
        program = sources.own_digest()
        snapshot = cls(token, program, setting, buffer.getvalue(), _this_process(), origin)
        _taken_here[origin] = [plugin.code for plugin in plugins]
        weakref.finalize(snapshot, _taken_here.pop, origin)
        return snapshot

    def spilt(self, folder: Path) -> "Snapshot":
        assert isinstance(self.state, bytes)
        (folder / self.token).write_bytes(self.state)
        return replace(self, state=folder / self.token)

    @contextmanager
    def opened(self, parcel: bytes) -> Iterator[Any]:
        """In a worker: what `pack` packed, for as long as this snapshot is in force."""
        if self.process == _this_process():
            # A worker that is a thread of the caller sees all already, and must change nothing.
            yield _Unpacker(parcel, _taken_here[self.origin]).load()
            return
        with _Worker.turn:
            # The threads of a Dask worker may serve different runs.
            _Worker.turn.wait_for(lambda: _Worker.token == self.token or not _Worker.busy)
            if _Worker.token != self.token:
                _Worker.token = ""
                _Worker.codes, _Worker.token = self._restore(), self.token
            _Worker.busy += 1
        try:
            yield _Unpacker(parcel, _Worker.codes).load()
        finally:
            with _Worker.turn:
                _Worker.busy -= 1
                _Worker.turn.notify_all()

    def _restore(self) -> list[Any]:
        if self.program != sources.own_digest():
            raise ImportError(
                f"it has line-tuner {sources.own_digest()} and the run has {self.program}"
            )
        remote, folder, path, variables, named, files = pickle.loads(self.setting)
        with suppress(OSError):  # a cluster need not have it
            os.chdir(folder)
        sys.path[:] = [*sys.path, *(x for x in path if x not in sys.path)] if remote else path
        if not remote:
            limits = {name: x for name, x in os.environ.items() if name.endswith("_NUM_THREADS")}
            variables = dict.fromkeys(os.environ) | limits | variables
        for name, value in variables.items():
            if value is None:
                os.environ.pop(name, None)
            elif name and "=" not in name:
                os.environ[name] = value
        sources.forget()
        for plugin in named:
            plugin.load()
        for name, file in files.items():
            _import(name, file)
        state = self.state if isinstance(self.state, bytes) else self.state.read_bytes()
        names, entries, codes = pickle.loads(state)
        for name, kept in names.items():
            own = vars(sys.modules[name])
            for deleted in [x for x in own.keys() - kept if not isinstance(own[x], ModuleType)]:
                if not deleted.startswith("__"):
                    del own[deleted]
        for entry in entries:
            entry.restore()
        return list(codes)


def _this_process() -> tuple[str, int]:
    return _IMPORT, os.getpid()


def pack(value: object, plugins: Sequence[Plugin]) -> bytes:
    """Code that was given directly is in the snapshot, so that a worker has one copy of it."""
    numbers = {id(plugin.code): k for k, plugin in enumerate(plugins) if plugin.code is not None}

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, value: object) -> int | None:
            return numbers.get(id(value))

    Packer(buffer := io.BytesIO()).dump(value)
    return buffer.getvalue()


class _KeepingViews(cloudpickle.Pickler):
    """An array that is a view of another stays one."""

    def reducer_override(self, value: Any) -> Any:
        base = value.base if type(value) is np.ndarray else None
        if type(base) is np.ndarray and base.flags.c_contiguous and not base.dtype.hasobject:
            offset = value.ctypes.data - base.ctypes.data
            return np.ndarray, (value.shape, value.dtype, base, offset, value.strides)
        return super().reducer_override(value)


class _Unpacker(pickle.Unpickler):
    def __init__(self, parcel: bytes, codes: list[Any]) -> None:
        super().__init__(io.BytesIO(parcel))
        self._codes = codes

    def persistent_load(self, number: int) -> Any:
        return self._codes[number]


class _Worker:
    turn = threading.Condition()
    token, busy = "", 0
    codes: ClassVar[list[Any]] = []


@dataclass
class _GlobalsOf:
    module: str

    def __reduce__(self) -> tuple[Any, ...]:
        return vars, (sys.modules[self.module],)


def _import(name: str, file: str) -> None:
    try:
        importlib.import_module(name)
    except ModuleNotFoundError as error:
        # The caller may have loaded it from its file, or left the folder that it lies in.
        spec = spec_from_file_location(name, file) if Path(file).is_file() else None
        if not (spec and spec.loader and f"{name}.".startswith(f"{error.name}.")):
            raise
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
