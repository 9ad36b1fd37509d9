"""What the Python calls return. Each wraps the record that `--json` prints."""

import copy
from typing import TYPE_CHECKING, Any

from studies.records import Fit, Measured
from studies.views import display
from tuner.records import Json, Record
from tuner.run.result import Best, Result

if TYPE_CHECKING:
    from pandas import DataFrame


class _Printed:
    """A result that prints as the command does, and shows as tables in a notebook."""

    if TYPE_CHECKING:

        @property
        def record(self) -> Any: ...

    # Two results are the same only if they are one object, so that any can be a key of a dict.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return display.text(self.record)

    def _repr_html_(self) -> str:
        return display.html(self.record)


class _OfAPolicy(_Printed):
    @property
    def policy(self) -> dict[str, float]:
        """The value of each variable: s, c, qlt, and any that a plugin adds."""
        measured: Measured = self.record
        return measured.policy.dump()

    @property
    def metrics(self) -> dict[str, float]:
        """The mean of each metric. Their intervals are in `to_dict()`."""
        return {name: metric.mean for name, metric in self.record.metrics.items()}


class Tuned(_OfAPolicy, Best):
    """The result of `tune`. Its `point` is the policy, and its `value` the profit."""


class StoredSearch(_Printed, Best):
    """The stored result of `maximize` or `minimize`."""


class Swept(_Printed, Result):
    """The result of `sweep`. `to_frame()` has a row for each combination of values."""


class Unstored(_Printed):
    """The result of a command that stores no run."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def record(self) -> Any:
        """The typed record behind the JSON."""
        return self._record

    def to_dict(self) -> Json:
        """Return the JSON."""
        return self._record.dump()

    def to_frame(self) -> "DataFrame":
        """Return the result as a flat table."""
        from studies.views import frames

        return frames.of_record(self._record)


class Evaluated(_OfAPolicy, Unstored):
    """The result of `evaluate`."""


class Fitted(Unstored):
    """The result of `fit`."""

    _record: Fit

    @property
    def stations(self) -> list[Json]:
        """The tables that are ready to be the `stations` of a study."""
        return copy.deepcopy(self._record.station_tables)

    @property
    def demand(self) -> Json | None:
        """With `orders`: the `demand` of a study, once it is given the customers' patience."""
        return copy.deepcopy(self._record.demand_table)

    @property
    def breakdowns(self) -> dict[str, Json]:
        """With `stops`: each station's `breakdowns`, by its name."""
        return {one.name: copy.deepcopy(one.table) for one in self._record.breakdowns}
