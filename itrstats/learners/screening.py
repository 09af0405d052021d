"""Which of many columns are worth a flexible term."""

from __future__ import annotations

import math

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints

#: Past this many columns, a costly search tries only so many as `shortlist` names.
_WIDE, _SHORTLIST = 1000, 100
#: The search for products sees this many rows and responses, and names this many pairs.
PAIRED_ROWS, PAIRED_TARGETS, _MOST_PAIRS = 5000, 3, 4
#: The search for products of three grows with the cube of the columns, so past this many it sees
#: only the `strongest` few. It starts from at least this many rows, and names this many triples.
_TRIPLED_COLUMNS, _FEW_COLUMNS, _TRIPLED_ROWS, _MOST_TRIPLES = 120, 40, 300, 3


def strongest(x: Floats, targets: Floats, weights: Floats, limit: int) -> Ints:
    """For each column of ``targets``, so many columns whose line or parabola goes most with it."""
    centre, scale = linalg.standardize(x, weights)
    x, pulls = (x - centre) / scale, (targets - linalg.mean(targets, weights)).T * weights
    strength = (pulls @ x) ** 2 + (pulls @ np.minimum(x**2, 9)) ** 2 / 2
    ranked = np.argsort(-strength, axis=1, kind="stable")[:, :limit].ravel()
    return ranked[np.sort(np.unique(ranked, return_index=True)[1])]


def is_wide(x: Floats) -> bool:
    return x.shape[1] > _WIDE


def shortlist(x: Floats, targets: Floats, weights: Floats) -> Ints:
    """All the columns; or, of very many, the `strongest` (Fan and Lv's independence screening)."""
    if not is_wide(x):
        return np.arange(x.shape[1])
    return np.sort(strongest(x, targets, weights, _SHORTLIST))


def forward_select(x: Floats, targets: Floats, weights: Floats, limit: int) -> Ints:
    """Columns, best first, whose line or parabola explains more of ``targets`` than chance would.

    The bar rises with the number of columns, so that noise is rarely picked.
    """
    from scipy.special import chdtri

    root = np.sqrt(weights)[:, None]
    centre, scale = linalg.standardize(x, weights)
    # In place, since on wide data most of the time would go to fresh memory.
    lines, curves = candidates = np.empty((2, *x.shape))
    np.subtract(x, centre, out=lines)
    lines /= scale
    np.minimum(np.square(lines, out=curves), 9.0, out=curves)
    curves -= linalg.mean(curves, weights)
    candidates *= root
    slopes = np.einsum("np,np->p", curves, lines) / weights.sum() * len(x) / (len(x) - 1)
    for start in range(0, len(x), 64):
        curves[start : start + 64] -= lines[start : start + 64] * slopes
    sizes = np.einsum("knp,knp->kp", candidates, candidates)
    floor = 1e-8 * weights.sum()
    residual = (targets - linalg.mean(targets, weights)) * root
    bar = chdtri(2 * targets.shape[1], min(0.2 / x.shape[1], 0.05))
    picked: list[int] = []
    span = np.empty((len(x), 0))
    while len(picked) < min(limit, x.shape[1]):
        noise = (residual**2).sum(axis=0) / max(len(x) - span.shape[1] - 1, 1)
        gains = (residual.T @ candidates).transpose(0, 2, 1) ** 2 / np.maximum(noise, 1e-300)
        gain = np.where(sizes > floor, gains.sum(axis=2) / np.maximum(sizes, floor), 0).sum(axis=0)
        best = int(gain.argmax())
        if gain[best] < bar:
            break
        picked.append(best)
        for column in candidates[:, :, best]:
            new = column - span @ (span.T @ column)
            if new @ new > floor:
                new /= np.linalg.norm(new)
                span = np.column_stack([span, new])
                residual = residual - np.outer(new, new @ residual)
                sizes -= (new @ candidates) ** 2
    return np.array(picked, dtype=np.intp)


def strong_pairs(x: Floats, targets: Floats, weights: Floats, picked: Ints) -> Ints:
    """The columns of the products that explain what the ``picked`` columns' lines leave.

    Neither column of a product need show anything by itself. The bar is Bonferroni's at 20%.
    """
    from scipy.special import chdtri

    count = x.shape[1]
    x, targets, weights = x[:PAIRED_ROWS], targets[:PAIRED_ROWS], weights[:PAIRED_ROWS]
    centre, scale = linalg.standardize(x, weights)
    z, lines = np.clip((x - centre) / scale, -3, 3), linalg.with_intercept(x[:, picked])
    pulls = (targets - lines @ linalg.least_squares(lines, targets, weights)) * weights[:, None]
    strength, squares = np.zeros((count, count)), z**2
    for pull in pulls.T[:PAIRED_TARGETS]:
        noise = np.maximum((squares.T * pull**2) @ squares, 1e-300)
        strength = np.maximum(strength, np.triu(((z.T * pull) @ z) ** 2 / noise, 1))
    places = np.flatnonzero(strength > chdtri(1, 0.4 / count**2 / pulls.shape[1]))
    best = places[np.argsort(-strength.ravel()[places])[:_MOST_PAIRS]]
    return np.column_stack(np.divmod(best, count)).ravel()


def strong_triples(x: Floats, left: Floats, weights: Floats, copies: Floats) -> Ints:
    """Triples x 3: the columns whose product explains the residuals that are ``left``.

    No one or two of them need show anything, so every triple is tried. That is done on the rows
    with the largest residuals, which hold most of the evidence, and the best are checked on all.
    The bar is Bonferroni's at 1%.
    """
    from scipy.special import chdtri

    columns = np.arange(x.shape[1])
    if len(columns) > _TRIPLED_COLUMNS:
        columns = strongest(x, left[:, None], weights, _FEW_COLUMNS)
    if len(columns) < 3:
        return np.empty((0, 3), np.intp)
    x, pull = x[:, columns], left * weights
    centre, scale = linalg.standardize(x, weights)
    # Bounded, or a product of three would be all tail.
    z = np.tanh((x - centre) / scale)
    z = (z - z.mean(axis=0)) / np.maximum(z.std(axis=0), 1e-9)
    rows = np.argsort(-np.abs(pull), kind="stable")[: max(_TRIPLED_ROWS, len(z) // 3)]
    triples = _likely_triples(z[rows], pull[rows])
    pulls = z[:, triples].prod(axis=2) * pull[:, None]
    strength = pulls.sum(axis=0) ** 2 / np.maximum(1 / copies @ pulls**2, 1e-300)
    best = np.argsort(-strength)[:_MOST_TRIPLES]
    return columns[triples[best[strength[best] > chdtri(1, 0.01 / math.comb(len(columns), 3))]]]


def _likely_triples(z: Floats, pull: Floats) -> Ints:
    """For each middle column, the earlier and the later one with which it has the largest sum."""
    z = np.ascontiguousarray(z.T, np.float32)
    weighted = z * (pull / max(np.abs(pull).max(), 1e-300)).astype(np.float32)
    triples = []
    for middle in range(1, len(z) - 1):
        before, after = z[:middle], z[middle + 1 :]
        if len(before) < len(after):
            sums = (before * weighted[middle]) @ after.T
        else:
            sums = before @ (after * weighted[middle]).T
        first, last = divmod(int(np.abs(sums).argmax()), len(after))
        triples.append((first, middle, middle + 1 + last))
    return np.array(triples)
