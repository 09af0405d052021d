"""Without overlap: models of the outcome, weighed by their held-out error on the outcomes.

The R-loss needs a treatment that varies among like people. Where it does not, an effect can only
be the difference between modelled outcomes, of which one is extrapolated.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats.learners.base import Training, by_fold
from itrstats.learners.boosting.model import Boosted, Loss, grow, weighted_sum
from itrstats.learners.evidence import FREE, FURTHEST, fold_coefficients
from itrstats.learners.features import Features
from itrstats.learners.ridge import Ridge
from itrstats.learners.screening import forward_select
from itrstats.models.base import EffectModel, Estimator, Fit
from itrstats.models.blend import Blend, blend_weights
from itrstats.models.deferred import Deferred
from itrstats.models.extras import Extras
from itrstats.models.index import constant_model
from itrstats.models.regression import Regressions
from itrstats.models.risk import natural_link
from itrstats.nuisance.arms import Inputs, arm_rows
from itrstats.nuisance.folds import assign_folds, thin
from itrstats.nuisance.study import Study
from itrstats.sample import Arms, Sample

_SHAPES = {
    "parallel": "one regression of the outcome with a common effect",
    "interacting": "one regression of the outcome with penalized interactions",
    "separate": "a regression of the outcome in each arm",
}
_LINKS = {Loss.SQUARED: "", Loss.LOGISTIC: "_logit", Loss.POISSON: "_log"}
#: The members, in the words of a paper's methods.
OUTCOME_MODELS = {
    shape + link + trees: words + f", on the {link[1:]} link" * bool(link) + more
    for shape, words in _SHAPES.items()
    for link in _LINKS.values()
    for trees, more in (("", ""), ("_trees", ", corrected by boosted trees"))
}
#: The share of the loss that judges members singly, which keeps noise from earning weight.
#: From 0 to 0.2 it hardly matters.
_CAUTION = 0.2
#: The number of trees is chosen on held-out loss too, so they must gain so many standard errors.
_CLEAR = 1.5
#: The rows that the outcome is modelled on, and those on which the effects are then tabulated.
_ROWS, _PEOPLE = 10_000, 4000
#: The most coefficients for interactions. Curves are left out first, and then lines.
_MOST_INTERACTIONS = 300
#: Trees add to the effects' smooth terms if those miss more than this share of their variance.
_MISSED = 0.01
#: The usual least number of rows for each coefficient that has no penalty.
_ROWS_FOR_EACH = 10
#: The blocks of terms that share a penalty. Their products with the treatment make four more.
_DECIDING, _LINES, _PRODUCTS, _SPLINES = range(FREE + 1, FREE + 5)


@dataclass(frozen=True, eq=False)
class _ScoreModel:
    """A score for each fold: smooth terms, which the treatment may modify, and perhaps trees."""

    features: Features
    #: How many of the features, from the intercept on, the treatment's coding multiplies.
    modified: int
    link: Loss
    coefficients: Floats
    trees: Sequence[Boosted] = ()

    def terms(self, z: Floats, coding: Floats) -> Floats:
        own = self.features(z)
        return np.hstack([own, linalg.row_products(own[:, : self.modified], coding)])

    def scores(self, z: Floats, coding: Floats) -> Floats:
        """Rows x folds."""
        scores = self.terms(z, coding) @ self.coefficients
        for fold, trees in enumerate(self.trees):
            scores[:, fold] += trees.predict(np.hstack([z, coding]))
        return scores


@dataclass(frozen=True, eq=False)
class _Rows:
    #: The confounders, and the treatment's coding.
    z: Floats
    coding: Floats
    y: Floats
    weights: Floats
    folds: Ints
    #: The columns of ``z`` that plainly go with the treatment.
    deciding: Ints

    def alone(self, rows: Ints) -> _Rows:
        """One arm's, in which there is no treatment to code."""
        own = (self.y[rows], self.weights[rows], self.folds[rows])
        return _Rows(self.z[rows], self.coding[rows, :0], *own, self.deciding)

    def features(self) -> Features:
        """Among many columns, those that go with the outcome, the treatment or their product."""
        centred = self.y - linalg.mean(self.y, self.weights)
        targets = np.column_stack([centred, self.coding, self.coding * centred[:, None]])
        targets /= linalg.standardize(targets, self.weights)[1]
        return Features.learn(self.z, self.weights / self.weights.mean(), targets)

    def _blocks(self, features: Features, interacting: bool) -> tuple[Ints, int]:
        """Each term's block, and how many of the features the treatment modifies.

        What a penalty took from a column that decides the treatment would pass for an effect. So
        its line is free where arms are pooled, and never shares a penalty with idle columns.
        """
        lines, count = 1 + len(features.used), self.coding.shape[1]
        own = np.full(features(self.z[:1]).shape[1], _SPLINES)
        own[: lines + features.pairs.shape[1]] = _PRODUCTS
        deciding = np.isin(features.used, self.deciding)
        own[:lines] = FREE, *np.where(deciding, _DECIDING, _LINES)
        fitting = [k for k in (lines, len(own)) if k * count <= _MOST_INTERACTIONS]
        modified = max(fitting, default=1) if interacting else 1
        crossed = np.where(own == FREE, FREE, own + _SPLINES)[:modified]
        if count:
            own[own == _DECIDING] = FREE
        return np.r_[own, np.repeat(crossed, count)], modified

    def regression(self, features: Features, link: Loss, interacting: bool) -> _ScoreModel:
        blocks, modified = self._blocks(features, interacting)
        level = linalg.mean(self.y, self.weights)
        if not 0 < level < (1 if link is Loss.LOGISTIC else np.inf):
            # An arm without events has no finite score.
            link = Loss.SQUARED
        model = _ScoreModel(features, modified, link, np.empty(0))
        terms = model.terms(self.z, self.coding)
        found = fold_coefficients(terms, blocks, self.y, self.weights, self.folds, link)
        return replace(model, coefficients=found)

    def corrected(self, model: _ScoreModel) -> _ScoreModel:
        """With trees on what it leaves. Grown afresh, they would take the treatment's part."""
        rows = Training(np.hstack([self.z, self.coding]), self.weights, self.folds, 0)
        start = model.scores(self.z, self.coding).T
        if model.link is not Loss.SQUARED:
            start = start.clip(-2 * FURTHEST, FURTHEST)
        trees = grow(rows, self.y, start, model.link)
        own = start[self.folds, np.arange(len(self.y))]
        added = by_fold(trees, rows.x, self.folds)[:, 0]
        gain = model.link.of(self.y, own) - model.link.of(self.y, own + added)
        clear = linalg.mean(gain, self.weights) > _CLEAR * rows.standard_error(gain)
        return replace(model, trees=trees) if clear else model


