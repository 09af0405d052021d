"""The rows on which a rule or a score is judged."""

from __future__ import annotations

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np
from scipy.special import gammaln

from itrstats._utils.arrays import Floats, Ints
from itrstats.design import Design
from itrstats.design.new_rows import encode_rows
from itrstats.errors import DataError
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.held_out import evaluate_rows, with_scored_outcome
from itrstats.fitted.policy import make_policy
from itrstats.fitted.requirements import COLLECT, DIVIDED_LIMITS, ROW_VALUES, Requirement, kinds_of
from itrstats.fitted.shared_rows import CHANCE
from itrstats.fitted.support import Support
from itrstats.rules.limits import Limits
from itrstats.rules.policy import Policy
from itrstats.scores.source import Source

_HELD_OUT = Requirement(
    "`value(data)`",
    "An earlier stage's value",
    without="earlier",
    reasons={
        "earlier": "includes what the later rules add, which it cannot tell for new rows by "
        "itself. Call value(data) on the results of all the stages."
    },
)
_SPENDING = Requirement(
    '`value(spend=)`, `plot("spend")`',
    "The value of spending",
    without="dose dask",
    advice=COLLECT,
    reasons={
        "dose": "needs a price for each arm, and this is a dose. Use cost=, or cut it into arms."
    },
)


@dataclass(frozen=True, eq=False)
class EvaluatedRows:
    """The fitted rows, each with the refit that did not see it; or other rows, with the fit.

    Fitted rows that are given again as other rows keep their refits.
    """

    analysis: Analysis
    source: Source
    #: All the rows, whether they can be compared or not; and where the scores' rows are among them.
    design: Design
    places: Ints
    support: Support | None

    @classmethod
    def of(cls, analysis: Analysis, data: Any = None, propensity: Any = None) -> EvaluatedRows:
        if data is None:
            if propensity is not None:
                raise ValueError("propensity= describes held-out rows, so it needs data= too.")
            require(analysis.sample)
            return cls(
                analysis, analysis.source, analysis.fitted, analysis.compared, analysis.support
            )
        return evaluate_others(analysis, data, propensity)

    @classmethod
    def encoded(cls, analysis: Analysis, design: Design) -> tuple[EvaluatedRows, Design]:
        """From other rows whose outcome is scored. Also gives the design of those compared."""
        part, cross, support = evaluate_rows(analysis, design)
        places = np.flatnonzero(np.isin(design.kept, part.kept))[part.places]
        source = Source(lambda: cross, read_data=lambda: (design.data, places))
        return cls(analysis, source, design, places, support), part

    def policy(self, limits: Limits) -> Policy:
        kinds = [*kinds_of(self.analysis.roles), *self.source.kinds]
        if limits.by_row or limits.per is not None:
            ROW_VALUES.check(kinds)
        if limits.divided:
            DIVIDED_LIMITS.check(kinds)
        if limits.price is not None:
            _SPENDING.check(kinds)
        analysis = self.analysis
        policy = make_policy(analysis.naming, analysis.sign, limits, self.design, self.places)
        return analysis.guarded(policy, limits)


@singledispatch
def evaluate_others(analysis: Analysis, data: Any, propensity: Any) -> EvaluatedRows:
    """Rows other than the fitted ones. A fit that is made of several registers its own way."""
    _HELD_OUT.check(analysis.kinds)
    design = encode_rows(analysis.roles, data, propensity=propensity)
    return EvaluatedRows.encoded(analysis, with_scored_outcome(analysis, design))[0]


def refuse_outcome(
    judged: EvaluatedRows, option: str, values: Floats, outcomes: list[Floats]
) -> None:
    """Refuse values that are one of the columns of these rows' outcome, or a recoding of it."""
    for outcome in outcomes:
        order = np.argsort(outcome)[: np.count_nonzero(~np.isnan(outcome))]
        rises, steps = np.diff(outcome[order].astype(float)) > 0, np.diff(values[order])
        # In a few rows, any values might fall in the outcome's order by luck.
        counts = np.unique(values[order], return_counts=True)[1]
        arrangements = gammaln(len(order) + 1) - gammaln(counts + 1).sum()
        monotone = (steps >= 0).all() or (steps <= 0).all()
        if monotone and not steps[~rises].any() and arrangements > -np.log(CHANCE):
            raise outcome_error(judged, option)


def outcome_error(judged: EvaluatedRows, option: str) -> DataError:
    return DataError(
        f"{option} is the outcome ({judged.analysis.naming.outcome}) or follows from it, so it is "
        "not known when the treatment is chosen. Give one that uses only what is known by then."
    )
