"""Ridge and logistic regression on linear, quadratic and spline terms, as a learner."""

from __future__ import annotations

from dataclasses import dataclass

from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.base import CrossFitted, FoldLearner, Training
from itrstats.learners.logistic import fit_logistic, softmax
from itrstats.learners.ridge import FoldFits, Ridge

#: More rows than this add nothing to a model of a few hundred terms but time and memory.
TRAINING_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class SmoothFit:
    fits: FoldFits
    classes: bool

    rough = False

    @property
    def constant(self) -> bool:
        return self.fits.constant

    @property
    def name(self) -> str:
        return self.fits.name + " logistic" * (self.classes and not self.constant)

    def means(self, scores: Floats) -> Floats:
        return softmax(scores) if self.classes else scores

    def predict(self, x: Floats) -> Floats:
        return self.means(self.fits.predict(x))

    def held_out(self, x: Floats, folds: Ints) -> Floats:
        return self.means(self.fits.held_out(x, folds))


@dataclass(frozen=True)
class Smooth(FoldLearner):
    """Held-out error chooses the terms and the penalty, unless the fit is to be ``plain``."""

    #: The columns as they stand, with no penalty: for a working model given as a formula.
    plain: bool = False

    @property
    def name(self) -> str:
        return "by formula" if self.plain else "ridge"

    @property
    def most_rows(self) -> int:
        return TRAINING_ROWS

    def ridge(self, rows: Training, y: Floats) -> Ridge:
        """The rows' factorization. The first responses asked for guide the screening of columns."""
        if self not in rows.prepared:
            targets = None if self.plain else y
            rows.prepared[self] = Ridge(rows.x, rows.weights, rows.folds, targets, rows.copies)
        ridge: Ridge = rows.prepared[self]
        return ridge

    def cross_fit(self, rows: Training, y: Floats, classes: bool = False) -> CrossFitted:
        ridge = self.ridge(rows, y)
        return SmoothFit(fit_logistic(ridge, y) if classes else ridge.fit(y), classes)
