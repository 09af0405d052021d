"""From a formula and a large Dask frame to an analysis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.limits import MOST_PEOPLE, check_size
from itrstats.design import Design
from itrstats.design.allocation import counted_allocation_notes
from itrstats.design.cautions import lost_class_notes
from itrstats.design.locating import locate_roles
from itrstats.design.options import locate_sources, read_units
from itrstats.design.plan import Plan, read_ends, terms_text
from itrstats.design.rows import ONLY_DECISION, account_for_rows
from itrstats.design.strata import find_strata, strata_of, strata_sources, without_block_terms
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import queries
from itrstats.fitted.cache import Cache
from itrstats.fitted.fitting import Fitter
from itrstats.fitted.requirements import COLLECT
from itrstats.formula.encoding import columns_of
from itrstats.formula.expressions import marked_column
from itrstats.formula.frame import (
    OptionColumn,
    Table,
    as_frame,
    empty_like,
    is_large,
    most_collected,
)
from itrstats.options import Shared, Trait, options_with, split_options
from itrstats.partitions.blocks import KEY, BlockTable, with_key
from itrstats.partitions.passes import Partitions
from itrstats.partitions.refining import Refinement, plus
from itrstats.partitions.sampling import Drawn, RowSampler
from itrstats.partitions.scoring import Scorer
from itrstats.partitions.source import PartitionedSource
from itrstats.partitions.survey import Needs, Survey
from itrstats.scores.source import EVERYONE, Query

_EVENTS = Query(
    "events", lambda part: float(np.nansum(part.study.sample.recorded * part.study.sample.people))
)


#: Beside a smaller sample than this share, the other rows nearly always have something to add.
_SMALL_SAMPLE = 0.2


def _needs(
    formula: str, header: pd.DataFrame, shared: Shared, namespace: Mapping[str, Any]
) -> Needs:
    for option in ("selection", "outcome"):
        if getattr(shared, option) is not None:
            raise DataError(f"{option}= cannot be used with a large Dask frame. {COLLECT}")
    given = shared.propensity
    for option, values in (
        *((name, getattr(shared, name)) for name in options_with(Trait.COLUMN)),
        *(
            ("propensity", one)
            for one in (given.values() if isinstance(given, Mapping) else [given])
        ),
    ):
        if (
            hasattr(values, "__len__")
            and not isinstance(values, str)
            and not (option == "strata" and isinstance(values, list | tuple))
            and not hasattr(values, "fit")
        ):
            raise DataError(
                f"With a large Dask frame, {option} cannot be given as values. Put them in a "
                "column, and pass its name."
            )
    found = locate_roles(formula, header, shared, namespace)
    plan = found.plan
    ends, treatment = columns_of([plan.outcome, plan.treatment]), plan.treatment
    return Needs(
        columns=tuple(dict.fromkeys([*found.names, *found.supplied.taken])),
        optional=found.optional,
        counted=found.names,
        labels=columns_of(factor for factor in plan.factors if factor.categorical),
        ends=ends,
        arm=treatment.columns[0] if treatment.code is None else marked_column(treatment),
        weights=found.supplied.sources.get("weights"),
        cluster=found.supplied.sources["cluster"].name
        if "cluster" in found.supplied.sources
        else None,
        seed=int(shared.seed),
        frequency=found.supplied.sources.get("frequency"),
    )


def _weighted(drawn: Drawn, needs: Needs, shared: Shared) -> tuple[pd.DataFrame, Shared]:
    """The sample with weights that make it stand for all the rows."""
    if needs.weights is not None:
        name = needs.weights.name
        return drawn.frame.assign(**{name: drawn.frame[name] * drawn.weights}), shared
    return drawn.frame, replace(shared, weights=drawn.weights if np.ptp(drawn.weights) else None)


def _without_block_terms(
    shared: Shared, plan: Plan, table: Table, strata: Sequence[OptionColumn]
) -> Shared:
    """The sample's design is not told of the strata, so their terms leave ``adjust`` here."""
    kept = without_block_terms(plan, table, strata).adjust
    gone = [
        ":".join(f"`{one.name}`" if one.name in one.columns else one.name for one in term)
        for term in plan.adjust
        if term not in kept
    ]
    if not gone or shared.adjust is None:
        return shared
    return replace(shared, adjust=" - ".join([terms_text("adjust", shared.adjust), *gone]))


