"""What a run found. The JSON is the dump of these records, and `docs/json.md` explains it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tuner.compare.records import MacroreplicationRecord, Reference
from tuner.records import Answer, Brief, Head, Interval, Json, Record, Warned
from tuner.space import Array


class PolicyRecord(Record):
    s: int
    c: int
    qlt: float

    @property
    def extra(self) -> dict[str, float]:
        """The values of a plugin's extra variables, by name."""
        return self.model_extra or {}


class Span(Record):
    low: int | float
    high: int | float
    step: int | float


class StationRecord(Record):
    name: str
    utilization: float | None
    blocked: float | None = None


class Bottleneck(Record):
    name: str
    capacity: float
    demand: float
    overloaded: bool
    source: str = "line"  # of the capacity; or else the `evaluator`, or the `stations` alone
    cause: str = "station"
    buffer: str | None = None
    unblocked: float | None = None
    weekly_hours: float | None = None


class Guarantee(Record):
    kind: str
    within: float | None
    confidence: float

    @classmethod
    def of(cls, within: float | None, exact: bool, confidence: float) -> "Guarantee":
        kind = "exact" if exact else "statistical"
        return cls(kind="none" if within is None else kind, within=within, confidence=confidence)


class Range(Record):
    low: float
    high: float


class Source(Record):
    name: str
    n: int
    share: float


class MoreData(Record):
    name: str
    n: int  # further observations
    within: float


class DataError(Record):
    within: float
    confidence: float
    profit: Range
    gain: Range | None
    overloaded: float  # a chance
    targets: dict[str, float] | None  # the chance that each is missed
    sources: list[Source]
    more: MoreData
    lines: int
    assumes: list[str] = []  # the conditions that its figures rest on  # noqa: RUF012


class Tie(Record):
    policy: PolicyRecord
    lead: Interval


class Measured(Record):
    policy: PolicyRecord
    metrics: dict[str, Interval]

    @property
    def profit(self) -> Interval:
        return self.metrics["profit"]


class Rival(Measured):
    gain: Interval  # the answer's profit less this one's


class RareEventsRecord(Record):
    """Events that the simulation saw too seldom, and for which the intervals were widened."""

    causes: list[str]
    profit: float  # the most that they can move it


class Assessment(Warned):
    """One policy on one line."""

    version: str
    kind: str
    name: str
    status: str
    evaluator: str
    seed: int
    time_unit: str | None
    stations: list[StationRecord]
    bottleneck: Bottleneck
    terms: dict[str, float] | None
    customers: int | None
    currency: str | None = None
    order_size: float = 1.0
    working_days: bool = False
    targets: dict[str, str] | None = None
    limits: dict[str, dict[str, float]] | None = None
    meanings: dict[str, str] = {}  # of a plugin's extra outputs  # noqa: RUF012
    rare_events: RareEventsRecord | None = None


class Evaluation(Assessment, Measured):
    confidence: float
    replications: int | None


class Tuning(Assessment, Measured, Answer):
    guarantee: Guarantee
    tolerance: float
    space: dict[str, int | float | Span]
    policies: int
    near_ties: list[Tie]
    baselines: dict[str, Rival | None]
    without_targets: Rival | None = None
    data_error: DataError | None = None
    data_error_skipped: str | None = None  # why, if the study has measured inputs
    values: Json = {}  # in a sweep, the keys that this row varies  # noqa: RUF012
    gain: Interval | None = None  # in a sweep, its profit less the first row's

    def brief(self) -> Brief:
        others = {name: metric for name, metric in self.metrics.items() if name != "profit"}
        feasible = self.status != "infeasible"
        return Brief(self.policy.dump(), self.profit, others, self.guarantee.within, feasible)

    def span(self, name: str) -> Span:
        given = self.space[name]
        return given if isinstance(given, Span) else Span(low=given, high=given, step=1)

    @property
    def kinds(self) -> dict[str, Measured | None]:
        """The best policy of each kind, by the paper's names."""
        best = None if self.status == "infeasible" else self
        return {
            "BSBB": best,
            "LS": self.baselines["lost_sales"],
            "MTO": self.baselines["make_to_order"],
        }


class Sweep(Head):
    status: str
    rows: list[Tuning]
    best: int | None = None
    too_close: list[int] = []  # noqa: RUF012


class Unfinished(Head):
    """With as much as its kind of run has to show."""

    status: str
    policy: PolicyRecord | None = None
    spent: int = 0
    rows: list[Tuning] | None = None
    results: list[MacroreplicationRecord] | None = None
    references: list[Reference] | None = None
    command: str | None = None


