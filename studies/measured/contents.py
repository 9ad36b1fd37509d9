"""What a file was found to hold. Times are in the unit that was asked for."""

from dataclasses import dataclass, field

from evaluators.common import Array


@dataclass
class Measured:
    """Times in the order in which they happened, and why any others were skipped."""

    name: str
    times: Array
    skipped: dict[str, int]
    plain: bool  # whether some were bare numbers, whose unit had to be taken on trust
    # The mean and the cv, where `times` cannot show a single part's or a single gap's.
    summary: tuple[float, float] | None = None
    parts: float | None = None  # in all the lots

    @property
    def observations(self) -> int:
        """That its mean rests on."""
        return max(1, round(self.parts or len(self.times)))

    @property
    def mean(self) -> float:
        return self.summary[0] if self.summary else float(self.times.mean())


@dataclass
class Orders:
    gaps: Measured
    sizes: Array  # of the orders whose size is known
    returns: int
    dated: bool  # or else the gaps are those of one day
    pack: int | None = None  # the items in a pack, if the user chose to count in packs


@dataclass
class Stops:
    repairs: Measured
    uptime: float  # the mean time at work from one stop to the next
    uptimes: int  # that it rests on
    merged: int
    not_ended: int


@dataclass
class Counted:
    """The parts that a station made, and how many of them were not good."""

    name: str
    parts: float
    scrapped: float


@dataclass
class Contents:
    stations: list[Measured] = field(default_factory=list)
    orders: Orders | None = None
    stops: list[Stops] = field(default_factory=list)
    counts: list[Counted] = field(default_factory=list)
    ignored: dict[str, str] = field(default_factory=dict)  # columns or rows, and why
    notes: list[str] = field(default_factory=list)  # what the figures include and assume
