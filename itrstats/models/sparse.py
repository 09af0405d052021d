"""An effect as a sum of a few terms, each averaged over which term it might be.

This is the sum of single effects of Wang, Sarkar, Carbonetto and Stephens (2020), for a regression
on the treatment residual. A term counts by its posterior odds, so with no evidence none does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.sample.sampling import SamplingDesign

_MOST_EFFECTS, _SWEEPS = 12, 3
#: The prior odds that there is an effect. Those of each further one are even.
_ODDS = 2.0
#: The smallest effect that the prior expects, and the step to the next, as squared z values.
_SMALLEST, _STEP = 4.0, 4.0
#: The prior chance of each size, relative to the one below.
_RARER = 0.5


@dataclass(frozen=True, eq=False)
class Candidate:
    """Columns that enter together. Their coefficients' prior variances sum to that of an effect."""

    columns: Ints
    prior: float


def average_effects(
    design: Floats,
    response: Floats,
    weights: Floats,
    sampling: SamplingDesign,
    candidates: list[Candidate],
) -> tuple[Floats, float]:
    """The posterior mean of the coefficients, and the chance that any is not 0.

    The columns are of about unit size, and the candidates' priors sum to at most 1.
    """
    gram, moments = linalg.gram(design, weights), design.T @ (weights * response)
    rotation, sizes, owner = _rotations(gram, candidates)
    log_priors = np.log([one.prior for one in candidates])
    total, residual = np.zeros(len(gram)), response
    # The noise is first judged with the effects still in it.
    for _ in range(2):
        noise = _noise(design, residual, weights, sampling, candidates, np.diagonal(gram))
        search = _Search(rotation, sizes, owner, log_priors, noise, float(sampling.copies.sum()))
        total, chance = search.fit(gram, moments)
        last, residual = residual, response - design @ total
        if weights @ residual**2 > 0.9 * (weights @ last**2):
            break
    return total, chance


def _rotations(gram: Floats, candidates: list[Candidate]) -> tuple[Floats, Floats, Ints]:
    """Each candidate's orthogonal directions side by side, their information, and their owners."""
    counts = np.array([len(one.columns) for one in candidates])
    rotation, sizes = np.zeros((len(gram), counts.sum())), np.empty(counts.sum())
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        columns = np.array([candidates[number].columns for number in alike])
        own = (np.cumsum(counts) - count)[alike, None] + np.arange(count)
        blocks = gram[columns[:, :, None], columns[:, None]]
        scales = np.diagonal(gram).max() / np.maximum(np.trace(blocks, axis1=1, axis2=2), 1e-290)
        values, vectors = np.linalg.eigh(blocks)
        rotation[columns[:, :, None], own[:, None]] = np.sqrt(scales)[:, None, None] * vectors
        sizes[own] = scales[:, None] * np.maximum(values, 0)
    return rotation, sizes, np.repeat(np.arange(len(counts)), counts)


def _noise(
    design: Floats,
    residual: Floats,
    weights: Floats,
    sampling: SamplingDesign,
    candidates: list[Candidate],
    sizes: Floats,
) -> Floats:
    """For each candidate, the variance of its scores over their information, its ``sizes``.

    That is the noise's variance, or more if clusters, weights or an outlier bear on the candidate.
    """
    errors = sampling.errors(weights * residual)
    if linalg.count_units(sampling.units) == len(design):
        spread = np.einsum("nj,nj,n->j", design, design, errors**2)
    else:
        pulls = linalg.unit_totals(design * errors[:, None], sampling.units)
        spread = np.einsum("nj,nj->j", pulls, pulls)
    columns = np.concatenate([one.columns for one in candidates])
    starts = np.cumsum([0, *(len(one.columns) for one in candidates[:-1])])
    own, information = np.add.reduceat([spread[columns], sizes[columns]], starts, axis=1)
    return np.maximum(own / (information + 1e-300), spread.sum() / (sizes.sum() + 1e-300) + 1e-300)


class _Search:
    def __init__(
        self,
        rotation: Floats,
        sizes: Floats,
        owner: Ints,
        priors: Floats,
        noise: Floats,
        rows: float,
    ) -> None:
        self.rotation, self.starts = rotation, np.flatnonzero(np.diff(owner, prepend=-1))
        # From an effect that can just be seen to one as large as the noise.
        steps = max(int(np.log(rows / _SMALLEST) / np.log(_STEP)) + 1, 1)
        ratios = (_SMALLEST * _STEP ** np.arange(steps))[:, None] / sizes.max()
        self.shrink, self.noise, self.owner = ratios / (1 + ratios * sizes), noise[owner], owner
        price = np.add.reduceat(np.log1p(ratios * sizes), self.starts, axis=1) / 2
        chances = _RARER ** np.arange(steps)[:, None]
        self.offsets = priors + np.log(chances / chances.sum()) - price

    def one(self, pull: Floats, prior_odds: float) -> tuple[Floats, float]:
        """A single effect's posterior mean, and the chance that there is one."""
        scores = pull @ self.rotation
        fit = np.add.reduceat(self.shrink * scores**2 / self.noise, self.starts, axis=1) / 2
        odds = fit + self.offsets + np.log(prior_odds)
        top = max(odds.max(), 0)
        chances = np.exp(odds - top)
        chances /= chances.sum() + np.exp(-top)
        shrunk = (chances[:, self.owner] * self.shrink).sum(axis=0) * scores
        return self.rotation @ shrunk, float(chances.sum())

    def fit(self, gram: Floats, moments: Floats) -> tuple[Floats, float]:
        """Add effects while another is likelier than not, refitting the earlier ones as it goes."""
        effects: list[Floats] = []
        total, first = np.zeros(len(gram)), 0.0
        while len(effects) < _MOST_EFFECTS:
            effect, chance = self.one(moments - gram @ total, 1.0 if effects else _ODDS)
            first = first if effects else chance
            if effects and chance < 0.5:
                break
            effects.append(effect)
            total = total + effect
            for _ in range(_SWEEPS if len(effects) > 1 else 0):
                for number, old in enumerate(effects):
                    effects[number] = self.one(moments - gram @ (total - old), _ODDS)[0]
                    total = total + effects[number] - old
        return total, first