def _fit_large(
    formula: str,
    whole_frame: Any,
    method: str,
    namespace: Mapping[str, Any],
    options: Mapping[str, Any],
    found: Sequence[OptionColumn] = (),
) -> Analysis:
    """``found`` are the columns of a factor that an earlier sample showed to be blocks."""
    data, (shared, own) = whole_frame, split_options(options)
    needs, small = _needs(formula, empty_like(data), shared, namespace), False
    plan = locate_roles(formula, empty_like(data), shared, namespace).plan
    located = locate_sources(vars(shared), empty_like(data), {})
    given = strata_of(located)
    located |= strata_sources([*given, *found])
    if strata := strata_of(located):
        data, typical, members = with_key(data, [one.name for one in strata], needs.cluster)
        small = bool(np.isfinite(typical))
        # The sample holds only part of most blocks, so they are summed over all the rows instead.
        shared = replace(shared, strata=None, cluster=KEY if small else shared.cluster)
        needs = replace(
            needs, columns=(*needs.columns, KEY), cluster=KEY if small else needs.cluster
        )
    partitions = Partitions(data, needs.columns)
    survey: Survey = partitions.total(partial(Survey.of, needs))
    dropped = survey.n_input - survey.n_weightless - survey.n_usable
    counts, notes = account_for_rows(
        survey.n_input,
        survey.n_weightless,
        survey.n_usable,
        dropped,
        survey.missing_counts,
        shared.missing,
    )
    outcome, meant = read_ends(formula, empty_like(data), namespace)[0], shared.missing == "drop"
    notes += (*lost_class_notes(survey.classes, dropped / survey.n_input, counts, outcome, meant),)
    sampler = RowSampler(needs, survey, most_collected())
    drawn = sampler.draw(partitions)
    table = needs.usable(drawn.frame)[0]
    if not found:
        clusters = read_units(table, located.get("cluster"))
        factor = find_strata(plan, table, clusters, given, shared.propensity is not None)
        if found := [one for one in factor if one not in given]:
            return _fit_large(formula, whole_frame, method, namespace, options, found)
    frame, weighted = _weighted(drawn, needs, _without_block_terms(shared, plan, table, strata))
    blocks: BlockTable | None = None

    def extend(design: Design) -> Design:
        nonlocal blocks
        # The sample's own weights say nothing of the other rows.
        sources = {
            k: one for k, one in design.roles.sources.items() if k != "weights" or needs.weights
        }
        design = replace(design, roles=replace(design.roles, sources=sources))
        if strata:
            blocks, design = BlockTable.of(partitions, needs, design.roles, typical).attached(
                design, shared.seed
            )
        return design

    fitter = Fitter(
        method, frame, namespace, whole=False, taken=(KEY, *(one.name for one in given))
    )
    whole, shape = fitter.design(formula, weighted, ONLY_DECISION, extend)
    whole = replace(
        whole,
        n_input=survey.n_input,
        n_dropped=dropped,
        missing_counts=counts,
        notes=(*notes, *whole.notes, *counted_allocation_notes(whole, survey.classes)),
    )
    analysis = fitter.single(whole, shape, shared, own)
    scorer = Scorer.of(analysis, whole, drawn, needs, survey.clusters, blocks)
    source = PartitionedSource(data, partitions, sampler, drawn, analysis.cross, scorer)
    analysis = _refined(replace(analysis, all_rows=source), source)
    analysis.source.prefetch([_EVENTS, EVERYONE, *queries(analysis)])
    analysis = _with_counts(analysis, survey, len(whole.sample))
    if not strata:
        return analysis
    if small:
        # The survey counted the blocks, since they are the independent units.
        analysis.cache.known["clusters"] = str(members)
    # Other rows have the user's strata and clusters, and not the column that stood in for them.
    roles = replace(analysis.roles, sources=located)
    return replace(analysis, design=replace(analysis.design, roles=roles))


