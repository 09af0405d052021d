"""What a summary says."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.checks import check_level
from itrstats._utils.parallel import single_threaded
from itrstats.analysis import averages, diagnostics, extras, heterogeneity, parameters
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.band import EffectBand, band
from itrstats.analysis.bootstrap import BootstrapDraws
from itrstats.analysis.cache import USUAL_LEVEL, keyed
from itrstats.analysis.compliers import offer_table
from itrstats.analysis.document import Block, Document, Facts, Prose, Table
from itrstats.analysis.labels import number, text
from itrstats.analysis.tree import outline
from itrstats.errors import DataError
from itrstats.inference.diagnostics import misfit
from itrstats.learners.base import N_FOLDS
from itrstats.report.competing import about_competing, competing_table, competing_title
from itrstats.report.compliers import OFFER_TITLE, instrument_fact, instrument_notes
from itrstats.report.conclusion import Findings, conclusion
from itrstats.sample import Arms


def probability(value: float) -> str:
    return "" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _digits(row: pd.Series) -> int:
    """Enough to tell the interval's ends apart when the estimate dwarfs its error."""
    if not row["se"] > 0 or not abs(row["estimate"]) > row["se"]:
        return 4
    return int(np.clip(np.log10(abs(row["estimate"]) / row["se"]) + 2, 4, 8))


def estimate_block(title: str, table: pd.DataFrame, level: float) -> Table:
    tail = (1 - level) / 2
    rows = [
        [
            " ".join(map(text, label)) if isinstance(label, tuple) else text(label),
            *(
                number(row[name], 4 if name == "se" else _digits(row))
                for name in ("estimate", "se", "lower", "upper")
            ),
            probability(row["pvalue"]),
        ]
        for label, row in table.iterrows()
    ]
    return Table(title, ["estimate", "se", f"[{tail:.4g}", f"{1 - tail:.4g}]", "p"], rows)


def facts(analysis: Analysis) -> Facts:
    design, study, fit = analysis.design, analysis.study, analysis.fit
    sample, scores, everyone = study.sample, analysis.cross.scores, analysis.evaluation
    if isinstance(sample.treatment, Arms):
        counts = everyone.sizes(everyone.sample.taken, len(design.arms))
        arms = ", ".join(f"{text(a)} ({n})" for a, n in zip(design.arms, counts, strict=True))
        treatment = [("Arms (rows)", arms), ("Reference", text(design.arms[0]))]
    else:
        dose = sample.treatment
        treatment = [
            ("Doses", dose.description),
            ("Reference", f"{dose.reference:.4g}"),
        ]
    by_formula = "propensity" in sample.working and not study.propensity.constant
    formula = design.formula if len(design.formula) <= 300 else design.formula[:297] + "..."
    pairs = [
        ("Formula", formula),
        ("Outcome", design.outcome_name),
        *([("Event", _event(analysis))] if design.binary and not design.roles.survival else []),
        ("Treatment", design.treatment_name),
        *treatment,
        *([instrument_fact(analysis)] if design.roles.instrument else []),
        *([("Exposure", _exposure(analysis))] if design.roles.exposure else []),
        ("Goal", "maximize" if study.settings.sign > 0 else "minimize"),
        ("No. observations", str(analysis.nobs)),
        *([("Rows compared", f"{everyone.counts.sum():.0f}")] if analysis.with_gaps else []),
        *([("Models learned on", f"{len(sample)} rows")] if analysis.partitioned else []),
        ("Method", analysis.method),
        ("Propensity", "by formula" if by_formula else study.propensity.name),
        ("Baseline", scores.outcome_model),
        *_other_models(analysis),
        *fit.details.items(),
        *_members(analysis),
        *(
            [("Prognostic", shortlist(extras.prognostic(analysis)) or "none")]
            if fit.extras.prognostic is not None
            else []
        ),
        ("Converged", "yes" if fit.converged else "NO"),
    ]
    if design.adjust_columns:
        pairs.append(("Also adjusted for", shortlist(design.adjust_columns)))
    if design.weighted:
        pairs.append(("Weights", design.weights_name or "given"))
    if design.clustered:
        count = analysis.cache.get("clusters", lambda: linalg.count_units(sample.units))
        pairs.append(("Clusters", f"{count} ({design.cluster_name or 'given'})"))
    return Facts(pairs)


