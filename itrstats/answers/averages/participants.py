"""The people whom a fit's effects describe: here, everyone in the study."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.answers.averages.nnt import horizon_scores
from itrstats.answers.averages.targets import transported, within_study
from itrstats.answers.survival.causes import Causes, competing_effects
from itrstats.errors import DataError, warn
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Questions
from itrstats.fitted.headcount import headcount
from itrstats.fitted.labels import Naming, estimate_table
from itrstats.fitted.people import confounders, extrapolated
from itrstats.fitted.requirements import Requirement
from itrstats.formula.frame import as_frame
from itrstats.nuisance.study import Study
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.means import average_effects, log_mean_ratios, outcome_matrix, treatment_means
from itrstats.scores.source import Source
from itrstats.scores.totals import overall

ONLY_COMPLIERS = {
    "instrument": "cannot be used with instrument=, since effects are known only among the "
    "study's compliers. See subgroups()."
}
_TARGET_FRAME = Requirement(
    "`ate(target=frame)`",
    "target=",
    without="instrument dask",
    reasons=ONLY_COMPLIERS
    | {"dask": "cannot be another frame, after a fit to a large Dask frame. Average predict()."},
)


@dataclass(frozen=True)
class Participants:
    """All that differs when an instrument makes them the compliers, who extend this class."""

    analysis: Analysis

    name = "participants"
    everyone = "everyone"
    #: To follow the name of an average.
    among = ""
    #: How they came by what the propensity describes.
    verb = "received"
    #: What hidden confounding would have to explain away.
    confounded = "the average effect"

    @property
    def assignment(self) -> Naming:
        """The names of what the propensity describes."""
        return self.analysis.naming

    @property
    def assigned_study(self) -> Study:
        """The study of that, with the user's own weights."""
        return self.analysis.study

    @property
    def assigned_scores(self) -> Evaluation:
        return self.analysis.cross.scores

    def effects(self, contrasts: Floats, target: Any, at_horizon: bool) -> Estimates:
        """``at_horizon`` asks for the probability there, in place of a restricted mean."""
        source = self.analysis.source
        if at_horizon:
            source = Source(known_scores=horizon_scores(self.analysis))
        if is_everyone(target):
            return average_effects(source.evaluation, contrasts)
        matrix = np.column_stack([np.zeros(len(contrasts)), contrasts])
        return _in_target(self.analysis, source, target, matrix)

    def with_limits(self, table: pd.DataFrame, level: float, at_horizon: bool) -> pd.DataFrame:
        """The table of `effects`, with better limits than Wald's if there are any."""
        return table

    def means(self, contrasts: Floats, target: Any) -> Estimates:
        analysis = self.analysis
        if is_everyone(target):
            return treatment_means(analysis.evaluation, contrasts)
        return _in_target(analysis, analysis.source, target, outcome_matrix(contrasts))

    def log_ratios(self, contrasts: Floats, odds: bool, target: Any) -> Estimates:
        means = None if is_everyone(target) else self.means(contrasts, target)
        return log_mean_ratios(self.analysis.evaluation, contrasts, odds, means)

    def scores(self, contrasts: Floats) -> Floats:
        """Rows x the reference and each other treatment."""
        return overall(self.analysis.evaluation).outcomes(outcome_matrix(contrasts))

    def untreated(self) -> Floats:
        """For each row, a value whose mean given the covariates is that under the reference."""
        sample = self.analysis.sample
        return sample.outcome - linalg.row_dot(sample.terms, self.analysis.predicted(sample.x))

    def other_causes(self) -> Causes:
        naming = self.analysis.naming
        choices = range(1, len(naming.arms)) if naming.arms else naming.contrasts().choices
        return competing_effects(self.analysis.cross.scores, np.array(choices))

    def cause_table(self, found: Estimates, level: float) -> pd.DataFrame:
        """From one of `other_causes`."""
        return estimate_table(found, self.analysis.naming.contrasts().labels, level)

    def saved(self) -> Questions:
        """By name, the further answers that a file must hold."""
        return {}

    def tables(self, level: float) -> dict[str, pd.DataFrame]:
        """By title, the estimate tables that go with the average effect."""
        return {}

    def facts(self) -> list[tuple[str, str]]:
        return []

    def described(self, level: float, effect: Callable[[pd.Series, float], str]) -> list[str]:
        """For a conclusion: who they are."""
        return []

    def assumptions(self) -> list[str]:
        said = "Effects are causal only if the covariates include every confounder."
        return [] if self.analysis.study.propensity.known else [said]

    def methods(self) -> list[str]:
        return []


def is_everyone(target: Any) -> bool:
    return isinstance(target, str) and target == "all"


def _in_target(analysis: Analysis, source: Source, target: Any, matrix: Floats) -> Estimates:
    if isinstance(target, str):
        return within_study(source, target, matrix)
    _TARGET_FRAME.check(analysis.kinds)
    x, own = analysis.rows(as_frame(target))[0], analysis.sample.confounders
    other = confounders(analysis, target, x, own.shape[1])
    # The adjust columns describe the target too, where it has them.
    shared = ~np.isnan(other).all(axis=0) | (np.arange(own.shape[1]) < x.shape[1])
    nulls = np.isnan(other[:, shared]).any(axis=1)
    unlike = extrapolated(analysis, target, x, "The average is over the others.")
    if nulls.any():
        warn(
            f"{nulls.sum()} of the target's {len(x)} rows were left out for missing covariates, or "
            "for a level that the study lacks."
        )
    counts = headcount(analysis.roles, as_frame(target))
    used = ~(nulls | unlike) & (counts > 0)
    if not used.any():
        raise DataError(
            "The target holds no complete row that is like the study's, so its average effect "
            "cannot be estimated. See supported()."
        )
    return transported(source.scores, own[:, shared], other[used][:, shared], counts[used], matrix)
