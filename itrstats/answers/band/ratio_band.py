"""A band for the log ratio of risks, rates, means or odds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from itrstats._utils.arrays import Floats, Ints
from itrstats.answers.band.simultaneous import ContrastBand, effect_band
from itrstats.scores.axis import Axis
from itrstats.scores.log_ratios import RatioScores
from itrstats.smoothing.bins import FEW_VALUES


def _shapes(axis: Axis, weights: Floats) -> tuple[Floats, Ints | None]:
    """A rough curve's columns; and, if the values are few, each row's group (0 without a place).

    The curve is a parabola in normal scores, which no outlier can steer.
    """
    from scipy.special import ndtri

    known = ~np.isnan(axis.honest)
    places = np.zeros(len(known), np.intp)
    places[known] = 1 + np.unique(axis.honest[known], return_inverse=True)[1]
    if axis.groups or places.max() <= FEW_VALUES:
        return np.eye(places.max() + 1)[places], places
    mass = np.bincount(places, weights)[1:]
    scores = np.r_[0, ndtri((np.cumsum(mass) - mass / 2) / mass.sum())][places]
    return np.column_stack([scores, scores**2, known]), None


def ratio_band(
    ratios: RatioScores, axes: Sequence[Axis], contrasts: Floats, level: float
) -> list[ContrastBand]:
    """The scores are taken about a rough curve, and then smoothed as those of a difference are."""
    shapes = [_shapes(axis, ratios.likelihood.weights) for axis in axes]
    # What the fit expects of the difference says nothing of the ratio.
    placed = [
        (ratios.along(columns).evaluation(contrast), replace(axis, expected=None, stepped=0.0))
        for axis, (columns, _), contrast in zip(axes, shapes, contrasts, strict=True)
    ]
    parts = effect_band(placed, contrasts, level)
    for number, (part, (_, groups)) in enumerate(zip(parts, shapes, strict=True)):
        if groups is not None and groups.max() == len(part.grid):
            sound = ratios.has_ratio(contrasts, groups, groups.max() + 1)[number, 1:]
            parts[number] = replace(
                part,
                estimate=np.where(sound, part.estimate, np.nan),
                lower=np.where(sound, part.lower, -np.inf),
                upper=np.where(sound, part.upper, np.inf),
            )
    return parts
