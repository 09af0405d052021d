"""The report's section on the average effect."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from itrstats.answers.averages.ate import arm_mean_table, contrast_table, relative_effect
from itrstats.answers.averages.dose_plot import dose_plot
from itrstats.answers.averages.unadjusted import unadjusted
from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.survival.hazards import SURVIVAL_CURVES
from itrstats.answers.survival.survival_plot import survival_plot
from itrstats.documents.document import Tabular
from itrstats.documents.tables import estimate_passage
from itrstats.errors import DataError
from itrstats.fitted.answer import DECLARED
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.report.page import Figure, Item, attempt, figure
from itrstats.report.words import ENDS, Words, interval_cells


def _estimates(title: str, ask: Callable[[], pd.DataFrame]) -> list[Item]:
    return attempt(title, lambda: [estimate_passage(title, ask(), USUAL_LEVEL)])


def _arm_means(words: Words) -> pd.DataFrame:
    return arm_mean_table(words.analysis).assign(pvalue=np.nan).rename(words.arm)


def beside_unadjusted(words: Words) -> list[Item]:
    analysis, rows = words.analysis, []
    for scale in words.scales:
        factor = words.factor(scale)
        # A ratio that cannot be had says why in a place of its own.
        with suppress(*[DataError] * (factor is None)):
            adjusted, plain = contrast_table(analysis, scale), unadjusted(analysis, scale)
            cells = interval_cells(pd.concat([adjusted, plain])[ENDS], factor)
            rows += [
                [f"{words.own_arm(label)}: {words.measure(scale)}", *pair]
                for label, *pair in zip(
                    adjusted.index, cells[: len(plain)], cells[len(plain) :], strict=True
                )
            ]
    title = (
        f"The effect (95% CI) against {words.reference}, with and without adjustment. The "
        "unadjusted estimate compares the same participants, with no covariates or strata."
    )
    return [Tabular(title, ["adjusted", "unadjusted"], rows)]


def _with_units(words: Words, item: Item) -> Item:
    """One of the summary's tables, whose title leaves the unit to the conclusion."""
    if not isinstance(item, Tabular):
        return item
    title, end = item.title, words.outcome.horizon
    if (relative := words.analysis.roles.outcome.relative) and title == relative[0]:
        return replace(item, title=re.sub(r"(?<= up to )\S+$", lambda _: end, title))
    return replace(item, title=title + words.of_tables * title.endswith("(doubly robust)"))


def average_section(words: Words, tables: Sequence[Item], drawn: bool) -> list[Item]:
    analysis = words.analysis
    naming, whom = analysis.naming, population_of(analysis).everyone
    items: list[Item] = [
        f"The average effect compares {words.outcome.subject} if {whom} had one treatment with the "
        f"same if {whom} had the reference, {words.reference}. A row labelled "
        f"'{words.contrast(naming.contrasts().labels[0])}' is the first less the second."
    ]
    if DECLARED[unadjusted].applies(analysis):
        items += attempt("The unadjusted estimate", partial(beside_unadjusted, words))
    items += tables
    relative = analysis.roles.outcome.relative
    if relative and not any(getattr(one, "title", None) == relative[0] for one in items):
        # It says why the summary lacks it, or adds it to that of an older file.
        ratios = _estimates(relative[0], partial(relative_effect, analysis, relative[1]))
        items += map(words.shown, ratios)
    subject = words.outcome.subject
    title = f"{subject[0].upper()}{subject[1:]} if {whom} had the same treatment{words.of_tables}"
    items = [_with_units(words, one) for one in items]
    items += _estimates(title, partial(_arm_means, words))
    if SURVIVAL_CURVES.holds(analysis.kinds) and not drawn:
        items += attempt("Survival curves", lambda: [survival_figure(words)])
    if not naming.arms:
        curve = partial(dose_plot, analysis, None, False, words.names)
        about = "The mean outcome at each dose."
        items += attempt("The dose-response curve", lambda: [figure(curve, about)])
    return items


def survival_figure(words: Words) -> Figure:
    return figure(
        partial(survival_plot, words.analysis, None, labels=words.names),
        "The course of the outcome if everyone had each arm, and if everyone followed the rule, "
        "adjusted for the covariates and for censoring.",
    )
