"""The last choice among a few points: the models' opinion, corrected by new replications."""

from collections.abc import Callable

import numpy as np

from tuner.protocol import FAILED, INFEASIBLE, SURE, Results, Steps, ranked
from tuner.space import Array
from tuner.strategies.surrogate.posterior import Posterior, Rows

MOST_FINALISTS, FEWEST_REPLICATIONS = 8, 3
HUMILITY = 2.0  # the factor on a model's variances, since its form is only roughly right

Measure = Callable[[Array, int], Steps[Results]]  # points, on this many new replications


def select(
    outlook: Posterior, rivals: int, budget: int, measure: Measure, least_noise: Array
) -> Steps[Array]:
    """By halving, among the outlook's favourites and its first `rivals` points.

    `least_noise` is a variance for each constraint: a few replications without a miss show none.
    """
    scores = outlook.scores()
    tried = np.argsort(-np.where(outlook.tried, scores, -np.inf), kind="stable")[:2]
    safer = [int(outlook.scores(sure).argmax()) for sure in (SURE / 2, 2 * SURE)]
    wanted = [outlook.best, *tried, *safer, *range(rivals), *outlook.favourites]
    rows = np.array(list(dict.fromkeys(wanted)))
    rows = rows[: min(MOST_FINALISTS, budget // (2 * FEWEST_REPLICATIONS))]
    if len(rows) < 2:
        return np.asarray(outlook.points[outlook.best])
    values, slack = np.zeros((len(rows), 0)), np.zeros((len(rows), 0, outlook.rooms.shape[1] - 1))
    for share in (budget // 2, budget - budget // 2):
        more = yield from measure(outlook.points[rows], share // len(rows))
        works = more.means != FAILED
        if not works.any():
            break
        values, slack = np.hstack([values, more.values]), np.hstack([slack, more.slack])
        rows, values, slack = rows[works], values[works], slack[works]
        order = np.argsort(-_updated(outlook, rows, values, slack, least_noise), kind="stable")
        order = order[: max(2, len(order) // 2)]
        rows, values, slack = rows[order], values[order], slack[order]
    return np.asarray(outlook.points[rows[0]])


def _updated(outlook: Posterior, rows: Rows, values: Array, slack: Array, least: Array) -> Array:
    """Scores. Only differences count, so what the points' replications share is taken out."""
    size, count = values.shape
    centred, centring = values - values.mean(axis=0), np.eye(size) - 1 / size
    noise = centred.var(axis=1, ddof=1) / count * size / max(1, size - 1)
    noise = (noise + noise.mean()) / 2  # few replications say little of each point's own
    prior = HUMILITY * centring @ outlook.covariance[np.ix_(rows, rows)] @ centring
    expected = centring @ outlook.mean[rows]
    surprise = centred.mean(axis=1) - expected
    # A surprise that neither the noise nor the model's doubt explains shows that the model is off.
    prior += centring * max(0, (surprise @ surprise - 3 * (np.trace(prior) + noise.sum())) / size)
    means = expected + prior @ np.linalg.pinv(prior + np.diag(noise), hermitian=True) @ surprise
    rooms, doubts = outlook.rooms[rows, :-1], HUMILITY * outlook.doubts[rows, :-1] ** 2
    seen = slack.mean(axis=1)
    error = np.maximum(slack.var(axis=1, ddof=1).mean(axis=0), least) / count
    modelled = np.isfinite(rooms) & (doubts + error > 0)
    trust = np.divide(error, doubts + error, out=np.zeros(rooms.shape), where=modelled)
    rooms = seen + trust * (np.where(modelled, rooms, seen) - seen)
    scores = ranked(means, rooms - SURE * np.sqrt(error * (1 - trust)))
    return scores if scores.max() > INFEASIBLE else ranked(means, rooms - np.sqrt(error))
