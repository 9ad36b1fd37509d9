"""The production line as data: its stations, its demand and its costs.

Parts flow through the stations in order, and a good part that leaves the last one is an item for
sale. These classes check their values and derive what needs no simulation, such as capacities.

All times are in one unit, the line's own. *Working time* counts only the hours that a station is
open, and time *on the clock* counts all hours. The keys of stored results hash the reprs of these
classes, so their names and fields must stay as they are.
"The paper" is Economopoulos and Kouikoglou (2010), whose model `docs/model.md` describes.
"""

from collections.abc import Collection
from dataclasses import astuple, dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from evaluators import common
from evaluators.common import Array, LineError, require
from evaluators.model.changeovers import Changeover
from evaluators.model.distributions import SMALLEST_MEAN, Distribution, Exponential
from evaluators.model.features import NO_FEATURE, Feature, Part
from evaluators.model.hours import Hours, open_share
from evaluators.model.params import Params
from evaluators.model.policy import Policy
from evaluators.model.sizes import SINGLE, Sizes

CAPACITY_TIE = 1e-12  # capacities with a smaller relative difference differ only by rounding


@dataclass(frozen=True, repr=False)
class Breakdowns(Part):
    """The failures of a machine. It resumes its part once it is repaired.

    Attributes:
        mean_uptime: The mean time between failures (MTBF). That time is exponential, and counts
            only while the machine processes a part.
        repair: The time to repair, whose mean is the MTTR.
    """

    mean_uptime: float
    repair: Distribution

    def __post_init__(self) -> None:
        """Refuse an MTBF that is out of range."""
        require("the mean uptime", self.mean_uptime, SMALLEST_MEAN)


@dataclass(frozen=True, repr=False)
class Station(Part):
    """One stage of the line: identical machines in parallel, with one queue in front of them.

    Attributes:
        time: The processing time of one attempt at a part.
        name: What reports call the station.
        machines: The number of machines.
        breakdowns: How each machine fails, or None if it never does.
        holding_cost: The cost of a part here per unit of time, or None for the line's own.
        buffer: The waiting slots in front of the station, or None for no limit.
        scrap: The probability that a part is scrapped here.
        rework: The probability that an attempt has to be repeated.
        hours: When the station works, or None for always.
        scrap_cost: The cost of a part that is scrapped here.
        equipment_cost: The cost of its machines and its buffer's slots, per unit of time.
        params: Free parameters for a plugin.
        changeover: What a machine needs before a part of another product than its last, or None.
        changeover_cost: The cost of each changeover.
    """

    time: Distribution
    name: str = ""
    machines: int = 1
    breakdowns: Breakdowns | None = None
    holding_cost: float | None = None
    buffer: int | None = None
    scrap: float = 0.0
    rework: float = 0.0
    hours: Hours | None = None
    scrap_cost: float = field(default=0.0, metadata=NO_FEATURE)
    equipment_cost: float = field(default=0.0, metadata=NO_FEATURE)
    params: Params = field(default_factory=Params, metadata=NO_FEATURE)
    changeover: Changeover | None = None
    changeover_cost: float = field(default=0.0, metadata=NO_FEATURE)

    def __post_init__(self) -> None:
        """Refuse values that are out of range."""
        require("the mean processing time", self.time.mean, SMALLEST_MEAN)
        require("machines", self.machines, 1, common.MAX_MACHINES)
        require("holding_cost", self.holding_cost or 0)
        require("buffer", self.buffer or 0)
        require("scrap", self.scrap, 0, 1 - common.LEAST_YIELD)
        require("rework", self.rework, 0, common.MAX_REWORK)
        if self.breakdowns:
            failures_per_part = self.work / self.breakdowns.mean_uptime
            require("the failures per part", failures_per_part, 0, common.MAX_FAILURES_PER_PART)

    @property
    def work(self) -> float:
        """The mean processing time of a part, over all the attempts that rework takes."""
        return self.time.mean / (1 - self.rework)

    @property
    def occupancy(self) -> float:
        """The mean effective process time: the working time that a part takes, with repairs."""
        if not self.breakdowns:
            return self.work
        repair_per_unit_of_work = self.breakdowns.repair.mean / self.breakdowns.mean_uptime
        return self.work * (1 + repair_per_unit_of_work)

    @property
    def effective_scv(self) -> float:
        """The squared coefficient of variation of the effective process time."""
        from_processing = (1 - self.rework) * self.time.cv**2 + self.rework
        if not self.breakdowns:
            return from_processing
        # The repairs of a part are a compound Poisson sum, given its processing time.
        repair = self.breakdowns.repair
        failures_per_part = self.work / self.breakdowns.mean_uptime
        repair_variance = failures_per_part * repair.mean**2 * (1 + repair.cv**2)
        return from_processing + repair_variance / self.occupancy**2

    @property
    def capacity(self) -> float:
        """The parts that the station can process per unit of working time."""
        return self.machines / self.occupancy

    @property
    def memoryless(self) -> bool:
        """Whether this is one exponential machine that never fails, as in the paper."""
        return isinstance(self.time, Exponential) and self.machines == 1 and not self.breakdowns


