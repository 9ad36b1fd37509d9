"""The production line: its stations, its demand and its costs."""

from collections.abc import Collection
from dataclasses import astuple, dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from evaluators import common
from evaluators.common import Array, LineError, require
from evaluators.distributions import SMALLEST_MEAN, Distribution, Exponential
from evaluators.features import Feature, Part
from evaluators.policy import Policy


@dataclass(frozen=True, repr=False)
class Breakdowns(Part):
    """A machine fails after an exponential amount of work, and resumes its part once repaired."""

    ORIGINAL = ("mean_uptime", "repair")

    mean_uptime: float
    repair: Distribution

    def __post_init__(self) -> None:
        require("the mean uptime", self.mean_uptime, SMALLEST_MEAN)


@dataclass(frozen=True, repr=False)
class Station(Part):
    ORIGINAL = ("time", "name", "machines", "breakdowns", "holding_cost")

    time: Distribution
    name: str = ""
    machines: int = 1
    breakdowns: Breakdowns | None = None
    holding_cost: float | None = None

    def __post_init__(self) -> None:
        require("the mean processing time", self.time.mean, SMALLEST_MEAN)
        require("machines", self.machines, 1, common.MAX_MACHINES)
        require("holding_cost", self.holding_cost or 0)
        if self.breakdowns:
            failures = self.time.mean / self.breakdowns.mean_uptime
            require("the failures per part", failures, 0, common.MAX_FAILURES_PER_PART)

    @property
    def occupancy(self) -> float:
        """The mean time for which a part holds a machine, repairs included."""
        if not self.breakdowns:
            return self.time.mean
        return self.time.mean * (1 + self.breakdowns.repair.mean / self.breakdowns.mean_uptime)

    @property
    def variability(self) -> float:
        """The squared coefficient of variation of that time."""
        if not self.breakdowns:
            return self.time.cv**2
        repair, failures = self.breakdowns.repair, self.time.mean / self.breakdowns.mean_uptime
        from_repairs = failures * repair.mean**2 * (1 + repair.cv**2)
        return self.time.cv**2 + from_repairs / self.occupancy**2

    @property
    def capacity(self) -> float:
        return self.machines / self.occupancy

    @property
    def memoryless(self) -> bool:
        """Whether this is one exponential machine that never fails, as in the paper."""
        return isinstance(self.time, Exponential) and self.machines == 1 and not self.breakdowns


@dataclass(frozen=True, repr=False)
class Economics(Part):
    ORIGINAL = ("unit_profit", "holding_cost", "backlog_cost", "late_penalty", "lost_sale_cost")

    unit_profit: float
    holding_cost: float
    backlog_cost: float
    late_penalty: float
    lost_sale_cost: float = 0.0

    def __post_init__(self) -> None:
        for field, value in zip(fields(self), astuple(self), strict=True):
            require(field.name, value)


@dataclass(frozen=True, repr=False)
class Line(Part):
    """Stations in flow order, customers and costs.

    `demand` is the gap between customers. `patience` is a distribution, or the fixed probability
    that a customer orders during a stockout. `qlt` is quoted by any policy that names none.
    """

    ORIGINAL = ("stations", "demand", "patience", "economics", "qlt")

    stations: tuple[Station, ...]
    demand: Distribution
    patience: Distribution | float
    economics: Economics
    qlt: float | None = None

    def __post_init__(self) -> None:
        require("the number of stations", len(self.stations), 1, common.MAX_STATIONS)
        require("the mean gap between customers", self.demand.mean, SMALLEST_MEAN)
        if not isinstance(self.patience, Distribution):
            require("join_probability", self.patience, 0, 1)
        longest = max(station.occupancy for station in self.stations)
        name = "the longest mean time at a station, in gaps between customers,"
        require(name, longest * self.rate, 0, common.MAX_TIME_RATIO)

    @property
    def rate(self) -> float:
        """Customers per unit of time: λ."""
        return 1 / self.demand.mean

    @property
    def bottleneck(self) -> int:
        """The index of the first station with the least capacity."""
        capacities = [station.capacity for station in self.stations]
        return next(k for k, own in enumerate(capacities) if own <= min(capacities) * (1 + 1e-12))

    @property
    def capacity(self) -> float:
        return self.stations[self.bottleneck].capacity

    @property
    def overtaking(self) -> bool:
        return any(station.machines > 1 for station in self.stations)

    @property
    def most_parts(self) -> int:
        """The limit on s + c."""
        return min(common.MAX_PARTS, common.MAX_PARTS_TIMES_STATIONS // len(self.stations))

    @property
    def holding_costs(self) -> Array:
        """The cost of a part at each station."""
        usual = self.economics.holding_cost
        return np.array(
            [usual if at.holding_cost is None else at.holding_cost for at in self.stations], float
        )

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        return tuple(self._features())

    def features_outside(self, known: Collection[str]) -> list[Feature]:
        return [feature for feature in self.features if feature.name not in known]

    @property
    def physics(self) -> str:
        """All that a simulation depends on: no names and no costs."""
        stations = [(at.time, at.machines, at.breakdowns) for at in self.stations]
        return repr((stations, self.demand, self.patience, *map(tuple, self.features)))

    def willing(self, qlts: Array | list[float]) -> Array:
        """The share q of customers who accept each quoted lead time: equation (1)."""
        if not isinstance(self.patience, Distribution):
            return np.full(len(qlts), float(self.patience))
        distinct, place = np.unique(qlts, return_inverse=True)
        return np.array([self.patience.at_least(float(qlt)) for qlt in distinct])[place]

    def policies(self, policies: ArrayLike) -> Array:
        """Rows of (s, c, qlt), checked, from rows of (s, c) or (s, c, qlt)."""
        rows = np.atleast_2d(np.asarray(policies, dtype=float))
        if rows.ndim != 2 or rows.shape[1] not in (2, 3):
            raise LineError("a policy is (s, c) or (s, c, qlt)")
        if rows.shape[1] == 2:
            if self.qlt is None:
                raise LineError("this line has no fixed lead time, so the policy needs a qlt")
            rows = np.column_stack([rows, np.full(len(rows), self.qlt)])
        s, c, qlt = Policy(*rows.T)
        if not (np.isfinite(rows).all() and (rows >= 0).all()) or (s % 1 + c % 1).any():
            raise LineError("s and c must be whole numbers, and s, c and qlt at least 0")
        require("s + c", (s + c).max(), 0, self.most_parts)
        fastest = max(self.rate, *(1 / station.time.mean for station in self.stations))
        require("the largest rate × qlt", fastest * qlt.max(), 0, common.MAX_RATE_TIMES_QLT)
        return rows
