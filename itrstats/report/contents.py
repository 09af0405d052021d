"""What a summary says."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.checks import check_level
from itrstats._utils.parallel import single_threaded
from itrstats._utils.text import number, p_cell, shortlist, text
from itrstats.answers.averages.ate import contrast_table, relative_effect
from itrstats.answers.band.effect_band import EffectBand
from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.diagnostics.characteristics import is_trial
from itrstats.answers.findings import (
    Finding,
    Findings,
    arm_sizes,
    cluster_count,
    imbalance,
    misfitted,
    other_populations,
    outcome_total,
    unlike_the_average,
)
from itrstats.answers.heterogeneity.dependence import dependence_ends, leading_contrast
from itrstats.answers.heterogeneity.importance import importance_shares
from itrstats.answers.heterogeneity.interactions import interactions
from itrstats.answers.parameters.bootstrap import Bootstrap, draws_of
from itrstats.answers.parameters.draws import BootstrapDraws
from itrstats.answers.parameters.extras import leaf_rules, members, prognostic
from itrstats.answers.parameters.modifiers import MATERIAL, material
from itrstats.answers.parameters.tidy import has_own_index, parameter_estimates, parameter_table
from itrstats.answers.parameters.tree import outline
from itrstats.answers.survival.competing import other_causes
from itrstats.documents.document import DETAILS, Document, Facts, Passage, Prose, Tabular
from itrstats.documents.summary import Summary
from itrstats.documents.tables import estimate_passage
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis, idle
from itrstats.fitted.answer import answer
from itrstats.fitted.cache import USUAL_LEVEL, keyed
from itrstats.fitted.scales import scale_words
from itrstats.learners.base import N_FOLDS
from itrstats.methods.ensemble import Ensemble
from itrstats.methods.ensemble.extrapolation import OUTCOME_MODELS
from itrstats.nuisance.weights import MOST_BALANCED
from itrstats.report.conclusion import conclusion
from itrstats.report.trials import between_passages
from itrstats.sample import Dose

GOALS = {1: "maximize", -1: "minimize", None: "not given"}


def fact_passages(analysis: Analysis) -> list[Facts]:
    design = analysis.design
    formula = design.formula if len(design.formula) <= 300 else design.formula[:297] + "..."
    heading = [("Formula", formula), ("No. observations", str(analysis.nobs))]
    if analysis.with_gaps:
        heading.append(("Rows compared", f"{analysis.evaluation.counts.sum():.0f}"))
    return [
        Facts(heading, "heading"),
        Facts(_study_facts(analysis), "participants"),
        *_model_facts(analysis),
    ]


def _study_facts(analysis: Analysis) -> list[tuple[str, str]]:
    design, dose = analysis.design, analysis.naming.treatment
    pairs = [
        ("Outcome", design.outcome_name),
        *design.roles.outcome.facts(analysis.sample, outcome_total(analysis)),
        ("Treatment", design.treatment_name),
    ]
    if isinstance(dose, Dose):
        pairs += [("Doses", dose.description), ("Reference", f"{dose.reference:.4g}")]
    else:
        sizes = zip(design.arms, arm_sizes(analysis), strict=True)
        arms = ", ".join(f"{text(arm)} ({size})" for arm, size in sizes)
        pairs += [("Arms (rows)", arms), ("Reference", text(design.arms[0]))]
    pairs += population_of(analysis).facts()
    pairs.append(("Goal", GOALS[analysis.settings.sign]))
    pairs += analysis.source.facts()
    if adjusted := [one for one in design.adjust_columns if one not in design.roles.block_columns]:
        pairs.append(("Also adjusted for", shortlist(adjusted)))
    return pairs + design.sampling_facts(analysis.fitted, partial(cluster_count, analysis))


def _model_facts(analysis: Analysis) -> list[Facts]:
    """A summary of the default fit leaves the details to the report, unless one is unusual."""
    study, fit, own = analysis.study, analysis.fit, analysis.method_explains
    by_formula = "propensity" in study.sample.working and not study.propensity.constant
    main = [
        ("Method", analysis.model_name),
        ("Propensity", "by formula" if by_formula else study.propensity.name),
        *_members(analysis),
    ]
    details = [("Baseline", analysis.cross.scores.outcome_model), *_other_models(analysis)]
    if own:
        details += fit.details.items()
        if fit.extras.prognostic is not None:
            details.append(("Prognostic", shortlist(prognostic(analysis)) or "none"))
        details.append(("Converged", "yes" if fit.converged else "NO"))
    chosen = study.settings.baseline is not None or set(study.sample.working) - {"propensity"}
    faded = study.propensity.balanced and study.sample.confounders.shape[1] > MOST_BALANCED
    brief = not (own or chosen or faded)
    return [Facts(main, "methods"), Facts(details, DETAILS if brief else "methods")]


def _members(analysis: Analysis) -> list[tuple[str, str]]:
    if analysis.fit.extras.members is None or "Members" in analysis.fit.details:
        return []
    weights = members(analysis)
    shown = weights[weights >= 0.005]
    return [("Blend", ", ".join(f"{name} {w:.2f}" for name, w in shown.items()))]


def _other_models(analysis: Analysis) -> list[tuple[str, str]]:
    repeats, pairs = analysis.cross.scores.repeats, []
    if models := analysis.sample.loss_models:
        pairs.append((analysis.roles.outcome.loss_name, "; ".join(models)))
    if analysis.study.propensity.balanced and analysis.source.calibrates:
        columns = analysis.sample.confounders.shape[1]
        how = "calibrated" if columns <= MOST_BALANCED else f"partly calibrated ({columns} columns)"
        pairs.append(("Inverse weights", how))
    times = "" if repeats is None else f", {len(repeats)} times"
    return [*pairs, ("Cross-fitting", f"{N_FOLDS} folds{times}")]


def _imbalance(analysis: Analysis) -> list[str]:
    balance = imbalance(analysis)
    if not (names := list(dict.fromkeys(balance.index))):
        return []
    return [
        f"After weighting, the arms still differ in {shortlist(names)}, by up to "
        f"{balance.max():.2f} standard deviations. See diagnostics(), and try another propensity=."
    ]


def _misfit(analysis: Analysis) -> list[str]:
    if not (strayed := misfitted(analysis)):
        return []
    model = f"model of {analysis.method}" if analysis.method_explains else "blend"
    doubtful = "" if analysis.projects else "params, "
    return [
        f"The fitted effects do not average to the doubly robust effect ({shortlist(strayed)}"
        f"), so the {model} does not suit these data. Do not rely on {doubtful}"
        "predict() or recommend(); itr.compare() may find a method that does better."
    ]


def _by_exposure(analysis: Analysis, level: float) -> list[str]:
    if not (means := unlike_the_average(analysis, level)):
        return []
    listed = shortlist([f"{mean:.3g} for {label}" for label, mean in means.items()])
    return [
        "Averages and values are total counts over total exposure, so people count by their "
        "exposure, which the treatment may also change. Predictions and the rule concern each "
        f"person's own rate. With everyone counted once, the effect on that is {listed}."
    ]


def note_passages(analysis: Analysis, more: Sequence[str] = ()) -> list[Prose]:
    fit, counts = analysis.fit, not idle(analysis.fit, analysis.method, analysis.reason)
    said = [*analysis.design.notes, *analysis.study.cautions(), *fit.cautions * counts]
    said += [*_imbalance(analysis), *population_of(analysis).assumptions()]
    if analysis.design.n_dropped and is_trial(analysis):
        said.append(
            "Randomized participants were left out, so this is not an analysis by intention to "
            "treat."
            + " Pass missing='keep' to keep those whose treatment is known."
            * (analysis.roles.missing == "drop")
        )
    own = analysis.method_explains and not analysis.projects
    if own and fit.extras.path is not None and fit.model.active.any():
        said.append("Intervals for the method's coefficients take its selection as given.")
    if counts and not fit.converged:
        said.append("The fit did not converge: its estimates and standard errors are in doubt.")
    chosen = f"method='auto' chose {analysis.method}: {analysis.reason}."
    parts = {
        "notes": [*said, *more],
        "methods": [chosen] if analysis.reason and analysis.method_explains else [],
    }
    return [Prose("Notes", part, kind=kind) for kind, part in parts.items() if part]


def region_passage(band: EffectBand) -> Tabular:
    show: Callable[[Any], str] = number if band.along.levels is None else text
    regions, levels = list(band.regions.itertuples()), all(part.discrete for part in band.parts)
    ends = [[show(row.start), show(row.end)] for row in regions]
    if levels:
        ends = [[" to ".join(dict.fromkeys(pair))] for pair in ends]
    rows = [
        [r.contrast, *pair, r.verdict, f"{r.share:.1%}"]
        for r, pair in zip(regions, ends, strict=True)
    ]
    word = band.along.name in ("index", "effect", "everyone", "risk")
    title = (
        f"Regions of {'the ' + band.along.label.lower() if word else band.along.label}: "
        f"{band.title}"
    )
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


def risk_passage(analysis: Analysis, quarters: pd.DataFrame, level: float) -> Tabular:
    contrasts, relative = analysis.naming.contrasts(), analysis.roles.outcome.relative
    assert relative is not None

    def interval(*values: float) -> str:
        return (
            "{} ({}, {})".format(*(number(one, 2) for one in values))
            if np.isfinite(values).all()
            else ""
        )

    several = len(contrasts.labels) > 1
    names = dict(zip(contrasts.labels, map(text, contrasts.choices), strict=True))
    rows = [
        [
            f"{names[row.contrast]} " * several + str(row.Index),
            f"{row.reference_events:.0f}/{row.reference_people:.0f}",
            f"{row.treated_events:.0f}/{row.treated_people:.0f}",
            interval(row.estimate, row.lower, row.upper),
            interval(row.ratio, row.ratio_lower, row.ratio_upper),
        ]
        for row in quarters.itertuples()
    ]
    arms = [text(contrasts.reference), "this arm" if several else text(contrasts.choices[0])]
    header = [*arms, "difference", scale_words(analysis, relative[1])]
    title = (
        f"Events/people and effects ({100 * level:g}% CI) by quarter of baseline risk, lowest first"
    )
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
        regions = region_passage(found.band)
        return [interaction_passage(analysis), *shown, *_rule_passages(analysis), table, regions]
    if has_own_index(analysis) and bootstrap is None:
        # An index that does not exist has no coefficients for intervals to cover.
        table = replace(table, header=table.header[:1], rows=[row[:2] for row in table.rows])
    title = f"{table.title}. Not a finding: there is no evidence of heterogeneity"
    return [*_rule_passages(analysis), replace(table, title=title)]


def _average_passages(found: Findings) -> list[Passage]:
    analysis, level, people = found.analysis, found.level, population_of(found.analysis)
    averages = contrast_table(analysis, level=level).dropna(subset="estimate")
    tables = {f"Average effect{people.among} (doubly robust)": averages, **people.tables(level)}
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


def summary_document(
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
        found, causes = Findings.of(analysis, level), other_causes(analysis, level)
        opening, remarks = conclusion(found), _misfit(analysis) + _by_exposure(analysis, level)
        heading += f": {found.finding.value[0].lower()}{found.finding.value[1:]}"
        opening += [*analysis.roles.outcome.caveats(), *(causes.remarks if causes else [])]
        passages = [
            *_average_passages(found),
            *([estimate_passage(causes.title, causes.table, level)] if causes else []),
            *populations,
            *between_passages(analysis, level),
            *([] if found.quarters is None else [risk_passage(analysis, found.quarters, level)]),
            *_structure(found, bootstrap),
        ]
        if analysis.has_goal:
            passages.append(value_passage(found.value, level, population_of(analysis).among))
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
