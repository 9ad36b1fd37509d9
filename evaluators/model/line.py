"""The production line: its stations, its demand and its costs."""

from collections.abc import Collection
from dataclasses import astuple, dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from evaluators import common
from evaluators.common import Array, LineError, require
from evaluators.model.distributions import SMALLEST_MEAN, Distribution, Exponential
from evaluators.model.features import NO_FEATURE, Feature, Part
from evaluators.model.hours import Hours, open_share
from evaluators.model.params import Params
from evaluators.model.policy import Policy
from evaluators.model.sizes import SINGLE, Sizes


@dataclass(frozen=True, repr=False)
class Breakdowns(Part):
    """A machine fails after an exponential amount of work, and resumes its part once repaired."""

    mean_uptime: float
    repair: Distribution

    def __post_init__(self) -> None:
        require("the mean uptime", self.mean_uptime, SMALLEST_MEAN)


@dataclass(frozen=True, repr=False)
class Station(Part):
    time: Distribution
    name: str = ""
    machines: int = 1
    breakdowns: Breakdowns | None = None
    holding_cost: float | None = None
    buffer: int | None = None  # waiting places in front of it; None is no limit
    scrap: float = 0.0
    rework: float = 0.0
    hours: Hours | None = None
    scrap_cost: float = field(default=0.0, metadata=NO_FEATURE)
    equipment_cost: float = field(default=0.0, metadata=NO_FEATURE)  # of machines and places
    params: Params = field(default_factory=Params, metadata=NO_FEATURE)  # for a plugin

    def __post_init__(self) -> None:
        require("the mean processing time", self.time.mean, SMALLEST_MEAN)
        require("machines", self.machines, 1, common.MAX_MACHINES)
        require("holding_cost", self.holding_cost or 0)
        require("buffer", self.buffer or 0)
        require("scrap", self.scrap, 0, 1 - common.LEAST_YIELD)
        require("rework", self.rework, 0, common.MAX_REWORK)
        if self.breakdowns:
            failures = self.work / self.breakdowns.mean_uptime
            require("the failures per part", failures, 0, common.MAX_FAILURES_PER_PART)

    @property
    def work(self) -> float:
        """The mean time of all the attempts at a part."""
        return self.time.mean / (1 - self.rework)

    @property
    def occupancy(self) -> float:
        """The mean working time for which a part needs a machine, repairs included."""
        if not self.breakdowns:
            return self.work
        return self.work * (1 + self.breakdowns.repair.mean / self.breakdowns.mean_uptime)

    @property
    def variability(self) -> float:
        """The squared coefficient of variation of that time."""
        own = (1 - self.rework) * self.time.cv**2 + self.rework
        if not self.breakdowns:
            return own
        repair, failures = self.breakdowns.repair, self.work / self.breakdowns.mean_uptime
        return own + failures * repair.mean**2 * (1 + repair.cv**2) / self.occupancy**2

    @property
    def capacity(self) -> float:
        """Parts per unit of working time."""
        return self.machines / self.occupancy

    @property
    def memoryless(self) -> bool:
        """Whether this is one exponential machine that never fails, as in the paper."""
        return isinstance(self.time, Exponential) and self.machines == 1 and not self.breakdowns


@dataclass(frozen=True, repr=False)
class Economics(Part):
    unit_profit: float
    holding_cost: float
    backlog_cost: float
    late_penalty: float
    lost_sale_cost: float = 0.0

    def __post_init__(self) -> None:
        for cost, value in zip(fields(self), astuple(self), strict=True):
            require(cost.name, value)


