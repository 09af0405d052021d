"""How a study's rows were sampled and assigned, and all that follows from it for chance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.sample.blocks import Blocks, totals_within
from itrstats.sample.cells import Cells

_Own = TypeVar("_Own", bound="SamplingDesign")


@dataclass(frozen=True, eq=False, kw_only=True)
class SamplingDesign:
    """Weights, units, blocks and counts of people. A `Sample` is one, with its variables."""

    #: Positive sampling weights, of mean 1 in the whole study.
    weights: Floats
    #: Codes of the independent units: each row is its own unless clusters were given.
    units: Ints
    #: If set, the treatments were assigned, and are compared, within these.
    blocks: Blocks | None = None
    #: If set, each row stands for several people who are alike but independent.
    cells: Cells | None = None

    def __len__(self) -> int:
        return len(self.weights)

    def sampling_of(self, rows: Ints) -> dict[str, Any]:
        """Its fields on other rows."""
        return {
            "weights": self.weights[rows],
            "units": self.units[rows],
            "blocks": self.blocks and self.blocks.take(rows),
            "cells": self.cells and self.cells.take(rows),
        }

    def as_simple(self: _Own) -> _Own:
        """The same rows as a simple random sample."""
        count = len(self)
        return replace(
            self, weights=np.ones(count), units=np.arange(count), blocks=None, cells=None
        )

    @property
    def members(self) -> Ints:
        """Codes of what could be assigned a treatment as a whole: the row, or its cluster."""
        return self.units if self.blocks is None else self.blocks.members

    @property
    def outcome_levels(self) -> tuple[int, ...]:
        """The columns that the blocks add to the further confounders and are made of outcomes."""
        return () if self.blocks is None else self.blocks.levels

    def once_each(self, rows: Ints) -> Ints:
        """Of these rows, one for each row of the user's."""
        if self.cells is None:
            return rows
        return rows[np.unique(self.cells.codes[rows], return_index=True)[1]]

    @property
    def people(self) -> Floats:
        """How many people each row stands for."""
        return np.ones(len(self)) if self.cells is None else self.cells.people

    @property
    def copies(self) -> Floats:
        """How many independent units each row stands for."""
        return np.ones(len(self)) if self.cells is None else self.cells.copies

    @property
    def unit_copies(self) -> Floats:
        """The `copies` of each row of `unit_errors`."""
        return self.copies[np.unique(self.units, return_index=True)[1]]

    def count_units(self, rows: Bools | slice = slice(None)) -> int:
        """How many independent units these rows hold."""
        further = 0 if self.cells is None else round((self.copies[rows] - 1).sum())
        return linalg.count_units(self.units[rows]) + further

    def freedom(self, rows: Bools | slice = slice(None)) -> float:
        """The degrees of freedom of a mean over these rows."""
        strata = self.sampled_strata
        means = 1 if strata is None else linalg.count_units(strata[rows] + 1)
        return float(max(self.count_units(rows) - means, 1))

    @cached_property
    def sampled_strata(self) -> Ints | None:
        """Each row's stratum, or -1, if clusters were drawn within strata: see `Blocks.sampled`."""
        if self.blocks is None or self.copies.max() > 1:
            return None
        return self.blocks.sampled(self.units)

    def within_strata(self, totals: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """The ``totals`` of these rows' units, less what a survey's strata fix.

        A stratum's lone unit stays as it is, which errs on the safe side.
        """
        if self.sampled_strata is None:
            return totals
        strata = self.sampled_strata[rows][np.unique(self.units[rows], return_index=True)[1]] + 1
        sizes = np.bincount(strata)[strata, None]
        apart = (totals - totals_within(totals, strata) / sizes) / np.sqrt(1 - 1 / sizes.clip(2))
        return np.where((strata[:, None] > 0) & (sizes > 1), apart, totals)

    def unit_errors(self, influence: Floats) -> Floats:
        """A row for each unit, whose squares sum to the variance of the sum of ``influence``."""
        return self.within_strata(linalg.unit_totals(self.errors(influence), self.units))

    def errors(self, influence: Floats) -> Floats:
        """Rows' influences, scaled so that the squares of their units' totals sum to a variance."""
        return influence if self.cells is None else (influence.T / np.sqrt(self.copies)).T

    def sandwich(self, influence: Floats) -> Floats:
        """The covariance of an estimate whose error is the sum of the rows of ``influence``."""
        if self.sampled_strata is None:
            return linalg.sandwich(self.errors(influence), self.units)
        errors = self.unit_errors(influence)
        return errors.T @ errors

    def absorbed_variance(self, residual: Floats, loadings: Floats) -> Floats | float:
        """What the blocks' levels took from the variance of each sum of their own residuals."""
        if self.blocks is None or (leverage := self.blocks.leverage) is None:
            return 0.0
        factors = residual * np.sqrt(leverage / np.maximum(1 - leverage, 0.5))
        own = np.diag(self.sandwich(loadings * factors[:, None]))
        return own + self._variance_of_imbalance(residual, loadings)

    def _variance_of_imbalance(self, residual: Floats, loadings: Floats) -> Floats | float:
        """What `within_strata` misses of the error from clusters' unequal shares of the arms.

        That error is the sum over a stratum of each cluster's imbalance times its level. Both are
        measured from the stratum's own mean, so the k products are alike: their spread shows k - 2
        of the k - 1 equal parts of its variance, and with two clusters none.
        """
        if self.sampled_strata is None:
            return 0.0
        _, first = np.unique(self.units, return_index=True)
        strata = self.sampled_strata[first] + 1
        sizes = np.bincount(strata)[strata, None]
        totals = linalg.unit_totals(
            np.column_stack([self.weights, self.weights * residual, loadings]), self.units
        )
        levels = totals[:, 1:2] / totals[:, :1]
        levels = levels - totals_within(levels, strata) / sizes
        errors = totals_within(levels * totals[:, 2:], strata) * (strata[:, None] > 0)
        return np.asarray((errors**2 / (sizes * np.maximum(sizes - 1, 1))).sum(axis=0))

    def dealt(self, unit: Ints, groups: Ints, rng: np.random.Generator, count: int) -> Ints:
        """Each row's fold. ``unit`` numbers the rows' units, whose ``groups`` are spread evenly."""
        shuffled = rng.permutation(len(groups))
        # Dealing groups in their order of appearance keeps the folds free of their labels.
        _, first, group = np.unique(groups[shuffled], return_index=True, return_inverse=True)
        dealt = shuffled[np.argsort(first[group], kind="stable")]
        if self.cells is not None:
            # The large pieces of one row go to different folds.
            cell = np.empty(len(groups), np.intp)
            cell[unit] = self.cells.spread_together()
            dealt = dealt[np.argsort(pd.factorize(cell[dealt])[0], kind="stable")]
        folds = np.empty(len(groups), dtype=np.intp)
        folds[dealt] = np.arange(len(groups)) % count
        return folds[unit]

    def redrawn(self, unit: Ints, groups: Ints, rng: np.random.Generator) -> Floats:
        """How often each row comes up if units are drawn anew within the groups of `dealt`."""
        if len(groups) < len(self) and np.unique(groups, return_counts=True)[1].min() < 5:
            # A group of a few clusters would hardly vary.
            groups = np.zeros_like(groups)
        counts, copies = np.zeros(len(groups)), np.ones(len(groups))
        copies[unit] = self.copies
        for first in np.sort(np.unique(groups, return_index=True)[1]):
            members = np.flatnonzero(groups == groups[first])
            if self.cells is None:
                drawn = rng.integers(len(members), size=len(members))
                counts[members] = np.bincount(drawn, minlength=len(members))
            else:
                own = copies[members]
                counts[members] = rng.multinomial(round(own.sum()), own / own.sum()) / own
        return counts[unit]

    def shuffled(self, assigned: Floats, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """Permute, within blocks, what was assigned as a whole.

        Gives each row's number among those wholes, and the row whose treatment it takes.
        """
        _, first, whole = np.unique(self.members, return_index=True, return_inverse=True)
        if (assigned != assigned[first][whole]).any():
            first = whole = np.arange(len(self))
        drawn = rng.permutation(first)
        if self.blocks is not None:
            codes = self.blocks.codes
            drawn[np.argsort(codes[first], kind="stable")] = drawn[
                np.argsort(codes[drawn], kind="stable")
            ]
        return whole, drawn[whole]
