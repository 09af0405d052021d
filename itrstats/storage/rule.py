"""One decision's rule in a file: its encoder, method, effect model, tables, answers and rows."""

from __future__ import annotations

from functools import partial
from typing import Any

from itrstats.design import Design
from itrstats.fitted.absent import Absent, require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Questions, queries, saved_questions
from itrstats.fitted.cache import Cache
from itrstats.fitted.provenance import provenance
from itrstats.fitted.requirements import Requirement
from itrstats.formula.frame import read_frame
from itrstats.models.base import Fit
from itrstats.models.extras import Extras
from itrstats.nuisance.study import Study
from itrstats.scores.crossfit import CrossFit, corrected
from itrstats.scores.evaluation import Evaluation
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
_WITH_ROWS = Requirement(
    "`save(data=True)`",
    "data=True",
    without="dask",
    advice="Save the rule alone, and keep the data's own files.",
)

_NO_ROWS: Any = Absent("rows")


def write(analysis: Analysis, writer: Writer) -> Section:
    design, fit = analysis.design, analysis.fit
    if writer.data:
        require(analysis.sample)
        _WITH_ROWS.check(analysis.kinds)
    analysis.source.prefetch(queries(analysis, later=True))
    questions: Questions = {
        "lacks_overlap": lambda: analysis.lacks_overlap,
        "provenance": partial(provenance, analysis.cache),
        **saved_questions(analysis),
    }
    return {
        "encoder": writer.section(
            roles=design.roles, naming=analysis.naming, support=analysis.support
        ),
        "method": writer.section(
            options=analysis.estimator,
            settings=analysis.settings,
            reason=analysis.reason,
            projects=analysis.projects,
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
    with_gaps = None if not rows or rows["compared"] is None else (design, rows["compared"])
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
        projects=method["projects"],
    )
