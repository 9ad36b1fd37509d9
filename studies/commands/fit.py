"""From a file of measurements to the stations, the demand or the breakdowns of a study."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from studies.commands.results import Fitted
from studies.measured.contents import Counted, Measured, Orders, Stops
from studies.measured.fitting import tables
from studies.measured.reading import Reading, warn
from studies.records import (
    Fit,
    FittedBreakdowns,
    FittedDemand,
    FittedScrap,
    FittedStation,
    FittedTime,
    Uptime,
)
from tuner import InputError
from tuner.options import keywords
from tuner.records import Json
from tuner.version import __version__
from tuner.warning_log import collected

if TYPE_CHECKING:
    from studies.measured.sources.frames import Table

MOST_LISTED = 2_000  # samples that are written out; more are left in their file, if they have one


@keywords(Reading)
def fit(file: "str | os.PathLike[str] | Table", **options: Any) -> Fitted:
    """A recommended time for each station in a file or a DataFrame, and those that it beat.

    With `orders` it gives the demand instead, with `stops` the breakdowns, and with
    `good_column` or `scrap_column` the scrap.
    """
    from studies.measured import files

    given, reading = _checked(file), Reading.of(options)
    messages: list[str] = []
    try:
        # Each doubt is shown once, at the end, and the libraries' own warnings not at all.
        with warnings.catch_warnings(action="ignore"), collected(messages):
            contents = files.read(given, {key: x for key, x in options.items() if x is not None})
            source = None
            if isinstance(given, Path):
                source = {name: x for name, x in options.items() if x and name != "unit"}
                source["file"] = str(given.resolve())
            stations = [
                FittedStation(**_time(one, reading, source).given, parts=one.parts)
                for one in contents.stations
            ]
            demand = _demand(contents.orders, reading, source) if contents.orders else None
            breakdowns = [_breakdowns(one, reading, source) for one in contents.stops]
            # A study's own hours would otherwise apply to gaps that count the nights.
            always = contents.orders and contents.orders.dated
    finally:
        for message in messages:
            warn(message)
    return Fitted(
        Fit(
            version=__version__,
            kind="fit",
            status="done",
            unit=reading.unit,
            stations=stations,
            demand=demand,
            breakdowns=breakdowns,
            hours=list(reading.hours) or (["always"] if always else []),
            busy=reading.busy or 1.0 if reading.stops else None,
            notes=contents.notes,
            ignored=contents.ignored,
            warnings=messages,
            scrap=list(map(_scrap, contents.counts)),
        )
    )


def _checked(file: object) -> "Path | Table":
    import pandas as pd

    if isinstance(file, str | os.PathLike):
        return Path(os.fsdecode(file))
    if isinstance(file, pd.DataFrame | pd.Series):
        return file
    raise InputError(
        "fit takes the path of a file, or a pandas DataFrame or Series, not "
        f"{type(file).__name__}; for times in memory, give pandas.Series(times, name='Cut')"
    )


def _demand(orders: Orders, reading: Reading, source: Json | None) -> FittedDemand:
    pack = orders.pack or tables.least_pack(orders.sizes)
    if pack > 1 and not orders.pack:
        warn(
            f"orders of up to {orders.sizes.max():,.0f} items are too large to simulate one by "
            f"one, so the sizes are in packs of {pack:,}. Give the stations' times, the money and "
            "the stock for a pack too; --pack chooses another"
        )
    return FittedDemand(
        **_time(orders.gaps, reading, source).given,
        orders=len(orders.gaps.times) + 1,
        returns=orders.returns,
        mean_size=float(orders.sizes.mean()) if len(orders.sizes) else 1.0,
        size=tables.of_sizes(orders.sizes, pack),
        pack=pack,
    )


def _scrap(counted: Counted) -> FittedScrap:
    chance = tables.rounded(counted.scrapped / counted.parts)
    return FittedScrap(
        name=counted.name[:200],
        parts=counted.parts,
        scrapped=counted.scrapped,
        best={"value": chance, "n": max(1, round(counted.parts))},
    )


def _breakdowns(stops: Stops, reading: Reading, source: Json | None) -> FittedBreakdowns:
    repair, (unit, scale) = _time(stops.repairs, reading, source), tables.unit_for(reading)
    best = {"mean": tables.rounded(stops.uptime * scale), "unit": unit, "n": stops.uptimes}
    return FittedBreakdowns(
        name=repair.name,
        n=repair.n,
        merged=stops.merged,
        not_ended=stops.not_ended,
        uptime=Uptime(n=stops.uptimes, mean=stops.uptime, best=best),
        repair=repair,
    )


def _time(measured: Measured, reading: Reading, source: Json | None) -> FittedTime:
    from studies.measured.fitting import candidates

    (unit, scale), name, summary = tables.unit_for(reading), measured.name, measured.summary
    times, zeros = measured.times * scale, int((measured.times == 0).sum())
    ranking = [] if summary else candidates.ranked(times)
    doubts = list(candidates.doubts(times, shape=not (summary or reading.orders)))
    if zeros and not reading.orders:
        doubts.append(f"{zeros:,} of the times {'is' if zeros == 1 else 'are'} zero, and kept")
    for doubt in doubts:
        warn(f"{name}: {doubt}")
    best: Json
    if summary:
        best = tables.of_summary(summary[0] * scale, summary[1])
        known = "each day's orders" if reading.orders else "the times of whole lots"
        reason = f"Only {known} are known, so the spread is worked out from theirs."
    elif times.max() - times.min() <= 1e-9 * times.max():
        best = {"distribution": "deterministic", "mean": float(f"{times[0]:.12g}")}
        reason = "All the times are equal, so the time is fixed."
    elif fitting := [candidate for candidate in ranking if candidate.fits]:
        best, reason = fitting[0].time, "The best by BIC among those that fit."
    else:
        samples: Json | list[float]
        if source and len(times) > MOST_LISTED:
            samples = source | ({} if reading.orders else {"column": name})
        else:
            samples = [float(f"{time:.12g}") for time in times]
        best = {"distribution": "empirical", "samples": samples}
        cause = "No distribution fits" if ranking else "Too few to fit"
        reason = f"{cause}, so use the times themselves."
    rest = {"unit": unit, "n": measured.observations}
    for candidate in ranking:
        candidate.time = candidate.time | rest
    sd = float(measured.times.std(ddof=1)) if len(times) > 1 else 0.0
    return FittedTime(
        name=name[:200],
        n=len(times),
        skipped=sum(measured.skipped.values()),
        skipped_because=measured.skipped,
        zeros=zeros,
        mean=measured.mean,
        sd=summary[0] * summary[1] if summary else sd,
        best=best | rest,
        reason=reason,
        candidates=ranking,
        warnings=doubts,
    )
