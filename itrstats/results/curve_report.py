"""What the summary of a curve says."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from itrstats.methods.mrkee.estimator import ESTIMATORS
from itrstats.results.bootstrap import Bootstrap
from itrstats.results.labels import number
from itrstats.results.report import estimate_block
from itrstats.results.summary import Block, Facts, Prose, Summary

if TYPE_CHECKING:
    from itrstats.results.curve import CurveResults

_ASSUMED = {
    "mr": "given the working models' variables, and at least one of those models to be right",
    "aipw": "given the working models' variables, and one of the two models to be right",
    "ipw": "given the selection model's variables, and that model to be right",
    "complete": "given the covariate alone",
}


def _facts(results: CurveResults, bootstrap: Bootstrap | None) -> Facts:
    names, curves, sample = results._names, results._curves, results._design.sample
    smoother = [("Smoother", "a mean for each value")]
    if curves.bandwidths:
        chosen = " (EBBS)" if results._estimator.bandwidth is None else ""
        smoother = [
            ("Smoother", "local linear" if results._estimator.degree == 1 else "local quadratic"),
            ("Bandwidth", ", ".join(map(number, curves.bandwidths)) + chosen),
        ]
    pairs = [
        ("Formula", names.formula),
        ("Method", results.method),
        ("Estimator", ESTIMATORS[results._estimator.estimator][0]),
        ("Family", curves.family),
        ("No. observations", str(results.nobs)),
        ("Missing outcomes", str(np.isnan(sample.outcome).sum())),
        *smoother,
        ("Standard errors", "sandwich" if bootstrap is None else "bootstrap"),
        ("Converged", "yes" if results.converged else "NO"),
        *((name.capitalize(), terms) for name, terms in names.working.items()),
    ]
    if names.arms:
        pairs.append(("Goal", "maximize" if results._sign > 0 else "minimize"))
    if np.ptp(sample.weights) > 0:
        pairs.append(("Weights", "given"))
    if curves.df + 1 < results.nobs:
        pairs.append(("Clusters", f"{curves.df + 1:.0f}"))
    return Facts(pairs)


def _notes(results: CurveResults) -> list[str]:
    names, notes = results._names, []
    if results._automatic:
        notes.append("mrkee was chosen because the formula has one covariate and no treatment.")
    if np.isnan(results._design.sample.outcome).any():
        assumed = _ASSUMED[results._estimator.estimator]
        notes.append(f"Outcomes are assumed to be missing at random {assumed}.")
    if names.arms:
        notes.append(
            f"A difference compares the arms' mean outcomes at equal {names.axis}. It is the "
            f"effect of {names.treatment} only if that was randomized, or depended on "
            f"{names.axis} alone: no confounder is adjusted for."
        )
    notes.append("Intervals are pointwise. band() holds along the whole curve.")
    return [*notes, *names.notes, *results._fit.cautions]


def curve_summary(results: CurveResults, level: float, bootstrap: Bootstrap | None) -> Summary:
    names, curves = results._names, results._curves
    table, size = results.tidy(level, bootstrap=bootstrap), len(curves.grid)
    shown = np.linspace(0.05, 0.95, 7) * (size - 1) if curves.bandwidths else np.arange(size)
    points = np.round(shown).astype(int)
    blocks: list[Block] = [_facts(results, bootstrap)]
    for curve, label in enumerate(results._labels):
        title = f"Mean of {names.outcome}" if curve < curves.arms else "Difference"
        title += f" ({names.treatment}: {label})" if names.arms else ""
        rows = [f"{names.axis} = {number(place)}" for place in curves.grid[points]]
        blocks.append(
            estimate_block(title, table.iloc[curve * size + points].set_axis(rows), level)
        )
    return Summary("Curve under missing outcomes", [*blocks, Prose("Notes", _notes(results))])