@dataclass(frozen=True, repr=False)
class Line(Part):
    """Stations in flow order, customers and costs.

    `demand` is the gap between customers. `patience` is a distribution, or the fixed probability
    that a customer orders during a stockout. `qlt` is quoted by any policy that names none.
    """

    stations: tuple[Station, ...]
    demand: Distribution
    patience: Distribution | float
    economics: Economics
    qlt: float | None = None
    size: Sizes | None = None
    hours: Hours | None = None  # in which customers come; `demand` counts only those
    working_days: bool = False  # whether a wait, as held against the quote, skips the other days
    params: Params = field(default_factory=Params, metadata=NO_FEATURE)  # for a plugin

    def __post_init__(self) -> None:
        require("the number of stations", len(self.stations), 1, common.MAX_STATIONS)
        require("the mean gap between customers", self.demand.mean, SMALLEST_MEAN)
        if not isinstance(self.patience, Distribution):
            require("join_probability", self.patience, 0, 1)
        if self.stations[0].buffer is not None:
            raise LineError(
                "stations.1.buffer: the first station has none, since released parts wait there as "
                "raw material. A buffer is written at the station that it stands in front of"
            )
        require(
            "the share of parts that escape scrap", 1 / self.visits[0], common.LEAST_YIELD * 0.999
        )
        longest = max(station.occupancy for station in self.stations)
        name = "the longest mean time at a station, in gaps between customers,"
        require(name, longest * self.rate, 0, common.MAX_TIME_RATIO)

    @cached_property
    def rate(self) -> float:
        """Customers per unit of time on the clock: λ."""
        return open_share(self.hours) / self.demand.mean

    @property
    def sizes(self) -> Sizes:
        return self.size or SINGLE

    @property
    def item_rate(self) -> float:
        return self.rate * self.sizes.mean

    @cached_property
    def visits(self) -> tuple[float, ...]:
        """The parts that each station works on for one good item."""
        kept = np.cumprod([1 - station.scrap for station in reversed(self.stations)])[::-1]
        return tuple((1 / np.maximum(kept, 1e-300)).tolist())

    @cached_property
    def capacities(self) -> tuple[float, ...]:
        """The good items per unit of time on the clock that each station alone would allow."""
        pairs = zip(self.stations, self.visits, strict=True)
        return tuple(at.capacity * open_share(at.hours) / visits for at, visits in pairs)

    @cached_property
    def bottleneck(self) -> int:
        """The index of the first station with the least capacity."""
        least = min(self.capacities)
        return next(k for k, own in enumerate(self.capacities) if own <= least * (1 + 1e-12))

    @property
    def capacity(self) -> float:
        """If no station is ever blocked."""
        return self.capacities[self.bottleneck]

    @cached_property
    def scrap_cost(self) -> float:
        """For each good item."""
        pairs = zip(self.stations, self.visits, strict=True)
        return sum(visits * at.scrap * at.scrap_cost for at, visits in pairs)

    @cached_property
    def equipment_cost(self) -> float:
        return sum(station.equipment_cost for station in self.stations)

    @cached_property
    def blocking(self) -> bool:
        return any(station.buffer is not None for station in self.stations)

    @cached_property
    def week(self) -> float:
        """Its length if anything keeps hours, and otherwise 0."""
        every = (self.hours, *(station.hours for station in self.stations))
        return max((hours.week for hours in every if hours), default=0.0)

    def within(self, parts: float) -> "Line":
        """The same line without the buffers that so few parts can never fill."""
        stations = tuple(
            replace(at, buffer=None)
            if at.buffer is not None and at.buffer + at.machines >= parts
            else at
            for at in self.stations
        )
        return replace(self, stations=stations) if self.blocking else self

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
    def params_place(self) -> str:
        """The key of the first table of `params` that the line or a station has, or nothing."""
        if self.params:
            return "params"
        numbers = (k for k, station in enumerate(self.stations, 1) if station.params)
        return next((f"stations.{number}.params" for number in numbers), "")

    @cached_property
    def physics(self) -> str:
        """All that a simulation depends on: no names and no costs."""
        stations = [(at.time, at.machines, at.breakdowns) for at in self.stations]
        parts: list[object] = [stations, self.demand, self.patience, *map(tuple, self.features)]
        if self.params_place:
            parts.append([self.params, *(station.params for station in self.stations)])
        return repr(tuple(parts))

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
