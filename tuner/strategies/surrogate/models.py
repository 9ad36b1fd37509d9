"""From evidence to an outlook: which points a model learns from, and which it is asked about.

A wide look takes the whole space, and only the ranks of the values, so that neither a needle nor
a cliff hides the trend. A close look takes the points near the favourites and their true values,
because ranks would lead to the best median and not the best mean.
"""

from typing import NamedTuple

import numpy as np

from tuner.engine.cache import identities
from tuner.protocol import SURE, Problem, ranked
from tuner.space import Array, Mask
from tuner.strategies.surrogate.gaussian_process import (
    Embedded,
    GaussianProcess,
    TrustRegion,
    one_thread,
)
from tuner.strategies.surrogate.observations import Observations
from tuner.strategies.surrogate.posterior import WARY, Posterior
from tuner.strategies.surrogate.proposals import Proposals, distinct

MOST_ROWS = 240  # of a model, whose cost grows with their cube
FEWEST_ROWS, ROWS_FOR_EACH = 25, 12  # of a close look; and more for each variable
IN_VIEW = 12  # standard deviations of the noise: how far below the best a close look reaches
CROWD = 0.07  # as a share of the space, the distance within which points crowd
CENTRES, PARENTS, BROOD, CANDIDATES = 8, 12, 120, 200
FIRST_FIT, REFIT = 25, 6  # evaluations of the likelihood


class _Models(NamedTuple):
    frame: TrustRegion
    value: GaussianProcess
    rooms: list[
        tuple[int, GaussianProcess, float]
    ]  # the constraint's column, and the scale of its warp