@dataclass(frozen=True, repr=False)
class Economics(Part):
    """The margin and the costs from which the profit is worked out.

    Attributes:
        unit_profit: The margin on an item that is sold.
        holding_cost: The cost of a part in the line or an item in stock, per unit of time.
        backlog_cost: The cost of an item on order, per unit of time.
        late_penalty: The cost of an order that waits longer than the quoted lead time.
        lost_sale_cost: The cost of an item that is wanted and not sold, beyond its lost margin.
    """

    unit_profit: float
    holding_cost: float
    backlog_cost: float
    late_penalty: float
    lost_sale_cost: float = 0.0

    def __post_init__(self) -> None:
        """Refuse an amount that is negative or too large."""
        for amount, value in zip(fields(self), astuple(self), strict=True):
            require(amount.name, value)


@dataclass(frozen=True, repr=False)
class Line(Part):
    """A production line with its customers and its costs, which is what an evaluator is given.

    It holds no policy, and cannot be changed. `studies.load(...).line` reads one from a study.

    Attributes:
        stations: The stations, in the order of the flow. Each has a `name`, a processing `time`,
            a number of `machines`, and perhaps `breakdowns`.
        demand: The interarrival time of customers. It counts only the time within `hours`.
        patience: The longest quoted lead time that a customer accepts, as a distribution. Or else
            the fixed probability that a customer orders during a stockout.
        economics: The margin and the costs.
        qlt: The lead time that is quoted by any policy which names none.
        size: The distribution of order sizes, or None if each customer wants one item.
        hours: When customers come, or None for always.
        working_days: Whether a wait, as it is held against the quote, counts only working days.
        params: Free parameters for a plugin.

    Raises:
        LineError: If a value is out of range, or the first station has a buffer.

    Example:
        >>> import studies
        >>> line = studies.load("paper", set={"demand.rate": 2}).line
        >>> line.rate, line.demand.mean
        (2.0, 0.5)
        >>> line.stations[0].machines
        1
    """

    stations: tuple[Station, ...]
    demand: Distribution
    patience: Distribution | float
    economics: Economics
    qlt: float | None = None
    size: Sizes | None = None
    hours: Hours | None = None
    working_days: bool = False
    params: Params = field(default_factory=Params, metadata=NO_FEATURE)

    def __post_init__(self) -> None:
        """Refuse a line that is invalid, or is beyond the limits of the evaluators."""
        require("the number of stations", len(self.stations), 1, common.MAX_STATIONS)
        require("the mean gap between customers", self.demand.mean, SMALLEST_MEAN)
        if not isinstance(self.patience, Distribution):
            require("join_probability", self.patience, 0, 1)
        if self.stations[0].buffer is not None:
            raise LineError(
                "stations.1.buffer: the first station has none, since released parts wait there as "
                "raw material. A buffer is written at the station that it stands in front of"
            )
        line_yield = 1 / self.visits[0]
        least_yield = common.LEAST_YIELD * 0.999  # so that rounding does not refuse the limit
        require("the share of parts that escape scrap", line_yield, least_yield)
        longest_time = max(station.occupancy for station in self.stations)
        require(
            "the longest mean time at a station, in gaps between customers,",
            longest_time * self.rate,
            0,
            common.MAX_TIME_RATIO,
        )

    @cached_property
    def rate(self) -> float:
        """The arrival rate λ: customers per unit of time on the clock."""
        return open_share(self.hours) / self.demand.mean

    @property
    def sizes(self) -> Sizes:
        """The distribution of order sizes, also where each customer wants one item."""
        return self.size or SINGLE

    @property
    def item_rate(self) -> float:
        """The items that are wanted per unit of time on the clock."""
        return self.rate * self.sizes.mean

    @cached_property
    def visits(self) -> tuple[float, ...]:
        """The mean number of parts that each station works on for one good item."""
        yields_backwards = [1 - station.scrap for station in reversed(self.stations)]
        yields_to_the_end = np.cumprod(yields_backwards)[::-1]
        visits = 1 / np.maximum(yields_to_the_end, 1e-300)  # a long product may underflow to 0
        return tuple(visits.tolist())

    @cached_property
    def capacities(self) -> tuple[float, ...]:
        """The good items per unit of time on the clock that each station alone would allow."""
        return tuple(
            station.capacity * open_share(station.hours) / visits
            for station, visits in zip(self.stations, self.visits, strict=True)
        )

    @cached_property
    def bottleneck(self) -> int:
        """The index of the first station with the least capacity."""
        threshold = min(self.capacities) * (1 + CAPACITY_TIE)
        ties_with_least = [capacity <= threshold for capacity in self.capacities]
        return ties_with_least.index(True)

    @property
    def capacity(self) -> float:
        """The most good items per unit of time on the clock, if no station is ever blocked."""
        return self.capacities[self.bottleneck]

    @cached_property
    def scrap_cost(self) -> float:
        """The mean cost of the parts that are scrapped for each good item."""
        return sum(
            visits * station.scrap * station.scrap_cost
            for station, visits in zip(self.stations, self.visits, strict=True)
        )

    @cached_property
    def equipment_cost(self) -> float:
        """The cost of all machines and buffers, per unit of time."""
        return sum(station.equipment_cost for station in self.stations)

    @cached_property
    def blocking(self) -> bool:
        """Whether any buffer is finite, so that a station can be blocked."""
        return any(station.buffer is not None for station in self.stations)

    @cached_property
    def week(self) -> float:
        """The length of a week if the customers or any station keep hours, and otherwise 0."""
        all_hours = [self.hours, *(station.hours for station in self.stations)]
        return max((hours.week for hours in all_hours if hours), default=0.0)

    def without_unfillable_buffers(self, parts: float) -> "Line":
        """Return the same line without the buffers that can never block with so few parts in it."""
        if not self.blocking:
            return self
        stations = []
        for station in self.stations:
            if station.buffer is not None and station.buffer + station.machines >= parts:
                station = replace(station, buffer=None)
            stations.append(station)
        return replace(self, stations=tuple(stations))

    @property
    def overtaking(self) -> bool:
        """Whether a part can overtake another, as it can at parallel machines."""
        return any(station.machines > 1 for station in self.stations)

    @property
    def most_parts(self) -> int:
        """The limit on s + c, which is lower for a line of many stations."""
        return min(common.MAX_PARTS, common.MAX_PARTS_TIMES_STATIONS // len(self.stations))

    @property
    def holding_costs(self) -> Array:
        """The cost of a part at each station, per unit of time."""
        costs = np.full(len(self.stations), self.economics.holding_cost, float)
        for index, station in enumerate(self.stations):
            if station.holding_cost is not None:
                costs[index] = station.holding_cost
        return costs

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        """What the line and its stations use beyond the basic model, such as buffers or hours."""
        return tuple(self._features())

    def features_outside(self, known: Collection[str]) -> list[Feature]:
        """List the line's features whose names are not among these."""
        return [feature for feature in self.features if feature.name not in known]

    @property
    def params_path(self) -> str:
        """The path of the first table of `params`, such as "stations.2.params", or "" if none."""
        if self.params:
            return "params"
        for number, station in enumerate(self.stations, start=1):
            if station.params:
                return f"stations.{number}.params"
        return ""

    @cached_property
    def simulation_key(self) -> str:
        """A text of all that a simulation depends on, for its key: no names and no costs."""
        stations = [
            (station.time, station.machines, station.breakdowns) for station in self.stations
        ]
        inputs: list[object] = [stations, self.demand, self.patience]
        inputs += [tuple(feature) for feature in self.features]
        if self.params_path:
            station_params = [station.params for station in self.stations]
            inputs.append([self.params, *station_params])
        return repr(tuple(inputs))

    def willing(self, qlts: Array | list[float]) -> Array:
        """Find the fraction of customers who accept each quoted lead time during a stockout.

        This is q in equation (1) of the paper.

        Args:
            qlts: The quoted lead times, of which none is negative.

        Returns:
            One fraction for each lead time.

        Example:
            >>> import dataclasses
            >>> import studies
            >>> line = dataclasses.replace(studies.load("paper").line, patience=Exponential(2.0))
            >>> line.willing([0.0, 2.0]).round(3).tolist()
            [1.0, 0.368]
        """
        if not isinstance(self.patience, Distribution):
            return np.full(len(qlts), float(self.patience))
        distinct_qlts, indices = np.unique(qlts, return_inverse=True)
        fractions = [self.patience.at_least(float(qlt)) for qlt in distinct_qlts]
        return np.array(fractions)[indices]

    def policies(self, policies: ArrayLike) -> Array:
        """Check one policy or many, and return them as rows of (s, c, qlt).

        A policy that is given as (s, c) gets the line's own quoted lead time.

        Raises:
            LineError: If a policy has another form, lacks a lead time, or is out of range.
        """
        rows = np.atleast_2d(np.asarray(policies, dtype=float))
        if rows.ndim != 2 or rows.shape[1] not in (2, 3):
            raise LineError("a policy is (s, c) or (s, c, qlt)")
        if rows.shape[1] == 2:
            if self.qlt is None:
                raise LineError("this line has no fixed lead time, so the policy needs a qlt")
            rows = np.column_stack([rows, np.full(len(rows), self.qlt)])
        s, c, qlt = Policy(*rows.T)
        in_range = np.isfinite(rows).all() and (rows >= 0).all()
        if not in_range or (s % 1).any() or (c % 1).any():
            raise LineError("s and c must be whole numbers, and s, c and qlt at least 0")
        require("s + c", (s + c).max(), 0, self.most_parts)
        service_rates = [1 / station.time.mean for station in self.stations]
        largest_rate = max(self.rate, *service_rates)
        require("the largest rate × qlt", largest_rate * qlt.max(), 0, common.MAX_RATE_TIMES_QLT)
        return rows
