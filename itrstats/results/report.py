"""What a summary says."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from itrstats.formula import Arms
from itrstats.results.labels import text
from itrstats.results.summary import Block, Facts, Prose, Summary, Table

if TYPE_CHECKING:
    from itrstats.results.results import Results


def number(value: float) -> str:
    """Four significant digits, without an exponent where people would not write one."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    if 1000 <= abs(value) < 1e8:
        return f"{value:.0f}"
    if value == 0 or 1e-3 <= abs(value) < 1000:
        return f"{value + 0.0:#.4g}".rstrip(".")
    return f"{value:.2e}"


def probability(value: float) -> str:
    return "" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def estimate_block(title: str, table: pd.DataFrame, level: float) -> Table:
    tail = (1 - level) / 2
    rows = [
        [
            " ".join(map(text, label)) if isinstance(label, tuple) else text(label),
            *(number(row[name]) for name in ("estimate", "se", "lower", "upper")),
            probability(row["pvalue"]),
        ]
        for label, row in table.iterrows()
    ]
    return Table(title, ["estimate", "se", f"[{tail:.4g}", f"{1 - tail:.4g}]", "p"], rows)


def facts(results: Results) -> Facts:
    design, study, fit = results._design, results._study, results._fit
    sample = study.sample
    if isinstance(sample.treatment, Arms):
        counts = np.bincount(sample.assigned)
        arms = ", ".join(f"{text(a)} ({n})" for a, n in zip(design.arms, counts, strict=True))
        treatment = [("Arms (rows)", arms), ("Reference", text(design.arms[0]))]
    else:
        dose = sample.treatment
        treatment = [
            ("Doses", f"{dose.low:.4g} to {dose.high:.4g}, degree {dose.degree}"),
            ("Reference", f"{dose.reference:.4g}"),
        ]
    baseline = fit.baseline.model.name
    formula = design.formula if len(design.formula) <= 300 else design.formula[:297] + "..."
    pairs = [
        ("Formula", formula),
        ("Outcome", design.outcome_name),
        ("Treatment", design.treatment_name),
        *treatment,
        ("Goal", "maximize" if study.settings.sign > 0 else "minimize"),
        ("No. observations", str(len(sample))),
        ("Method", results.method),
        ("Propensity", _model(study.assignment.name, "propensity" in sample.working)),
        ("Baseline", _model(baseline, "baseline" in sample.working)),
        *fit.details.items(),
        ("Converged", "yes" if fit.converged else "NO"),
    ]
    if design.adjust_columns:
        pairs.append(("Also adjusted for", shortlist(design.adjust_columns)))
    if design.weighted:
        pairs.append(("Weights", design.weights_name or "given"))
    if design.clustered:
        pairs.append(("Clusters", f"{sample.units.max() + 1} ({design.cluster_name or 'given'})"))
    return Facts(pairs)


def _model(name: str, by_formula: bool) -> str:
    return "by formula" if by_formula and name != "constant" else name


def shortlist(names: tuple[str, ...] | list[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def notes(results: Results) -> list[str]:
    said = list(results._design.notes)
    if results._reason:
        said.append(f"method='auto' chose {results.method}: {results._reason}.")
    if not results._fit.converged:
        said.append("The fit did not converge: its estimates and standard errors are in doubt.")
    return said


def build(results: Results, level: float) -> Summary:
    blocks: list[Block] = [facts(results), estimate_block("Index", results.tidy(level), level)]
    said = notes(results)
    return Summary(results._estimator.title, [*blocks, *([Prose("Notes", said)] if said else [])])
