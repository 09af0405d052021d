"""A study as arrays, with all that is needed to put the user's labels back."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.design.frequency import deal_people, read_counts
from itrstats.design.instrument import Instrument
from itrstats.design.options import (
    KnownPropensity,
    OptionColumn,
    check_weights,
    option_sources,
    read_units,
)
from itrstats.design.order import Key
from itrstats.design.rows import Selection
from itrstats.design.strata import independent_units, nested_clusters, read_blocks, strata_of
from itrstats.design.treatment import TreatmentCoding
from itrstats.errors import DataError
from itrstats.formula.encoding import Encoder, columns_of
from itrstats.formula.expressions import Expression
from itrstats.formula.factors import check_other_rows
from itrstats.formula.frame import Table, listing, read_frame
from itrstats.options import Trait, options_with
from itrstats.outcomes.base import Observed, Outcome, absent_outcomes
from itrstats.sample import Sample, Uptake
from itrstats.sample.blocks import totals_within
from itrstats.sample.cells import Cells
from itrstats.sample.sampling import SamplingDesign

#: Why a column is set aside yet still encoded: it stays in the sample as a constant.
GIVES_AWAY = "gives the treatment away"


@dataclass(frozen=True, eq=False)
class Roles:
    """How to read a study's columns as they were read at fit. It holds no rows."""

    formula: str
    outcome: Outcome
    treatment: TreatmentCoding
    covariates: Encoder
    adjust: Encoder
    working: Mapping[str, Encoder]
    #: By option, where its value for each row is. Only the options that were set are here.
    sources: Mapping[str, OptionColumn]
    propensity: KnownPropensity | None
    missing: str | None
    set_aside: Mapping[str, str]
    #: The columns whose missing values drop no row.
    optional: tuple[str, ...]
    instrument: Instrument | None = None
    #: The names of the columns that the blocks add to a sample's ``adjust``.
    block_columns: tuple[str, ...] = ()

    @property
    def assignment(self) -> TreatmentCoding:
        """What a sample's ``assigned`` holds: the instrument if there is one."""
        return self.treatment if self.instrument is None else self.instrument.coding

    @property
    def weights(self) -> OptionColumn | None:
        return self.sources.get("weights")

    @property
    def cluster(self) -> OptionColumn | None:
        return self.sources.get("cluster")

    @property
    def frequency(self) -> OptionColumn | None:
        return self.sources.get("frequency")

    @property
    def strata(self) -> list[OptionColumn]:
        return strata_of(self.sources)

    def people(self, table: Table) -> Floats:
        """How many people each row stands for."""
        return np.ones(len(table)) if self.frequency is None else read_counts(table, self.frequency)

    def for_columns(self, columns: Collection[Any]) -> Roles:
        """With a known propensity, the rows may lack their strata."""
        if lacking := [one.name for one in self.strata if one.name not in columns]:
            if self.propensity is None:
                raise DataError(
                    f"These rows lack their strata ({listing(lacking, show=str)}). Comparing "
                    "treatments across blocks is biased if the blocks differ both in whom they "
                    "treat and in their outcomes. Add them, or pass a known propensity=. If the "
                    "rows form one block, say so with a column of one value."
                )
            sources = {name: one for name, one in self.sources.items() if one not in self.strata}
            return replace(self, sources=sources)
        return self

    def sampling_methods(self) -> list[str]:
        """Sentences for a paper's methods."""
        said = ["All estimates use the sampling weights."] if self.weights else []
        if self.strata:
            said.append(
                "Treatments were compared within strata: the propensity score reproduced each "
                "stratum's shares of the arms, and the outcome models included its level."
            )
        if self.cluster:
            said.append("Folds and standard errors allow for the clustering of rows.")
        return said

    def role_of(self, name: Any) -> str | None:
        """Whether this column is the outcome or the treatment itself."""
        if self.outcome.is_column(name):
            return "outcome"
        return "treatment" if self.treatment.expression.columns == (name,) else None

    def adjust_columns(self, count: int) -> tuple[str, ...]:
        """The names of a sample's ``adjust``, which may end in a known propensity."""
        named = (*self.adjust.columns, *self.block_columns)
        extra = count - len(named)
        numbers = [""] if extra == 1 else [f" {number + 1}" for number in range(extra)]
        return (*named, *(f"known propensity{number}" for number in numbers))

    def read(self, usable: Table, units: Ints) -> Sample:
        """Any few of the study's own rows, as they come, with no check of them as a whole."""
        count = len(next(iter(usable.columns.values())))
        table = Table(self.covariates.filling.apply(usable.columns, count), usable.rows)
        x, adjust, *working = self.matrices(table)
        (outcome, incomplete), assigned = (
            self.read_outcome(usable, table, False),
            self.assignment.read(table),
        )
        weights = np.ones(len(x)) if self.weights is None else check_weights(table, self.weights)
        cells = None
        if self.frequency is not None:
            people = self.people(table)
            cells = Cells(
                np.arange(len(x)), people, people if self.cluster is None else 1 + 0 * people
            )
        return Sample(
            outcome=outcome,
            x=x,
            groups=self.covariates.groups,
            adjust=adjust,
            assigned=assigned.astype(np.intp) if self.treatment.arms else assigned,
            treatment=self.treatment.kind,
            weights=weights if cells is None else weights * cells.people,
            units=units,
            propensity=self.propensity.read(table, self.assignment) if self.propensity else None,
            working=dict(zip(self.working, working, strict=True)),
            incomplete=incomplete,
            uptake=Uptake(self.treatment.read(table) * 1.0) if self.instrument else None,
            cells=cells,
        )

    @property
    def encoders(self) -> list[Encoder]:
        return [self.covariates, self.adjust, *self.working.values()]

    def read_outcome(self, unfilled: Table, table: Table, whole: bool = True) -> Observed:
        absent = absent_outcomes(self.outcome.expression, unfilled.columns, table.rows)
        for end in (self.outcome, self.treatment):
            check_other_rows(end.expression, end.memory, table.take(np.flatnonzero(~absent)))
        return self.outcome.read(table, absent) if whole else self.outcome.read_part(table, absent)

    def matrices(self, table: Table) -> list[Floats]:
        matrices = [encoder.matrix(table) for encoder in self.encoders]
        for encoder, matrix in zip(self.encoders, matrices, strict=True):
            matrix[:, [self.set_aside.get(name) == GIVES_AWAY for name in encoder.columns]] = 0
        return matrices


