"""Studies of a production line: tune, evaluate, sweep, compare and fit.

Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from studies.commands.compare import compare
    from studies.commands.evaluate import evaluate
    from studies.commands.fit import fit
    from studies.commands.history import runs, show
    from studies.commands.sweep import sweep
    from studies.commands.tune import tune
    from studies.common.errors import DataWarning
    from studies.definition.study import Study, load
    from tuner.errors import StoreError
    from tuner.version import __version__

__all__ = [
    "DataWarning",
    "StoreError",
    "Study",
    "__version__",
    "compare",
    "evaluate",
    "fit",
    "load",
    "runs",
    "show",
    "sweep",
    "tune",
]

_HOMES = {
    "DataWarning": "studies.common.errors",
    "StoreError": "tuner.errors",
    "Study": "studies.definition.study",
    "__version__": "tuner.version",
    "compare": "studies.commands.compare",
    "evaluate": "studies.commands.evaluate",
    "fit": "studies.commands.fit",
    "load": "studies.definition.study",
    "runs": "studies.commands.history",
    "show": "studies.commands.history",
    "sweep": "studies.commands.sweep",
    "tune": "studies.commands.tune",
}


def __getattr__(name: str) -> Any:
    # Nothing is imported before it is used, so that the command can catch an early Ctrl-C.
    if name not in _HOMES:
        raise AttributeError(f"module 'studies' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
