"""How much heterogeneity the data cannot rule out."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_level
from itrstats._utils.parallel import single_threaded
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer, has_overlap
from itrstats.scores.evaluation import require_overlap
from itrstats.scores.source import Grouped, Part, Query, Source


def _queries(analysis: Analysis) -> list[Query]:
    return [one for one, _ in spread_queries(analysis.source, analysis.naming.contrasts().matrix)]


@answer(when=has_overlap, asks=_queries)
def spread_bound(analysis: Analysis, level: float = 0.95) -> pd.Series:
    """By contrast, an upper confidence bound on the spread of the effect's linear projection.

    It is a standard deviation in the outcome's units, and infinite with too many columns.
    """
    check_level(level)
    contrasts = analysis.naming.contrasts()
    with single_threaded():
        bounds = spread_bounds(analysis.source, contrasts.matrix, level)
    return pd.Series(bounds, pd.Index(contrasts.labels, name="contrast"), name="bound")


def spread_queries(source: Source, contrasts: Floats) -> list[tuple[Query, Floats]]:
    """For each contrast, with the slopes among the rows that the models were learned on.

    There are none if the columns are too many for a line's error to be estimated.
    """
    scores, sample = source.scores, source.scores.sample
    if 2 * sample.x.shape[1] > len(sample):
        return []
    centre, whitening = linalg.whiten(sample.x, sample.weights)
    z, shares = (sample.x - centre) @ whitening, sample.weights / sample.weights.sum()
    found = []
    for contrast in contrasts:
        values = scores.effects @ contrast
        pilot = (shares * (values - shares @ values)) @ z
        read = partial(_about_line, centre, whitening, contrast, shares @ values, pilot)
        found.append((Query(("spread", *contrast), read, 1), pilot))
    return found


def spread_bounds(source: Source, contrasts: Floats, level: float) -> Floats:
    """Upper confidence bounds on the standard deviation of each contrast's best line in ``x``."""
    require_overlap(source.scores.study)
    queries = spread_queries(source, contrasts)
    source.prefetch(query for query, _ in queries)
    bounds = [_from_errors(source.grouped(query), pilot, level) for query, pilot in queries]
    return np.array(bounds or [np.inf] * len(contrasts))


def _about_line(
    centre: Floats, whitening: Floats, contrast: Floats, mean: float, slopes: Floats, part: Part
) -> tuple[Any, ...]:
    z = (part.study.sample.x - centre) @ whitening
    line = z @ slopes
    left = part.scores.effects @ contrast - mean - line
    return None, z * left[:, None], line**2, 1 + linalg.row_dot(z, z)


def _from_errors(grouping: Grouped, pilot: Floats, level: float) -> float:
    sample, (errors, squares, reach) = grouping.scores.sample, grouping.carried
    shares = sample.weights / sample.weights.sum()
    step, leverage = shares @ errors, np.minimum(shares * reach / grouping.scores.counts, 0.9)
    errors = (errors - step) * (shares / np.sqrt(1 - leverage))[:, None]
    noise = np.linalg.eigvalsh(sample.sandwich(errors))
    # Another sample of people would spread differently along the same line.
    people = sample.sandwich((shares * (squares - shares @ squares))[:, None])
    return _bound((pilot + step) @ (pilot + step), noise, people[0, 0], level, sample.freedom())


def _bound(square: float, noise: Floats, people: float, level: float, df: float) -> float:
    """On the length of a vector, from its estimate's ``square`` and its errors' eigenvalues."""
    from scipy.special import chndtrinc, ndtri, stdtrit

    largest, critical = noise.max(initial=0), stdtrit(df, max(level, 0.6))
    # A variance is skewed to the right, so its margin is taken on the log scale.
    sampling = square * np.expm1(critical * np.sqrt(people) / max(square, 1e-300)) / critical
    if largest <= 1e-8 * square:
        return float(np.sqrt(square + critical * sampling))
    # An estimate that is smaller than noise alone would make it is luck, and rules out no more.
    estimate = max(square - noise.sum(), 0)
    # The noncentral chi-square with the square's mean and variance, were the vector to lie along
    # the noisiest direction.
    shape = noise @ noise / largest**2
    upper = largest * chndtrinc(estimate / largest + shape, shape, 1 - level)
    normal = ndtri(max(level, 0.6))
    margin = np.hypot(max(upper - estimate, 0) / normal, sampling)
    return float(np.sqrt(estimate + critical * margin))
