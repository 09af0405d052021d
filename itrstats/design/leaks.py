"""Covariates that copy the outcome, or predict the arm better than a known propensity allows.

For each variable and arm we find the set of values with the largest total treatment residual:
any set of a factor's levels or of a few numbers, and otherwise an interval. That total is judged
by a sub-Gaussian tail bound, times the number of sets searched. The bound holds at any sample
size and however the arms depend on each other within a cluster.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.special import gammaln

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.design.confirmation import confirmed, how_to_confirm
from itrstats.design.design import GIVES_AWAY, Design, _frozen
from itrstats.errors import DataError, warn
from itrstats.formula.encoding import Encoder
from itrstats.formula.frame import Table, listing
from itrstats.sample import Sample

#: A bound on the chance of any finding when the propensity is right.
_LEVEL = 1e-4
#: The squared correlation with an arm's indicator at which a set all but determines it.
_DETERMINES = 0.9
#: So few values are a factor's levels, or a design's probabilities and not a model's scores.
_FEW_VALUES = 12
# The first rows are a fair subsample, and a leak that matters is plain in this many.
_MOST_ROWS = 10_000
_BATCH = 1 << 17
_GLANCE = 64
#: How the names of the working models of a missing outcome begin.
_OF_DROPOUT = ("selection ", "outcome ")


def _variables(encoders: list[Encoder], table: Table) -> Iterator[tuple[str, Floats, bool]]:
    """Each variable's name, values and whether they are levels; a spline gives each column."""
    codings = {
        encoder.codings[piece.factor].expression.name: encoder.codings[piece.factor]
        for encoder in encoders
        for recipe in encoder.recipes
        for piece in recipe.pieces
    }
    for name, coding in codings.items():
        for values in coding.read(table).reshape(len(table), -1).T:
            yield name, values, coding.levels is not None


def _ranks(block: Floats) -> Ints:
    """Each line's distinct values, numbered in order from 0."""
    order = np.argsort(block, axis=1)
    ranked = np.take_along_axis(block, order, axis=1)
    codes = np.empty(block.shape, np.intp)
    np.put_along_axis(codes, order, (np.diff(ranked, prepend=ranked[:, :1]) > 0).cumsum(axis=1), 1)
    return codes


def _best_sets(codes: Ints, unordered: Bools, residual: Floats) -> Bools:
    """Variables x rows: the set whose residuals total furthest from zero, or its complement."""
    count, width = len(codes), codes.max() + 1
    cells = codes + width * np.arange(count)[:, None]
    totals = np.bincount(cells.ravel(), np.tile(residual, count), count * width)
    # The residuals sum to zero, so the best interval lies between the running total's extremes.
    running = totals.reshape(count, width).cumsum(axis=1)
    interval = (codes > running.argmin(axis=1)[:, None]) ^ (codes > running.argmax(axis=1)[:, None])
    return np.where(unordered[:, None], totals[cells] > 1e-9, interval)


def _evidence(sets: Bools, had: Bools, chance: Floats, weights: Floats, units: Ints) -> Floats:
    """Minus the logarithm of a bound on the chance of each set's imbalance."""
    # Centred, so that a propensity that is wrong for everyone alike is blamed on no covariate.
    contrast = (sets - (sets @ weights / weights.sum())[:, None]) * weights
    # The sub-Gaussian variance of an indicator (Kearns and Saul 1998), which is 1/4 at a half.
    gap = np.clip(np.abs(1 - 2 * chance), 1e-6, 1 - 1e-12)
    scale = np.sqrt(gap / (4 * np.arctanh(gap)))
    variance = (linalg.unit_totals((np.abs(contrast) * scale).T, units) ** 2).sum(axis=0)
    return (contrast @ (had - chance)) ** 2 / np.maximum(2 * variance, 1e-12)


def _determines(sets: Bools, had: Bools) -> Bools:
    inside, share = sets.mean(axis=1), had.mean()
    covariance = (sets & had).mean(axis=1) - inside * share
    return (covariance**2 > _DETERMINES * inside * (1 - inside) * share * (1 - share)) & (
        np.abs(covariance) > 1e-12
    )


