"""What the summary of a curve says."""

from __future__ import annotations

import numpy as np

from itrstats._utils.text import number
from itrstats.answers.parameters.draws import BootstrapDraws
from itrstats.documents.document import Document, Facts, Passage, Prose
from itrstats.documents.tables import estimate_passage
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.mrkee.analysis import CurveAnalysis
from itrstats.mrkee.estimator import ESTIMATORS
from itrstats.report.facts import GOALS

_ASSUMED = {
    "mr": "given the working models' variables, and at least one of those models to be right",
    "aipw": "given the working models' variables, and one of the two models to be right",
    "ipw": "given the selection model's variables, and that model to be right",
    "complete": "given the covariate alone",
}


def _facts(analysis: CurveAnalysis, bootstrap: BootstrapDraws | None) -> list[Facts]:
    names, curves, sample = analysis.names, analysis.curves, analysis.design.sample
    smoother = [("Smoother", "a mean for each value")]
    if curves.bandwidths:
        chosen = " (EBBS)" if analysis.estimator.bandwidth is None else ""
        smoother = [
            ("Smoother", "local linear" if analysis.estimator.degree == 1 else "local quadratic"),
            ("Bandwidth", ", ".join(map(number, curves.bandwidths)) + chosen),
        ]
    pairs = [
        ("Method", analysis.estimator.name),
        ("Estimator", ESTIMATORS[analysis.estimator.estimator][0]),
        ("Family", curves.family),
        *smoother,
        ("Standard errors", "sandwich" if bootstrap is None else "bootstrap"),
        ("Converged", "yes" if analysis.fit.converged else "NO"),
        *((name.capitalize(), terms) for name, terms in names.working.items()),
    ]
    study = [("Missing outcomes", str(np.isnan(sample.outcome).sum()))]
    if names.arms:
        study.append(("Goal", GOALS[analysis.sign]))
    if np.ptp(sample.weights) > 0:
        study.append(("Weights", "given"))
    if curves.df + 1 < analysis.nobs:
        study.append(("Clusters", f"{curves.df + 1:.0f}"))
    heading = [("Formula", names.formula), ("No. observations", str(analysis.nobs))]
    return [Facts(heading, "heading"), Facts(study, "participants"), Facts(pairs, "methods")]


def _notes(analysis: CurveAnalysis) -> list[str]:
    names, notes = analysis.names, []
    if np.isnan(analysis.design.sample.outcome).any():
        assumed = _ASSUMED[analysis.estimator.estimator]
        notes.append(f"Outcomes are assumed to be missing at random {assumed}.")
    if names.arms:
        notes.append(
            f"A difference compares the arms' mean outcomes at equal {names.axis}. It is the "
            f"effect of {names.treatment} only if that was randomized, or depended on "
            f"{names.axis} alone: no confounder is adjusted for."
        )
    notes.append("Intervals are pointwise. band() holds along the whole curve.")
    return [*notes, *names.notes, *analysis.fit.cautions]


def curve_document(
    analysis: CurveAnalysis, level: float = USUAL_LEVEL, bootstrap: BootstrapDraws | None = None
) -> Document:
    usual = level == USUAL_LEVEL and bootstrap is None
    return analysis.cache.get("summary", lambda: _document(analysis, level, bootstrap), usual)


def _document(analysis: CurveAnalysis, level: float, bootstrap: BootstrapDraws | None) -> Document:
    names, curves = analysis.names, analysis.curves
    table, size = analysis.tidy(level, bootstrap), len(curves.grid)
    shown = np.linspace(0.05, 0.95, 7) * (size - 1) if curves.bandwidths else np.arange(size)
    points = np.round(shown).astype(int)
    passages: list[Passage] = [*_facts(analysis, bootstrap)]
    for curve, label in enumerate(analysis.labels):
        title = f"Mean of {names.outcome}" if curve < curves.arms else "Difference"
        title += f" ({names.treatment}: {label})" if names.arms else ""
        rows = [f"{names.axis} = {number(place)}" for place in curves.grid[points]]
        passages.append(
            estimate_passage(
                title, table.iloc[curve * size + points].set_axis(rows), level, "model"
            )
        )
    if analysis.automatic:
        chosen = "mrkee was chosen because the formula has one covariate and no treatment."
        passages.append(Prose("Notes", [chosen], kind="methods"))
    passages.append(Prose("Notes", _notes(analysis), kind="notes"))
    return Document("Curve under missing outcomes", passages)
