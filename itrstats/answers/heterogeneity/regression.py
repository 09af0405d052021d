"""The effect's best linear projection on columns of the user's choosing."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.design import Roles
from itrstats.errors import DataError
from itrstats.fitted.grouping import stratifies
from itrstats.nuisance.study import Study
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import Evaluation, require_overlap
from itrstats.scores.source import Grouped, Part, Query, Source
from itrstats.scores.within import Within

#: Below this leverage, a cluster's leverage is taken to be the same in all directions.
_SLIGHT = 0.01
_WHOLE = 1 - 1e-8
#: With fewer degrees of freedom than this, one unit or pool decides a coefficient.
_LONE = 0.05


@dataclass(frozen=True, eq=False)
class Regressors:
    """What to project on."""

    key: Hashable
    #: The user's columns that are read.
    names: tuple[str, ...]
    #: For a part: the matrix of the rows that have one, and those rows.
    read: Callable[[Part], tuple[Floats, Ints]]
    #: With an intercept, ``(x - centre) @ basis`` is nearly orthonormal, whatever the units.
    centre: Floats
    basis: Floats

    @classmethod
    def learn(
        cls, key: Hashable, names: tuple[str, ...], read: Any, x: Floats, weights: Floats
    ) -> Regressors:
        """From some rows in which the matrix has full rank."""
        centre = linalg.mean(x, weights)
        rooted = (x - centre) * np.sqrt(weights / weights.sum())[:, None]
        return cls(key, names, read, centre, np.linalg.inv(np.linalg.qr(rooted, mode="r")))

    @property
    def back(self) -> Floats:
        """From coefficients of the `orthonormal` columns to the intercept and the user's."""
        from scipy.linalg import block_diag

        back: Floats = block_diag(1.0, self.basis)
        back[0, 1:] = -self.centre @ self.basis
        return back

    def orthonormal(self, part: Part) -> tuple[Floats, Ints]:
        """For every row, with zeros where it lacks the columns; and 1 for those that have them."""
        (x, rows), count = self.read(part), len(part.scores.residual)
        basis, known = np.zeros((count, 1 + self.basis.shape[1])), np.zeros(count, np.intp)
        basis[rows], known[rows] = linalg.with_intercept((x - self.centre) @ self.basis), 1
        return basis, known


class _Lines(NamedTuple):
    """Each contrast's least-squares line, in an orthonormal basis."""

    #: Basis x contrasts.
    slopes: Floats
    #: From the basis to the intercept and the user's columns.
    back: Floats
    #: In group 1 are the rows that have the columns. They carry the basis, its products with the
    #: residuals, its squared length, and each row's part in the variance of each coefficient.
    rows: Grouped


def _fit_lines(source: Source, contrasts: Floats, columns: Regressors) -> _Lines:
    require_overlap(source.study)
    key = (columns.key, *contrasts.ravel())

    def moments(part: Part) -> tuple[Any, ...]:
        (basis, known), weights = columns.orthonormal(part), part.scores.weights
        products = (basis.T * weights) @ part.scores.effects @ contrasts.T
        return linalg.gram(basis, weights), products, weights @ known

    gram, products, mass = source.total(Query(("moments", key), moments, None, columns.names))
    if np.linalg.matrix_rank(gram, hermitian=True) < len(gram):
        raise DataError(
            "The projection is not unique among the rows that can be compared. Remove terms, or "
            "merge levels."
        )
    rotation = np.linalg.inv(np.linalg.cholesky(gram / mass)).T
    slopes, back = rotation.T @ products / mass, columns.back @ rotation

    def errors(part: Part) -> tuple[Any, ...]:
        basis, known = columns.orthonormal(part)
        basis = basis @ rotation
        left = part.scores.effects @ contrasts.T - basis @ slopes
        says = (basis @ back.T) ** 2 * (part.scores.weights / mass)[:, None]
        return known, basis, linalg.row_products(left, basis), linalg.row_dot(basis, basis), says

    query = Query(("projection", key), errors, 2, columns.names)
    return _Lines(slopes, back, source.grouped(query))


def projected_params(scores: Evaluation, contrasts: Floats, x: Floats) -> Estimates:
    """As a method's ``params``: every contrast's line in ``x``, with their joint HC3 covariance.

    Columns that are collinear share their coefficient.
    """
    weights, everyone = scores.weights, np.arange(len(x))
    basis = linalg.whiten(x, weights) if x.shape[1] else (np.empty(0), np.empty((0, 0)))
    columns = Regressors(None, (), lambda part: (x, everyone), *basis)
    slopes, back, rows = _fit_lines(Source(known_scores=scores), contrasts, columns)
    _, errors, reach, _ = rows.carried
    shares = weights / weights.sum()
    influence = (
        errors * (shares / (1 - np.minimum(shares * reach / scores.sample.copies, 0.9)))[:, None]
    )
    influence = influence @ np.kron(np.eye(len(contrasts)), back.T)
    return Estimates.from_influence((back @ slopes).T.ravel(), influence, scores.sample)


