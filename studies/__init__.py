"""Studies of a production line: tune, evaluate, sweep, compare and fit.

Only the names in `__all__` are public.
"""

from studies.comparing import compare
from studies.errors import DataWarning, StoreError
from studies.evaluating import evaluate
from studies.fitting import fit
from studies.stored import runs, show
from studies.study import Study, load
from studies.sweeping import sweep
from studies.tuning import tune
from studies.version import __version__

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
