"""A report's methods paragraph, and what is needed to repeat the analysis."""

from __future__ import annotations

from collections.abc import Sequence

from itrstats._utils.text import listed
from itrstats._version import __version__
from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.diagnostics.characteristics import is_trial
from itrstats.answers.diagnostics.sensitivity import sensitivity
from itrstats.answers.parameters.extras import members
from itrstats.answers.survival.hazards import HAZARD_RATIOS
from itrstats.design.rows import keeps_gaps
from itrstats.documents.document import Facts
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.cache import Cache
from itrstats.fitted.display import DisplayNames
from itrstats.fitted.provenance import provenance
from itrstats.learners.base import N_FOLDS
from itrstats.methods.ensemble.extrapolation import OUTCOME_MODELS
from itrstats.report.contents import summary_document
from itrstats.report.page import Code, Heading, Item, Missing
from itrstats.report.references import references

_MOST_NAMES = 12
_MODELS = {
    "single_index": (
        "a single-index model, in which the effect is an unknown smooth function of one linear "
        "combination of the covariates (Ghosh et al. 2021)"
    ),
    "imave": (
        "inverse-probability-weighted minimum average variance estimation, in which the effect is "
        "an unknown smooth function of a few linear combinations of the covariates (Liang and Yu "
        "2022)"
    ),
    "cate_sdr": (
        "sufficient dimension reduction of imputed differences between potential outcomes (Huang "
        "and Yang 2020)"
    ),
    "cste": (
        "a logistic model in which the effect on the log odds is an unknown smooth function of one "
        "linear combination of the covariates (Guo et al. 2021)"
    ),
    "strl": "a decision tree found by stochastic search (Sun 2019, chapter 3)",
    "spas": "a sparse additive model that selects the effect modifiers (Sun 2019, chapter 4)",
    "ensemble": "a weighted average of several models of the effect",
}


_MEMBERS = {
    "none": "no effect",
    "constant": "a constant difference",
    "ratio": "a constant ratio",
    "linear": "a Bayesian average of sparse linear models (Wang et al. 2020)",
    "steps": "a Bayesian average of sparse lines and steps (Wang et al. 2020)",
    "process": "a Gaussian process (Rasmussen and Williams 2006)",
    "smooth": "a Bayesian average of sparse curves and products (Wang et al. 2020)",
    "additive": _MODELS["spas"],
    "effect_bart": "Bayesian additive regression trees for the effect (Chipman et al. 2010)",
    "bart": "Bayesian additive regression trees for the outcome (Chipman et al. 2010)",
    "boosting": "boosted trees",
    "arm_indices": "a single-index model of each arm's outcome",
    **OUTCOME_MODELS,
}


def stated(analysis: Analysis) -> dict[str, str]:
    """The summary's facts, which a rule that was saved without its rows knows too."""
    try:
        found = summary_document(analysis).passages
    except DataError:
        return {}
    return dict(pair for one in found if isinstance(one, Facts) for pair in one.pairs)


def about_model(stages: Sequence[Analysis], shown: DisplayNames) -> list[str]:
    first = stages[0]
    names, given = list(map(shown.variable, first.encoder.variables)), "each decision's history"
    if len(stages) == 1:
        given = listed(names) if 0 < len(names) <= _MOST_NAMES else f"{len(names)} covariates"
    treatments = listed([shown.variable(stage.naming.name) for stage in stages])
    effect = f"average treatment effect of {treatments} on {shown.outcome(first)}"
    said = [f"We estimated the conditional {effect} as a function of {given}."]
    if not first.has_covariates:
        said = [f"We estimated the {effect}."]
    elif first.method_explains:
        said.append(f"We used {_MODELS.get(first.method, first.method)}.")
    if adjusted := stated(first).get("Also adjusted for"):
        said.append(f"We also adjusted for {', '.join(map(shown.column, adjusted.split(', ')))}.")
    if len(stages) == 1 and first.fit.extras.members is not None:
        weights = members(first)
        parts = [
            f"{_MODELS.get(name) or _MEMBERS[name]}, with weight {weight:.2f}"
            for name, weight in weights[weights >= 0.005].items()
        ]
        said.append(f"Predictions were a weighted average of: {'; '.join(parts)}.")
    elif any(stage.fit.blend is not None for stage in stages):
        said.append(
            "For prediction, this model was averaged with simpler and other-shaped ones."
            if first.method_explains
            else "Each decision's predictions were a weighted average of several models."
        )
    if any(stage.blended and not stage.lacks_overlap for stage in stages):
        said.append("The weights followed the models' cross-validated loss (Nie and Wager 2021).")
    if any(stage.blended and stage.lacks_overlap for stage in stages):
        said.append(
            "Without overlap, models of the outcome were weighed by their cross-validated error on "
            "the observed outcomes (Breiman 1996)."
        )
    if len(stages) > 1:
        said.append(
            f"The dynamic treatment regime (Murphy 2003) for the {len(stages)} decisions was "
            "estimated by backward induction: each earlier decision was fitted to the outcome "
            "plus what the later rules would have added."
        )
    return said