def _members(analysis: Analysis) -> list[tuple[str, str]]:
    if analysis.fit.extras.members is None or "Members" in analysis.fit.details:
        return []
    weights = extras.members(analysis)
    shown = weights[weights >= 0.005]
    return [("Blend", ", ".join(f"{name} {w:.2f}" for name, w in shown.items()))]


def _other_models(analysis: Analysis) -> list[tuple[str, str]]:
    gaps, repeats, pairs = analysis.sample.incomplete, analysis.cross.scores.repeats, []
    if gaps is not None and gaps.models:
        pairs.append(
            ("Missingness" if gaps.follow_up is None else "Censoring", "; ".join(gaps.models))
        )
    if analysis.study.propensity.balanced and not analysis.partitioned:
        pairs.append(("Inverse weights", "calibrated"))
    times = "" if repeats is None else f", {len(repeats)} times"
    return [*pairs, ("Cross-fitting", f"{N_FOLDS} folds{times}")]


def _event(analysis: Analysis) -> str:
    design = analysis.design
    count = analysis.cache.get("events", lambda: np.nansum(design.sample.recorded))
    label = 1 if design.roles.event is None else design.roles.event
    return f"{text(label)} ({count:.0f} rows)"


def _exposure(analysis: Analysis) -> str:
    sample, source = analysis.sample, analysis.roles.exposure
    assert source is not None and sample.exposure is not None
    events, time = np.nansum(sample.recorded * sample.exposure), sample.exposure @ sample.known
    return f"{source.name.rstrip('=')} ({round(events, 2):.10g} events in {number(float(time))})"


