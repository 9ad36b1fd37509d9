"""The posterior at a finite set of candidates, and the acquisition rules that choose among them.

The value has a joint normal posterior. Each constraint's slack has its own mean and standard
deviation at each candidate. Thompson sampling (Thompson, 1933) gives the candidates that may be the
best, and a greedy reduction of variance gives those whose simulation would tell them apart.

Shapes, for m candidates:
    mean: (m,).
    covariance: (m, m).
    slack: (m, constraints + 1). The last column treats "does not fail" as one more constraint.
    samples: (`SAMPLES`, m).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tuner.protocol import FEASIBILITY_SDS, INFEASIBLE, feasibility_first_scores
from tuner.space import Array, Mask

Indices = NDArray[np.intp]

SAMPLES = 48  # drawn from the posterior; more find rarer winners, and take longer
# Standard deviations taken off a predicted value, since a model overshoots where it has no data.
# More would keep the search to the points that it knows.
VALUE_CAUTION = 0.5
REGRET_QUANTILE = 0.9
TINY = 1e-300  # keeps a variance of 0 out of a denominator


@dataclass(frozen=True)
class Posterior:
    """What the models believe of some candidate points. Its methods give indices into `points`.

    Attributes:
        points: The m candidates, one in each row.
        mean: The posterior mean of each one's expected value.
        covariance: The posterior covariance of those values.
        `slack`: The posterior mean of each slack, which is infinite if it is far from binding.
        `slack_sd`: The posterior standard deviation of each slack.
        noise: The variance of one replication that neighbouring points do not share.
        path_share: The fraction of that which only more replications average out, not more points.
        tried: Whether each candidate has been simulated.
        rng: The source of the posterior samples, which are drawn once, when first needed.
    """

    points: Array
    mean: Array
    covariance: Array
    slack: Array
    slack_sd: Array
    noise: float
    path_share: float
    tried: Mask
    rng: np.random.Generator

    def scores(
        self, slack_caution: float = FEASIBILITY_SDS, value_caution: float = VALUE_CAUTION
    ) -> Array:
        """Return a cautious score for each candidate, which ranks the feasible ones first.

        Args:
            slack_caution: The standard deviations by which each constraint must be met.
            value_caution: The standard deviations that are taken off the value.
        """
        value_sd = np.sqrt(abs(self.covariance.diagonal()))
        values = self.mean - value_caution * value_sd
        slack = self.slack - slack_caution * self.slack_sd
        return feasibility_first_scores(values, slack)

    def scores_of_tried(self) -> Array:
        """Return the usual `scores`, with minus infinity for the candidates never simulated."""
        return np.where(self.tried, self.scores(), -np.inf)

    @cached_property
    def best(self) -> int:
        """The candidate with the best cautious score."""
        return int(self.scores().argmax())

    @property
    def best_point(self) -> Array:
        """The point of that candidate."""
        return np.asarray(self.points[self.best])

    @cached_property
    def winners(self) -> Indices:
        """The best candidate of each posterior sample, which is Thompson sampling."""
        return np.asarray(self._sampled_scores.argmax(axis=1))

    @cached_property
    def favourites(self) -> Indices:
        """The best candidate, and then the other winners, by their wins and then by their means."""
        winners, wins = np.unique(self.winners, return_counts=True)
        order = np.lexsort((-self.mean[winners], -wins))
        winners = winners[order]
        return np.append(self.best, winners[winners != self.best])

    @property
    def regret(self) -> float:
        """The most that the best candidate loses in nine of ten posterior samples.

        It is only a model's opinion, so it steers the search and is never reported.
        """
        scores = self._sampled_scores
        losses = scores.max(axis=1) - scores[:, self.best]
        losses = np.minimum(losses, -INFEASIBLE)
        return float(np.quantile(losses, REGRET_QUANTILE))

    @cached_property
    def _sampled_scores(self) -> Array:
        """The scores of the candidates in each posterior sample."""
        root = _square_root(self.covariance)
        value_normals = self.rng.standard_normal((SAMPLES, len(root)))
        values = self.mean + value_normals @ root.T
        # Within a sample, a constraint is off by the same number of standard deviations everywhere.
        slack_normals = self.rng.standard_normal((SAMPLES, 1, self.slack.shape[1]))
        slack = self.slack + slack_normals * self.slack_sd
        return feasibility_first_scores(values, slack)

    def fill_batch(self, chosen: list[int], count: int, replications: int) -> list[int]:
        """Add the candidates whose simulation would best tell the winners from the best one.

        Each winner has a difference from the best candidate. Each pick is the candidate that would
        remove most of the variance of those differences, each counted relative to its own. The
        covariances are then conditioned on that pick, which needs no simulated value.

        Args:
            chosen: The candidates that are in the batch already.
            count: The size that the batch should have.
            replications: How many each candidate will get.

        Returns:
            The chosen candidates, followed by the added ones.
        """
        noise = self.noise / replications
        variances = self.covariance.diagonal().copy()
        cross_covariance = self._covariance_with_differences()
        candidate_count = len(variances)
        batch = list(chosen)
        # A row for each pick so far. Its outer product is the covariance that the pick explains.
        updates = np.zeros((0, candidate_count))
        for position in range(min(count, candidate_count)):
            if position == len(batch):
                observed_variances = np.maximum(variances, 0) + noise
                reductions = (cross_covariance**2).sum(axis=0) / observed_variances
                reductions[batch] = -1
                batch.append(int(reductions.argmax()))
            pick = batch[position]
            observed_sd = np.sqrt(max(variances[pick], 0) + noise)
            covariance_left = self.covariance[pick] - updates[:, pick] @ updates
            update = covariance_left / observed_sd
            cross_covariance -= np.outer(cross_covariance[:, pick] / observed_sd, update)
            variances = variances - update**2
            updates = np.vstack([updates, update])
        return batch

    def _covariance_with_differences(self) -> Array:
        """Return how each winner's standardised difference covaries with each candidate."""
        covariance = self.covariance
        variances = covariance.diagonal()
        winners = self.winners
        best = self.best
        difference_variances = variances[winners] + variances[best] - 2 * covariance[winners, best]
        difference_sd = np.sqrt(np.maximum(difference_variances, TINY))
        return np.asarray((covariance[winners] - covariance[best]) / difference_sd[:, None])


def _square_root(covariance: Array) -> Array:
    """Return a matrix R with R Rᵀ = covariance: by Cholesky, or by eigenvalues if that fails."""
    from scipy.linalg import lapack

    root, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)
        root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
    return np.asarray(root)