def project(source: Source, contrasts: Floats, columns: Regressors) -> tuple[Estimates, int]:
    """Regress the scores on an intercept and the columns. Also gives how many rows have them.

    The coefficients run contrast by contrast. Their joint covariance is that of leaving out one
    unit at a time (HC3, or CR3 with clusters), with the `Evaluation.hidden_variance`.
    """
    slopes, back, (scores, known, carried) = _fit_lines(source, contrasts, columns)
    rows = np.flatnonzero(known)
    units = np.unique(scores.sample.units[rows], return_inverse=True)[1]
    weights = scores.shares(known[:, None])[rows]
    basis, errors, reach, says = (one[rows].reshape(len(rows), -1) for one in carried)
    copies = scores.sample.copies[rows, None]
    parts = errors / np.sqrt(copies), reach / copies, says / copies
    totals, leverage, says = (linalg.unit_totals(weights * one, units) for one in parts)
    shares = np.zeros((len(known), len(back)))
    shares[rows] = weights * basis @ back.T
    # A coefficient is about each row as far as that row adds to its variance.
    about = scores.shares((shares / scores.weights[:, None]) ** 2)
    # Satterthwaite's degrees of freedom: a rare level's coefficient rests on few units.
    # A cell of a table shares its part equally among its people.
    people = copies[np.unique(units, return_index=True)[1]]
    df = says.sum(axis=0) ** 2 / (says**2 / people).sum(axis=0) - 1
    most = min(max(people.sum() - len(back), 1), scores.sample.freedom(known > 0))

    def errors_of(contrast: Floats, total: Floats) -> tuple[Floats, Floats, Bools]:
        shifts, alone = _left_out(np.sqrt(weights / copies) * basis, total, leverage[:, 0], units)
        shifts = scores.sample.within_strata(shifts @ back.T, rows)
        hidden = scores.hidden_variance(
            lambda one: one.effects @ contrast[:, None], shares, about=about
        )
        # Nothing shows the error of a coefficient that one unit decides by itself.
        unknown = np.linalg.norm(back @ alone, axis=1) > 1e-6 * np.linalg.norm(back, axis=1)
        return shifts, hidden, unknown | (df < _LONE)

    each = map(errors_of, contrasts, np.hsplit(totals, len(contrasts)))
    shifts, hidden, unknown = map(np.hstack, zip(*each, strict=True))
    covariance = shifts.T @ shifts + np.diag(hidden)
    covariance[unknown] = covariance[:, unknown] = np.nan
    df = np.tile(np.clip(df, 1, most), len(contrasts))
    return Estimates((back @ slopes).T.ravel(), covariance, df), int(scores.counts @ known)


def project_within(
    source: Source,
    roles: Roles,
    contrasts: Floats,
    columns: Regressors,
    variables: Sequence[tuple[str, ...]],
) -> tuple[Estimates, int]:
    """As `project`, but the blocks are the units of their own traits, and then of the intercept.

    ``variables`` are those that each column was made from.
    """
    own, count = project(source, contrasts, columns)
    if (within := Within.of(source.scores.sample)).codes is None:
        return own, count
    x, known = for_every_row(*columns.read(source), len(within.sample))
    traits = within.traits(x, known)
    fixed = np.array([all(stratifies(roles, name) for name in one) for one in variables], bool)
    sampled = traits & ~fixed
    if not sampled.any() or (sample := within.units_for(x[:, traits])) is within.sample:
        return own, count
    study = Study(sample, source.study.settings, source.scores.study.propensity)
    coarse = source.standing_for_all(study, replace(source.scores, study=study))
    other = project(coarse, contrasts, columns)[0]
    chosen = np.tile(np.r_[True, sampled], len(contrasts))
    # The other slopes are within blocks, and so all but unrelated to what differs between them.
    covariance = np.where(chosen[:, None], other.covariance, own.covariance)
    covariance[chosen[:, None] != chosen] = 0
    return Estimates(own.values, covariance, np.where(chosen, other.df, own.df)), count


def for_every_row(x: Floats, rows: Ints, count: int) -> tuple[Floats, Bools]:
    """With zeros in the other rows; and which rows have values."""
    whole, known = np.zeros((count, x.shape[1])), np.zeros(count, bool)
    whole[rows], known[rows] = x, True
    return whole, known


def _left_out(
    basis: Floats, totals: Floats, leverage: Floats, units: Ints
) -> tuple[Floats, Floats]:
    """How far the line moves without each unit; and the directions that only one unit informs."""
    exact = (leverage > _WHOLE) | ((leverage > _SLIGHT) & (np.bincount(units) > 1))
    shifts = totals / np.where(exact, 1, 1 - leverage)[:, None]
    alone = [np.empty((basis.shape[1], 0))]
    for unit in np.flatnonzero(exact):
        _, roots, axes = np.linalg.svd(basis[units == unit], full_matrices=False)
        whole = roots**2 > _WHOLE
        shifts[unit] = (axes @ totals[unit] / np.where(whole, np.inf, 1 - roots**2)) @ axes
        alone.append(axes[whole].T)
    return shifts, np.hstack(alone)
