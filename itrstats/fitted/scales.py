"""The relative scales of an effect, and what they are called."""

from __future__ import annotations

import numpy as np
import pandas as pd

from itrstats.fitted.analysis import Analysis
from itrstats.outcomes.censored import Censored


def as_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """From a table of their logarithms."""
    with np.errstate(over="ignore"):
        ratios = {name: np.exp(table[name]) for name in ("estimate", "lower", "upper")}
    return table.assign(**ratios, se=table["se"] * ratios["estimate"])


HAZARD_RATIO = "hazard_ratio"
#: The scales that are estimated, tested and drawn as logarithms.
RATIOS = ("ratio", "risk_ratio", "odds_ratio", HAZARD_RATIO)


def _censored(analysis: Analysis) -> Censored:
    assert isinstance(analysis.roles.outcome, Censored)
    return analysis.roles.outcome


def counts_events(analysis: Analysis) -> bool:
    """Whether the fitted outcome rises with the hazard, as an incidence does."""
    return _censored(analysis).adverse


def hazard_name(analysis: Analysis) -> str:
    return _censored(analysis).hazard_name


def scale_words(analysis: Analysis, scale: str) -> str:
    """What a ratio scale is called."""
    if scale == HAZARD_RATIO:
        return hazard_name(analysis)
    return (
        analysis.roles.outcome.ratio_name.lower() if scale == "ratio" else scale.replace("_", " ")
    )


def with_ratio_name(analysis: Analysis, scale: str, table: pd.DataFrame) -> pd.DataFrame:
    if scale == HAZARD_RATIO:
        return _censored(analysis).with_hazard_name(table)
    return table
