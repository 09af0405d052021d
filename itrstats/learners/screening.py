"""Which of many columns are worth a flexible term."""

from __future__ import annotations

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints

#: Past this many columns, a costly search tries only so many as `shortlist` names.
_WIDE, _SHORTLIST = 1000, 100
#: The search for products sees this many rows and responses, and names this many pairs.
_PAIRED_ROWS, _PAIRED_TARGETS, _MOST_PAIRS = 5000, 3, 4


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
    x, targets, weights = x[:_PAIRED_ROWS], targets[:_PAIRED_ROWS], weights[:_PAIRED_ROWS]
    centre, scale = linalg.standardize(x, weights)
    z, lines = np.clip((x - centre) / scale, -3, 3), linalg.with_intercept(x[:, picked])
    pulls = (targets - lines @ linalg.least_squares(lines, targets, weights)) * weights[:, None]
    strength, squares = np.zeros((count, count)), z**2
    for pull in pulls.T[:_PAIRED_TARGETS]:
        noise = np.maximum((squares.T * pull**2) @ squares, 1e-300)
        strength = np.maximum(strength, np.triu(((z.T * pull) @ z) ** 2 / noise, 1))
    places = np.flatnonzero(strength > chdtri(1, 0.4 / count**2 / pulls.shape[1]))
    best = places[np.argsort(-strength.ravel()[places])[:_MOST_PAIRS]]
    return np.column_stack(np.divmod(best, count)).ravel()
