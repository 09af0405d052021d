"""The coefficients that rest on a level in which the treatments were not compared.

Such a level's scores repeat the outcome model's guess, so their spread says nothing of its error.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.sample import Sample
from itrstats.scores.means import comparable


def _levels(x: Floats, terms: Sequence[Hashable]) -> Iterator[Ints]:
    """Each row's level in every column, and every term, that has a coefficient for each level."""
    blocks: dict[Hashable, list[int]] = {}
    for j, term in enumerate(terms):
        blocks.setdefault(term, []).append(j)
    alone = [[j] for j in range(len(terms))]
    for block in alone + [one for one in blocks.values() if len(one) > 1]:
        codes = np.zeros(len(x), np.intp)
        # Column by column, since sorting whole rows is slow.
        for j in block:
            own, values = pd.factorize(x[:, j], use_na_sentinel=False)
            codes, patterns = pd.factorize(codes * len(values) + own)
            if len(patterns) > len(block) + 1:
                break
        else:
            yield codes


def _undetermined(x: Floats, rows: Bools) -> Bools:
    """Of the intercept and the slopes, those that these rows alone leave open."""
    if rows.all():
        return np.zeros(1 + x.shape[1], bool)
    centre, scale = linalg.standardize(x, np.ones(len(x)))
    scaled = linalg.with_intercept((x[rows] - centre) / scale)
    back = np.eye(scaled.shape[1])
    back[0, 1:] = -centre / scale
    return linalg.left_open(scaled.T @ scaled, back)


def uncompared(sample: Sample, x: Floats, terms: Sequence[Hashable], contrasts: Floats) -> Bools:
    """Contrast by contrast, for an intercept and ``x``, whose columns belong to ``terms``."""
    compared = np.ones((len(contrasts), len(x)), bool)
    for codes in _levels(x, terms):
        compared &= [comparable(sample, one, codes, codes.max() + 1)[codes] for one in contrasts]
    return np.concatenate([_undetermined(x, rows) for rows in compared])
