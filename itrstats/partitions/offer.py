"""With an instrument: the effects of the offer in all the rows of a Dask frame."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.fitted.analysis import Analysis
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.offer import offer_on_totals
from itrstats.scores.source import Part, Query

#: Among a partition's ``working`` columns: the means, given the confounders, of the treatment taken
#: and of what the untreated have beyond the compliers' baseline.
OFFER_MEANS = "offer means"


def offer_columns(scores: Evaluation) -> Floats:
    """As `Offer.columns`, from rows that are scored by models learned elsewhere.

    They are to be averaged with the weights of the offer, and not with those of the compliers.
    """
    uptake: Any = scores.sample.uptake
    inverse, offer = scores.study.riesz[:, 1], scores.study.treatment_residual[:, 0]
    usual, spared = scores.sample.working[OFFER_MEANS].T
    taken = uptake.compliance + inverse * (uptake.taken - usual - uptake.compliance * offer)
    outcome = uptake.effect * taken + uptake.compliance * (scores.effects[:, 0] - uptake.effect)
    left = inverse * ((1 - uptake.taken) * (uptake.outcome - uptake.untreated) - spared)
    return np.column_stack([outcome, taken, uptake.untreated * taken - left])


def with_complier_baseline(scores: Evaluation) -> Evaluation:
    """`among_compliers` for such rows."""
    uptake: Any = scores.sample.uptake
    _, taken, untreated = offer_columns(scores).T
    level = uptake.untreated
    return replace(scores, baseline=level + (untreated - level * taken) / uptake.compliance)


def _offer_values(part: Part) -> tuple[Any, ...]:
    uptake: Any = part.study.sample.uptake
    return None, linalg.with_intercept(offer_columns(part.scores)) / np.abs(uptake.compliance)[
        :, None
    ]


OFFER = Query("offer", _offer_values, 1)


def partitioned_offer(analysis: Analysis) -> Estimates:
    """`Offer.means` over all the rows. Each pool's first value undoes the compliers' weights."""
    scores, _, (values,) = analysis.source.grouped(OFFER)
    if scores.totals is not None:
        return offer_on_totals(scores, values[:, 0], values[:, 2])
    totals = linalg.mean(values, scores.weights)
    means = totals[1:] / totals[0]
    return replace(scores.mean((values[:, 1:] - values[:, :1] * means) / totals[0]), values=means)