@dataclass(frozen=True, eq=False)
class Design:
    """The fitted rows as a ``Sample``, and their names."""

    roles: Roles
    #: The rows in canonical order.
    sample: Sample
    #: A private copy of the fitted rows, with all their columns as read, in the user's order.
    data: pd.DataFrame
    #: ``sample.outcome[position]`` is in the user's order, aligned with ``rows``.
    position: Ints
    #: The fitted rows' positions in the frame that was given, in the user's order.
    kept: Ints
    #: Which of that frame's rows were dropped, here or at a later decision.
    lost: Bools
    n_input: int
    #: The rows dropped for missing values; those of zero weight are not among them.
    n_dropped: int
    missing_counts: Mapping[str, int]
    #: Sentences for the summary about whatever was dropped or set aside.
    notes: tuple[str, ...]
    #: With a frequency: `places`, since a row of ``data`` may have several in the sample.
    pieces: Ints | None = None
    #: By arm, the rows that were given and dropped: see `count_flow`. A file keeps it as an answer.
    flow: pd.DataFrame | None = None

    @property
    def places(self) -> Ints:
        """For each row of the sample, its place in ``data``."""
        return np.argsort(self.position) if self.pieces is None else self.pieces

    def per_row(self, values: Floats) -> Floats:
        """From a value for each row of the sample to one for each row of ``data``."""
        if self.pieces is None:
            return values[self.position]
        shares = self.sample.people / totals_within(self.sample.people, self.pieces)
        return linalg.summing(self.pieces, len(self.position), shares) @ values

    @property
    def given_clusters(self) -> int | None:
        """How many the user's column holds, where strata may have joined them into fewer units."""
        cluster = self.roles.cluster
        if cluster and cluster.in_data and self.roles.strata:
            # There are more units than labels only if those are numbered within the strata.
            labels = int(self.data[cluster.name].nunique())
            return max(labels, linalg.count_units(self.sample.units))
        return None

    @property
    def counted_rows(self) -> int | None:
        """The number of rows, if each of them counts people."""
        return len(self.rows) if self.roles.frequency else None

    def sampling_facts(
        self, fitted: Design, clusters: Callable[[], int | str]
    ) -> list[tuple[str, str]]:
        """A summary's lines. ``fitted`` is the part of these rows that was fitted."""
        pairs, names = (
            [],
            ", ".join(one.name if one.in_data else "given" for one in self.roles.strata),
        )
        if (blocks := fitted.sample.blocks) is not None:
            pairs.append(("Strata", f"{len(np.unique(blocks.codes))} ({names})"))
        elif names:
            pairs.append(("Strata", names))
        if counts := self.roles.frequency:
            name = counts.name if counts.in_data else "given"
            pairs.append(("Frequency", f"{name} ({len(fitted.rows)} rows)"))
        if self.weighted:
            pairs.append(("Weights", self.weights_name or "given"))
        if self.clustered:
            pairs.append(("Clusters", f"{clusters()} ({self.cluster_name or 'given'})"))
        return pairs

    def noting(self, notes: Sequence[str]) -> Design:
        return replace(self, notes=(*self.notes, *notes))

    def take(self, chosen: Bools) -> Design:
        """The design of the sample's chosen rows, with the encoding learned from all."""
        sample = self.sample.take(np.flatnonzero(chosen))
        own, position, pieces = np.unique(
            self.places[chosen], return_index=True, return_inverse=True
        )
        return replace(
            self,
            sample=replace(sample, weights=sample.weights / sample.weights.mean()),
            data=self.data.iloc[own],
            position=position,
            kept=self.kept[own],
            pieces=None if self.pieces is None else pieces,
        )

    def fitted_part(self, values: Any) -> Any:
        """Values for every row of the frame that was given, cut to the fitted rows; else as is."""
        if np.ndim(values) != 1 or len(values) != self.n_input:
            return values
        if not isinstance(values, pd.Series):
            return np.asarray(values)[self.kept]
        part = values.iloc[self.kept]
        return part if part.index.equals(self.rows) else values

    @property
    def formula(self) -> str:
        return self.roles.formula

    @property
    def rows(self) -> pd.Index:
        return self.data.index

    @property
    def encoder(self) -> Encoder:
        return self.roles.covariates

    @property
    def outcome_name(self) -> str:
        return self.roles.outcome.name

    @property
    def treatment_name(self) -> str:
        return self.roles.treatment.name

    @property
    def arms(self) -> tuple[Any, ...]:
        return self.roles.treatment.arms

    @property
    def adjust_columns(self) -> tuple[str, ...]:
        return self.roles.adjust_columns(self.sample.adjust.shape[1])

    @property
    def set_aside(self) -> Mapping[str, str]:
        return self.roles.set_aside

    @property
    def weighted(self) -> bool:
        return self.roles.weights is not None

    @property
    def clustered(self) -> bool:
        return self.roles.cluster is not None

    @property
    def weights_name(self) -> str | None:
        return _column_name(self.roles.weights)

    @property
    def cluster_name(self) -> str | None:
        return _column_name(self.roles.cluster)