def about_data(stages: Sequence[Analysis]) -> list[str]:
    roles, trim, said = stages[0].roles, stages[0].settings.trim, []
    if keeps_gaps(roles.missing, is_trial(stages[0])):
        said.append(
            "Any missing covariates were filled in and marked by indicators, and any missing "
            "outcomes were taken to be missing at random."
        )
        if any(stage.design.n_dropped for stage in stages):
            said.append("Rows that lacked any other value, such as the treatment, were excluded.")
    elif any(stage.design.n_dropped for stage in stages):
        said.append("Rows with missing values were excluded.")
    if trim == "auto":
        said.append("Rows were trimmed for overlap to minimize the variance (Crump et al. 2009).")
    elif trim:
        said.append(f"Rows with a propensity score below {trim:g} for some arm were excluded.")
    said += roles.outcome.methods()
    if HAZARD_RATIOS.holds(stages[-1].kinds):
        said.append("Hazard ratios are marginal, and cover follow-up to the horizon.")
    if learned := stated(stages[0]).get("Models learned on"):
        said.append(
            f"The models were learned on a weighted random sample of {learned}, and then every "
            "row was scored."
        )
    said += population_of(stages[0]).methods()
    return said + roles.sampling_methods()


def about_inference(stages: Sequence[Analysis]) -> list[str]:
    if not stages[0].has_covariates:
        how = (
            "were doubly robust"
            if "Also adjusted for" in stated(stages[0])
            else "used no covariates"
        )
        return [f"The estimates {how}. Confidence intervals are two-sided, at the 95% level."]
    known = {stage.roles.propensity is not None for stage in stages}
    source = "estimated from the covariates" if known == {False} else "taken as known"
    what = "propensity score" if stages[0].naming.arms else "distribution of the dose"
    said = [f"The {what} was {source}{' where given' if len(known) > 1 else ''}."]
    if all(stage.lacks_overlap for stage in stages):
        return [
            *said,
            "The treatment groups did not overlap, so the fitted effects rest on the model of the "
            "outcome alone.",
        ]
    last, judges = " and the simultaneous confidence band", "The band judges"
    if stages[0].has_goal:
        last = ", the simultaneous confidence band and the value of the rule"
        judges = "The band and the value judge"
    return [
        *said,
        f"Average effects, tests of heterogeneity{last} were computed from doubly robust "
        "(augmented inverse-probability-weighted) scores (Robins et al. 1994), for which the "
        f"estimated models were cross-fitted in {N_FOLDS} folds (Chernozhukov et al. 2018). "
        f"{judges} each participant by a fit to the other folds.",
        *_by_risk(stages),
        *max(map(_sensitivity, stages)),
        "Confidence intervals are two-sided, at the 95% level.",
    ]


def _by_risk(stages: Sequence[Analysis]) -> list[str]:
    if stages[0].cache.known.get("risk_quarters") is None or len(stages) > 1:
        return []
    return [
        "We also estimated the effect by quarter of baseline risk (Kent et al. 2020), predicted "
        "for each participant by a model fitted to the other folds."
    ]


def _sensitivity(analysis: Analysis) -> list[str]:
    if is_trial(analysis):
        return []
    try:
        sensitivity(analysis)
    except DataError:
        return []
    return [
        "Sensitivity to unmeasured confounding is expressed by E-values (VanderWeele and Ding "
        "2017) and robustness values (Chernozhukov et al. 2022)."
    ]


def sentences(stages: Sequence[Analysis], names: DisplayNames) -> list[str]:
    return [*about_model(stages, names), *about_data(stages), *about_inference(stages)]


def methods(
    said: Sequence[str], kept: Cache, seed: int, formulas: Sequence[str], models: Sequence[Item]
) -> list[Item]:
    """The section, from the paragraph's sentences and the facts of the fitted models."""
    call, versions = provenance(kept)
    version = f" {versions['itrstats']}" if "itrstats" in versions else ""
    software = f"The analysis used the Python package itrstats{version}, with random seed {seed}."
    paragraph = " ".join([*said, software])
    shown: list[Item] = [Code(call or "\n".join(formulas))]
    if call is None:
        why = "These results were saved without it. The formula was:"
        shown.insert(0, Missing("The call", why))
    fitted = ", ".join(f"{name} {number}" for name, number in versions.items())
    facts = [
        ("Seed", str(seed)),
        ("Fitted with", fitted or "not recorded"),
        ("Report written by", f"itrstats {__version__}"),
    ]
    return [
        paragraph,
        *models,
        Heading("To repeat the analysis"),
        *shown,
        Facts(facts),
        references(paragraph),
    ]
