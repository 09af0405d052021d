"""The report's sections on overlap, balance and unmeasured confounding."""

from __future__ import annotations

from functools import partial

import numpy as np

from itrstats._utils.text import number
from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.diagnostics.characteristics import (
    is_trial,
)
from itrstats.answers.diagnostics.overlap import comparability_tables
from itrstats.answers.diagnostics.overlap_plot import balance_plot, overlap_plot
from itrstats.answers.diagnostics.sensitivity import e_values_are_approximate, sensitivity
from itrstats.documents.document import Tabular
from itrstats.report.page import Item, figure
from itrstats.report.words import Words


def overlap_section(words: Words) -> list[Item]:
    analysis = words.analysis
    found, arms = comparability_tables(analysis), analysis.naming.arms
    naming = population_of(analysis).assignment
    rows = [
        [
            words.names.named_arm(naming, row.Index) if arms else words.treatment,
            f"{row.n:,}",
            f"{row.effective_n:,.0f}" if np.isfinite(row.effective_n) else "",
            " to ".join(dict.fromkeys(number(end, 2) for end in (row.lowest, row.highest))),
            f"{row.bounded:,}",
        ]
        for row in found.overlap.itertuples()
    ]
    middle = "propensity" if arms else "share of variance unexplained"
    items: list[Item] = [
        "Treatments can be compared only among people who could have had either (positivity). "
        + (
            "The propensity score is a person's probability of an arm, given the covariates."
            if arms
            else "For a dose, the covariates must leave part of its variation unexplained."
        ),
        Tabular(
            "Overlap. The effective number is what the rows are worth after weighting, and bounded "
            "rows had a propensity too extreme to use as it was.",
            ["rows", "effective number", middle, "bounded"],
            rows,
        ),
    ]
    if len(found.gaps):
        gaps = [
            [
                words.conditions(row.where),
                row.lacks,
                f"{row.n:,}",
                "yes" if row.beyond_chance else "no",
            ]
            for row in found.gaps.itertuples()
        ]
        header = ["lacks", "rows", "beyond chance"]
        items.append(Tabular("Kinds of people who never had one of the treatments", header, gaps))
    caption = (
        "The propensity score in each arm. The more the distributions share, the better the arms "
        "can be compared. In a simply randomized trial they gather at one value."
        if arms
        else "The doses received, in groups of people for whom the covariates predict about the "
        "same dose. The longer the bars, the more there is to compare."
    )
    if arms and (found.overlap["highest"] - found.overlap["lowest"]).max() < 0.02:
        return [] if is_trial(analysis) else items
    return [*items, figure(partial(overlap_plot, analysis, None, False, words.names), caption)]


def balance_section(words: Words) -> list[Item]:
    analysis = words.analysis
    found = comparability_tables(analysis)
    if found.balance.empty:
        return []
    measure = "standardized difference" if analysis.naming.arms else "correlation with the dose"
    before, after = (found.balance[name].abs() for name in ("before", "after"))
    worst = [words.names.column(one.idxmax()) for one in (before, after.fillna(0))]
    said = f"The largest {measure} is {before.max():.2f}, for {worst[0]}"
    # A known, constant propensity weights nobody.
    if found.has_overlap and not np.allclose(before, after):
        said += f", before weighting, and {after.max():.2f}, for {worst[1]}, after it"
    caption = (
        f"Each covariate's {measure}. Values between the dotted lines are customarily taken as "
        "balanced."
    )
    return [f"{said}.", figure(partial(balance_plot, analysis, None, words.names), caption)]


def sensitivity_section(words: Words) -> list[Item]:
    analysis = words.analysis
    table = sensitivity(analysis)
    rows = [
        [
            words.label(row.Index),
            *(number(one, 3) for one in (row.e_value, row.e_value_interval)),
            *(f"{one:.1%}" for one in (row.robustness, row.robustness_interval)),
        ]
        for row in table.itertuples()
    ]
    of = population_of(analysis).confounded
    items: list[Item] = [
        f"How strong would an unmeasured confounder have to be to explain {of} away? It would "
        "need a risk ratio of at least the E-value with both the treatment and the outcome. Put "
        "another way, it would have to explain the robustness value's share of the variation that "
        "the covariates leave in both. The columns for the interval give what would bring the "
        "95% confidence interval to zero; they are 1 and 0% if it includes zero already.",
        Tabular(
            "Sensitivity" + ". The E-values are approximate." * e_values_are_approximate(analysis),
            ["E-value", "for the interval", "robustness value", "for the interval"],
            rows,
        ),
    ]
    return items
