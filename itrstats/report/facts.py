"""A summary's facts about the study and the models, and its notes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from itrstats._utils.text import shortlist, text
from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.diagnostics.characteristics import is_trial
from itrstats.answers.findings import (
    arm_sizes,
    cluster_count,
    imbalance,
    misfitted,
    outcome_total,
    unlike_the_average,
)
from itrstats.answers.parameters.extras import members, prognostic
from itrstats.documents.document import DETAILS, Facts, Prose
from itrstats.fitted.analysis import Analysis, idle
from itrstats.learners.base import N_FOLDS
from itrstats.nuisance.weights import MOST_BALANCED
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
    if analysis.study.propensity.balanced and analysis.source.in_memory:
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


def straying(analysis: Analysis) -> list[str]:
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


def misfit_notes(analysis: Analysis, level: float) -> list[str]:
    """Where the predictions do not average to the effect that is reported."""
    return straying(analysis) + _by_exposure(analysis, level)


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
