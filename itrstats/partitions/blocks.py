"""The strata of a Dask frame, as a table of each block's treatments and outcome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.design import Design
from itrstats.design.design import Roles
from itrstats.errors import DataError, warn
from itrstats.fitted.support import FEW_UNMATCHED
from itrstats.nuisance.crossfit import Learners
from itrstats.partitions.hashing import places_among, row_fingerprints
from itrstats.partitions.passes import Partitions
from itrstats.partitions.survey import Needs
from itrstats.sample import Sample
from itrstats.sample.blocks import LARGE_BLOCK

#: The column that is added to the frame.
KEY = "(block)"
_TREATMENT = "block's treatment"


def _keys(frame: pd.DataFrame) -> pd.Series:
    """Missing where any of the strata is. They are kept to the 53 bits that a float holds."""
    keys = (row_fingerprints(frame, tuple(frame.columns)) >> np.uint64(11)).astype(float)
    return pd.Series(keys, frame.index).where(frame.notna().all(axis=1))


def with_key(data: Any, names: Sequence[str], cluster: str | None) -> tuple[Any, float, int]:
    """The frame with each row's block; the typical block's members; and all blocks' members.

    The members are counted as clusters, if there are any. The typical number is infinite unless the
    blocks are too small to cut up.
    """
    data = data.assign(**{KEY: data[list(names)].map_partitions(_keys, meta=(KEY, float))})
    members = (
        data[[KEY]]
        if cluster is None
        else data[list(dict.fromkeys([KEY, cluster]))].drop_duplicates()
    )
    sizes = members[KEY].value_counts().compute()
    nested = cluster is not None and sizes.median() == 1
    small = sizes.median() < min(LARGE_BLOCK, len(sizes) + 1) and not nested
    return data, float(sizes.median()) if small else np.inf, int(sizes.sum())


@dataclass(frozen=True, eq=False)
class _Totals:
    table: pd.DataFrame

    def __add__(self, other: _Totals) -> _Totals:
        return _Totals(self.table.add(other.table, fill_value=0))


def _totals(needs: Needs, roles: Roles, frame: pd.DataFrame, positions: Ints) -> _Totals | None:
    table = needs.usable(frame)[0]
    if not len(table):
        return None
    sample = roles.read(table, np.zeros(len(table), np.intp))
    known, values = ~np.isnan(sample.recorded), np.nan_to_num(sample.recorded)
    columns = np.column_stack(
        [np.ones(len(sample)), known, values, sample.terms[:, 0] ** 2, sample.terms]
    )
    weighted = np.column_stack(
        [sample.people, columns * sample.weights[:, None], sample.terms * sample.people[:, None]]
    )
    return _Totals(pd.DataFrame(weighted).groupby(np.asarray(table[KEY])).sum())


def _steadier(shares: Floats, counted: Floats, mass: Floats, people: Floats, arms: bool) -> Floats:
    """As in memory, the shares if everyone in an arm counted alike, unless those vary more."""
    if arms:
        weighted, heads = (np.column_stack([1 - one.sum(axis=1), one]) for one in (shares, counted))
        alike = heads * (mass @ weighted) / (people @ heads)
        counted = alike[:, 1:] / alike.sum(axis=1, keepdims=True)
    return min(shares, counted, key=lambda one: one.var(axis=0).sum())


@dataclass(frozen=True, eq=False)
class BlockTable:
    """As `nuisance.blocks` does in memory, it stands in for a term for each block."""

    #: In order.
    keys: Floats
    people: Floats
    #: Blocks x terms: the mean of the treatment's terms. And whether the block has every treatment.
    shares: Floats
    compared: Bools
    #: What each block adds to ``adjust``, and those columns' names.
    columns: Floats
    names: tuple[str, ...]
    #: How many people, or clusters that were assigned whole, the typical block has.
    members: float
    #: Whether the shares are the propensity, as the covariates do no better within blocks.
    randomized: bool = False

    @classmethod
    def of(cls, partitions: Partitions, needs: Needs, roles: Roles, members: float) -> BlockTable:
        """``members`` is the typical block's if the blocks are the units, and else infinite."""
        totals = partitions.total(partial(_totals, needs, roles)).table.sort_index()
        people, mass, known, outcome, squares = totals.to_numpy()[:, :5].T
        shares, counted = np.hsplit(totals.to_numpy()[:, 5:], 2)
        shares, counted = shares / mass[:, None], counted / people[:, None]
        # Blocks that lie within clusters may be small without being the independent units.
        members = min(members, float(np.median(people)))
        small = members < LARGE_BLOCK
        # Beside a member's covariates, a small block's weighted share would give away its arm.
        shown = counted if small else shares
        if small:
            shares = _steadier(shares, counted, mass, people, bool(roles.treatment.arms))
        if roles.treatment.arms:
            chances = np.column_stack([1 - shown.sum(axis=1), shown])
            compared = (chances.min(axis=1) > 1e-9) | (roles.propensity is not None)
            treatments = np.log(np.maximum(chances[:, 1:], 1e-3) / np.maximum(chances[:, :1], 1e-3))
        else:
            compared, treatments = squares / mass - shares[:, 0] ** 2 > 1e-12, shown[:, :1]
        columns = {f"{_TREATMENT} {k + 1}": one for k, one in enumerate(treatments.T)}
        if not small:
            # A small block's mean outcome would give away its members' own.
            columns["block's outcome"] = np.where(
                known > 0, outcome / np.maximum(known, 1e-300), outcome.sum() / known.sum()
            )
            columns["block's missingness"] = 1 - known / mass
        kept = (
            {name: one for name, one in columns.items() if np.ptp(one[compared]) > 1e-9}
            if compared.any()
            else {}
        )
        values = np.array(list(kept.values())).reshape(len(kept), len(mass)).T
        return cls(totals.index.to_numpy(), people, shares, compared, values, tuple(kept), members)

    def places(self, keys: Any) -> Ints:
        return places_among(self.keys, np.asarray(keys, float))

    def extended(self, sample: Sample, places: Ints) -> Sample:
        sample = replace(sample, adjust=np.hstack([sample.adjust, self.columns[places]]))
        if "propensity" in sample.working:
            # The user's own model of the treatment compares within blocks too.
            own = self.columns[places, : sum(name.startswith(_TREATMENT) for name in self.names)]
            model = np.hstack([sample.working["propensity"], own])
            sample = replace(sample, working={**sample.working, "propensity": model})
        if not self.randomized:
            return sample
        shares = self.shares[places]
        return replace(sample, propensity=np.column_stack([1 - shares.sum(axis=1), shares]))

    def attached(self, design: Design, seed: int) -> tuple[BlockTable, Design]:
        """The sample's design, with the blocks' columns and without those that lack a treatment."""
        lacking, notes = ~self.compared, design.notes
        if lacking.any():
            note = (
                f"{lacking.sum()} of the {len(lacking)} blocks lack a treatment, which costs "
                f"{self.people[lacking].sum():.0f} of {self.people.sum():.0f} rows."
            )
            if self.people[lacking].sum() > 0.9 * self.people.sum():
                raise DataError(f"{note} If whole blocks were assigned, pass them as cluster=.")
            # No default could compare the treatments within such a block.
            if self.people[lacking].sum() > FEW_UNMATCHED * self.people.sum():
                warn(note)
            notes = (*notes, note)
        design = design.take(self.compared[self.places(design.data[KEY])][design.places])
        places, table = self.places(design.data[KEY])[design.places], self
        sample = self.extended(design.sample, places)
        if design.arms and sample.propensity is None:
            learners, shares = Learners(sample, seed), self.shares[places]
            modelled = learners.classify("propensity", sample.assigned, len(design.arms)).held_out
            chances = np.column_stack([1 - shares.sum(axis=1), shares])
            gains = np.log(np.maximum(modelled, 1e-6) / chances)[
                np.arange(len(sample)), sample.assigned
            ]
            table = replace(
                self, randomized=bool(linalg.mean(gains, sample.weights) <= 3 / len(sample))
            )
        roles = replace(design.roles, block_columns=self.names)
        return table, replace(
            design, roles=roles, sample=table.extended(design.sample, places), notes=notes
        )
