"""What only an ordered outcome has: each arm's distribution, and the win odds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from itrstats._utils.parallel import single_threaded
from itrstats.analysis.absent import require
from itrstats.analysis.analysis import Analysis, answer
from itrstats.formula.frame import Table, read_columns
from itrstats.inference import grades
from itrstats.inference.estimates import Estimates
from itrstats.outcomes.ordered import Ordered

SCALE = "win_odds"


def _outcome(analysis: Analysis) -> Ordered:
    analysis.check(SCALE)
    assert isinstance(analysis.roles.outcome, Ordered)
    return analysis.roles.outcome


@answer("distributions")
def distributions(analysis: Analysis) -> Estimates:
    outcome, design = _outcome(analysis), analysis.design
    require(design.sample)
    known, values = design.sample.known, np.full(len(design.sample), np.nan)
    values[known] = outcome.grades(
        Table(read_columns(design.data, outcome.columns), design.places[known])
    )
    with single_threaded():
        return grades.distributions(analysis.study, values, len(outcome.levels))


def log_win_odds(analysis: Analysis) -> Estimates:
    return grades.log_win_odds(distributions(analysis), _outcome(analysis).ranking(analysis.sign))


def shares(analysis: Analysis) -> pd.DataFrame:
    """Arms x grades. A rare grade's estimate may fall below 0, which is drawn as 0."""
    levels = _outcome(analysis).levels
    found = np.maximum(distributions(analysis).values.reshape(-1, len(levels)), 0)
    return pd.DataFrame(
        found / found.sum(axis=1, keepdims=True), list(analysis.naming.arms), list(levels)
    )
