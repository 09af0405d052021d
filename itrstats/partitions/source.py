"""A Dask frame as a `Source`: its rows are scored where they lie, as often as is needed."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats.errors import DataError
from itrstats.formula.frame import empty_like
from itrstats.models.base import EffectModel
from itrstats.nuisance.study import Study
from itrstats.partitions.centres import Centres, SpreadBlocks
from itrstats.partitions.passes import Partitions, chunks, merged
from itrstats.partitions.pooling import Sums
from itrstats.partitions.sampling import Drawn, Recognizer, RowSampler
from itrstats.partitions.scoring import Scorer
from itrstats.partitions.survey import Survey
from itrstats.scores.crossfit import CrossFit
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.source import UNSEEN, Centring, Grouped, Part, Query, Reader, Source
from itrstats.scores.totals import combined, summands

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])
_MOST_SEEN = 0.9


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
    means: list[Floats],
    labels: pd.Index,
    frame: pd.DataFrame,
    rows: Ints,
) -> pd.DataFrame:
    values, start = np.full((len(frame), len(labels)), np.nan), 0
    for chunk in chunks(
        frame, rows if scorer.needs.cluster or not len(rows) else recognize(frame, rows)
    ):
        if (part := scorer(*chunk)) is not None:
            columns = [one for one, _ in summands(part.scores)]
            values[start + part.data[1]] = combined(columns, means, matrix)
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
    kinds, in_memory = ("dask",), False

    def __init__(
        self,
        frame: Any,
        partitions: Partitions,
        sampler: RowSampler,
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

    @cached_property
    def _spread(self) -> SpreadBlocks | None:
        table = self._scorer.blocks
        return None if table is None else SpreadBlocks.of(table)

    @property
    def cuts_blocks(self) -> bool:
        return self._spread is not None

    def centrings(
        self, readers: Mapping[Hashable, Reader], columns: Sequence[str] = ()
    ) -> list[Centring]:
        if (spread := self._spread) is None:
            return super().centrings(readers)
        queries = [spread.query(key, read, columns) for key, read in readers.items()]
        self.prefetch(queries)
        return [Centres.of(spread, self.total(one)) for one in queries]

    def facts(self) -> list[tuple[str, str]]:
        return [("Models learned on", f"{len(self.study.sample)} rows")]

    def standing_for_all(
        self, study: Study | None = None, scores: Evaluation | None = None
    ) -> Source:
        return self

    def require_unseen_units(self, option: str) -> None:
        if self.training_share > _MOST_SEEN:
            raise DataError(
                f"With a large Dask frame, {option} needs clusters that its model never saw. "
                "Name a column."
            )

    def predictions_by_fold(self) -> list[tuple[Floats, Floats]]:
        sample = self.study.sample
        return [
            *super().predictions_by_fold(),
            (self.cross.model.effects(sample.x), sample.weights),
        ]

    def refined(self, cross: CrossFit, corrections: Sequence[EffectModel]) -> PartitionedSource:
        """With these added to the predictions of each fold of the pools."""
        scorer = replace(self._scorer, corrections=tuple(corrections))
        partitions, drawn = self._readings[frozenset()]
        return PartitionedSource(self.frame, partitions, self._sampler, drawn, cross, scorer)

    def lazy_scores(self, matrix: Floats, labels: pd.Index) -> Any:
        """Each row's `Evaluation.outcomes`, as a Dask frame."""
        # Only a ratio's scores depend on the means of all the rows.
        parts = summands(self.evaluation) if self._scorer.exposures else []
        means = [self.evaluation.shares()[:, 0] @ one for one, _ in parts]
        read = partial(_scores, self._scorer, self._recognize, matrix, means, labels)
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


def on_partitions(other: Callable[..., Any]) -> Callable[[F], F]:
    """Call ``other`` instead, if the first argument, or its ``source``, is a Dask frame."""

    def decorate(function: F) -> F:
        @wraps(function)
        def chosen(rows: Any, *arguments: Any, **options: Any) -> Any:
            source = rows if isinstance(rows, Source) else rows.source
            own = other if isinstance(source, PartitionedSource) else function
            return own(rows, *arguments, **options)

        return cast(F, chosen)

    return decorate
