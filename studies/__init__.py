"""Studies of a production line: tune, evaluate, sweep, compare and fit.

Only the names in `__all__` are public.
"""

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