def _column_name(source: OptionColumn | None) -> str | None:
    return source.name if source is not None and source.in_data else None


def order_keys(
    table: Table,
    assigned: Floats,
    treatment: TreatmentCoding,
    factors: Sequence[Expression],
    named: Mapping[str, OptionColumn],
    propensity: KnownPropensity | None,
) -> Iterator[Key]:
    """All that tells rows apart, but for the outcome."""
    yield Key(assigned, bool(treatment.arms), 1)
    labels = {name for factor in factors if factor.categorical for name in factor.columns}
    for name in sorted(columns_of(factors)):
        yield Key(table[name], name in labels, 2)
    groups = [one for name, one in named.items() if name.split()[0] in options_with(Trait.GROUPS)]
    for source in option_sources(named, propensity):
        yield Key(table[source.name], any(source is one for one in groups), 3)


def _frozen(array: Any, dtype: type = np.float64) -> Floats:
    array = np.ascontiguousarray(array, dtype=dtype)
    array.flags.writeable = False
    return array


def _read_sampling(roles: Roles, table: Table, assigned: Floats) -> SamplingDesign:
    """Of a whole study, in canonical order."""
    weights = np.ones(len(table)) if roles.weights is None else check_weights(table, roles.weights)
    units, blocks = read_units(table, roles.cluster), None
    if (cells := deal_people(table, roles.frequency, roles.cluster is not None)) is not None:
        weights = weights * cells.people
    if roles.strata:
        units = nested_clusters(table, roles.cluster, roles.strata, units)
        blocks = read_blocks(table, roles.strata, assigned, units)
        units = independent_units(blocks, units, None if cells is None else cells.copies)
        cells = cells and replace(
            cells, copies=np.where(np.bincount(units)[units] > 1, 1.0, cells.copies)
        )
    weights, units = _frozen(weights / weights.mean()), _frozen(units, np.intp)
    return SamplingDesign(weights=weights, units=units, blocks=blocks, cells=cells)


