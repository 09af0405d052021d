"""Cross-fitted ridge regression, factorized once and then refitted to any response cheaply."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.features import Family, Features

#: In rows' worth of information about a standardized term; infinity leaves the intercept.
PENALTIES = np.array([np.inf, *np.geomspace(3e4, 3e-3, 22)])
_UNPENALIZED = np.array([1e-7])


@dataclass(frozen=True, eq=False)
class FoldFits:
    """One linear predictor in the features for each fold, trained without that fold."""

    features: Features
    #: Folds x terms x responses.
    coefficients: Floats
    family: Family
    penalty: float

    @property
    def constant(self) -> bool:
        return bool(np.isinf(self.penalty)) or not len(self.family.terms)

    @property
    def name(self) -> str:
        return "constant" if self.constant else self.family.name

    def predict(self, x: Floats) -> Floats:
        """For rows that no fold was trained on."""
        return self.features.predict(x, self.coefficients.mean(axis=0))

    def held_out(self, x: Floats, folds: Ints) -> Floats:
        """For the study's own rows, each by the fit that left its fold out."""
        return self.features.by_fold(x, self.coefficients, folds)


class Ridge:
    """Chooses a family of terms and a penalty by held-out error.

    ``targets`` guide the screening of many columns. Without them the fit is plain least squares.
    ``copies`` are the independent people that each row stands for.
    """

    def __init__(
        self,
        x: Floats,
        weights: Floats,
        folds: Ints,
        targets: Floats | None,
        copies: Floats | float = 1.0,
    ) -> None:
        self.copies = np.broadcast_to(copies, len(x))
        self.features = Features.learn(x, weights, targets)
        self.penalties = _UNPENALIZED if targets is None else PENALTIES
        self.weights = weights / weights.mean()
        self.rows = [np.flatnonzero(folds == fold) for fold in range(folds.max() + 1)]
        self.blocks = [self.features(x[rows]) for rows in self.rows]
        grams = np.array(
            [
                linalg.gram(block, self.weights[rows])
                for block, rows in zip(self.blocks, self.rows, strict=True)
            ]
        )
        training = grams.sum(axis=0) - grams
        self._totals = training[:, 0, 0]
        self._means = training[:, 0] / self._totals[:, None]
        centred = training - training[:, 0, :, None] * self._means[:, None, :]
        self._spectra = [_spectrum(centred, family) for family in self.features.families]
        self._held = [_block(grams, np.r_[0, f.terms]) for f in self.features.families]

    def fit(self, responses: Floats, curved: bool = True) -> FoldFits:
        """The best fit to the columns of ``responses``, which share a family and a penalty."""
        level = linalg.mean(responses, self.weights)
        weighted = (responses - level) * self.weights[:, None]
        held = np.array(
            [block.T @ weighted[rows] for block, rows in zip(self.blocks, self.rows, strict=True)]
        )
        total = float(np.sum(weighted * (responses - level)))
        best, least = None, np.inf
        for family, spectrum, grams in zip(
            self.features.families, self._spectra, self._held, strict=True
        ):
            if family.curved and not curved:
                continue
            paths = self._paths(held.sum(axis=0) - held, family, *spectrum)
            terms = np.r_[0, family.terms]
            flat = paths.reshape(*paths.shape[:2], -1)
            fitted = (grams @ flat).reshape(paths.shape)
            errors = total + np.sum(paths * (fitted - 2 * held[:, terms, None]), axis=(0, 1, 3))
            step = int(errors.argmin())
            # A later, larger family must gain more than one person's worth of error.
            margin = abs(least) / self.copies.sum() + 1e-12 * total
            if best is None or errors[step] < least - margin:
                coefficients = np.zeros(held.shape)
                coefficients[:, terms] = paths[:, :, step]
                coefficients[:, 0] += level
                best = FoldFits(self.features, coefficients, family, float(self.penalties[step]))
                least = errors[step]
        assert best is not None
        return best

    def _paths(self, moments: Floats, family: Family, values: Floats, vectors: Floats) -> Floats:
        """Folds x (intercept and terms) x penalties x responses."""
        means = self._means[:, family.terms]
        rotated = vectors.transpose(0, 2, 1) @ (
            moments[:, family.terms] - means[:, :, None] * moments[:, :1]
        )
        shrunk = rotated[:, :, None, :] / (values[:, :, None] + self.penalties)[..., None]
        folds, count, steps, responses = shrunk.shape
        slopes = (vectors @ shrunk.reshape(folds, count, steps * responses)).reshape(shrunk.shape)
        level = moments[:, :1] / self._totals[:, None, None]
        intercept = level - np.einsum("ft,ftpr->fpr", means, slopes)
        return np.concatenate([intercept[:, None], slopes], axis=1)

    def every_fold(self, fits: FoldFits) -> Floats:
        """Folds x rows x responses: what each fold's fit says of all the rows here."""
        count, _, responses = fits.coefficients.shape
        values = np.empty((count, len(self.weights), responses))
        for rows, block in zip(self.rows, self.blocks, strict=True):
            values[:, rows] = block @ fits.coefficients
        return values

    def own_rows(self, fits: FoldFits) -> Floats:
        """Held-out predictions for the rows that this was built on."""
        values = np.empty((len(self.weights), fits.coefficients.shape[2]))
        for rows, block, coefficients in zip(
            self.rows, self.blocks, fits.coefficients, strict=True
        ):
            values[rows] = block @ coefficients
        return values


def _spectrum(centred: Floats, family: Family) -> tuple[Floats, Floats]:
    block = _block(centred, family.terms)
    values, vectors = np.linalg.eigh(block * np.outer(family.stretch, family.stretch))
    # A direction that a fold's rows never move along gets no coefficient.
    values = np.where(values > 1e-12 * values.max(initial=1.0), values, np.inf)
    return values, vectors * family.stretch[:, None]


def _block(matrices: Floats, terms: Ints) -> Floats:
    return matrices.take(terms, axis=1).take(terms, axis=2)
