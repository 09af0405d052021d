"""Where an `Evaluation` comes from: rows in memory, or the partitions of a Dask frame.

An estimator never loops over partitions. Its `Query` says what it needs of any `Part` of the rows,
and a `Source` returns the total over all parts, or the evaluation by group that stands for them.
Rows in memory are a single part.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.learners.base import splits
from itrstats.nuisance.study import Study
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.score_tests import Residuals, ScoreSums
from itrstats.scores.within import Within

#: The fold of a row whose unit no model was learned on. As an index, it is the last.
UNSEEN = -1


class Part(Protocol):
    """Some rows, each with the values of models that did not see it."""

    @property
    def study(self) -> Study: ...
    @property
    def scores(self) -> Evaluation: ...
    @property
    def residuals(self) -> Residuals: ...
    @property
    def folds(self) -> Ints: ...
    @property
    def effects(self) -> Floats:
        """The predictions of each row's fold, and for an `UNSEEN` row those of the fit itself."""

    @property
    def data(self) -> tuple[pd.DataFrame, Ints]:
        """The user's columns, and where these rows are among them."""


@dataclass(frozen=True, eq=False)
class Query:
    """What an estimator needs of every `Part`. Queries with equal keys have one answer."""

    key: Hashable
    #: For `Source.total`, it gives arrays, or tuples and lists of them. For `Source.grouped`, it
    #: gives each row's group (None if there is one), and then any values to be carried along.
    read: Callable[[Part], Any]
    #: For `Source.grouped`, the number of groups.
    groups: int | None = None
    #: The user's columns that it reads.
    columns: Sequence[str] = ()


EVERYONE = Query("everyone", lambda part: (None,), 1)


class Grouped(NamedTuple):
    """An evaluation with each row's group, and the values that its query carried along."""

    scores: Evaluation
    codes: Ints
    carried: tuple[Floats, ...]

    def group_means(self, values: Floats) -> Floats:
        """For each row, its group's mean over all pools and arms, which says nothing of either."""
        weights = self.scores.weights
        totals = np.zeros((self.codes.max() + 1, *values.shape[1:]))
        np.add.at(totals, self.codes, (values.T * weights).T)
        return (totals[self.codes].T / np.bincount(self.codes, weights)[self.codes]).T


@dataclass(frozen=True, eq=False)
class Range:
    """Least and greatest values, which add up over parts as sums do."""

    low: Floats
    high: Floats

    def __add__(self, other: Range) -> Range:
        return Range(np.fmin(self.low, other.low), np.fmax(self.high, other.high))


#: A part's columns, and how much each row counts: 0 or False where they are not known.
Reader = Callable[[Part], tuple[Floats, Floats | Bools]]


class Centring:
    """How some columns are compared `Within` blocks. Here a part holds its blocks whole."""

    @property
    def extra_pools(self) -> int:
        """How many pools its `sums` may have, if the sample in memory does not show that."""
        return 0

    def departures(self, part: Part, columns: Floats) -> Floats:
        """For columns whose mean over the study is zero."""
        return Within.of(part.study.sample).departures(columns)

    def centred(self, part: Part, columns: Floats, known: Bools) -> Floats:
        return Within.of(part.study.sample).centred(columns, known)

    def sums(self, part: Part, columns: Floats, counts: Floats, fixed: bool) -> ScoreSums:
        """For the test of one variable, in which each row ``counts`` so much."""
        within, residuals, known = Within.of(part.study.sample), part.residuals, counts > 0
        sample = within.judged(columns * known[:, None], fixed, known)
        if sample is not within.sample:
            residuals = residuals.in_units_of(sample)
        return residuals.sums(within.variable(columns, counts) * counts[:, None])


@dataclass(frozen=True, eq=False)
class Source:
    """The rows that the models were learned on, which are their own `Part`.

    Only what is asked of them is fitted.
    """

    fit_folds: Callable[[], CrossFit] | None = None
    known_study: Study | None = None
    read_data: Callable[[], tuple[pd.DataFrame, Ints]] | None = None
    #: In place of the cross-fit's.
    known_scores: Evaluation | None = None
    #: Whether its `residuals` are averaged over many splits into folds.
    steady: bool = False

    #: Its columns in the table of support.
    kinds: ClassVar[tuple[str, ...]] = ()
    #: Whether all the rows are at hand, to calibrate their weights or to refit models.
    in_memory: ClassVar[bool] = True

    @property
    def cuts_blocks(self) -> bool:
        """Whether there are large blocks that no part holds whole."""
        return False

    def centrings(
        self, readers: Mapping[Hashable, Reader], columns: Sequence[str] = ()
    ) -> list[Centring]:
        """One for each reader, whose key is as a `Query`'s. It may cost a reading."""
        return [Centring() for _ in readers]

    def facts(self) -> list[tuple[str, str]]:
        """Its lines in a summary."""
        return []

    def standing_for_all(
        self, study: Study | None = None, scores: Evaluation | None = None
    ) -> Source:
        """With another study or other scores of the same rows, if those are all the rows."""
        return replace(self, known_study=study, known_scores=scores)

    def require_unseen_units(self, option: str) -> None:
        """Refuse a model without refits, if there are no held-out values to stand in for it."""

    def predictions_by_fold(self) -> list[tuple[Floats, Floats]]:
        """For each fold that rows can have: its predictions of some rows, with their weights."""
        weights = self.cross.study.sample.weights
        return [(self.effects[rows], weights[rows]) for _, rows in splits(self.folds)]

    @property
    def cross(self) -> CrossFit:
        assert self.fit_folds is not None
        return self.fit_folds()

    @property
    def study(self) -> Study:
        return self.known_study or self.scores.study

    @property
    def scores(self) -> Evaluation:
        return self.known_scores or self.cross.scores

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.study, self.steady)

    @property
    def folds(self) -> Ints:
        return self.cross.folds

    @property
    def effects(self) -> Floats:
        return self.cross.effects

    @property
    def data(self) -> tuple[pd.DataFrame, Ints]:
        assert self.read_data is not None
        return self.read_data()

    @property
    def header(self) -> pd.DataFrame:
        """It has all the user's columns, and may have no rows."""
        return self.data[0]

    @property
    def training_share(self) -> float:
        """The share of all the rows whose units helped to learn the models."""
        return 1.0

    @property
    def reused_share(self) -> float:
        """The share that helped to make other rows' predictions, in any way."""
        return 1.0

    @property
    def evaluation(self) -> Evaluation:
        """Of all the rows."""
        return self.grouped(EVERYONE).scores

    def total(self, query: Query) -> Any:
        return query.read(self)

    def grouped(self, query: Query) -> Grouped:
        codes, *carried = query.read(self)
        codes = np.zeros(len(self.scores.residual), np.intp) if codes is None else codes
        return Grouped(self.scores, codes, tuple(carried))

    def prefetch(self, queries: Iterable[Query]) -> None:
        """Answer these in one reading of the partitions. In memory, they are not even looked at."""

    def preview(self, columns: Sequence[str]) -> tuple[pd.DataFrame, Ints, Floats]:
        """As `Part.data`, with weights: rows that show these columns' levels, ends and spread."""
        return *self.data, self.study.sample.weights