#: One model for all treatments, or one for each arm.
_Member = tuple[_ScoreModel, ...]


class _Outcomes:
    """The members for one study."""

    def __init__(self, whole: Sample, seed: int) -> None:
        kept = thin(whole, _ROWS)[0]
        self.sample = sample = whole.take(kept)
        self.link, seen = natural_link(whole), whole.observed().outcome
        # A mean that nobody was seen to have may lie outside the outcomes' range, by as much as an
        # effect may, though not outside the link's.
        low, high = seen.min() - np.ptp(seen), seen.max() + np.ptp(seen)
        self.limits = {Loss.LOGISTIC: (0, 1), Loss.POISSON: (0, high)}.get(self.link, (low, high))
        size = float(np.sqrt(linalg.mean(sample.outcome**2, sample.weights)))
        #: What outcomes are divided by, so that a log link's steps are the same in any units.
        self.unit = size if size and self.link is not Loss.LOGISTIC else 1.0
        #: The terms of each arm, or of each of a grid of doses.
        self.choices = Inputs.with_terms(kept[:0], sample.treatment).coding
        self._centre, self._whitener = linalg.whiten(self.choices, np.ones(len(self.choices)))
        self.arms = arm_rows(sample) if isinstance(sample.treatment, Arms) else []
        weights = sample.weights * sample.copies.sum() / sample.weights.sum()
        folds = assign_folds(whole, seed)[kept]
        self.columns = _columns(whole)
        z, coding = self.columns[kept], self._coded(sample.terms)
        deciding = forward_select(z, coding, weights / weights.mean(), len(z) // _ROWS_FOR_EACH)
        self.rows = _Rows(z, coding, sample.outcome / self.unit, weights, folds, deciding)

    def _coded(self, terms: Floats) -> Floats:
        """In coordinates in which no arm or dose is special."""
        return (terms - self._centre) @ self._whitener

    def _means(self, model: _ScoreModel, z: Floats, coding: Floats) -> Floats:
        scores = model.scores(z, coding)
        if model.link is Loss.POISSON:
            scores = np.minimum(scores, FURTHEST)
        return np.clip(self.unit * model.link.mean(scores), *self.limits)

    def _parts(self, apart: bool) -> list[tuple[Ints, _Rows]]:
        if apart:
            return [(own, self.rows.alone(own)) for own in self.arms]
        return [(np.arange(len(self.sample)), self.rows)]

    def held_out(self, member: _Member) -> Floats:
        found = np.empty(len(self.sample))
        for model, (own, rows) in zip(member, self._parts(len(member) > 1), strict=True):
            found[own] = self._means(model, rows.z, rows.coding)[np.arange(len(own)), rows.folds]
        return found

    def effects(self, member: _Member, z: Floats) -> Floats:
        """Folds x rows x the treatment's terms."""
        if len(member) > 1:
            means = [self._means(model, z, z[:, :0]) for model in member]
        else:
            codings = (np.tile(one, (len(z), 1)) for one in self._coded(self.choices))
            means = [self._means(member[0], z, coding) for coding in codings]
        return np.transpose(means) @ np.linalg.pinv(linalg.with_intercept(self.choices))[1:].T

    def _smooth(self, apart: bool) -> dict[str, _Member]:
        parts = [(rows, rows.features()) for _, rows in self._parts(apart)]
        links = dict.fromkeys([Loss.SQUARED] * (self.link is not Loss.LOGISTIC) + [self.link])
        return {
            shape + _LINKS[link]: tuple(
                rows.regression(own, link, shape == "interacting") for rows, own in parts
            )
            for shape in _SHAPES
            if apart == (shape == "separate")
            for link in links
        }

    def _separable(self) -> bool:
        """Whether each arm has rows in every fold, and can learn what the deciding columns do.

        An arm that never met a site would take that site's own level for an effect.
        """
        folds, deciding = self.rows.folds, self.rows.z[:, self.rows.deciding]

        def rank(rows: Ints | slice) -> int:
            return linalg.whiten(deciding[rows], self.rows.weights[rows])[1].shape[1]

        return bool(self.arms) and all(
            len(np.unique(folds[own])) > folds.max()
            and (not deciding.size or rank(own) == rank(slice(None)))
            for own in self.arms
        )

    def weighed(self, pooled: bool) -> tuple[dict[str, _Member], Floats]:
        """Every arm's errors count alike, since an effect needs the small arm's as much."""
        sample = self.sample
        weights = sample.weights.copy()
        for own in self.arms:
            weights[own] /= weights[own].sum()
        members: dict[str, _Member] = {}
        columns: dict[str, Floats] = {}
        for apart in (False,) if pooled or not self._separable() else (False, True):
            smooth = self._smooth(apart)
            columns |= {name: self.held_out(member) for name, member in smooth.items()}
            best = min(smooth, key=lambda name: weights @ (sample.outcome - columns[name]) ** 2)
            pairs = zip(self._parts(apart), smooth[best], strict=True)
            models = tuple(rows.corrected(model) for (_, rows), model in pairs)
            members |= smooth
            if any(model.trees for model in models):
                members[f"{best}_trees"] = models
                columns[f"{best}_trees"] = self.held_out(members[f"{best}_trees"])
        table = np.column_stack([columns[name] for name in members])
        return members, blend_weights(table, sample.outcome, weights, _CAUTION, 0.0, sample)


def _columns(sample: Sample) -> Floats:
    """The confounders, and what a formula for the baseline adds to them."""
    given, z = sample.working.get("baseline", sample.x[:, :0]), sample.confounders
    new = [column for column in given.T if not (z == column[:, None]).all(axis=0).any()]
    return np.column_stack([z, *new])


def _of_covariates(people: Sample, effects: Floats, folds: Ints, trees: bool = True) -> EffectModel:
    """The mean of modelled effects given the rule's covariates, which averages ``adjust`` out."""
    x, weights, width = people.x, people.weights, people.x.shape[1]
    level, spread = linalg.mean(effects, weights), linalg.spread(effects, weights)
    if not width or spread.max() <= 1e-9 * np.abs(level).max():
        return constant_model(width, level)
    ridge = Ridge(x, weights, folds, effects)
    fits = ridge.fit(effects)
    used = fits.features.used[: 0 if fits.constant else None]
    smooth = Regressions(width, np.arange(width), (fits,), used)
    left = effects - smooth.effects(x)
    if not trees or (weights @ left**2).sum() <= _MISSED * weights.sum() * (spread**2).sum():
        return smooth
    rows, start = Training(x, weights, folds, 0), np.zeros((folds.max() + 1, len(x)))
    grown = (grow(rows, own, start, Loss.SQUARED) for own in left.T)
    models = tuple(weighted_sum(own, [1 / len(own)] * len(own)) for own in grown)
    split_on = np.unique(np.concatenate([model.split_on for model in models]))
    if not len(split_on):
        return smooth
    # Their weight in the blend is what says how far the model is stepped.
    share = float((weights @ left**2).sum() / weights.sum() / (spread**2).sum())
    models = tuple(weighted_sum([model], [1 / share]) for model in models)
    return Blend(np.r_[1, share], (smooth, Regressions(width, np.arange(width), models, split_on)))


def _refit(study: Study, estimator: Estimator, fit: Fit, fold: int) -> EffectModel:
    others = np.flatnonzero(assign_folds(study.sample, study.settings.seed) != fold)
    return estimator.refit(study.take(others), fit).model


def _fold_models(
    people: Sample, effects: Floats, folds: Ints, refit: Callable[[int], EffectModel] | None
) -> list[EffectModel]:
    """They serve only the scores of a population that overlaps, for which smooth terms will do."""
    return [
        Blend(
            np.ones(1),
            (_of_covariates(people, own, folds, trees=False),),
            refit and cast("EffectModel", Deferred(partial(refit, fold))),
        )
        for fold, own in enumerate(effects)
    ]


class OutcomeBlend(NamedTuple):
    model: EffectModel
    members: dict[str, float]
    #: Gives the model without each fold, from what gives the method's own without one.
    refits: Callable[..., list[EffectModel]]


def outcome_blend(sample: Sample, seed: int, pooled: bool = False) -> OutcomeBlend:
    """If ``pooled``, no arm is modelled by itself."""
    outcomes = _Outcomes(sample, seed)
    members, weights = outcomes.weighed(pooled)
    # The sample's order is pseudo-random, so its first rows are a fair subsample.
    people = sample.take(np.arange(min(len(sample), _PEOPLE)))
    folds, z = assign_folds(people, seed), outcomes.columns[:_PEOPLE]
    pairs = zip(members.values(), weights, strict=True)
    effects = np.sum([w * outcomes.effects(member, z) for member, w in pairs if w > 0], axis=0)
    return OutcomeBlend(
        _of_covariates(people, effects.mean(axis=0), folds),
        dict(zip(members, weights.tolist(), strict=True)),
        partial(_fold_models, people, effects, folds),
    )


def by_outcome_models(
    study: Study, estimator: Estimator | None = None, fit: Fit | None = None
) -> Fit:
    """A fit that the outcome models predict for. A method's own, if given, stays to explain."""
    own, shares, refits = outcome_blend(study.sample, study.settings.seed)
    if estimator is None or fit is None:
        baseline = study.baseline(own.effects(study.sample.x))
        return Fit(own, baseline, extras=Extras(members=shares), fold_models=partial(refits, None))
    return replace(
        fit,
        blend=Blend(np.ones(1), (own,), fit.model),
        extras=replace(fit.extras, members={estimator.name: 0.0, **shares}),
        fold_models=partial(refits, partial(_refit, study, estimator, fit)),
    )
