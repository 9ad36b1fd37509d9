"""The summary of a comparison, with bootstrap intervals over its repeats."""

import math
from typing import Any

import numpy as np

from tuner.inference import margin
from tuner.space import Array

RESAMPLES = 2_000
FEWEST_REPEATS = 5  # below which no difference is called
MEASURES = ("regret", "area", "budget_to_solve", "solved", "seconds")


def area(curve: list[list[float]], budget: int) -> float:
    """The mean regret of the recommendation while the budget is spent."""
    spent, regret = np.array(curve).T
    return float(np.diff(spent, append=budget) @ regret / budget)


def regrets_at(curve: list[list[float]], budgets: Array) -> Array:
    spent, regret = np.array(curve).T
    return np.asarray(regret[np.searchsorted(spent, budgets, side="right") - 1])


def scales(found: dict[str, Any]) -> dict[str, float]:
    """Each study's mean regret at the start, which makes the studies comparable."""
    starts: dict[str, list[float]] = {reference["study"]: [] for reference in found["references"]}
    for row in found["results"]:
        starts[row["study"]] += [regret for _, regret in row["curve"][:1]]
    return {
        reference["study"]: max(
            float(np.mean(starts[reference["study"]] or 0)), reference["tolerance"]
        )
        or 1.0
        for reference in found["references"]
    }


def resamples(studies: int, repeats: int) -> Any:
    """Whole repeats drawn again, since all in one share a seed. The first draw is the data."""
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


def summarise(found: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each study and strategy and, with several studies, one over all (study null)."""
    studies = [reference["study"] for reference in found["references"]]
    strategies = list(dict.fromkeys(row["strategy"] for row in found["results"]))
    tolerances = {reference["study"]: reference["tolerance"] for reference in found["references"]}
    data = np.full((len(strategies), len(MEASURES), len(studies), found["repeats"]), np.nan)
    for row in found["results"]:
        if row["curve"]:
            tolerance = tolerances[row["study"]]
            first = next((spent for spent, regret in row["curve"] if regret <= tolerance), math.inf)
            measures = (row["regret"], area(row["curve"], found["budget"]), first)
            place = (strategies.index(row["strategy"]), slice(None), studies.index(row["study"]))
            data[(*place, row["repeat"])] = (*measures, row["regret"] <= tolerance, row["seconds"])
    rows = []
    for k, study in enumerate(studies):
        rows += _rows(study, strategies, data[:, :, k : k + 1], found["confidence"])
    if len(studies) > 1:
        data[:, :2] /= np.array(list(scales(found).values()))[:, None]
        rows += _rows(None, strategies, data, found["confidence"])
    return rows


def _rows(
    study: str | None, strategies: list[str], data: Array, confidence: float
) -> list[dict[str, Any]]:
    _, _, studies, repeats = data.shape
    draws, cut = resamples(studies, repeats), tail(confidence, repeats)
    figures = np.empty((len(strategies), len(MEASURES), len(draws)))
    for i, k in np.ndindex(*figures.shape[:2]):
        drawn = data[i, k][np.arange(studies)[:, None], draws].reshape(len(draws), -1)
        figures[i, k] = _figure(MEASURES[k], drawn)
    rows = []
    for i, strategy in enumerate(strategies):
        row: dict[str, Any] = {"study": study, "strategy": strategy, "runs": studies * repeats}
        row["failed"] = int(np.isnan(data[i, 0]).sum())
        for k, name in enumerate(MEASURES):
            low, high = _ends(figures[i, k, 1:], cut) if repeats > 1 else (math.nan, math.nan)
            if name == "solved":  # resampling sees no doubt in five successes out of five
                least, most = _binomial(figures[i, k, 0], studies * repeats, confidence)
                low, high = np.fmin(low, least), np.fmax(high, most)
            ends = {"median" if name == "budget_to_solve" else "mean": figures[i, k, 0]}
            ends |= {"low": low, "high": high}
            row[name] = {key: float(x) if math.isfinite(x) else None for key, x in ends.items()}
        row["differences"] = {
            name: {
                other: _paired(data[i, k] - data[j, k], confidence)
                for j, other in enumerate(strategies)
                if j != i
            }
            for k, name in enumerate(MEASURES[:2])
        }
        row["too_close"] = {
            name: [
                other for other, x in found.items() if not x or abs(x["mean"]) <= x["half_width"]
            ]
            for name, found in row["differences"].items()
        }
        rows.append(row)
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


def _binomial(share: float, runs: int, confidence: float) -> tuple[float, float]:
    """Clopper and Pearson's interval."""
    from scipy.special import betaincinv

    def lowest(hits: int) -> float:
        return float(betaincinv(hits, runs - hits + 1, (1 - confidence) / 2)) if hits else 0.0

    hits = round(share * runs)
    return lowest(hits), 1 - lowest(runs - hits)


def _paired(differences: Array, confidence: float) -> dict[str, float] | None:
    """A t interval over the repeats in which neither failed: a bootstrap of few calls too often."""
    means = differences.mean(axis=0)
    means = means[~np.isnan(means)]
    if len(means) < FEWEST_REPEATS:
        return None
    width = margin(means[None], (1 - confidence) / 2)[0]
    return {"mean": float(means.mean()), "half_width": float(width)}
