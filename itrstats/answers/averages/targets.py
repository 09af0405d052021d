"""The mean outcomes and effects of a population other than the whole study."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats.nuisance.crossfit import Learners
from itrstats.nuisance.overlap import require_members, target_in
from itrstats.nuisance.weights import MOST_BALANCED, residual_weights, scaled_columns, tilt
from itrstats.sample import Sample, Target
from itrstats.sample.cells import Cells
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, require_overlap
from itrstats.scores.source import Part, Query, Source
from itrstats.scores.totals import combined, overall, summands

#: Fewer people than this cannot train a model of who is in the target.
_FEWEST_TO_CLASSIFY = 25
#: For speed. A target with more people than this has several of them in a piece.
_MOST_PIECES = 10_000


def _weighted(name: str, part: Part) -> tuple[Any, ...]:
    study, scores = part.study, part.scores
    target = target_in(name, study.learners, study.propensity)
    weights = residual_weights(study.sample, study.propensity, target)
    totals = [
        target.members[:, None] * (columns - study.riesz * left[:, None]) + weights * left[:, None]
        for columns, left in summands(scores)
    ]
    return None, target.members, target.density, weights, *totals


def target_query(name: str) -> Query:
    return Query(("target", name), partial(_weighted, name), 1)


def within_study(source: Source, name: str, matrix: Floats) -> Estimates:
    """The means of ``scores.columns @ matrix.T`` in a population that has a name."""
    require_members(name, source.study.sample)
    scores, _, (members, density, weights, *totals) = source.grouped(target_query(name))
    sample, target = scores.sample, Target(members, density)
    require_overlap(scores.study, target)
    shares = sample.weights / (sample.weights @ members)
    own = combined(totals, [shares @ one for one in totals], matrix, members)
    loadings, values = shares[:, None] * weights @ matrix.T, shares @ own
    influence = shares[:, None] * (own - np.outer(members, values))
    df = sample.freedom(target.members > 0)
    covariance = sample.sandwich(influence)
    return Estimates(values, covariance + _hidden(scores, target, loadings, matrix), df)


def _hidden(scores: Evaluation, target: Target, loadings: Floats, matrix: Floats) -> Floats:
    shares = scores.shares(target.density[:, None])
    return np.diag(
        overall(scores)
        .about(target.density)
        .hidden_variance(lambda one: one.outcomes(matrix), shares, loadings=loadings)
    )


def transported(
    scores: Evaluation, x: Floats, other: Floats, counts: Floats, matrix: Floats
) -> Estimates:
    """The same among other people, so many a row. ``x`` and ``other`` are the columns both have.

    A regression of the scores predicts for them, and the study's rows correct it, each weighted by
    how much commoner its kind is among them. Either being right is enough.
    """
    study = scores.study
    sample, seed = study.sample, study.settings.seed
    own = replace(sample, x=x, adjust=x[:, :0], working={}, propensity=None, incomplete=None)
    # A fixed order, so that the folds do not depend on that of the user's rows.
    order = np.lexsort([counts, *other.T])
    # A table's rows are cut into pieces, or the folds would each lack whole kinds of people.
    pieces = np.ceil(counts * min(_MOST_PIECES / counts.sum(), 1)).astype(np.intp)
    order, each = np.repeat(order, pieces[order]), counts / pieces
    others = _people(own, other[order], each[order], each[order])
    density = _density_ratio(own, others, seed)
    target = Target(density, density)
    require_overlap(study, target)
    values = overall(scores).about(density).outcomes(matrix)
    models = [Learners(own, seed).regress("target", column[:, None]) for column in values.T]
    left = values - np.hstack([model.held_out for model in models])
    predicted = np.hstack([model.predict(others) for model in models])
    shares = sample.weights * density / (sample.weights @ density)
    covariance = sample.sandwich(shares[:, None] * (left - shares @ left))
    theirs = others.weights / others.weights.sum()
    covariance += others.sandwich(theirs[:, None] * (predicted - theirs @ predicted))
    covariance += _hidden(scores, target, shares[:, None] * study.riesz @ matrix.T, matrix)
    df = min(sample.freedom(), max(1 / np.sum(sample.errors(shares) ** 2) - 1, 1))
    return Estimates(theirs @ predicted + shares @ left, covariance, df)


def _people(like: Sample, x: Floats, weights: Floats, copies: Floats) -> Sample:
    """Rows of which only the covariates are known."""
    simple = replace(like.take(np.zeros(len(x), np.intp)), x=x).as_simple()
    counted = Cells(simple.units, copies, copies)
    return replace(simple, weights=weights / weights.mean(), cells=counted)


def _density_ratio(own: Sample, others: Sample, seed: int) -> Floats:
    ratio = np.ones(len(own))
    if len(others) >= _FEWEST_TO_CLASSIFY:
        rows = np.random.default_rng(seed).permutation(len(own) + len(others))
        source = np.repeat([0, 1], [len(own), len(others)])[rows]
        weights, copies = np.r_[own.weights, others.weights], np.r_[own.copies, others.copies]
        both = _people(own, np.vstack([own.x, others.x])[rows], weights[rows], copies[rows])
        chances = Learners(both, seed).classify("target", source, 2).held_out[np.argsort(rows)]
        ratio = chances[: len(own), 1] / np.maximum(chances[: len(own), 0], 1 / len(others))
    if own.x.shape[1] > MOST_BALANCED:
        return ratio
    scaled, theirs = (scaled_columns(one.x, own.x, own.weights) for one in (own, others))
    return ratio * tilt(scaled, own.weights * ratio, linalg.mean(theirs, others.weights))