class Candidate(Record):
    distribution: str
    bic: float
    ks: float
    fits: bool
    time: Json  # as a study file writes it


class FittedTime(Record):
    name: str
    n: int
    skipped: int
    skipped_because: dict[str, int]
    zeros: int
    mean: float
    sd: float
    best: Json  # as a study file writes it
    reason: str
    candidates: list[Candidate]
    warnings: list[str]


class FittedStation(FittedTime):
    parts: float | None = None  # where `n` counts lots


class FittedDemand(FittedTime):
    """Its times are the gaps between orders."""

    orders: int
    returns: int
    mean_size: float
    size: Json | None  # as a study file writes it, in packs
    pack: int = 1  # the items in a pack


class FittedScrap(Record):
    name: str
    parts: float
    scrapped: float
    best: Json  # as a study file writes it


class Uptime(Record):
    n: int
    mean: float
    best: Json


class FittedBreakdowns(Record):
    name: str
    n: int
    merged: int
    not_ended: int
    uptime: Uptime
    repair: FittedTime

    @property
    def table(self) -> Json:
        """As a study file writes it."""
        return {"uptime": self.uptime.best, "repair": self.repair.best}


class Fit(Record):
    version: str
    kind: str
    status: str
    unit: str | None
    stations: list[FittedStation]
    demand: FittedDemand | None
    breakdowns: list[FittedBreakdowns]
    hours: list[str]
    busy: float | None
    notes: list[str]
    ignored: dict[str, str]
    warnings: list[str]
    scrap: list[FittedScrap] = []  # noqa: RUF012

    @property
    def in_hours(self) -> Json:
        """The key that says which hours its times count, where they were given."""
        return (
            {"hours": self.hours[0] if len(self.hours) == 1 else self.hours} if self.hours else {}
        )

    @property
    def station_tables(self) -> list[Json]:
        return [{"name": at.name, **at.best, **self.in_hours} for at in self.stations]

    @property
    def demand_table(self) -> Json | None:
        if not self.demand:
            return None
        return (
            self.demand.best
            | ({"size": self.demand.size} if self.demand.size else {})
            | self.in_hours
        )


class PaperRow(Record):
    case: int | float | str
    policy: str
    s: int
    c: int
    profit: float
    half_width: float | None
    published_s: int
    published_c: int
    published_profit: float
    explanation: str


class PaperTable(Record):
    table: int
    varied: str
    rows: list[PaperRow]


class Reproduction(Record):
    version: str
    kind: str
    status: str
    tables: list[PaperTable]
    notes: list[str]
    files: list[str]


class Curve(NamedTuple):
    """The best profit at each value of one thing, with its interval. NaN is not known."""

    values: Array
    profit: Array
    low: Array
    high: Array


class Landscape(NamedTuple):
    """Profit round the recommended policy. NaN is not known."""

    complete: bool  # or else only the policies that the search tried are known
    simulated: bool
    s: Array
    c: Array
    profit: Array  # by c and s
    noise: float  # the median half-width of those, beside the recommended one's
    missed: NDArray[np.bool_]  # a target
    good: NDArray[np.bool_]  # shown to be as good as the recommended one
    beaten: bool  # whether a policy in view earns more, and not by noise
    as_good: float  # the loss that is not worth minding
    by_stock: Curve  # among the policies that meet the targets
    band: tuple[float, float]  # the base stocks that are shown to be as good
    undecided: tuple[float, float]  # the outermost that are not shown to be worse; or the band
    same_backlog: bool  # whether it is shown to be as good with the current backlog limit
    least_backlog: int  # of those that are shown to be as good
    by_fill_rate: Curve
    by_lead_time: Curve | None  # of the best policy nearby, if the quote is tuned


class SurveyedStation(NamedTuple):
    name: str
    machines: int
    buffer: int | None
    scrap: float
    rework: float
    time: dict[str, float] | None  # shares of its hours: working, down, blocked, starved


class Survey(NamedTuple):
    """What the page of a tuning run shows beyond its record."""

    landscape: Landscape
    profiles: dict[str, Curve]  # of a plugin's extra variables
    stations: list[SurveyedStation]
    terms: dict[str, dict[str, float]]  # of the profit, for "best" and each baseline
    unit_value: float | None
    has_hours: bool
    measured: bool  # whether the study says what any input rests on
