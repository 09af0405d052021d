"""Each row's doubly robust scores."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.answers.compliers.compliers import population_of
from itrstats.fitted.analysis import Analysis
from itrstats.partitions.lazy import lazy_scores
from itrstats.partitions.source import on_partitions
from itrstats.scores.evaluation import require_overlap


def scores(analysis: Analysis, *, dose: Any = None) -> pd.DataFrame:
    """Give each row's doubly robust (AIPW) score under each arm.

    A score is the outcome model's prediction plus the row's inverse-propensity-weighted
    residual, both cross-fitted. One score is noisy, but its mean over any group defined by the
    covariates estimates that group's mean outcome under the arm.

    Parameters
    ----------
    dose : float or list of float, optional
        For a dose, the doses to score. By default the quartiles of those given.

    Returns
    -------
    DataFrame
        A column for each arm, with the index of the fitted rows. The columns' means, weighted
        by any ``weights``, are the estimates of `arm_means`. A row in which the treatments
        cannot be compared has missing scores. With an instrument, only the means over all rows
        are those of the compliers: use `subgroups` for a group's.

    Examples
    --------
    >>> import itrstats as itr
    >>> res = itr.fit("re78 ~ age + educ + re75 | treat", itr.datasets.load("nsw"))
    >>> means = res.scores().mean()
    >>> bool((means - res.arm_means()["estimate"]).abs().max() < 1e-6)
    True
    """
    contrasts = analysis.naming.contrasts(dose)
    labels = pd.Index([contrasts.reference, *contrasts.choices], name=analysis.naming.name)
    require_overlap(analysis.study)
    return _by_row(analysis, contrasts.matrix, labels)


@on_partitions(lazy_scores)
def _by_row(analysis: Analysis, contrasts: Floats, labels: pd.Index) -> pd.DataFrame:
    design, values = analysis.design, np.full((len(analysis.fitted.rows), len(labels)), np.nan)
    own = design.per_row(population_of(analysis).scores(contrasts))
    values[analysis.compared[design.position]] = own
    return pd.DataFrame(values, analysis.fitted.rows, labels)
