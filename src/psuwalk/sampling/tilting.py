"""Soft calibration: weights are tilted towards rates that the frame knows, as far as the sample can bear.

A domain's visits to drawn PSUs lie at [..., year, strand]. With q a visit's share of its year's weight, z its
PSU's scores (whose true mean is 0), and s its year's share in the estimate, the tilted shares are

    g proportional to q exp(sign(s) z'b) within each year,  with b solving  sum(s g z) + lambda b = 0.

This is raking with a ridge penalty: b minimises sum_years |s| log sum(q exp(sign(s) z'b)) + lambda b'b / 2.
Weights stay positive, each year keeps its total, and no outcome enters. In a difference, s is negative for
the years taken away, so the two sides are tilted towards each other.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from psuwalk.sampling.sums import divide

PSU_ICC, CLUSTER_ICC = 0.02, 0.05
"""The intraclass correlations of the typical outcome for which the strength of the tilt is set."""
LEAST_SHARE = 1e-8
"""Stands in for the weight of a year's other visits where one visit has it all."""
TOLERANCE = 1e-10
MOST_STEPS = 200


def visit_noise(respondents: ArrayLike, clusters: ArrayLike = 0, fraction: ArrayLike = 0) -> np.ndarray:
    """The variance of a visit's mean within its PSU, as a multiple of the variance between PSUs.

    `clusters` is 0 if the respondents are not clustered. `fraction` is their share of the PSU.
    """
    icc = CLUSTER_ICC * (np.asarray(clusters) > 0)
    within = divide(icc, clusters, 0.0) + (1 - icc) / np.maximum(respondents, 1)
    return (1 - PSU_ICC) / PSU_ICC * within * (1 - np.clip(fraction, 0, 1))


def tilt_penalty(
    weights: np.ndarray, scores: np.ndarray, shares: np.ndarray, psu: np.ndarray, noise: ArrayLike
) -> np.ndarray:
    """lambda = J (1 / n_psus + 2 noise / n_visits), for J scores that vary and the mean `visit_noise`.

    Both counts are effective ones, and `psu` numbers each visit's PSU. This lambda gives the least expected
    error if the scores explain half of the variance between PSUs, in equal parts. Uneven weights add to the
    rest: what the scores leave, which stays with a PSU that is visited again, and the noise of each visit.
    """
    pooled = np.abs(shares)[:, None] * _within_years(weights)
    sample = np.arange(psu[..., 0, 0].size).reshape(*psu.shape[:-2], 1, 1)
    same = np.unique((psu + (psu.max() + 1) * sample).ravel(), return_inverse=True)[1]
    of_psu = np.bincount(same, pooled.ravel())[same].reshape(pooled.shape)
    squares = (pooled * (of_psu + 2 * np.asarray(noise)[..., None, None] * pooled)).sum(axis=(-2, -1))
    penalty = (scores != 0).any(axis=(-3, -2)).sum(axis=-1) * divide(squares, pooled.sum(axis=(-2, -1)), 0.0)
    return np.where(penalty > 0, penalty, 1.0)  # Otherwise there is nothing to tilt.


