"""From observations to a posterior: what the Gaussian processes learn from, and where they predict.

`SurrogateModels.update` takes four steps:

1. Choose each variable's scale, the observations to fit, and the trust region that they span.
2. Fit one Gaussian process to the value, and one to each constraint that has been missed.
3. Search those models for promising candidates, with the moves of proposals.py.
4. Return the joint posterior at the candidates.

A *global* update takes the whole space, and only the ranks of the values, so that neither a needle
nor a cliff hides the trend. A *local* update takes the observations near the favourite points, on
axes that follow any valley. It fits their true values, because ranks would lead to the best median
and not the best mean. The *elite* are the simulated points that the last model ranked highest.

Points have the shape (points, variables). Their *coordinates* scale each variable to [0, 1]. A
variable is *free* if it has more than one value, and only free ones reach a Gaussian process.
"""

from typing import NamedTuple

import numpy as np

from tuner.engine.cache import point_keys
from tuner.protocol import FEASIBILITY_SDS, feasibility_first_scores
from tuner.space import Array, Mask, Space
from tuner.strategies.surrogate import scales
from tuner.strategies.surrogate.chance import ChanceModel
from tuner.strategies.surrogate.embedding import Embedded, TrustRegion
from tuner.strategies.surrogate.gaussian_process import GaussianProcess, one_thread
from tuner.strategies.surrogate.observations import Observations
from tuner.strategies.surrogate.posterior import TINY, VALUE_CAUTION, Posterior
from tuner.strategies.surrogate.proposals import Proposals, distinct
from tuner.strategies.surrogate.transforms import compress_low_values, normal_scores, whitening

MOST_ROWS = 240  # of one model, whose cost grows with their cube
# The fewest rows of a local model. Fewer zoom in faster, but leave the fit poorly determined.
FEWEST_LOCAL_ROWS = 25
LOCAL_ROWS_PER_VARIABLE = 12
# How far below the elite a local model reaches, in standard deviations of the noise. It must see a
# clear slope, but every row beyond that costs it detail at the peak.
LOCAL_DEPTH = 12
LENGTH_SCALE_RANGE = (0.3, 3)  # in the distance to a favourite, so that no variable is ignored

# The sizes of the search for candidates. Larger ones find the model's peak better, and take longer.
CENTRES = 8  # favourites that are remembered for the next update
POPULATION = 12  # points that survive a generation
BREEDERS = 4  # the best of those, which have offspring
OFFSPRING = 120  # in one generation
CANDIDATES = 200  # optimistic points in the posterior
OPTIMISM = 2  # standard deviations added to a value: an upper confidence bound
REMOTE_QUANTILE = 0.75  # of the distances to the nearest observation, from which a point is remote

OBSERVATIONS_PER_GOOD_POINT = 8  # from which the scales are taken
# The observations of a chance that its local model takes: a share of all, between two counts.
CHANCE_SHARE = 0.7
CHANCE_ROWS = (100, 1_500)

# Evaluations of the likelihood. A refit starts from the last hyperparameters, so it needs few.
FIRST_FIT_STEPS = 25
REFIT_STEPS = 6

VALUE_OUTPUT = -1  # the value's number among the outputs, where constraints count from 0
FAILURE_COLUMN = -1  # of a posterior's slack


class _SlackModel(NamedTuple):
    """The model of one constraint."""

    column: int  # of the posterior's slack
    process: GaussianProcess | ChanceModel
    scale: float  # from the units of the process to those of the slack, near a slack of 0


class _Fit(NamedTuple):
    """The models of one update."""

    region: TrustRegion
    value: GaussianProcess
    slacks: list[_SlackModel]


