"""One decision's rule in a file: its encoder, method, effect model, tables, answers and rows."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from itrstats.analysis import (
    averages,
    band,
    diagnostics,
    extras,
    grades,
    hazards,
    heterogeneity,
    parameters,
    predictions,
    value,
)
from itrstats.analysis.absent import Absent, require
from itrstats.analysis.along import one_effect
from itrstats.analysis.analysis import Analysis
from itrstats.analysis.cache import Cache
from itrstats.analysis.characteristics import arm_counts, characteristics
from itrstats.analysis.compliers import population_of
from itrstats.analysis.dose_curve import dose_curve
from itrstats.analysis.findings import by_cluster, headline
from itrstats.analysis.forest import usual_subgroups
from itrstats.analysis.importance import importance
from itrstats.analysis.outcomes import reference_model
from itrstats.analysis.prefetch import report_queries
from itrstats.analysis.provenance import provenance
from itrstats.analysis.risk import usual_quarters
from itrstats.analysis.support_table import SUPPORT
from itrstats.design import Design
from itrstats.errors import DataError
from itrstats.formula.frame import read_frame
from itrstats.inference.crossfit import CrossFit, corrected
from itrstats.inference.evaluation import Evaluation
from itrstats.models.base import Fit
from itrstats.models.extras import Extras
from itrstats.nuisance.study import Study
from itrstats.sample import TARGETS
from itrstats.storage.codec import Arrays, Section, Writer, read_section

KIND = "rule"
_EXTRAS = (
    "dimension_scores",
    "arm_bases",
    "prognostic",
    "path",
    "main_effects",
    "backfitted",
    "members",
    "arm_reductions",
    "effect_reduction",
)
_NO_ROWS: Any = Absent("rows")


def report_questions(analysis: Analysis) -> dict[str, Callable[[Analysis], object]]:
    """What a report shows beyond the summary and the usual estimates."""
    questions: dict[str, Callable[[Analysis], object]] = {
        "provenance": lambda a: provenance(a.cache),
        "diagnostics": diagnostics.diagnostics,
        "forest": usual_subgroups,
        "sensitivity": diagnostics.sensitivity,
        "characteristics": characteristics,
        "finding": headline,
        "by_cluster": by_cluster,
        "risk_quarters": usual_quarters,
    }
    with suppress(DataError):
        shown = band.shown_band(analysis)
        if "shown_axis" in analysis.cache.known:
            questions["shown_axis"] = band.shown_band
        if shown.saved == "shown_populations":
            questions["shown_band"] = band.shown_band
            questions["shown_populations"] = lambda a: band.shown_band(a).populations
    if not analysis.naming.arms:
        return questions | {
            "dose_spread": diagnostics.dose_spread,
            "dose_curve": dose_curve,
            "single_dose": value.single_dose,
        }
    if analysis.supports("survival_curves"):
        questions["survival_curves"] = hazards.curves
    return questions | {
        "propensity_shares": diagnostics.propensity_shares,
        "recommended": value.recommended,
        "arm_counts": arm_counts,
    }


def _questions(analysis: Analysis, summary: Callable[[Analysis], object]) -> dict[str, Any]:
    """By the answer's name, a call that leaves it in the cache: the same whatever was asked."""
    questions: dict[str, Callable[[Analysis], object]] = {
        "nobs": lambda a: a.nobs,
        "lacks_overlap": lambda a: a.lacks_overlap,
        "parameters": parameters.parameters,
        "spreads": parameters.spreads,
        "importance": importance,
        "reference_model": reference_model,
        "unidentified": parameters.unidentified,
        "value": value.value,
        "heterogeneity": heterogeneity.test,
        "interactions": heterogeneity.interactions,
        "jackknife": predictions.jackknife,
        "band": band.band,
        "populations": lambda a: (
            band.populations(a) if a.lacks_overlap else band.band(a).populations
        ),
        "summary": summary,
    }
    scales = [one for one in averages.SCALES if one not in SUPPORT or analysis.supports(one)]
    for target in TARGETS if analysis.supports("target") else ["all"]:
        questions[averages.answer_name("arm_means", target)] = partial(
            averages.arm_means, target=target
        )
        for scale in scales:
            name = averages.answer_name(averages.scale_name(analysis, scale), target)
            # The first scale of a name needs least: a number needed to treat also needs a goal.
            questions.setdefault(name, partial(averages.ate, scale=scale, target=target))
    if analysis.supports(grades.SCALE):
        questions["distributions"] = grades.distributions
    questions |= population_of(analysis).saved()
    if analysis.fit.blend is not None and not analysis.lacks_overlap:
        questions["one_effect"] = one_effect
    questions |= report_questions(analysis)
    if analysis.fit.model.leaves:
        questions["rules"] = extras.rules
    return {name: partial(ask, analysis) for name, ask in questions.items()}