@dataclass(frozen=True)
class Tilted:
    """The solution for any number of samples or replicates, which lie along the leading axes."""

    factor: np.ndarray
    """g / q, by which each visit's weight is multiplied."""
    plain: np.ndarray
    """q"""
    scores: np.ndarray
    """sign(s) z"""
    shares: np.ndarray
    """|s|"""
    penalty: np.ndarray

    @classmethod
    def solve(
        cls, weights: np.ndarray, scores: np.ndarray, shares: np.ndarray, penalty: ArrayLike
    ) -> "Tilted":
        """Newton's method, with each step halved until it lowers the objective.

        `weights` is [..., year, strand], with 0 where there is no visit. `scores` has a further axis for
        the rates, and `shares` is [year].
        """
        signed, plain = scores * np.sign(shares)[:, None, None], _within_years(weights)
        shares, penalty = np.abs(shares), np.broadcast_to(penalty, weights.shape[:-2])

        def at(slopes: np.ndarray) -> tuple[Tilted, np.ndarray]:
            exponent = (signed @ slopes[..., None, :, None])[..., 0]
            top = np.where(plain > 0, exponent, -np.inf).max(axis=-1, keepdims=True)
            top[np.isinf(top)] = 0.0
            factor = np.exp(np.minimum(exponent - top, 0.0))
            total = (plain * factor).sum(axis=-1, keepdims=True)
            total[total == 0] = 1.0
            objective = (top + np.log(total))[..., 0] @ shares + penalty * (slopes**2).sum(axis=-1) / 2
            return cls(factor / total, plain, signed, shares, penalty), objective

        slopes = np.zeros((*weights.shape[:-2], scores.shape[-1]))
        tilted, objective = at(slopes)
        for _ in range(MOST_STEPS):
            gradient = shares @ tilted._means + penalty[..., None] * slopes
            if np.abs(gradient).max(initial=0) < TOLERANCE:
                return tilted
            step = np.linalg.solve(tilted._curvature, gradient[..., None])[..., 0]
            tilted, lowered = at(slopes - step)
            while (overshot := lowered > objective + 1e-13).any():
                step = np.where(overshot[..., None], step / 2, step)
                tilted, lowered = at(slopes - step)
            slopes, objective = slopes - step, lowered
        raise ArithmeticError(f"The tilt of the weights did not settle in {MOST_STEPS} steps.")

    def linearise(self, totals: np.ndarray, *, independent_years: bool = False) -> np.ndarray:
        """From the visits' tilted `totals` at [..., year, strand, column], their parts in the sum's error.

        A visit's part is its untilted share of its year's total, plus its residual from the ridge regression
        on the scores that the tilt amounts to. With many scores and few strands, that regression follows the
        sample so closely that plain residuals can give half the true variance. So a strand's residuals are
        those from the regression without it, as in the jackknife, of which this is the first Newton step.
        With `independent_years`, each visit is left out on its own.
        """
        tilted, centred = self._tilted, self._centred
        pull = (self.shares[:, None] * tilted)[..., None] * centred @ self._inverse[..., None, :, :]
        level = totals.sum(axis=-2, keepdims=True)
        moments = _by_visit(centred).swapaxes(-1, -2) @ _by_visit(totals)
        residuals = totals - tilted[..., None] * level - pull @ moments[..., None, :, :]

        same_year = np.eye(len(self.shares))
        leverage = pull.swapaxes(-2, -3) @ np.moveaxis(centred, -3, -1)
        others = np.maximum(1 - tilted, LEAST_SHARE).swapaxes(-1, -2)[..., None]
        kept = same_year * others - leverage * (same_year if independent_years else 1)
        residuals = (np.linalg.inv(kept) @ residuals.swapaxes(-2, -3)).swapaxes(-2, -3)
        return self.plain[..., None] * level + (1 - self.plain)[..., None] * residuals

    @property
    def slopes_fitted(self) -> np.ndarray:
        """The effective number of slopes: the trace of the ridge regression's hat matrix."""
        return self.scores.shape[-1] - self.penalty * np.trace(self._inverse, axis1=-2, axis2=-1)

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.inv(self._curvature)

    @cached_property
    def _tilted(self) -> np.ndarray:
        return self.plain * self.factor

    @cached_property
    def _means(self) -> np.ndarray:
        return (self._tilted[..., None, :] @ self.scores)[..., 0, :]

    @cached_property
    def _centred(self) -> np.ndarray:
        return self.scores - self._means[..., None, :]

    @property
    def _curvature(self) -> np.ndarray:
        rows = _by_visit(np.sqrt(self.shares[:, None] * self._tilted)[..., None] * self._centred)
        return rows.swapaxes(-1, -2) @ rows + self.penalty[..., None, None] * np.eye(rows.shape[-1])


def _within_years(weights: np.ndarray) -> np.ndarray:
    return divide(weights, weights.sum(axis=-1, keepdims=True), 0.0)


def _by_visit(values: np.ndarray) -> np.ndarray:
    """From [..., year, strand, column] to [..., visit, column]."""
    return values.reshape(*values.shape[:-3], -1, values.shape[-1])
