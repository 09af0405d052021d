"""What a summary says."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from itrstats.formula import Arms, Design
from itrstats.inference.diagnostics import misfit
from itrstats.methods.tree import TreeModel
from itrstats.results.band import Band
from itrstats.results.bootstrap import Bootstrap
from itrstats.results.conclusion import conclusion
from itrstats.results.labels import number, text
from itrstats.results.summary import Block, Facts, Prose, Summary, Table
from itrstats.results.tree import outline

if TYPE_CHECKING:
    from itrstats.results.results import Results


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
        *([("Event", _event(design))] if design.binary and not design.roles.survival else []),
        ("Treatment", design.treatment_name),
        *treatment,
        ("Goal", "maximize" if study.settings.sign > 0 else "minimize"),
        ("No. observations", str(len(sample))),
        ("Method", results.method),
        ("Propensity", _model(study.assignment.name, "propensity" in sample.working)),
        ("Baseline", _model(baseline, "baseline" in sample.working)),
        *fit.details.items(),
        *(
            [("Prognostic", shortlist(results.prognostic) or "none")]
            if "prognostic" in fit.extras
            else []
        ),
        ("Converged", "yes" if fit.converged else "NO"),
    ]
    if design.adjust_columns:
        pairs.append(("Also adjusted for", shortlist(design.adjust_columns)))
    if design.weighted:
        pairs.append(("Weights", design.weights_name or "given"))
    if design.clustered:
        pairs.append(("Clusters", f"{sample.units.max() + 1} ({design.cluster_name or 'given'})"))
    return Facts(pairs)


def _event(design: Design) -> str:
    label = 1 if design.roles.event is None else design.roles.event
    return f"{text(label)} ({int(design.sample.observed().outcome.sum())} rows)"


def _model(name: str, by_formula: bool) -> str:
    return "by formula" if by_formula and name != "constant" else name


def shortlist(names: tuple[str, ...] | list[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def _imbalance(results: Results) -> list[str]:
    """Differences that weighting leaves, and that are too large to be chance."""
    if not results._naming.arms or results._study.lacks_overlap:
        return []
    balance = results.diagnostics().balance["after"].abs()
    counts = np.sort(np.bincount(results._study.sample.assigned))
    limit = max(0.25, 4 * np.sqrt(1 / counts[0] + 1 / counts[1]))
    names = list(dict.fromkeys(balance.index[balance > limit]))
    if not names:
        return []
    return [
        f"After weighting, the arms still differ in {shortlist(names)}, by up to "
        f"{balance.max():.2f} standard deviations. See diagnostics(), and try another propensity=."
    ]


def _misfit(results: Results) -> list[str]:
    contrasts = results._naming.contrasts()
    strayed = np.compress(misfit(results._cross, contrasts.matrix), contrasts.labels)
    if not len(strayed):
        return []
    return [
        f"The fitted effects do not average to the doubly robust effect ({shortlist(list(strayed))}"
        f"), so the model of {results.method} does not suit these data. Do not rely on params, "
        "predict() or recommend(); itr.compare() may find a method that does better."
    ]


def notes(results: Results) -> list[str]:
    said = [
        *results._design.notes,
        *results._study.cautions(),
        *results._fit.cautions,
        *_imbalance(results),
    ]
    if results._reason:
        said.append(f"method='auto' chose {results.method}: {results._reason}.")
    if results._study.assignment.name != "known":
        said.append("Effects are causal only if the covariates include every confounder.")
    if "path" in results._fit.extras and results.modifiers:
        said.append("The first table's intervals take the selection as given. The others do not.")
    if not results._fit.converged:
        said.append("The fit did not converge: its estimates and standard errors are in doubt.")
    return said


def region_block(band: Band) -> Table:
    rows = [
        [row.contrast, number(row.start), number(row.end), row.verdict, f"{row.share:.1%}"]
        for row in band.regions.itertuples()
    ]
    along = "index" if band._rule.dimension == 1 else "predicted effect"
    return Table(f"Regions of the {along}: {band._title}", ["from", "to", "verdict", "share"], rows)


def parameter_block(results: Results, level: float, bootstrap: Bootstrap | None) -> Table:
    title, table = results._parameters[0], results.tidy(level, bootstrap=bootstrap)
    if bootstrap is not None:
        title += f" (percentile intervals from {len(bootstrap.draws)} bootstrap draws)"
    unused = (table["estimate"] == 0) & ~(table["se"] > 0)
    if unused.any():
        title += f" (zeros not shown: {unused.sum()})"
    return estimate_block(title, table[~unused], level)


NO_OVERLAP = (
    "There is no overlap: the covariates all but decide the treatment. The fit rests on its model "
    "of the outcome alone. The average effect, the band, the test of heterogeneity and the rule's "
    "value need weighting, and cannot be had."
)


def fit_blocks(results: Results, level: float, bootstrap: Bootstrap | None = None) -> list[Block]:
    blocks: list[Block] = [facts(results)]
    if isinstance(results._model, TreeModel):
        captions = [
            f"{results._naming.name} = {text(rule.recommend)}  ({rule.Index}, {rule.n} rows)"
            for rule in results.rules.itertuples()
        ]
        blocks.append(Prose("Rule", outline(results._encoder, results._model.root, captions), True))
    return [*blocks, parameter_block(results, level, bootstrap)]


def value_block(value: pd.DataFrame, level: float) -> Table:
    # Only the gain is a comparison, so only its p-value means anything.
    shown = value.assign(pvalue=value["pvalue"].where(value.index == "gain"))
    return estimate_block("Mean outcome under each policy (cross-fitted)", shown, level)


def build(results: Results, level: float, bootstrap: Bootstrap | None) -> Summary:
    blocks, closing, said = fit_blocks(results, level, bootstrap), [NO_OVERLAP], notes(results)
    if not results._study.lacks_overlap:
        ate, value = results.ate(level=level), results.value(level=level)
        blocks += [
            estimate_block("Average effect (doubly robust)", ate, level),
            region_block(results.band(level)),
            value_block(value, level),
        ]
        closing = conclusion(results, level, ate, value)
        said += _misfit(results)
    if said:
        blocks.append(Prose("Notes", said))
    return Summary(results._estimator.title, [*blocks, Prose("Conclusion", closing)])