def _screen(
    codes: Ints, levelled: Bools, sample: Sample, known: Floats, tests: int
) -> tuple[Bools, Bools]:
    """Which variables predict an arm, and which of those all but determine one."""
    rows, arms = codes.shape[1], known.shape[1]
    assigned, weights, units = sample.assigned[:rows], sample.weights[:rows], sample.units[:rows]
    distinct = codes.max(axis=1) + 1
    unordered = levelled | (distinct <= _FEW_VALUES)
    searched = np.where(unordered, (distinct - 1) * np.log(2), 2 * np.log(distinct))
    needed = searched + np.log(tests * arms / _LEVEL)
    # A few sites that each hold several arms give the clustered test no power. A variable that
    # gives the arm in all of them is no accident, unless it only labels each site's groups.
    sites, groups = linalg.count_units(units), linalg.count_units(units * arms + assigned)
    within = (sites >= 5) & (groups >= 1.5 * sites) & ((distinct <= arms) | (distinct > groups))

    even = np.ones(rows)
    predicts, determines = np.zeros((2, len(codes)), bool)
    for arm in range(arms if arms > 2 else 1):
        had, chance = assigned == arm, known[:rows, arm]
        sets = _best_sets(codes, unordered, had - chance - np.mean(had - chance))
        found = _evidence(sets, had, chance, even, units) > needed
        exact = _determines(sets, had)
        if (exact & within).any():
            found |= exact & within & (_evidence(sets, had, chance, even, np.arange(rows)) > needed)
        determines |= found & exact
        if found.any():
            # The probabilities may describe the sample or the population that the weights restore.
            predicts |= found & (exact | (_evidence(sets, had, chance, weights, units) > needed))
    return predicts, determines


def _columns(encoder: Encoder, names: set[str]) -> Bools:
    """The columns that those variables enter, interactions among them."""
    named = [coding.expression.name in names for coding in encoder.codings]
    return np.array([any(named[p.factor] for p in each.pieces) for each in encoder.recipes], bool)


def _without(design: Design, names: set[str]) -> Design:
    """The columns stay in place as constants, so that options which name them still work."""
    roles, sample = design.roles, design.sample
    reasons = dict(roles.set_aside)

    def blank(matrix: Floats, encoder: Encoder) -> Floats:
        columns = _columns(encoder, names)
        for column in np.flatnonzero(columns):
            reasons[encoder.columns[column]] = GIVES_AWAY
        return _frozen(np.where(columns, 0.0, matrix)) if columns.any() else matrix

    sample = replace(
        sample,
        x=blank(sample.x, roles.covariates),
        adjust=blank(sample.adjust, roles.adjust),
        working={name: blank(sample.working[name], each) for name, each in roles.working.items()},
    )
    return replace(design, sample=sample, roles=replace(roles, set_aside=reasons))


def _unconfirmed(encoders: list[Encoder], names: set[str]) -> dict[str, str]:
    """Those of the variables that the user has not vouched for, each with a column to mark."""
    factors = [coding.expression for encoder in encoders for coding in encoder.codings]
    # A flag of missing values is vouched for with the column that it describes.
    flags = encoders[0].filling.flags
    columns = {
        one.name: [flags.get(name, name) for name in one.columns]
        for one in factors
        if one.name in names
    }
    return {name: own[0] for name, own in columns.items() if not confirmed(factors, own)}


def _in_step(outcome: Floats, matrix: Floats) -> Bools:
    """The columns that rank the rows exactly as the outcome does, or exactly in reverse."""
    order = np.argsort(outcome)
    steps, own = np.sign(np.diff(outcome[order]))[:, None], np.sign(np.diff(matrix[order], axis=0))
    return np.asarray((own == steps).all(axis=0) | (own == -steps).all(axis=0))


