"""The mean outcome against the dose, with a simultaneous band."""

from __future__ import annotations

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.answers.band.simultaneous import sup_t
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.fitted.requirements import Requirement
from itrstats.sample import Dose
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import treatment_means
from itrstats.scores.totals import overall

DOSE_CURVE = Requirement(
    '`plot("dose")`',
    "The 'dose' plot",
    without="arms instrument dask",
    advice="See arm_means().",
    reasons={
        "arms": "needs a dose, and the treatment was fitted as arms. See arm_means(), or "
        "write it in Dose() after the |."
    },
)

_POINTS = 120
#: Every row has a score at every dose, so only this many doses are held at once.
_AT_ONCE = 10


@answer(needs=DOSE_CURVE, saves="dose_curve")
def dose_curve(analysis: Analysis, level: float = USUAL_LEVEL) -> pd.DataFrame:
    """The columns are ``dose``, ``estimate``, ``lower`` and ``upper``."""
    shape = analysis.naming.treatment
    assert isinstance(shape, Dose)

    def compute() -> pd.DataFrame:
        doses = shape.grid(_POINTS // len(shape.pieces))
        table = _band(analysis.cross.scores, shape.terms(doses), level, analysis.settings.seed)
        return table.assign(dose=doses)

    return analysis.cache.get("dose_curve", compute, level == USUAL_LEVEL)


def _band(scores: Evaluation, terms: Floats, level: float, seed: int) -> pd.DataFrame:
    """The means of `arm_means`, with limits that hold at all of these doses together."""
    from scipy import sparse

    parts = [
        treatment_means(scores, terms[start : start + _AT_ONCE])
        for start in range(0, len(terms), _AT_ONCE)
    ]
    estimate = np.concatenate([part.values[1:] for part in parts])
    se = np.concatenate([part.se[1:] for part in parts])
    sample, columns = scores.sample, overall(scores).columns
    errors = (columns - linalg.mean(columns, sample.weights)) * sample.weights[:, None]
    # `sup_t` reckons its degrees of freedom from errors that are uncorrelated.
    totals, root = np.linalg.qr(sample.unit_errors(errors))
    operator = linalg.with_intercept(terms) @ root.T
    operator /= np.maximum(np.linalg.norm(operator, axis=1, keepdims=True), 1e-300)
    margin = se * sup_t(operator, sparse.csr_array(totals), level, seed, copies=sample.unit_copies)
    return pd.DataFrame(
        {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
    )