def _refined(analysis: Analysis, source: PartitionedSource) -> Analysis:
    """Let all the rows improve a blend. If they have nothing to add, this reading is the last."""
    if not analysis.blended or analysis.lacks_overlap:
        return analysis
    cross, refinement = analysis.cross, Refinement.of(analysis.cross)
    if source.sampled_share > _SMALL_SAMPLE:
        source.prefetch([refinement.query, _EVENTS, EVERYONE, *queries(analysis)])
    if (corrections := refinement.corrections(source.total(refinement.query))) is None:
        return analysis
    added = corrections.pop()
    cross = replace(
        cross,
        model=plus(cross.model, added),
        models=tuple(plus(one, added) for one in cross.models),
        effects=cross.effects + added.effects(analysis.sample.x),
    )
    fit = (
        replace(analysis.fit, blend=cross.model)
        if analysis.fit.blend
        else replace(analysis.fit, model=cross.model)
    )
    return replace(
        analysis,
        fit=fit,
        cache=Cache({"cross_fit": cross}),
        all_rows=source.refined(cross, corrections),
    )


def _with_counts(analysis: Analysis, survey: Survey, sampled: int) -> Analysis:
    compared, trimmed = (
        round(analysis.evaluation.counts.sum()),
        analysis.settings.trim is not None,
    )
    check_size(
        compared, MOST_PEOPLE, "people in the frequency", "For sampling weights use weights=."
    )
    analysis.cache.known["nobs"] = (
        compared if trimmed or analysis.roles.frequency else survey.n_usable
    )
    analysis.cache.known["events"] = analysis.source.total(_EVENTS)
    if (clusters := survey.clusters) is not None:
        count = (
            f"{clusters.count:.0f}"
            if clusters.exact
            else f"about {float(f'{clusters.count:.2g}'):.0f}"
        )
        analysis.cache.known["clusters"] = count
    own = "" if analysis.projects else "coefficients, the "
    improved = (
        f"The {own}predictions, the rule and any count in the other notes come from that sample, "
        "and have its precision."
    )
    if analysis.source.reused_share == 1:
        improved = (
            "The blend's weights, lines and curves were then refitted to every row's score. The "
            f"{own}predictions' intervals and any count in the other notes are the sample's."
        )
    note = (
        f"The models were learned on a random sample of {sampled} rows. {improved} The averages, "
        f"tests, band and value use all {compared} rows"
        + (" that can be compared." if compared < survey.n_usable else ".")
    )
    design = replace(analysis.design, notes=(note, *analysis.design.notes))
    return replace(analysis, design=design)


@dataclass(frozen=True, eq=False)
class GivenRows:
    """The user's rows, wherever they lie."""

    #: All of them; or, of a ``large`` Dask frame, only the columns.
    frame: pd.DataFrame
    large: Any = None

    @classmethod
    def of(cls, data: Any) -> GivenRows:
        return cls(empty_like(data), data) if is_large(data) else cls(as_frame(data))

    @property
    def kinds(self) -> tuple[str, ...]:
        return () if self.large is None else PartitionedSource.kinds

    def fit(
        self, formula: str, method: str, namespace: Mapping[str, Any], options: Mapping[str, Any]
    ) -> Analysis:
        if self.large is None:
            return Fitter(method, self.frame, namespace).decision(formula, options)
        return _fit_large(formula, self.large, method, namespace, options)