def write(analysis: Analysis, summary: Callable[[Analysis], object], writer: Writer) -> Section:
    design, fit = analysis.design, analysis.fit
    if writer.data:
        require(analysis.sample)
        analysis.check("saved_rows")
    questions = _questions(analysis, summary)
    analysis.source.prefetch(report_queries(analysis))
    return {
        "encoder": writer.section(
            roles=design.roles, naming=analysis.naming, support=analysis.support
        ),
        "method": writer.section(
            options=analysis.estimator, settings=analysis.settings, reason=analysis.reason
        ),
        "effect": writer.section(model=fit.model, blend=fit.blend),
        "tables": writer.section(
            covariance=fit.covariance,
            converged=fit.converged,
            details=fit.details,
            cautions=fit.cautions,
            n_input=design.n_input,
            n_dropped=design.n_dropped,
            missing_counts=design.missing_counts,
            notes=design.notes,
            **{name: getattr(fit.extras, name) for name in _EXTRAS},
        ),
        "answers": writer.answers(analysis.cache, questions),
        "rows": _write_rows(analysis, writer) if writer.data else None,
        "cross_fit": _write_cross_fit(analysis, writer) if writer.data else None,
    }


def _write_rows(analysis: Analysis, writer: Writer) -> Section:
    design = analysis.fitted
    return writer.section(
        sample=design.sample,
        data=design.data,
        position=design.position,
        kept=design.kept,
        lost=design.lost,
        pieces=design.pieces,
        propensity=analysis.study.propensity,
        compared=analysis.with_gaps and analysis.with_gaps[1],
    )


def _write_cross_fit(analysis: Analysis, writer: Writer) -> Section | None:
    """With the folds' refits in hand, little else needs the user's own models."""
    try:
        cross = analysis.cross
    except ValueError:
        # The answers that needed it hold the reason.
        return None
    return writer.section(
        folds=cross.folds,
        models=cross.models,
        effects=cross.effects,
        baseline_scores=cross.scores.baseline,
        effect_scores=cross.scores.effects,
        residual=cross.scores.residual,
        repeats=cross.scores.repeats,
        outcome_model=cross.scores.outcome_model,
        correction=cross.correction,
    )


def read(content: Section, arrays: Arrays) -> Analysis:
    encoder, method, effect, tables, answers = (
        read_section(content[name], arrays)
        for name in ("encoder", "method", "effect", "tables", "answers")
    )
    rows = read_section(content["rows"] or {}, arrays)
    if rows:
        # Before format version 4, a file held the frame as the user gave it.
        rows["data"] = read_frame(rows["data"])
    design = Design(
        roles=encoder["roles"],
        **{
            name: rows.get(name, _NO_ROWS)
            for name in ("sample", "data", "position", "kept", "lost", "pieces")
        },
        **{name: tables[name] for name in ("n_input", "n_dropped", "missing_counts", "notes")},
    )
    with_gaps = None if rows.get("compared") is None else (design, rows["compared"])
    design = design if with_gaps is None else design.take(with_gaps[1])
    study = Study(design.sample, method["settings"], rows.get("propensity", _NO_ROWS))
    fit = Fit(
        effect["model"],
        _NO_ROWS,
        **{name: tables[name] for name in ("covariance", "converged", "details", "cautions")},
        blend=effect["blend"],
        extras=Extras(**{name: tables[name] for name in _EXTRAS}),
    )
    if content["cross_fit"] is not None:
        cross = read_section(content["cross_fit"], arrays)
        correction = cross["correction"]
        scored = corrected(study, correction)
        scores = Evaluation(
            scored,
            cross["baseline_scores"],
            cross["effect_scores"],
            cross["residual"],
            None,
            cross["repeats"],
            cross["outcome_model"],
        )
        answers["cross_fit"] = CrossFit(
            scored,
            fit.predictor,
            cross["folds"],
            cross["models"],
            cross["effects"],
            scores,
            correction,
        )
    naming, cache = encoder["naming"], Cache(dict(answers.items()))
    return Analysis(
        design,
        study,
        method["options"],
        fit,
        naming,
        method["reason"],
        cache,
        encoder["support"],
        with_gaps,
    )
