"""Opening a `Best` that release 1.0 or 1.1 pickled, under the module names that it had then.

The results that those releases stored are found by `tuner.usercode.compat`.
"""

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from tuner import blackbox
from tuner.blackbox.finished import FinishedSearch
from tuner.records import Searched
from tuner.run.result import Best, Result
from tuner.space import Columns


class _Whole(tuple[Any, ...]):
    """What release 1.1 kept beside the fields of a `Best`. It was a named tuple."""

    def __new__(cls, *fields: Any) -> "_Whole":
        return super().__new__(cls, fields)


class _PickledBest(Best):
    """The class that a pickle of release 1.1 names. An instance turns into a `Best` on loading."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        details = state.pop("_whole", None)
        vars(self).update(state)
        object.__setattr__(self, "__class__", Best)
        if details:
            Result.__init__(self, _finished_search(*details))


def _finished_search(
    record: Searched, tried: Columns, choices: Mapping[str, Any], command: str, date: str
) -> FinishedSearch:
    """Convert the fields of a `_Whole` into the details that a `Best` has today."""
    complete_record = Searched.model_validate(record.given)  # adds the fields that it lacked
    return FinishedSearch(complete_record, {"command": command}, tried, date, choices)


def restore_old_names() -> None:
    """Make the names that old pickles hold lead to today's classes."""
    vars(blackbox)["Best"] = Best
    module = ModuleType("tuner.blackbox.best")
    vars(module).update(Best=_PickledBest, Whole=_Whole)
    sys.modules[module.__name__] = module