def assemble(
    roles: Roles,
    frame: pd.DataFrame,
    selection: Selection,
    order: Ints,
    observed: Observed,
    assigned: Floats,
    matrices: Sequence[Floats],
    notes: Sequence[str] = (),
) -> Design:
    """Finish a design. ``matrices`` (x, adjust, working) alone are in canonical order already."""
    table, n = selection.table.take(order), len(order)
    (outcome, incomplete), coding, uptake = observed, roles.assignment, None
    if roles.instrument is not None:
        uptake, assigned = Uptake(_frozen(assigned[order])), coding.read(selection.table)
    assigned = assigned[order]
    sampling = _read_sampling(roles, table, assigned)
    known = None if roles.propensity is None else _frozen(roles.propensity.read(table, coding))
    x, adjust, *working = (_frozen(matrix) for matrix in matrices)
    sample = Sample(
        outcome=_frozen(outcome[order]),
        x=x,
        groups=_frozen(roles.covariates.groups, np.intp),
        adjust=adjust,
        assigned=_frozen(assigned, np.intp if roles.treatment.arms else np.float64),
        treatment=roles.treatment.kind,
        propensity=known,
        working=dict(zip(roles.working, working, strict=True)),
        incomplete=incomplete and incomplete.take(order),
        categorical=roles.covariates.categorical,
        uptake=uptake,
        **vars(sampling),
    )
    roles.outcome.check_arms(sample, coding.name, coding.arms)
    position = np.empty(n, np.intp)
    position[order] = np.arange(n)
    kept, pieces = selection.table.rows, None
    if roles.frequency is not None:
        kept, first, pieces = np.unique(kept, return_index=True, return_inverse=True)
        position, pieces = position[first], pieces[order]
    return Design(
        roles=roles,
        sample=sample,
        data=read_frame(frame if len(kept) == len(frame) else frame.take(kept)),
        position=_frozen(position, np.intp),
        kept=kept,
        pieces=pieces,
        lost=selection.lost,
        n_input=len(frame),
        n_dropped=selection.n_dropped,
        missing_counts=selection.missing_counts,
        notes=(*selection.notes, *notes),
    )
