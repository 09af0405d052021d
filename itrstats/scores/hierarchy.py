"""The posterior of a normal mean that is a sum of many small terms and a few large ones.

The estimates are N(mean, noise), with mean = small + loadings @ large. The small part is normal,
with a half-Cauchy scale. The large coefficients are 0 but for a few, which are jointly Cauchy.
Given the two scales and which are large, all is normal, so the posterior is a finite sum.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import comb, log
from typing import NamedTuple

import numpy as np

from itrstats._utils.arrays import Floats, Ints

#: The priors' scales, in standard errors of a typical coefficient. A small term is about as large
#: as the noise, and a large one is about what a test could just detect.
SMALL, LARGE = 1.0, 3.0
#: Any number of large coefficients up to this is equally likely. If there are more, the small
#: terms' scale grows to take their place.
MOST_LARGE = 4
#: Sets of large coefficients grow one at a time, from this many of the likeliest.
_PARENTS = 12
#: Between the logarithms of the scales that are summed over.
_STEP = 0.7


class _Sets(NamedTuple):
    """Sets of one size, under each pair of scales: small x large x sets, then their members."""

    members: Ints
    logs: Floats
    means: Floats
    covariances: Floats


@dataclass(frozen=True, eq=False)
class _LargeTerms:
    """The large coefficients' likelihood under each small scale, which is integrated out."""

    logs: Floats
    scores: Floats
    information: Floats
    #: The large coefficients' prior variances, and those variances' log probabilities.
    variances: Floats
    priors: Floats

    def of(self, members: Ints) -> _Sets:
        size, variances = members.shape[1], self.variances[:, None]
        information = self.information[:, members[:, :, None], members[:, None, :]]
        precision = information[:, None] + np.eye(size) / variances[..., None, None]
        covariances, scores = np.linalg.inv(precision), self.scores[:, None, members]
        means = (covariances * scores[..., None, :]).sum(axis=-1)
        evidence = (means * scores).sum(axis=-1) - np.linalg.slogdet(precision)[1]
        prior = self.priors[:, None] - log(comb(self.scores.shape[1], size))
        logs = self.logs[:, None, None] + prior + (evidence - size * np.log(variances)) / 2
        return _Sets(members, logs, means, covariances)

    def likely_sets(self) -> list[_Sets]:
        count = self.scores.shape[1]
        found = [self.of(np.zeros((1, 0), np.intp))]
        for _ in range(min(MOST_LARGE, count)):
            last = found[-1]
            order = np.argsort(-np.logaddexp.reduce(last.logs, axis=(0, 1)))
            parents = [set(one) for one in last.members[order[:_PARENTS]].tolist()]
            grown = {tuple(sorted({*one, k})) for one in parents for k in set(range(count)) - one}
            found.append(self.of(np.array(sorted(grown))))
        return found


def _scales(low: float, high: float) -> Floats:
    return np.exp(np.arange(np.log(low), np.log(high) + _STEP, _STEP))


def _normalized(logs: Floats) -> Floats:
    return np.asarray(logs - np.logaddexp.reduce(logs))


def _moments(found: list[_Sets], count: int) -> tuple[Floats, Floats, Floats]:
    """Each small scale's probability; and given it, the large coefficients' mean and covariance."""
    totals = np.logaddexp.reduce([np.logaddexp.reduce(one.logs, axis=(1, 2)) for one in found])
    first, second = np.zeros((len(totals), count)), np.zeros((len(totals), count, count))
    for members, logs, means, covariances in found:
        shares = np.exp(logs - totals[:, None, None])
        squares = covariances + means[..., None] * means[..., None, :]
        np.add.at(first.T, members, np.einsum("tls,tlsj->sjt", shares, means))
        pairs = count * members[:, :, None] + members[:, None, :]
        flat = second.reshape(len(totals), -1).T
        np.add.at(flat, pairs, np.einsum("tls,tlsjk->sjkt", shares, squares))
    return np.exp(_normalized(totals)), first, second - first[:, :, None] * first[:, None, :]


def posterior(
    values: Floats, noise: Floats, small: Floats, loadings: Floats
) -> tuple[Floats, Floats]:
    """The mean's posterior mean and covariance.

    ``small`` is the small part's covariance at a scale of 1, in the coefficients' units.
    """
    from scipy.linalg import eigh

    # In this basis the noise is white, and the small part's covariance is diagonal.
    spread, basis = eigh(small, noise)
    back, z, columns = noise @ basis, values @ basis, basis.T @ loadings
    unit = np.median((columns**2).sum(axis=0)) ** -0.5
    spread, columns = spread * unit**2, columns * unit
    # The sums reach well past the scale that any one term would need.
    reach = 8 * max(np.sqrt((z**2 / spread).max()), 4 * LARGE)
    scales = _scales(SMALL / 20, reach)
    cauchy = scales / (1 + (scales / SMALL) ** 2)
    cauchy[0] /= 1 - np.exp(-_STEP)  # It stands for all that are smaller.
    large = _scales(LARGE / 2, reach)
    kept = 1 / (1 + scales[:, None] ** 2 * spread)
    regression = _LargeTerms(
        np.log(cauchy) + (np.log(kept) - kept * z**2).sum(axis=1) / 2,
        (kept * z) @ columns,
        (columns.T * kept[:, None]) @ columns,
        large**2,
        _normalized(-np.log(large) - (LARGE / large) ** 2 / 2),
    )
    shares, first, second = _moments(regression.likely_sets(), columns.shape[1])
    passed = kept[:, :, None] * columns
    means = (1 - kept) * z + np.einsum("tjk,tk->tj", passed, first)
    mean = shares @ means
    within = np.tensordot(shares, passed @ second @ passed.transpose(0, 2, 1), 1)
    between = ((means - mean).T * shares) @ (means - mean)
    return back @ mean, back @ (np.diag(shares @ (1 - kept)) + within + between) @ back.T