def shortlist(names: tuple[str, ...] | list[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def _imbalance(analysis: Analysis) -> list[str]:
    """Differences that weighting leaves, and that are too large to be chance."""
    if not analysis.naming.arms or analysis.study.lacks_overlap:
        return []
    balance = diagnostics.diagnostics(analysis).balance["after"].abs()
    counts = np.sort(np.bincount(analysis.sample.assigned))
    limit = max(0.25, 4 * np.sqrt(1 / counts[0] + 1 / counts[1]))
    names = list(dict.fromkeys(balance.index[balance > limit]))
    if not names:
        return []
    return [
        f"After weighting, the arms still differ in {shortlist(names)}, by up to "
        f"{balance.max():.2f} standard deviations. See diagnostics(), and try another propensity=."
    ]


def _misfit(analysis: Analysis) -> list[str]:
    contrasts = analysis.naming.contrasts()
    strayed = np.compress(misfit(analysis.cross, contrasts.matrix), contrasts.labels)
    if not len(strayed):
        return []
    return [
        f"The fitted effects do not average to the doubly robust effect ({shortlist(list(strayed))}"
        f"), so the model of {analysis.method} does not suit these data. Do not rely on params, "
        "predict() or recommend(); itr.compare() may find a method that does better."
    ]


def notes(analysis: Analysis) -> list[str]:
    said = [
        *analysis.design.notes,
        *analysis.study.cautions(),
        *analysis.fit.cautions,
        *_imbalance(analysis),
    ]
    if analysis.reason:
        said.append(f"method='auto' chose {analysis.method}: {analysis.reason}.")
    if analysis.roles.instrument:
        said += instrument_notes(analysis)
    elif not analysis.study.propensity.known:
        said.append("Effects are causal only if the covariates include every confounder.")
    if analysis.fit.extras.path is not None and analysis.modifiers:
        said.append("Intervals for the method's coefficients take its selection as given.")
    if not analysis.fit.converged:
        said.append("The fit did not converge: its estimates and standard errors are in doubt.")
    return said


def region_block(band: EffectBand) -> Table:
    show: Callable[[Any], str] = number if band.along.levels is None else str
    rows = [
        [row.contrast, show(row.start), show(row.end), row.verdict, f"{row.share:.1%}"]
        for row in band.regions.itertuples()
    ]
    along = band.along.label.lower()
    return Table(f"Regions of the {along}: {band.title}", ["from", "to", "verdict", "share"], rows)


def parameter_block(analysis: Analysis, level: float, bootstrap: BootstrapDraws | None) -> Table:
    title, table = (
        parameters.parameters(analysis).title,
        parameters.tidy(analysis, level, bootstrap),
    )
    if bootstrap is not None:
        title += f" (percentile intervals from {len(bootstrap.frame)} bootstrap draws)"
    unused = (table["estimate"] == 0) & ~(table["se"] > 0)
    if unused.any():
        title += f" (zeros not shown: {unused.sum()})"
    return estimate_block(title, table[~unused], level)


NO_OVERLAP = (
    "There is no overlap: the covariates all but decide the treatment. The fit rests on its model "
    "of the outcome alone. The average effect, the band, the test of heterogeneity and the rule's "
    "value need weighting, and cannot be had."
)


OTHER_POPULATIONS = (
    "Overlap is poor in the whole population, so the effect is also reported for those in whom the "
    "treatments can be compared. The overlap population counts most the people whose treatment was "
    "least predictable."
)


_BETTER_OVERLAP = "Average effect where the treatments overlap better"


def _other_populations(analysis: Analysis, level: float) -> pd.DataFrame | None:
    tables, targets = {}, ("overlap", "treated", "untreated")
    for target in targets:
        with suppress(DataError):
            tables[f"{target}:"] = averages.ate(analysis, level=level, target=target)
    return pd.concat(tables) if tables else None


def _rule_blocks(analysis: Analysis) -> list[Block]:
    if (root := analysis.fit.model.tree) is None:
        return []
    captions = [
        f"{analysis.naming.name} = {text(rule.recommend)}  ({rule.Index}, {rule.n} rows)"
        for rule in extras.rules(analysis).itertuples()
    ]
    title = "The method's tree, before blending" if analysis.blended else "Rule"
    return [Prose(title, outline(analysis.encoder, root, captions), True)]


def fit_blocks(
    analysis: Analysis, level: float, bootstrap: BootstrapDraws | None = None
) -> list[Block]:
    return [facts(analysis), *_rule_blocks(analysis), parameter_block(analysis, level, bootstrap)]


def interaction_block(analysis: Analysis, most: int = 6) -> Table:
    tests = heterogeneity.interactions(analysis).sort_values("pvalue", kind="stable")
    rows = [
        [text(name), probability(row["pvalue"]), probability(row["adjusted"])]
        for name, row in tests.head(most).iterrows()
    ]
    which = f" (the {most} strongest of {len(tests)})" if len(tests) > most else ""
    return Table(f"Tests of interaction with the treatment{which}", ["p", "adjusted"], rows)


def _structure(found: Findings, bootstrap: BootstrapDraws | None) -> tuple[list[Block], list[str]]:
    """What the method found and the band along it, if there is anything to find; and notes."""
    analysis, level = found.analysis, found.level
    table = parameter_block(analysis, level, bootstrap)
    if not found.uniform:
        regions = region_block(band(analysis, level))
        blocks = [interaction_block(analysis), *_rule_blocks(analysis), table, regions]
        weight = 1 if analysis.fit.blend is None else extras.members(analysis)[analysis.method]
        if weight >= 0.5:
            return blocks, []
        return blocks, [
            f"The coefficients are those of {analysis.method}, which has {weight:.0%} of the "
            "blend's weight, so they need not describe the predictions or the rule."
        ]
    if analysis.blended and bootstrap is None:
        return [], [
            "With no evidence of heterogeneity, the model's coefficients are not shown, since "
            "they may describe only noise."
        ]
    if analysis.dimension and bootstrap is None:
        # An index that does not exist has no coefficients for intervals to cover.
        table = Table(table.title, table.header[:1], [row[:2] for row in table.rows])
    title = f"{table.title}. Not a finding: there is no evidence of heterogeneity"
    return [*_rule_blocks(analysis), replace(table, title=title)], []


def _whom(analysis: Analysis) -> str:
    return " among compliers" if analysis.roles.instrument else ""


def _average_blocks(found: Findings) -> list[Block]:
    analysis, level = found.analysis, found.level
    title = f"Average effect{_whom(analysis)} (doubly robust)"
    blocks: list[Block] = [estimate_block(title, found.ate, level)]
    if analysis.roles.instrument:
        blocks.append(estimate_block(OFFER_TITLE, offer_table(analysis, level), level))
    if analysis.roles.exposure:
        # An arm without events has no ratio, and its difference is shown.
        with suppress(DataError):
            blocks.append(estimate_block("Rate ratio", ratios(analysis, "ratio", level), level))
    return blocks


def ratios(analysis: Analysis, scale: str, level: float = 0.95) -> pd.DataFrame:
    """Labelled as quotients, since beside them 'B - A' is a subtraction."""
    contrasts = analysis.naming.contrasts()
    labels = [f"{text(choice)} / {text(contrasts.reference)}" for choice in contrasts.choices]
    return averages.ate(analysis, scale, level).set_axis(labels)


def value_block(value: pd.DataFrame, level: float, whom: str = "") -> Table:
    # Only the gain is a comparison, so only its p-value means anything.
    shown = value.assign(pvalue=value["pvalue"].where(value.index == "gain"))
    if not value.loc["gain", "se"] > 0 and value.loc["gain", "estimate"] == 0:
        # The rule is one of the listed policies.
        shown = shown.drop("gain")
    return estimate_block(f"Mean outcome{whom} under each policy (cross-fitted)", shown, level)


def document(
    analysis: Analysis, level: float = USUAL_LEVEL, bootstrap: BootstrapDraws | None = None
) -> Document:
    check_level(level)
    key, compute = (
        keyed("summary", (level,), (USUAL_LEVEL,)),
        partial(_document, analysis, level, bootstrap),
    )
    with single_threaded():
        return analysis.cache.get(key, compute, bootstrap is None)


def _document(analysis: Analysis, level: float, bootstrap: BootstrapDraws | None) -> Document:
    said, others = notes(analysis), None
    if analysis.study.poor_overlap and not analysis.roles.instrument:
        others = _other_populations(analysis, level)
    populations = [] if others is None else [estimate_block(_BETTER_OVERLAP, others, level)]
    if analysis.study.lacks_overlap:
        opening, blocks = [NO_OVERLAP], [*fit_blocks(analysis, level, bootstrap), *populations]
    else:
        found = Findings.of(analysis, level)
        structure, remarks = _structure(found, bootstrap)
        opening, said = conclusion(found), [*said, *_misfit(analysis), *remarks]
        causes = competing_table(analysis, level)
        opening += about_competing(analysis, causes, level)
        blocks = [
            facts(analysis),
            *_average_blocks(found),
            *([] if causes is None else [estimate_block(competing_title(analysis), causes, level)]),
            *populations,
            *structure,
            value_block(found.value, level, _whom(analysis)),
        ]
    if populations:
        opening.append(OTHER_POPULATIONS)
    if said:
        blocks.append(Prose("Notes", said))
    return Document(title(analysis), [Prose("Conclusion", opening), *blocks])


def title(analysis: Analysis) -> str:
    return analysis.estimator.title + (", blended" if analysis.fit.blend else "")
