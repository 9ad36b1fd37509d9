"""Money as a manager counts it: by the year where the study has a unit of time, and rounded."""

from studies.common.units import ALL_SECONDS
from studies.views import wording
from tuner.records import Interval
from tuner.views.layout import at_most, rounded


class Period:
    def __init__(self, result: wording.Assessed, yearly: bool = True) -> None:
        self._result, unit = result, result.time_unit if yearly else None
        self.factor = ALL_SECONDS["year"] / ALL_SECONDS[unit] if unit else 1.0
        self.per = "a year" if unit else f"per {wording.unit(result)}"

    @property
    def axis(self) -> str:
        return f"{self._result.currency or ''} {self.per}".strip()

    def about(self, value: Interval | float) -> str:
        estimate = value if isinstance(value, Interval) else Interval(mean=value, half_width=0)
        return wording.money(self._result, rounded(estimate, self.factor)[0])

    def size(self, value: Interval) -> str:
        return self.about(Interval(mean=abs(value.mean), half_width=value.half_width))

    def doubt(self, value: Interval) -> str:
        """Empty if the half-width is lost in the rounding."""
        width = rounded(value, self.factor)[1]
        return width and f"± {wording.money(self._result, width)}"

    def at_most(self, value: float) -> str:
        return wording.money(self._result, at_most(value * self.factor))

    def rate_at_most(self, value: float) -> str:
        """The same with its period, like "€400 a year"."""
        return f"{self.at_most(value)} {self.per}"
