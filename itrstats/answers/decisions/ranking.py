"""The Qini curve of a ranking, and the area under it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.text import text
from itrstats.answers.decisions.fitted_scores import fit_axes, require_rows_in_memory
from itrstats.answers.decisions.given_rules import as_rule
from itrstats.answers.decisions.given_scores import score_axes
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.labels import Contrasts, estimate_table, stack
from itrstats.learners.base import N_FOLDS
from itrstats.partitions.axes import axis_query, scores_along
from itrstats.scores.axis import Axis
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, require_overlap
from itrstats.scores.means import side_by_side
from itrstats.scores.totals import contributions

#: Every pair of them is compared.
_MOST_SCORES = 12


def _queue(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For each row, the share of people with a higher value, and the share with the same."""
    groups = np.unique(-values, return_inverse=True)[1]
    mass = np.bincount(groups, weights) / weights.sum()
    return (np.cumsum(mass) - mass)[groups], mass[groups]


def _priority(values: Floats, weights: Floats) -> Floats:
    """Each row's chance of being treated, if the share treated is anything from 0 to 1."""
    before, size = _queue(values, weights)
    return 1 - before - size / 2


def _gain(scores: Evaluation, contrast: Floats, priority: Floats, allowance: float) -> Estimates:
    overall = linalg.mean(scores.effects @ contrast, scores.weights)
    priority = priority - linalg.mean(priority, scores.weights)
    found = scores.mean(lambda one: ((one.effects @ contrast - overall) * priority)[:, None])
    return replace(found, covariance=found.covariance * allowance)


def qini_curve(
    scores: Evaluation, ranking: Axis, contrast: Floats, shares: Floats
) -> tuple[Estimates, Estimates]:
    """The gain from treating the top shares rather than as many at random, and its area."""
    require_overlap(scores.study)
    scores, weights = contributions(scores), scores.weights
    before, size = _queue(ranking.honest, weights)
    # Rows that tie share the last places among them.
    treated = (np.clip((share - before) / size, 0, 1).round(12) for share in shares)
    points = [_gain(scores, contrast, one, ranking.allowance) for one in treated]
    area = _gain(scores, contrast, _priority(ranking.honest, weights), ranking.allowance)
    return side_by_side(points, np.ones(len(points), bool)), area


def _area_difference(scores: Evaluation, first: Axis, second: Axis, contrast: Floats) -> Estimates:
    """The second's area less the first's, from the same rows' scores."""
    scores, weights = contributions(scores), scores.weights
    honest = _priority(second.honest, weights) - _priority(first.honest, weights)
    fitted = _priority(second.fitted, weights) - _priority(first.fitted, weights)
    # As `Axis.allowance`. Two steady rankings may yet differ by nothing but noise.
    noise = (N_FOLDS - 1) * float(linalg.mean((honest - fitted) ** 2, weights))
    instability = noise and noise / max(float(linalg.mean(fitted**2, weights)), noise)
    return _gain(scores, contrast, honest, 1 + instability)


def _rankings(judged: EvaluatedRows, score: Any, contrasts: Contrasts) -> list[Axis]:
    oriented = judged.analysis.sign * contrasts.matrix
    require_overlap(judged.source.study)
    if not isinstance(other := as_rule(score), Analysis):
        return score_axes(judged, score, oriented)
    if other is judged.analysis:
        return score_axes(judged, None, oriented)
    return fit_axes(judged, other, contrasts)


def _tables(
    judged: EvaluatedRows, axes: list[Axis], contrasts: Contrasts, level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    source, shares = judged.source, np.linspace(0, 1, 41)
    source.prefetch(map(axis_query, axes))
    parts = [
        qini_curve(*scores_along(source, axis), contrast, shares)
        for axis, contrast in zip(axes, judged.analysis.sign * contrasts.matrix, strict=True)
    ]
    index = pd.Index(shares, name="share")
    curves = [estimate_table(curve, index, level).reset_index() for curve, _ in parts]
    frame = stack(contrasts.labels, curves).drop(columns="pvalue").reset_index(drop=True)
    return frame, _by_contrast([area for _, area in parts], contrasts, level)


def _by_contrast(areas: list[Estimates], contrasts: Contrasts, level: float) -> pd.DataFrame:
    tables = [estimate_table(area, [0], level) for area in areas]
    return stack(contrasts.labels, tables).set_index("contrast")


def qini_tables(
    judged: EvaluatedRows, level: float, dose: Any = None, score: Any = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The curves, and their areas. A higher score is treated first."""
    contrasts = judged.analysis.naming.contrasts(dose)
    return _tables(judged, _rankings(judged, score, contrasts), contrasts, level)


def compared_tables(
    judged: EvaluatedRows, level: float, dose: Any, scores: Mapping[Any, Any]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """`qini_tables` for each of several scores, and the differences between their areas."""
    named = {text(name): one for name, one in scores.items()}
    if not 1 <= len(named) == len(scores) <= _MOST_SCORES:
        raise ValueError(f"score takes 1 to {_MOST_SCORES} rankings, each with its own name.")
    require_rows_in_memory(judged, "Comparing several scores")
    contrasts = judged.analysis.naming.contrasts(dose)
    axes = {name: _rankings(judged, one, contrasts) for name, one in named.items()}
    frames, areas = zip(*(_tables(judged, v, contrasts, level) for v in axes.values()), strict=True)
    frame = pd.concat(frames, keys=list(axes), names=["score"]).reset_index("score")
    area, pairs = pd.concat(areas, keys=list(axes), names=["score"]), {}
    for first, second in combinations(axes, 2):
        each = zip(axes[first], axes[second], judged.analysis.sign * contrasts.matrix, strict=True)
        found = [_area_difference(judged.source.scores, *one) for one in each]
        pairs[f"{second} - {first}"] = _by_contrast(found, contrasts, level)
    differences = pd.concat(pairs, names=["score"]) if pairs else area.iloc[:0]
    return frame.reset_index(drop=True), area, differences
