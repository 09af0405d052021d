"""A rule's choices for rows that did not shape them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.rules.policy import Policy
from itrstats.rules.prices import lots
from itrstats.sample.blocks import distinct_within
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.evaluation import Evaluation


@dataclass(frozen=True, eq=False)
class Decisions:
    """A rule's choices for rows that did not shape them, with those rows' scores."""

    scores: Evaluation
    chosen: Floats
    #: The factor on the variance of the rule's gain: see `Axis.allowance`.
    allowance: float = 1.0
    #: The share of the rows in which they are followed. The others, by lot, get the reference.
    #: It is one for all, or a column with one for each row.
    share: Floats | float = 1.0

    @property
    def terms(self) -> Floats:
        """Each row's mean terms."""
        return self.share * self.scores.sample.treatment.terms(self.chosen)


def held_out_choices(cross: CrossFit, policy: Policy) -> Floats:
    return held_out_chooser(cross, policy)(policy)


def held_out_chooser(cross: CrossFit, like: Policy) -> Callable[[Policy], Floats]:
    """For policies that differ from this one only in their caps. The refits predict once."""
    sample, rail, groups = cross.study.sample, like.guardrail, like.groups
    few = rail is not None and rail.exceptions is not None
    if like.ranks_apart(cross.folds):
        return lambda policy: policy.decide_apart(cross.effects, sample.weights, cross.folds)
    # A guardrail is priced for every refit, which groups that no fold divides can do without.
    if not few and (
        _undivided(sample.units, groups) if rail else groups is None and not like.limited
    ):

        def pooled(policy: Policy) -> Floats:
            stakes, own = cross.held_out_stakes(policy)
            return own.decide(stakes, sample.weights)

        return pooled
    # The other folds' models have seen this row, so they may not speak for its group or kind.
    (folds, models), x, kinds = cross.unseen_by(), sample.x, np.arange(len(sample))
    if few:
        _, first, kinds = np.unique(lots(x), return_index=True, return_inverse=True)
        x = x[first]
    predicted = [model.stakes(x) for model in models]
    if few:
        # Whether a large kind fits is all or nothing. With the fit's own harms, the same kinds fit
        # for every refit, which chooses among them by its own effects.
        width = sample.treatment.n_terms
        harms = cross.model.stakes(x)[:, width:]
        predicted = [np.hstack([one[:, :width], harms]) for one in predicted]

    def by_refit(policy: Policy) -> Floats:
        chosen = np.empty(len(sample))
        for fold, model in enumerate(models):
            stakes = predicted[fold][kinds]
            own = policy if model is cross.model else policy.priced(stakes, sample.weights)
            chosen[folds == fold] = own.decide(stakes, sample.weights)[folds == fold]
        return chosen

    return by_refit


def _undivided(units: Ints, groups: Ints | None) -> bool:
    return groups is None or distinct_within(units, groups).max() == 1


def held_out_decisions(cross: CrossFit, policy: Policy) -> Decisions:
    sample = cross.study.sample
    final = policy.decide(cross.model.stakes(sample.x), sample.weights)
    return learned(cross.scores, held_out_choices(cross, policy), final, cross.drawn)


def learned(scores: Evaluation, chosen: Floats, final: Floats, drawn: bool = True) -> Decisions:
    """From the choices of refits that did not see each row, and those of the fit to every row."""
    sample = scores.sample
    # One treatment for all has that treatment's value, whatever the refits would have chosen.
    if drawn and np.ptp(final) == 0:
        return Decisions(scores, final)
    terms, fitted = sample.treatment.terms(chosen), sample.treatment.terms(final)
    # How far the refits' decisions stray from the fit's, against how much decisions vary at all.
    strayed = linalg.mean((terms - fitted) ** 2, sample.weights).sum()
    varied = (linalg.spread(terms, sample.weights) ** 2).sum()
    return Decisions(scores, chosen, 1 + min(strayed / max(varied, 1e-300), 1.0))
