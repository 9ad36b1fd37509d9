"""From a file of measured times to the stations of a study."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from studies.commands.results import Fitted
from studies.common.errors import DataWarning
from studies.measured.reading import Measured, Reading
from studies.records import Fit, FittedStation
from tuner import InputError
from tuner.options import keywords
from tuner.records import Json
from tuner.version import __version__

if TYPE_CHECKING:
    from studies.measured.frames import Table

MOST_LISTED = 2_000  # samples that are written out; more are left in their file, if they have one


@keywords(Reading)
def fit(file: "str | os.PathLike[str] | Table", **options: Any) -> Fitted:
    """A recommended time for each station in a file or a DataFrame, and those that it beat."""
    from studies.measured import files

    given, reading = _checked(file), Reading.of(options)
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", DataWarning)
            contents = files.read(given, reading)
            source = None
            if isinstance(given, Path):
                source = {name: x for name, x in options.items() if x and name != "unit"}
                source["file"] = str(given.resolve())
            stations = [_station(one, reading.unit, source) for one in contents.stations]
    finally:
        messages = list(dict.fromkeys(str(warning.message) for warning in caught))
        for message in messages:
            warnings.warn(message, DataWarning, stacklevel=2)
    return Fitted(
        Fit(
            version=__version__,
            kind="fit",
            status="done",
            unit=reading.unit,
            stations=stations,
            ignored=contents.ignored,
            warnings=messages,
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


def _station(measured: Measured, unit: str | None, source: Json | None) -> FittedStation:
    from studies.measured import candidates

    times, name = measured.times, measured.name
    ranking, zeros = candidates.ranked(times), int((times == 0).sum())
    doubts = list(candidates.doubts(times))
    if zeros:
        doubts.append(f"{zeros:,} of the times {'is' if zeros == 1 else 'are'} zero, and kept")
    for doubt in doubts:
        warnings.warn(f"{name}: {doubt}", DataWarning, stacklevel=2)
    best: Json
    if times.max() - times.min() <= 1e-9 * times.max():
        best = {"distribution": "deterministic", "mean": float(f"{times[0]:.12g}")}
        reason = "All the times are equal, so the time is fixed."
    elif fitting := [candidate for candidate in ranking if candidate.fits]:
        best, reason = fitting[0].time, "The best by BIC among those that fit."
    else:
        samples: Json | list[float]
        if source and len(times) > MOST_LISTED:
            samples = source | {"column": name}
        else:
            samples = [float(f"{time:.12g}") for time in times]
        best = {"distribution": "empirical", "samples": samples}
        cause = "No distribution fits" if ranking else "Too few to fit"
        reason = f"{cause}, so use the times themselves."
    for candidate in ranking:
        candidate.time = candidate.time | {"unit": unit}
    return FittedStation(
        name=name[:200],
        n=len(times),
        skipped=sum(measured.skipped.values()),
        skipped_because=measured.skipped,
        zeros=zeros,
        mean=float(times.mean()),
        sd=float(times.std(ddof=1)) if len(times) > 1 else 0.0,
        best=best | {"unit": unit},
        reason=reason,
        candidates=ranking,
        warnings=doubts,
    )