def check_outcome_copies(design: Design) -> None:
    """Refuse a covariate that is the outcome under another name or on another scale."""
    roles, sample = design.roles, design.sample
    rows = sample.once_each(np.flatnonzero(np.isfinite(sample.outcome)))
    outcome = sample.outcome[rows]
    ties = np.unique(outcome, return_counts=True)[1]
    # Of all the orders of an unrelated column, two agree with the outcome's.
    chance = np.log(2 * sample.confounders.shape[1] or 1) + gammaln(ties + 1).sum()
    if chance - gammaln(len(rows) + 1) > np.log(_LEVEL):
        return
    for encoder, matrix in ((roles.covariates, sample.x), (roles.adjust, sample.adjust)):
        # A few rows rule out nearly every column.
        for column in np.flatnonzero(_in_step(outcome[:_GLANCE], matrix[rows[:_GLANCE]])):
            pieces = encoder.recipes[column].pieces
            names = {encoder.codings[piece.factor].expression.name for piece in pieces}
            left = _unconfirmed([encoder], names)
            if len(left) == len(names) and _in_step(outcome, matrix[rows, column, None]).all():
                raise DataError(
                    f"{encoder.columns[column]} orders the rows exactly as the outcome "
                    f"{roles.outcome.expression.name} does, so it seems to be a copy of it, which "
                    "would hide any effect. Remove it from the model. "
                    f"{how_to_confirm(next(iter(left.values())))}"
                )


def set_aside_leaks(design: Design, table: Table) -> Design:
    """Set aside copies of the treatment, and refuse its consequences.

    ``table`` is in sample order.
    """
    roles, sample = design.roles, design.sample
    if sample.propensity is None:
        return design
    table = table.take(np.arange(min(len(table), _MOST_ROWS)))
    # What happened after treatment may well explain who dropped out, and enters nothing else.
    before = [one for name, one in roles.working.items() if not name.startswith(_OF_DROPOUT)]
    encoders = [roles.covariates, roles.adjust, *before]
    tests = sum(len(encoder.recipes) for encoder in encoders)
    variables = _variables(encoders, table)
    suspects: set[str] = set()
    copies: set[str] = set()
    while batch := list(islice(variables, _BATCH // len(table))):
        names, values, levelled = (np.array(part) for part in zip(*batch, strict=True))
        predicts, determines = _screen(_ranks(values), levelled, sample, sample.propensity, tests)
        suspects.update(names[predicts].tolist())
        copies.update(names[determines].tolist())

    notes, treatment = [], roles.assignment.name
    copies = set(_unconfirmed(encoders, copies))
    # A fit needs some covariate that varies.
    if copies and not _columns(roles.covariates, copies).all():
        design, suspects = _without(design, copies), suspects - copies
        notes.append(
            f"Set aside as a likely copy or consequence of {treatment}: "
            f"{listing(sorted(copies), show=str)}. Such a variable all but determines the arm, "
            "which the known propensity rules out. Remove it from the model. If it was instead "
            "used to choose the treatment, the propensity is wrong and so are these estimates."
        )
    predicted = f"{treatment} is predicted far better than the known propensity allows by"
    if left := _unconfirmed(encoders, suspects):
        finding = (
            f"{predicted} {listing(sorted(left), show=str)}. Remove any such variable that is a "
            "copy or consequence of the treatment, since it biases the estimates. If it was "
            "measured before treatment, correct propensity= or leave it to be estimated, and pass "
            f"cluster= if groups were randomized together. {how_to_confirm(left[min(left)])}"
        )
        # A design has a few probabilities. Many are a model's scores, whose misfit is no slip.
        if copies.intersection(left) or len(np.unique(sample.propensity[:, 0])) <= _FEW_VALUES:
            raise DataError(finding)
        notes.append(finding)
    for note in notes:
        warn(note)
    if meant := suspects.difference(left):
        notes.append(f"{predicted} {listing(sorted(meant), show=str)}.")
    return replace(design, notes=(*design.notes, *notes))