class SurrogateModels:
    """The Gaussian processes of one search, and what each fit hands on to the next.

    The first update must be global, since a local one starts from the last one's favourites.

    Attributes:
        observations: All that the models may learn from. The caller adds to it.
        centres: The favourite points of the last update, around which a local one looks. The caller
            may add to them.
        unexplored: Promising points far from any observation, as of the last global update.
        space: The space, with each variable on the scale that suits the best points.
    """

    def __init__(
        self, space: Space, exact: bool, rng: np.random.Generator, observations: Observations
    ) -> None:
        """Start from some observations, without fitting anything yet."""
        self.observations = observations
        self.centres = observations.points[:0]
        self.unexplored = observations.points[:0]
        self.space = space
        self._rng = rng
        self._exact = exact

        # As in `TrustRegion`.
        self._levels = np.array([0 if own.ordered else own.count for own in space.variables])
        self._least_widths = _least_widths(space)
        self._is_free = np.array(self.space.shape) > 1
        self._is_ordered = self._is_free & (self._levels == 0)  # and free

        # What one update leaves for the next.
        self._fit_count = 0
        self._thetas: dict[tuple[bool, int], Array] = {}  # by `is_global` and output
        self._elite = observations.points[:0]
        self._valley_axes: Array = np.eye(self._is_ordered.sum())
        self._metric: Array = np.ones(self._is_free.sum())  # from coordinates to distances
        self._noise = np.inf  # the variance of a replication, if the last update was local

    def update(
        self, is_global: bool, generations: int = 3, required: Array | None = None
    ) -> Posterior:
        """Refit the models, and return their posterior at promising candidates.

        Args:
            is_global: Whether to model the whole space, or only the surroundings of `centres`.
            generations: How long the evolutionary search for the model's peak goes on.
            required: Points that must be among the candidates. They come first.
        """
        with one_thread():
            self._rescale()
            rows = self._rows_to_fit(is_global)
            coordinates = self.space.coordinates(rows.points)
            low, high = self._extent(coordinates, is_global)
            region = self._trust_region(coordinates, low, high, is_global)
            fit = self._fit(region, rows, is_global)

            proposals = Proposals(self.space, self._rng, low, high)
            candidates = self._find_candidates(fit, proposals, rows, is_global, generations)
            if required is not None:
                candidates = distinct(np.vstack([required, candidates]))
            posterior = self._posterior_at(fit, candidates)

            self.centres = candidates[posterior.favourites[:CENTRES]]
            self._follow_valley(self.space.coordinates(self._elite))
        self._metric = self._next_metric(fit, coordinates)
        self._noise = np.inf if is_global else fit.value.noise
        return posterior

    # Step 1: the observations and the trust region.

    def _rescale(self) -> None:
        """Put each variable on the scale of the best points, and renew what depends on that."""
        best_first = self._elite
        if not len(best_first):
            best_first = _by_score(self.observations.points, self.observations.scores)
        count = np.clip(len(self.observations) // OBSERVATIONS_PER_GOOD_POINT, 3, POPULATION)
        space = scales.fitted_to(self.space, best_first[:count])
        if space is self.space:
            return
        self.space = space
        self._least_widths = _least_widths(space)
        coordinates = space.coordinates(best_first)
        self._follow_valley(coordinates)
        self._metric = self._valley_axes / self._padded_spans(coordinates)

    def _follow_valley(self, elite_coordinates: Array) -> None:
        is_ordered = self._is_ordered
        self._valley_axes = whitening(
            elite_coordinates[:, is_ordered], self._least_widths[is_ordered]
        )

    def _rows_to_fit(self, is_global: bool) -> Observations:
        """Return the latest observations for a global model, or the nearest for a local one."""
        if is_global:
            return self.observations[-MOST_ROWS:]
        return self._rows_near_centres()

    def _rows_near_centres(self) -> Observations:
        """Return the observations for a local model: the nearest to a centre, nearest first.

        It takes as many as there are nearby values that noise could confuse with the elite's.
        """
        observations = self.observations
        # A row of many replications is worth a longer way. Among equals, the newest comes first.
        distances = self._square_distances_to_centres() / np.sqrt(observations.counts)
        nearest_first = np.lexsort((-observations.first, distances))

        elite_value = np.median(observations.values[self._is_elite(observations)])
        lowest_value = elite_value - LOCAL_DEPTH * np.sqrt(self._noise)
        nearby_values = observations.values[nearest_first[: 2 * MOST_ROWS]]
        high_enough = (nearby_values >= lowest_value).sum()

        fewest = FEWEST_LOCAL_ROWS + LOCAL_ROWS_PER_VARIABLE * int(self._is_free.sum())
        count = min(max(fewest, high_enough), MOST_ROWS)
        return observations[nearest_first[:count]]

    def _square_distances_to_centres(self) -> Array:
        """Return each observation's squared distance to its nearest centre, in the last metric."""
        is_unordered = self._levels[self._is_free] > 0
        observed = self._free_coordinates(self.observations.points)
        centres = self._free_coordinates(self.centres)
        offsets = observed[:, None] - centres  # by observation, centre and variable
        ordered_offsets = offsets[..., ~is_unordered] @ self._metric
        choice_differs = offsets[..., is_unordered] != 0
        offsets = np.dstack([ordered_offsets, choice_differs])
        return np.asarray((offsets**2).sum(axis=2).min(axis=1))

    def _is_elite(self, rows: Observations) -> Mask:
        """Return which rows are of elite points, or all rows if none is.

        The last model decides that, and not each row's own noisy value.
        """
        is_elite = _is_among(rows.points, self._elite)
        if is_elite.any():
            return is_elite
        return np.ones(len(rows), bool)

    def _extent(self, coordinates: Array, is_global: bool) -> tuple[Array, Array]:
        """Return the lowest and highest coordinate of the trust region, for every variable."""
        low = coordinates.min(axis=0)
        high = coordinates.max(axis=0)
        padding = np.maximum(self._least_widths - (high - low), 0) / 2
        takes_whole_range = is_global | (self._levels > 0)
        low = np.where(takes_whole_range, 0, low - padding)
        high = np.where(takes_whole_range, 1, high + padding)
        return low, high

    def _trust_region(
        self, coordinates: Array, low: Array, high: Array, is_global: bool
    ) -> TrustRegion:
        """Return the trust region of the free variables. Only a local one follows the valley."""
        if is_global:
            rotation = np.eye(self._is_ordered.sum())
        else:
            rotation = self._valley_axes / self._padded_spans(coordinates)
        free = self._is_free
        return TrustRegion(low[free], high[free], self._levels[free], rotation)

    def _next_metric(self, fit: _Fit, coordinates: Array) -> Array:
        """Return the matrix that turns offsets in ordered variables into length scales."""
        spans = self._padded_spans(coordinates)
        length_scales = fit.value.length_scales[fit.region.levels == 0]
        length_scales = np.clip(length_scales, *LENGTH_SCALE_RANGE)
        return np.asarray(self._valley_axes / spans / length_scales)

    def _padded_spans(self, coordinates: Array) -> Array:
        """Return the range of some points along each axis of the valley, or else a least one."""
        rotated = coordinates[:, self._is_ordered] @ self._valley_axes
        least_spans = self._least_widths[self._is_ordered] * self._valley_axes.diagonal()
        return np.asarray(np.maximum(np.ptp(rotated, axis=0) + TINY, least_spans))

    # Step 2: the Gaussian processes.

    def _fit(self, region: TrustRegion, all_rows: Observations, is_global: bool) -> _Fit:
        """Fit the value, each constraint that some row missed, and any failures."""
        self._fit_count += 1
        rows = all_rows
        if not all_rows.failed.all():
            rows = all_rows[~all_rows.failed]

        slack_models = []
        for column, slack in enumerate(rows.slack.T):
            if self._is_a_chance(column):
                slack_models.append(_SlackModel(column, self._fit_chance(column, is_global), 1.0))
            elif (slack < 0).any():
                # The arcsinh keeps the sign and is linear near 0, but tames a slack far from it.
                scale = self._slack_scale(column, rows, is_global)
                warped = np.arcsinh(slack / scale)
                extra_sd = np.maximum(abs(warped) - 0.5, 0)
                process = self._fit_output(region, is_global, column, rows, warped, extra_sd)
                slack_models.append(_SlackModel(column, process, scale))

        if all_rows.failed.any():  # not to fail is one more constraint
            signs = np.where(all_rows.failed, -1.0, 1.0)
            output = all_rows.slack.shape[1]
            extra_sd = np.zeros(len(signs))
            process = self._fit_output(region, is_global, output, all_rows, signs, extra_sd)
            slack_models.append(_SlackModel(FAILURE_COLUMN, process, 1.0))

        if is_global:
            values = normal_scores(rows.values, self.space.coordinates(rows.points))
            extra_sd = np.zeros(len(values))
        else:
            values, extra_sd = compress_low_values(rows.values, self._is_elite(rows))
        value_model = self._fit_output(region, is_global, VALUE_OUTPUT, rows, values, extra_sd)
        return _Fit(region, value_model, slack_models)

    def _is_a_chance(self, column: int) -> bool:
        """Say whether a constraint is on a yes or no, and has been both met and missed."""
        if self._exact or not self.observations.is_binary[column]:
            return False
        low, high = self.observations.slack_ends[:, column]
        return bool(low < 0 < high)

    def _fit_chance(self, column: int, is_global: bool) -> ChanceModel:
        """Fit a constraint on a yes or no, to far more observations than the value needs."""
        rows = self.observations
        if not is_global:
            count = int(np.clip(CHANCE_SHARE * len(rows), *CHANCE_ROWS))
            rows = rows[np.argsort(self._square_distances_to_centres(), kind="stable")[:count]]
        if not rows.failed.all():
            rows = rows[~rows.failed]
        coordinates = self.space.coordinates(rows.points)
        low, high = self._extent(coordinates, is_global)
        free = self._is_free
        rotation = np.diag(1 / (high - low)[self._is_ordered])
        region = TrustRegion(low[free], high[free], self._levels[free], rotation)
        ends = self.observations.slack_ends[:, column]
        return ChanceModel(region, coordinates[:, free], rows.slack[:, column], rows.counts, ends)

    def _slack_scale(self, column: int, rows: Observations, is_global: bool) -> float:
        """Return the size of slack up to which a constraint is modelled nearly as it is."""
        sizes = abs(rows.slack[:, column])
        if is_global:
            return float(np.median(sizes)) or 1.0
        return float(2 * sizes[self._is_elite(rows)].max()) or 1.0

    def _fit_output(
        self,
        region: TrustRegion,
        is_global: bool,
        output: int,
        rows: Observations,
        means: Array,
        extra_sd: Array,
    ) -> GaussianProcess:
        """Fit one output's transformed means, starting from its last hyperparameters."""
        theta = self._thetas.get((is_global, output))
        if theta is None:
            steps = FIRST_FIT_STEPS
        elif len(rows) <= MOST_ROWS / 2 or self._fit_count % 2:
            steps = REFIT_STEPS
        else:  # a large model is dear, so its hyperparameters are refitted only every other time
            steps = 0

        first = rows.first
        if self._exact:  # there are no random numbers to share, so each row has its own replication
            first = np.arange(len(rows), dtype=float)
        stop = first + rows.counts
        observed = self._embed(region, rows.points)
        process = GaussianProcess(observed, means, extra_sd, first, stop, theta, steps)
        self._thetas[is_global, output] = process.theta
        return process

    # Step 3: the candidates.

    def _find_candidates(
        self,
        fit: _Fit,
        proposals: Proposals,
        rows: Observations,
        is_global: bool,
        generations: int,
    ) -> Array:
        """Return the peak of the model, the best points tried, and the most promising near both.

        It also renews the elite and, in a global update, the unexplored points.
        """
        tried = self._best_first(fit, distinct(rows.points))
        best_tried = tried[: max(POPULATION, len(tried) // 5)]
        # The elite shape the valley, which takes several points for each variable.
        free_count = len(fit.region.low)
        self._elite = tried[: max(POPULATION, 4 * free_count, len(tried) // 3)]
        peak = self._evolve(fit, proposals, best_tried, generations)

        parents = np.vstack([peak[:1], self.centres, best_tried])
        parts = [proposals.offspring(parents, best_tried, 2 * CANDIDATES)]
        if is_global:
            parts.append(proposals.uniform(CANDIDATES))
        pool = distinct(np.vstack([*parts, peak]))

        embedded = self._embed(fit.region, pool)
        mean, variance = fit.value.predict(embedded)
        slack, slack_sd = self._predict_slack(fit, embedded)
        optimistic_scores = feasibility_first_scores(
            mean + OPTIMISM * np.sqrt(variance), slack + slack_sd
        )
        promising = _by_score(pool, optimistic_scores)[:CANDIDATES]
        if is_global:  # a known peak draws all the optimism to itself, so others are kept apart
            is_remote = _is_remote(embedded, self._embed(fit.region, rows.points))
            self.unexplored = _by_score(pool[is_remote], optimistic_scores[is_remote])[:POPULATION]
        return distinct(np.vstack([peak[:BREEDERS], self.centres, tried[:POPULATION], promising]))

    def _evolve(
        self, fit: _Fit, proposals: Proposals, best_tried: Array, generations: int
    ) -> Array:
        """Search for the model's peak by evolution, and return the last population, best first."""
        founders = distinct(np.vstack([self.centres, best_tried[:POPULATION]]))
        population = self._best_first(fit, founders)[:POPULATION]
        for _ in range(generations):
            good_points = np.vstack([population, best_tried])
            offspring = proposals.offspring(population[:BREEDERS], good_points, OFFSPRING)
            centroids = proposals.centroids(population)
            contenders = distinct(np.vstack([population, offspring, centroids]))
            population = self._best_first(fit, contenders)[:POPULATION]
        return population

    def _best_first(self, fit: _Fit, points: Array) -> Array:
        """Sort points by the cautious score that `Posterior.scores` also gives."""
        embedded = self._embed(fit.region, points)
        mean, variance = fit.value.predict(embedded)
        slack, slack_sd = self._predict_slack(fit, embedded)
        cautious_values = mean - VALUE_CAUTION * np.sqrt(variance)
        return _by_score(
            points, feasibility_first_scores(cautious_values, slack - FEASIBILITY_SDS * slack_sd)
        )

    # Step 4: the posterior.

    def _posterior_at(self, fit: _Fit, candidates: Array) -> Posterior:
        embedded = self._embed(fit.region, candidates)
        mean, covariance = fit.value.predict_jointly(embedded)
        slack, slack_sd = self._predict_slack(fit, embedded)
        return Posterior(
            points=candidates,
            mean=mean,
            covariance=covariance,
            slack=slack,
            slack_sd=slack_sd,
            noise=fit.value.noise,
            path_share=fit.value.path_share,
            tried=_is_among(candidates, self.observations.points),
            rng=self._rng,
        )

    def _predict_slack(self, fit: _Fit, points: Embedded) -> tuple[Array, Array]:
        """Return the mean and standard deviation of each slack, as (points, constraints + 1).

        The last column is for failures. A constraint that no row missed has no model, and is taken
        to be far from binding.
        """
        shape = (len(points.coordinates), self.observations.slack.shape[1] + 1)
        slack = np.full(shape, np.inf)
        slack_sd = np.zeros(shape)
        for model in fit.slacks:
            mean, variance = model.process.predict(points)
            slack[:, model.column] = model.scale * mean
            slack_sd[:, model.column] = model.scale * np.sqrt(variance)
        return slack, slack_sd

    def _embed(self, region: TrustRegion, points: Array) -> Embedded:
        return Embedded(region, self._free_coordinates(points))

    def _free_coordinates(self, points: Array) -> Array:
        return self.space.coordinates(points)[:, self._is_free]


def _least_widths(space: Space) -> Array:
    """Return the narrowest trust region for each variable, which is about two of its steps."""
    steps = np.array([scales.grid_step(variable) for variable in space.variables])
    return np.asarray(np.clip(2 * steps, 1e-9, 1))


def _by_score(points: Array, scores: Array) -> Array:
    """Sort points from the highest score down, keeping the order of equals."""
    return points[np.argsort(-scores, kind="stable")]


def _is_among(points: Array, others: Array) -> Mask:
    """Return, for each point, whether it is one of the others."""
    keys = set(point_keys(others))
    return np.array([key in keys for key in point_keys(points)])


def _is_remote(points: Embedded, observed: Embedded) -> Mask:
    """Return which of the points are in the quarter that lies furthest from any observation."""
    from scipy.spatial.distance import cdist

    distances = cdist(points.coordinates, observed.coordinates).min(axis=1)
    return np.asarray(distances >= np.quantile(distances, REMOTE_QUANTILE))
