"""The options of mrkee, and the fit of every arm's curve on one grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_choice, check_positive
from itrstats.errors import DataError
from itrstats.mrkee.cautions import cautions
from itrstats.mrkee.curves import CurveFit, Curves
from itrstats.mrkee.scores import make_scores
from itrstats.mrkee.smooth import smooth_arm
from itrstats.sample import Sample
from itrstats.smoothing.bins import FEW_VALUES
from itrstats.smoothing.likelihood import FAMILIES

#: Each estimator's name in full, and the working models that it uses.
ESTIMATORS = {
    "mr": ("multiply robust", ("selection", "outcome")),
    "aipw": ("augmented weighting", ("selection", "outcome")),
    "ipw": ("inverse probability weighting", ("selection",)),
    "complete": ("complete cases", ()),
}
_GRID = 101
_FEWEST_KNOWN = 10


@dataclass(frozen=True)
class Mrkee:
    """The multiply robust kernel estimator of a curve, with the options of ``itr.mrkee``."""

    name: ClassVar[str] = "mrkee"

    estimator: str = "mr"
    family: str = "auto"
    bandwidth: float | None = None
    degree: int | None = None

    def __post_init__(self) -> None:
        check_choice("estimator", self.estimator, tuple(ESTIMATORS))
        check_choice("family", self.family, ("auto", *FAMILIES))
        check_positive("bandwidth", self.bandwidth)
        check_choice("degree", self.degree, (None, 1, 2))

    def fit(self, sample: Sample) -> CurveFit:
        """``sample.outcome`` is NaN where it is missing."""
        seen = ~np.isnan(sample.outcome)
        z, arms = sample.x[:, 0], sample.treatment.n_terms + 1
        places = [z[seen & (sample.assigned == arm)] for arm in range(arms)]
        if min(map(len, places)) < _FEWEST_KNOWN:
            raise DataError(
                f"A curve needs at least {_FEWEST_KNOWN} known outcomes, and "
                f"{'an arm has' if arms > 1 else 'there are'} {min(map(len, places))}."
            )
        family = self._family(sample.outcome[seen])
        if len(np.unique(z)) > FEW_VALUES:
            grid = _grid([z[sample.assigned == arm] for arm in range(arms)])
            return self._fit(sample, grid, family, [self.bandwidth] * arms)
        if self.bandwidth is not None or self.degree is not None:
            raise DataError(
                f"The covariate has {FEW_VALUES} values or fewer, so each gets its own mean and "
                "nothing is smoothed. Leave out bandwidth= and degree=."
            )
        return self._fit(sample, np.unique(z), family, [])

    def refit(self, sample: Sample, curves: Curves) -> CurveFit:
        """On other rows, with the grid and the bandwidths held."""
        return self._fit(sample, curves.grid, curves.family, curves.bandwidths)

    def _family(self, outcome: Floats) -> str:
        if self.family == "auto":
            return "binomial" if np.isin(outcome, (0, 1)).all() else "gaussian"
        kind = FAMILIES[self.family]
        if outcome.min() < kind.low or outcome.max() > kind.high:
            raise DataError(
                f"family={self.family!r} needs outcomes from {kind.low:g} to {kind.high:g}, and "
                f"these run from {outcome.min():g} to {outcome.max():g}. Use 'gaussian'."
            )
        return self.family

    def _fit(
        self, sample: Sample, grid: Floats, family: str, bandwidths: Sequence[float | None]
    ) -> CurveFit:
        from scipy import sparse
        from scipy.linalg import block_diag

        arms = sample.treatment.n_terms + 1
        codes = np.unique(sample.units, return_inverse=True)[1]
        sample, count = replace(sample, units=codes), codes.max() + 1
        degree = int(self.degree or 2) if bandwidths else None
        parts, scores, notes = [], [], []
        for arm in range(arms):
            own = sample.take(np.flatnonzero(sample.assigned == arm))
            _check_support(own.x[~np.isnan(own.outcome), 0], grid, degree)
            scores.append(make_scores(own, self.estimator, family))
            bandwidth = bandwidths[arm] if bandwidths else None
            parts.append(smooth_arm(own, scores[-1], count, grid, family, degree, bandwidth))
            for note in cautions(own, scores[-1], grid, degree is None):
                notes.append(f"In one arm: {note[0].lower()}{note[1:]}" if arms > 1 else note)

        mix = np.vstack([np.eye(arms), np.eye(arms)[1:] - np.eye(arms)[0]])
        separate = block_diag(*(part.operator for part in parts)).reshape(arms, len(grid), -1)
        operator = np.tensordot(mix, separate, axes=1).reshape(len(mix) * len(grid), -1)
        joined = sparse.hstack([part.totals for part in parts]).tocsr()
        df = float(max(count - 1, 1))
        curves = Curves(
            grid,
            mix @ np.array([part.values for part in parts]),
            operator @ ((joined.T @ joined) @ operator.T) * count / df,
            df,
            family,
            tuple(float(part.bandwidth) for part in parts if part.bandwidth is not None),
        )
        values = np.concatenate([one.values for one in scores])
        mean = float(linalg.mean(values, np.concatenate([one.weights for one in scores])))
        converged = all(one.converged for one in scores) and all(p.converged for p in parts)
        return CurveFit(curves, operator, joined, mean, converged, tuple(dict.fromkeys(notes)))


def _grid(places: Sequence[Floats]) -> Floats:
    """Over the range that all arms share, halfway between even steps and even shares of rows."""
    low, high = max(z.min() for z in places), min(z.max() for z in places)
    if low >= high:
        raise DataError(
            "The arms share no range of the covariate, so their curves cannot be compared. Fit "
            "each arm's rows by themselves."
        )
    pooled = np.concatenate(places)
    distinct, counts = np.unique(pooled[(pooled >= low) & (pooled <= high)], return_counts=True)
    shares = np.cumsum(counts) - counts / 2
    progress = (shares - shares[0]) / np.ptp(shares) + (distinct - low) / (high - low)
    return np.asarray(np.interp(np.linspace(0, 2, _GRID), progress, distinct))


def _check_support(known: Floats, grid: Floats, degree: int | None) -> None:
    distinct, counts = np.unique(known, return_counts=True)
    if degree is None and (len(distinct) < len(grid) or counts.min() < 2):
        raise DataError(
            "Each of the covariate's few values needs two known outcomes in every arm. Merge "
            "its rare values, or leave their rows out."
        )
    if degree is not None and len(distinct) < degree + 3:
        raise DataError(
            f"Outcomes are known at only {len(distinct)} values of the covariate, too few for a "
            "curve."
        )


__all__ = ["ESTIMATORS", "Mrkee"]
