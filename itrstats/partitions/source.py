"""A Dask frame as a `Source`: its rows are scored where they lie, as often as is needed."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats.formula.frame import empty_like
from itrstats.inference.crossfit import CrossFit
from itrstats.inference.source import UNSEEN, Grouped, Part, Query, Source
from itrstats.models.base import EffectModel
from itrstats.partitions.passes import Partitions, chunks, merged
from itrstats.partitions.pooling import Sums
from itrstats.partitions.sampling import Drawn, Recognizer, Sampler
from itrstats.partitions.scoring import Scorer
from itrstats.partitions.survey import Survey

T = TypeVar("T")


def _answer(
    scorer: Scorer, recognize: Recognizer, queries: list[Query], frame: pd.DataFrame, rows: Ints
) -> dict[Hashable, Any] | None:
    found = None
    rows = rows if scorer.needs.cluster else recognize(frame, rows)
    for chunk in chunks(frame, rows):
        if (part := scorer(*chunk)) is not None:
            sums = {
                one.key: Sums.of(one.read, one.groups, part) if one.groups else one.read(part)
                for one in queries
            }
            found = merged(found, sums)
    return found


def _scores(
    scorer: Scorer,
    recognize: Recognizer,
    matrix: Floats,
    labels: pd.Index,
    frame: pd.DataFrame,
    rows: Ints,
) -> pd.DataFrame:
    values, start = np.full((len(frame), len(labels)), np.nan), 0
    for chunk in chunks(
        frame, rows if scorer.needs.cluster or not len(rows) else recognize(frame, rows)
    ):
        if (part := scorer(*chunk)) is not None:
            values[start + part.data[1]] = part.scores.columns @ matrix.T
        start += len(chunk[0])
    return pd.DataFrame(values, frame.index, labels)


def _training_weight(part: Part) -> Floats:
    weights = part.study.sample.weights
    return np.array([weights @ (part.folds != UNSEEN), weights.sum()])


_TRAINING = Query("training", _training_weight)


def _same(value: T) -> T:
    """In place of a closure, which would not pickle."""
    return value


class PartitionedSource(Source):
    partitioned = True

    def __init__(
        self,
        frame: Any,
        partitions: Partitions,
        sampler: Sampler,
        drawn: Drawn,
        cross: CrossFit,
        scorer: Scorer,
    ) -> None:
        super().__init__(partial(_same, cross))
        self.frame, self._sampler, self._scorer = frame, sampler, scorer
        self._recognize = drawn.recognizer(sampler.needs)
        #: By the columns that are read beyond the fit's own.
        self._readings = {frozenset[str](): (partitions, drawn)}
        self._answers: dict[Hashable, Any] = {}

    @property
    def header(self) -> pd.DataFrame:
        return empty_like(self.frame)

    @property
    def training_share(self) -> float:
        training, whole = self.total(_TRAINING)
        return float(training / whole)

    @property
    def sampled_share(self) -> float:
        return self._sampler.chance

    @property
    def reused_share(self) -> float:
        return 1.0 if self._scorer.corrections else self.training_share

    def refined(self, cross: CrossFit, corrections: Sequence[EffectModel]) -> PartitionedSource:
        """With these added to the predictions of each fold of the pools."""
        scorer = replace(self._scorer, corrections=tuple(corrections))
        partitions, drawn = self._readings[frozenset()]
        return PartitionedSource(self.frame, partitions, self._sampler, drawn, cross, scorer)

    def lazy_scores(self, matrix: Floats, labels: pd.Index) -> Any:
        """Each row's ``scores.columns @ matrix.T``, as a Dask frame."""
        read = partial(_scores, self._scorer, self._recognize, matrix, labels)
        return self._readings[frozenset()][0].mapped(
            read, pd.DataFrame(index=self.header.index, columns=labels, dtype=float)
        )

    def _reading(self, columns: Iterable[str]) -> tuple[Partitions, Drawn]:
        """One that has these columns."""
        needs = self._sampler.needs
        extra = frozenset(columns).difference(needs.counted)
        extra = next((known for known in self._readings if extra <= known), extra)
        if extra not in self._readings:
            added = tuple(sorted(extra.difference(needs.columns)))
            needs = replace(
                needs,
                columns=needs.columns + added,
                optional=needs.optional + added,
                counted=needs.counted + tuple(sorted(extra)),
            )
            partitions = Partitions(self.frame, needs.columns)
            survey = partitions.total(partial(Survey.of, needs))
            drawn = replace(self._sampler, needs=needs, survey=survey).draw(partitions)
            self._readings[extra] = partitions, drawn
        return self._readings[extra]

    def preview(self, columns: Sequence[str]) -> tuple[pd.DataFrame, Ints, Floats]:
        drawn, given = self._reading(columns)[1], self._sampler.needs.weights
        weights = drawn.weights * (1 if given is None else drawn.frame[given.name].to_numpy(float))
        return drawn.frame, np.arange(len(weights)), weights

    def prefetch(self, queries: Iterable[Query]) -> None:
        new = {one.key: one for one in (_TRAINING, *queries) if one.key not in self._answers}
        if new:
            partitions = self._reading(name for one in new.values() for name in one.columns)[0]
            answer = partial(_answer, self._scorer, self._recognize, list(new.values()))
            self._answers |= partitions.total(answer)

    def total(self, query: Query) -> Any:
        self.prefetch([query])
        return self._answers[query.key]

    def grouped(self, query: Query) -> Grouped:
        sums: Sums = self.total(query)
        return sums.grouped(self.study)
