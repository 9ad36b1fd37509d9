"""The summary of a comparison, with bootstrap intervals over its repeats."""

import math
from typing import Any

import numpy as np

from tuner.compare.records import ComparisonRecord, Mean, Median, StrategySummary
from tuner.inference import binomial, margin
from tuner.records import Interval
from tuner.space import Array

RESAMPLES = 2_000
FEWEST_REPEATS = 5  # below which no difference is called
REGRETS = ("regret", "area")
MEASURES = (*REGRETS, "budget_to_solve", "solved", "seconds")


def scales(contest: ComparisonRecord) -> Array:
    """Each study's mean regret at the start, which makes the studies comparable."""
    starts: dict[str, list[float]] = {reference.study: [] for reference in contest.references}
    for attempt in contest.results:
        starts[attempt.study] += [regret for _, regret in attempt.curve[:1]]
    return np.array(
        [max(float(np.mean(starts[x.study] or 0)), x.tolerance) or 1.0 for x in contest.references]
    )


def resamples(studies: int, repeats: int) -> Any:
    """Whole repeats drawn again: in release 1.0 their runs share a seed. The first is the data."""
    count = max(200, min(RESAMPLES, 4_000_000 // (studies * repeats)))
    draws = np.random.default_rng(0).integers(repeats, size=(count + 1, 1, repeats))
    draws[0] = np.arange(repeats)
    return np.repeat(draws, studies, axis=1)


def tail(confidence: float, repeats: int) -> float:
    """The expanded percentile, since the plain one is too narrow for few repeats."""
    from scipy.special import ndtr, stdtrit

    if repeats < 2:
        return 0.0
    return float(
        ndtr(math.sqrt(repeats / (repeats - 1)) * stdtrit(repeats - 1, (1 - confidence) / 2))
    )


def summarise(contest: ComparisonRecord) -> list[StrategySummary]:
    """A row for each study and strategy and, with several studies, one over all (study null)."""
    tolerances = {reference.study: reference.tolerance for reference in contest.references}
    studies, strategies = list(tolerances), list(dict.fromkeys(x.strategy for x in contest.results))
    data = np.full((len(strategies), len(MEASURES), len(studies), contest.repeats), np.nan)
    for run in contest.results:
        if run.regret is not None:
            tolerance = tolerances[run.study]
            first = next((spent for spent, regret in run.curve if regret <= tolerance), math.inf)
            row = (
                run.regret,
                run.area(contest.budget),
                first,
                run.regret <= tolerance,
                run.seconds,
            )
            data[strategies.index(run.strategy), :, studies.index(run.study), run.repeat] = row
    rows = []
    for k, study in enumerate(studies):
        rows += _rows(study, strategies, data[:, :, k : k + 1], contest.confidence)
    if len(studies) > 1:
        data[:, : len(REGRETS)] /= scales(contest)[:, None]
        rows += _rows(None, strategies, data, contest.confidence)
    return rows


def _rows(
    study: str | None, strategies: list[str], data: Array, confidence: float
) -> list[StrategySummary]:
    _, _, studies, repeats = data.shape
    draws, cut = resamples(studies, repeats), tail(confidence, repeats)
    figures = np.empty((len(strategies), len(MEASURES), len(draws)))
    for i, k in np.ndindex(*figures.shape[:2]):
        drawn = data[i, k][np.arange(studies)[:, None], draws].reshape(len(draws), -1)
        figures[i, k] = _figure(MEASURES[k], drawn)

    def interval(i: int, name: str) -> dict[str, float | None]:
        middle, drawn = figures[i, MEASURES.index(name), 0], figures[i, MEASURES.index(name), 1:]
        low, high = _ends(drawn, cut) if repeats > 1 else (math.nan, math.nan)
        if name == "solved":  # resampling sees no doubt in five successes out of five
            least, most = binomial(middle, studies * repeats, confidence)
            low, high = np.fmin(low, least), np.fmax(high, most)
        own = data[i, MEASURES.index(name)].mean(axis=0)
        if name in REGRETS and len(own := own[~np.isnan(own)]) > 1:
            # As wide as the t interval, so that two which do not meet are never too close to call.
            width = margin(own[None], (1 - confidence) / 2)[0]
            low, high = np.fmin(low, max(0, middle - width)), np.fmax(high, middle + width)
        ends = {"median" if name == "budget_to_solve" else "mean": middle, "low": low, "high": high}
        return {key: float(x) if math.isfinite(x) else None for key, x in ends.items()}

    rows = []
    for i, strategy in enumerate(strategies):
        differences = {
            name: {
                other: _paired(data[i, k] - data[j, k], confidence)
                for j, other in enumerate(strategies)
                if j != i
            }
            for k, name in enumerate(REGRETS)
        }
        rows.append(
            StrategySummary(
                study=study,
                strategy=strategy,
                runs=studies * repeats,
                failed=int(np.isnan(data[i, 0]).sum()),
                regret=Mean(**interval(i, "regret")),
                area=Mean(**interval(i, "area")),
                budget_to_solve=Median(**interval(i, "budget_to_solve")),
                solved=Mean(**interval(i, "solved")),
                seconds=Mean(**interval(i, "seconds")),
                differences=differences,
                too_close={
                    name: [y for y, x in own.items() if not x or abs(x.mean) <= (x.half_width or 0)]
                    for name, own in differences.items()
                },
            )
        )
    return rows


def _figure(name: str, drawn: Array) -> Array:
    """A failed run solves nothing, and counts in no other measure."""
    failed = np.isnan(drawn)
    if name == "budget_to_solve":
        return np.asarray(np.median(np.where(failed, math.inf, drawn), axis=1))
    counted = np.full(len(drawn), drawn.shape[1]) if name == "solved" else (~failed).sum(axis=1)
    return np.asarray(np.nansum(drawn, axis=1) / np.where(counted, counted, np.nan))


def _ends(figures: Array, cut: float) -> tuple[float, float]:
    ordered = np.sort(figures[~np.isnan(figures)])
    if not len(ordered):
        return math.nan, math.nan
    place = int(cut * len(ordered))
    return float(ordered[place]), float(ordered[-1 - place])


def _paired(differences: Array, confidence: float) -> Interval | None:
    """A t interval over the repeats in which neither failed: a bootstrap of few calls too often."""
    means = differences.mean(axis=0)
    means = means[~np.isnan(means)]
    if len(means) < FEWEST_REPEATS:
        return None
    width = margin(means[None], (1 - confidence) / 2)[0]
    return Interval(mean=means.mean(), half_width=width)
