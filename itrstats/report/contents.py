"""What a summary says."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial, singledispatch
from typing import Any

import pandas as pd

from itrstats._utils.checks import check_level
from itrstats._utils.parallel import single_threaded
from itrstats._utils.text import number, p_cell, text
from itrstats.answers.averages.ate import contrast_table, relative_effect
from itrstats.answers.band.effect_band import EffectBand
from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.findings import (
    Finding,
    Findings,
    other_populations,
)
from itrstats.answers.heterogeneity.dependence import dependence_ends, leading_contrast
from itrstats.answers.heterogeneity.importance import importance_shares
from itrstats.answers.heterogeneity.interactions import interactions, tests_of_variables
from itrstats.answers.parameters.bootstrap import Bootstrap, draws_of
from itrstats.answers.parameters.draws import BootstrapDraws
from itrstats.answers.parameters.extras import leaf_rules, members
from itrstats.answers.parameters.modifiers import MATERIAL, material
from itrstats.answers.parameters.tidy import has_own_index, parameter_estimates, parameter_table
from itrstats.answers.parameters.tree import outline
from itrstats.answers.survival.competing import other_causes
from itrstats.documents.document import Document, Passage, Prose, Tabular
from itrstats.documents.summary import Summary
from itrstats.documents.tables import estimate_passage
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.cache import USUAL_LEVEL, keyed
from itrstats.fitted.display import OWN_NAMES, DisplayNames
from itrstats.fitted.scales import scale_words
from itrstats.methods.ensemble import Ensemble
from itrstats.methods.ensemble.extrapolation import OUTCOME_MODELS
from itrstats.report.conclusion import averages, conclusion
from itrstats.report.facts import fact_passages, misfit_notes, note_passages
from itrstats.report.trials import between_passages, between_sentences
from itrstats.report.words import ENDS, Words, interval_cells


def region_passage(words: Words, band: EffectBand) -> Tabular:
    show: Callable[[Any], str] = (
        number if band.along.levels is None else partial(words.names.level, band.along.label)
    )
    regions, levels = list(band.regions.itertuples()), all(part.discrete for part in band.parts)
    ends = [[show(row.start), show(row.end)] for row in regions]
    if levels:
        ends = [[" to ".join(dict.fromkeys(pair))] for pair in ends]
    rows = [
        [r.contrast, *pair, r.verdict, f"{r.share:.1%}"]
        for r, pair in zip(regions, ends, strict=True)
    ]
    word = band.along.name in ("index", "effect", "everyone", "risk")
    axis = words.axis(band.along)
    title = f"Regions of {'the ' + axis[0].lower() + axis[1:] if word else axis}: {band.title}"
    return Tabular(
        title, [*(["at"] if levels else ["from", "to"]), "verdict", "share"], rows, "band"
    )


def dependence_passage(analysis: Analysis, most: int = 3) -> Tabular:
    """The variables that the predictions depend on most, and how."""
    shares, tests, rows = importance_shares(analysis), not analysis.lacks_overlap, []
    for name, share in shares[shares >= MATERIAL].head(most).items():
        cells = [
            f"{number(effect, 2)} at "
            f"{number(value, 3) if isinstance(value, float) else text(value)}"
            for value, effect in dependence_ends(analysis, str(name))
        ]
        cells += [p_cell(interactions(analysis)["adjusted"][name])] if tests else []
        rows.append([text(name), f"{share:.0%}", *cells])
    labels = analysis.naming.contrasts().labels
    of = f" ({labels[leading_contrast(analysis)]})" * (len(labels) > 1)
    header = ["importance", "effect from", "to", *["adjusted p"] * tests]
    return Tabular(f"What the predicted effect{of} depends on", header, rows, "model")


def risk_passage(words: Words, quarters: pd.DataFrame, level: float) -> Tabular:
    contrasts, relative = words.analysis.naming.contrasts(), words.analysis.roles.outcome.relative
    assert relative is not None
    several, arms = len(contrasts.labels) > 1, list(map(words.short_arm, contrasts.choices))
    names = dict(zip(contrasts.labels, arms, strict=True))
    differences = interval_cells(quarters[ENDS], words.outcome.factor)
    ratios = interval_cells(quarters[["ratio", "ratio_lower", "ratio_upper"]], None)
    rows = [
        [
            f"{names[row.contrast]} " * several + str(row.Index),
            f"{row.reference_events:.0f}/{row.reference_people:.0f}",
            f"{row.treated_events:.0f}/{row.treated_people:.0f}",
            *cells,
        ]
        for row, *cells in zip(quarters.itertuples(), differences, ratios, strict=True)
    ]
    header = [words.short_arm(contrasts.reference), "this arm" if several else arms[0]]
    header += ["difference", scale_words(words.analysis, relative[1])]
    title = (
        f"Events/people and effects ({100 * level:g}% CI) by quarter of baseline risk, lowest first"
    )
    # A summary's title has one line, and the unit of time is plain from its conclusion.
    if words.outcome.factor != 1 or words.names.names:
        title += f". Differences are{words.in_unit}" * bool(words.in_unit)
    return Tabular(title, header, rows, "risk")


def parameter_passage(
    analysis: Analysis, level: float, bootstrap: BootstrapDraws | None
) -> Tabular:
    title, table = (
        parameter_estimates(analysis).title,
        parameter_table(analysis, level, bootstrap),
    )
    if bootstrap is not None:
        title += f" (percentile intervals from {len(bootstrap.frame)} bootstrap draws)"
    unused = (table["estimate"] == 0) & ~(table["se"] > 0)
    if unused.any():
        title += f" (zeros not shown: {unused.sum()})"
    return estimate_passage(title, table[~unused], level, "model")


NO_OVERLAP = (
    "There is no overlap: the covariates all but decide the treatment. The fit rests on its model "
    "of the outcome alone. The average effect, the band, the test of heterogeneity and the rule's "
    "value need weighting, and cannot be had."
)


BY_OUTCOME_MODELS = (
    "Predictions are differences between models of the outcome, which are weighed by their "
    "held-out error on the outcomes that were seen. That error cannot check the outcome under a "
    "treatment that such people never get, which is extrapolated."
)


OTHER_POPULATIONS = (
    "Overlap is poor in the whole population, so the effect is also reported for those in whom the "
    "treatments can be compared. The overlap population counts most the people whose treatment was "
    "least predictable."
)


_NO_COVARIATES = "The formula has no covariates, so whether the effect varies was not examined."
_BETTER_OVERLAP = "Average effect where the treatments overlap better"


def _rule_passages(analysis: Analysis) -> list[Passage]:
    if (root := analysis.fit.model.tree) is None or not analysis.method_explains:
        return []
    captions = [
        f"{analysis.naming.name} = {text(rule.recommend)}  ({rule.Index}, {rule.n} rows)"
        for rule in leaf_rules(analysis).itertuples()
    ]
    title = "The method's tree, before blending" if analysis.blended else "Rule"
    return [Prose(title, outline(analysis.encoder, root, captions), True, "model")]


def model_passages(
    analysis: Analysis, level: float, bootstrap: BootstrapDraws | None = None
) -> list[Passage]:
    if analysis.method_explains or bootstrap is not None:
        return [*_rule_passages(analysis), parameter_passage(analysis, level, bootstrap)]
    if material(analysis):
        return [dependence_passage(analysis)]
    return [Prose("", ["The predicted effect is next to the same for everyone."], kind="model")]


def interaction_passage(analysis: Analysis, most: int = 6) -> Tabular:
    tests = interactions(analysis).sort_values("pvalue", kind="stable")
    rows = [
        [text(name), p_cell(row["pvalue"]), p_cell(row["adjusted"])]
        for name, row in tests.head(most).iterrows()
    ]
    which = f" (the {most} strongest of {len(tests)})" if len(tests) > most else ""
    title = f"Tests of interaction with the treatment{which}"
    return Tabular(title, ["p", "adjusted"], rows, "heterogeneity")


def _structure(found: Findings, bootstrap: BootstrapDraws | None) -> list[Passage]:
    """What the predictions depend on and the band along it, if there is anything to find."""
    analysis, level = found.analysis, found.level
    varies = not found.uniform and found.finding is not Finding.FOLLOWS_RISK
    if analysis.blended and bootstrap is None and not varies:
        return []
    named_blend = analysis.method_explains and analysis.fit.blend is not None
    if analysis.blended and bootstrap is None and not named_blend:
        return [dependence_passage(analysis)]
    table = parameter_passage(analysis, level, bootstrap)
    if analysis.fit.blend is not None and not analysis.projects:
        weight = members(analysis)[analysis.method]
        table = replace(
            table, title=f"{table.title} ({analysis.method}, {weight:.0%} of the blend)"
        )
    if not found.uniform:
        shown = [dependence_passage(analysis)] if analysis.blended else []
        regions = [] if all(found.band.averages) else [region_passage(Words(analysis), found.band)]
        return [interaction_passage(analysis), *shown, *_rule_passages(analysis), table, *regions]
    if has_own_index(analysis) and bootstrap is None:
        # An index that does not exist has no coefficients for intervals to cover.
        table = replace(table, header=table.header[:1], rows=[row[:2] for row in table.rows])
    title = f"{table.title}. Not a finding: there is no evidence of heterogeneity"
    return [*_rule_passages(analysis), replace(table, title=title)]


def _average_passages(analysis: Analysis, level: float) -> list[Passage]:
    people = population_of(analysis)
    effects = contrast_table(analysis, level=level).dropna(subset="estimate")
    how = "doubly robust" if analysis.sample.confounders.shape[1] else "unadjusted"
    tables = {f"Average effect{people.among} ({how})": effects, **people.tables(level)}
    if relative := analysis.roles.outcome.relative:
        # An arm without events has no ratio, and its difference is shown.
        with suppress(DataError):
            tables[relative[0]] = relative_effect(analysis, relative[1], level)
    return [estimate_passage(title, table, level) for title, table in tables.items()]


def value_passage(value: pd.DataFrame, level: float, whom: str = "") -> Tabular:
    # Only the gain is a comparison, so only its p-value means anything.
    shown = value.assign(pvalue=value["pvalue"].where(value.index == "gain"))
    if not value.loc["gain", "se"] > 0 and value.loc["gain", "estimate"] == 0:
        # The rule is one of the listed policies.
        shown = shown.drop("gain")
    return estimate_passage(
        f"Mean outcome{whom} under each policy (cross-fitted)", shown, level, "rule"
    )


def _personal_passages(
    found: Findings, words: Words, bootstrap: BootstrapDraws | None
) -> list[Passage]:
    analysis, level = found.analysis, found.level
    passages = [
        *([] if found.quarters is None else [risk_passage(words, found.quarters, level)]),
        *_structure(found, bootstrap),
    ]
    if analysis.has_goal:
        passages.append(value_passage(found.value, level, population_of(analysis).among))
    return passages


def summary_document(
    analysis: Analysis, level: float = USUAL_LEVEL, bootstrap: BootstrapDraws | None = None
) -> Document:
    check_level(level)
    key, compute = (
        keyed("summary", (level,), (USUAL_LEVEL,)),
        partial(compose, analysis, OWN_NAMES, level, bootstrap),
    )
    with single_threaded():
        return analysis.cache.get(key, compute, bootstrap is None)


def worded_summary(words: Words) -> Document:
    """The usual summary, whose conclusion has the display names. It needs the rows."""
    with single_threaded():
        return compose(words.analysis, words.names, USUAL_LEVEL, None)


@singledispatch
def compose(
    analysis: Analysis, names: DisplayNames, level: float, bootstrap: BootstrapDraws | None
) -> Document:
    """A fit that is made of several registers a summary of its own."""
    words = Words(analysis, names)
    others, remarks = other_populations(analysis, level), list[str]()
    populations = [] if others is None else [estimate_passage(_BETTER_OVERLAP, others, level)]
    heading = "Conclusion"
    if analysis.study.lacks_overlap:
        modelled = not OUTCOME_MODELS.keys().isdisjoint(analysis.fit.extras.members or ())
        opening, passages = (
            [NO_OVERLAP, *[BY_OUTCOME_MODELS] * modelled],
            [*model_passages(analysis, level, bootstrap), *populations],
        )
    else:
        if analysis.has_covariates and analysis.source.in_memory:
            analysis.cross_fit_beside(tests_of_variables)
        causes = other_causes(analysis, level)
        passages = [
            *_average_passages(analysis, level),
            *([estimate_passage(causes.title, causes.table, level)] if causes else []),
            *populations,
            *between_passages(analysis, level),
        ]
        if analysis.has_covariates:
            found = Findings.of(analysis, level)
            opening, remarks = conclusion(found, words), misfit_notes(analysis, level)
            heading += f": {found.finding.value[0].lower()}{found.finding.value[1:]}"
            passages += _personal_passages(found, words, bootstrap)
        else:
            opening = [*averages(words, level), *between_sentences(words, level), _NO_COVARIATES]
        opening += [*analysis.roles.outcome.caveats(), *(causes.remarks if causes else [])]
    if populations:
        opening.append(OTHER_POPULATIONS)
    first = Prose(heading, opening, kind="conclusion")
    return Document(
        summary_title(analysis),
        [first, *fact_passages(analysis), *passages, *note_passages(analysis, remarks)],
    )


def summary_title(analysis: Analysis) -> str:
    if not analysis.method_explains:
        return Ensemble.title
    return analysis.estimator.title + (", blended" if analysis.fit.blend else "")


@answer(saves="summary")
def summary(
    analysis: Analysis, level: float = 0.95, *, bootstrap: Bootstrap | None = None
) -> Summary:
    """Summarize the fit in a report that opens with a plain-language conclusion.

    Parameters
    ----------
    level : float, default 0.95
        The confidence level, between 0 and 1.
    bootstrap : Bootstrap, optional
        The output of ``bootstrap()`` for these results, to report its standard errors and
        percentile intervals. By default the analytic ones are reported.

    Returns
    -------
    Summary
        The report, which can be printed or exported as text, HTML or LaTeX.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> "1 - 0" in res.summary().as_text()
    True
    """
    return Summary(summary_document(analysis, level, draws_of(bootstrap)))