class SurrogateModels:
    def __init__(self, problem: Problem, rng: np.random.Generator, evidence: Observations) -> None:
        self.evidence, self._space, self._rng = evidence, problem.space.fine, rng
        self._exact, self._free = problem.exact, np.array(self._space.shape) > 1
        self._levels = np.array([0 if v.ordered else v.count for v in self._space.variables])
        self._finest = np.array(
            [1e-9 if v.continuous else min(1, 2 / v.count) for v in self._space.variables]
        )
        self.centres = evidence.points[:0]  # the favourites of the last look
        self.frontier = self.centres  # of the last wide look: hopeful points far from any tried
        self._thetas: dict[tuple[bool, int], Array] = {}
        self._valley: Array = np.eye((self._free & (self._levels == 0)).sum())
        self._metric, self._noise, self._looks = np.ones(self._free.sum()), np.inf, 0

    def look(self, wide: bool, generations: int = 3, also: Array | None = None) -> Posterior:
        """`also` are points that must be among the candidates."""
        with one_thread():
            seen = self.evidence[-MOST_ROWS:] if wide else self._nearest()
            shares = self._space.shares(seen.points)
            low, high = shares.min(axis=0), shares.max(axis=0)
            whole, lacking = wide | (self._levels > 0), np.maximum(self._finest - (high - low), 0)
            low, high = (
                np.where(whole, 0, low - lacking / 2),
                np.where(whole, 1, high + lacking / 2),
            )
            ordered = self._free & (self._levels == 0)
            turn = np.eye(ordered.sum()) if wide else self._valley
            spans = np.ptp(shares[:, ordered] @ turn, axis=0)
            spans = np.maximum(spans, self._finest[ordered] * turn.diagonal())
            turn = turn if wide else turn / spans
            frame = TrustRegion(low[self._free], high[self._free], self._levels[self._free], turn)
            models = self._fit(frame, seen, wide)
            proposals = Proposals(self._space, self._rng, low, high)
            points = self._candidates(models, proposals, seen, wide, generations)
            points = points if also is None else distinct(np.vstack([also, points]))
            embedded, tried = self._embed(frame, points), set(identities(self.evidence.points))
            outlook = Posterior(
                points,
                *models.value.spread(embedded, jointly=True),
                *self._rooms(models, embedded),
                models.value.noise,
                models.value.path_share,
                np.array([key in tried for key in identities(points)]),
                self._rng,
            )
            self.centres = points[outlook.favourites[:CENTRES]]
            self._valley = _whitening(
                self._space.shares(self._elite)[:, ordered], self._finest[ordered]
            )
        spans = np.ptp(shares[:, ordered] @ self._valley, axis=0) + 1e-300
        lengths = np.clip(models.value.lengths[frame.levels == 0], 0.3, 3)
        self._metric = (
            self._valley
            / np.maximum(spans, self._finest[ordered] * self._valley.diagonal())
            / lengths
        )
        self._noise = np.inf if wide else models.value.noise
        return outlook

    def _nearest(self) -> Observations:
        """The rows nearest to a favourite."""
        evidence, unordered = self.evidence, self._levels[self._free] > 0
        x, centres = (self._space.shares(x)[:, self._free] for x in (evidence.points, self.centres))
        gaps = x[:, None] - centres
        gaps = np.dstack([gaps[..., ~unordered] @ self._metric, gaps[..., unordered] != 0])
        # A row of many replications is worth a longer way.
        distances = (gaps**2).sum(axis=2).min(axis=1) / np.sqrt(evidence.counts)
        order = np.lexsort((-evidence.first, distances))
        fewest = FEWEST_ROWS + ROWS_FOR_EACH * len(unordered)
        values = evidence.values[order]
        top = np.median(evidence.values[self._is_elite(evidence)])
        in_view = (values[: 2 * MOST_ROWS] >= top - IN_VIEW * np.sqrt(self._noise)).sum()
        count = min(max(fewest, in_view), MOST_ROWS, len(order))
        return evidence[order[:count]]

    def _is_elite(self, rows: Observations) -> Mask:
        """By the last model, and not by each row's own luck."""
        elite = set(identities(self._elite))
        found = np.array([key in elite for key in identities(rows.points)])
        return found if found.any() else ~found

    def _fit(self, frame: TrustRegion, seen: Observations, wide: bool) -> _Models:
        self._looks += 1
        works = ~seen.failed if not seen.failed.all() else seen.failed

        def process(column: int, rows: Observations, y: Array, slips: Array) -> GaussianProcess:
            theta = self._thetas.get((wide, column))
            steps = (
                FIRST_FIT if theta is None else REFIT * (self._looks % 2 or len(y) <= MOST_ROWS / 2)
            )
            first = np.arange(len(y), dtype=float) if self._exact else rows.first
            embedded = self._embed(frame, rows.points)
            fitted = GaussianProcess(embedded, y, slips, first, first + rows.counts, theta, steps)
            self._thetas[wide, column] = fitted.theta
            return fitted

        rows, rooms = seen[works], []
        near = ~rows.failed if wide else self._is_elite(rows)
        for k, room in enumerate(rows.rooms.T):
            if (room < 0).any():
                scale = (np.median(abs(room)) if wide else 2 * abs(room[near]).max()) or 1.0
                if self.evidence.two_valued[k] and not self._exact:  # a rare miss is no outlier
                    scale = 2 * abs(room).max()
                y = np.arcsinh(room / scale)
                rooms.append((k, process(k, rows, y, np.maximum(abs(y) - 0.5, 0)), scale))
        if seen.failed.any():  # not to fail is one more constraint
            y = 1.0 - 2 * seen.failed
            rooms.append((-1, process(seen.rooms.shape[1], seen, y, 0 * y), 1.0))
        if wide:
            y = _normal_scores(rows.values, self._space.shares(rows.points))
            return _Models(frame, process(-1, rows, y, 0 * y), rooms)
        return _Models(frame, process(-1, rows, *_softened(rows.values, near)), rooms)

    def _embed(self, frame: TrustRegion, points: Array) -> Embedded:
        return Embedded(frame, self._space.shares(points)[:, self._free])

    def _rooms(self, models: _Models, points: Embedded) -> tuple[Array, Array]:
        """The last column is for failures. A constraint that no row missed is far from binding."""
        rooms = np.full((len(points.shares), self.evidence.rooms.shape[1] + 1), np.inf)
        doubts = np.zeros(rooms.shape)
        for k, process, scale in models.rooms:
            mean, variance = process.spread(points)
            rooms[:, k], doubts[:, k] = scale * mean, scale * np.sqrt(variance)
        return rooms, doubts

    def _candidates(
        self,
        models: _Models,
        proposals: Proposals,
        seen: Observations,
        wide: bool,
        generations: int,
    ) -> Array:
        """The peak of the model, the best points tried, and those of most promise round both."""

        from scipy.spatial.distance import cdist

        def ranking(points: Array) -> Array:
            embedded = self._embed(models.frame, points)
            rooms, doubts = self._rooms(models, embedded)
            mean, variance = models.value.spread(embedded)
            scores = ranked(mean - WARY * np.sqrt(variance), rooms - SURE * doubts)
            return points[np.argsort(-scores, kind="stable")]

        tried = ranking(distinct(seen.points))
        elite = tried[: max(PARENTS, len(tried) // 5)]
        self._elite = tried[: max(PARENTS, 4 * len(models.frame.low), len(tried) // 3)]
        top = ranking(distinct(np.vstack([self.centres, elite[:PARENTS]])))[:PARENTS]
        for _ in range(generations):
            brood = proposals.near(top[:4], np.vstack([top, elite]), BROOD)
            top = ranking(distinct(np.vstack([top, brood, proposals.blends(top)])))[:PARENTS]
        parents = np.vstack([top[:1], self.centres, elite])
        others = [proposals.near(parents, elite, 2 * CANDIDATES)]
        others += [proposals.anywhere(CANDIDATES)] if wide else []
        pool = distinct(np.vstack([*others, top]))
        embedded = self._embed(models.frame, pool)
        (mean, variance), (rooms, doubts) = (
            models.value.spread(embedded),
            self._rooms(models, embedded),
        )
        hopes = ranked(mean + 2 * np.sqrt(variance), rooms + doubts)
        hopeful = pool[np.argsort(-hopes, kind="stable")[:CANDIDATES]]
        if wide:  # a peak that is already known draws all hope to itself
            apart = cdist(embedded.shares, self._embed(models.frame, seen.points).shares).min(
                axis=1
            )
            lonely = apart >= np.quantile(apart, 0.75)
            self.frontier = pool[lonely][np.argsort(-hopes[lonely], kind="stable")[:PARENTS]]
        return distinct(np.vstack([top[:4], self.centres, tried[:PARENTS], hopeful]))


def _whitening(elite: Array, finest: Array) -> Array:
    """It undoes the correlations between good points, but for what so few would show by chance."""
    count, size = elite.shape
    spread = np.hypot(elite.std(axis=0), finest / 4)
    x = (elite - elite.mean(axis=0)) / spread
    scales, axes = np.linalg.eigh(x.T @ x / count + np.diag((finest / 4 / spread) ** 2))
    chance = max(1 - np.sqrt(size / count), 1e-6) ** 2  # Marchenko and Pastur's lower edge
    return np.asarray(
        (axes / np.sqrt(np.clip(scales / chance, 1e-6, 1))) @ axes.T / spread[:, None]
    )


def _normal_scores(values: Array, shares: Array) -> Array:
    """A crowd counts as one point, or its small differences would take up the whole scale."""
    from scipy.spatial.distance import cdist
    from scipy.special import ndtri

    weights = 1 / np.exp(-cdist(shares, shares, "sqeuclidean") / CROWD**2).sum(axis=1)
    ranks = (np.sign(values[:, None] - values) + 1) / 2 @ weights
    return np.asarray(ndtri((ranks + 0.25) / (weights.sum() + 0.5)))


def _softened(values: Array, near: Mask) -> tuple[Array, Array]:
    """Unchanged as far down as these rows go and logarithmic below, and how far below each is."""
    top, floor = values.max(), values[near].min()
    scale = (top - floor) or float(np.ptp(values)) / 100 or 1.0
    depths = scale * np.log1p(np.maximum(floor - values, 0) / scale)
    return np.maximum(values, floor) - depths, depths
