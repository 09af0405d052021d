"""What each section of the report says of one decision."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from itrstats._utils.parallel import single_threaded
from itrstats._utils.text import listed, percent
from itrstats.answers.band.band_plot import band_plot
from itrstats.answers.decisions.value import recommended_counts
from itrstats.answers.diagnostics.characteristics import (
    is_trial,
)
from itrstats.answers.findings import Finding, by_cluster, known_headline
from itrstats.answers.subgroups.credibility import SubgroupAnalyses, prespecified
from itrstats.answers.subgroups.groups_plot import plot_subgroups
from itrstats.answers.subgroups.risk import usual_quarters
from itrstats.answers.survival.hazards import SURVIVAL_CURVES
from itrstats.documents.document import DETAILS, Document, Facts, Prose, Tabular
from itrstats.errors import DataError
from itrstats.fitted.absent import Absent
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import queries
from itrstats.fitted.display import DisplayNames
from itrstats.report.average import average_section, survival_figure
from itrstats.report.band import band_figure, band_section
from itrstats.report.comparability import balance_section, overlap_section, sensitivity_section
from itrstats.report.contents import (
    summary_document,
    summary_title,
    worded_summary,
)
from itrstats.report.credibility import protocol_names
from itrstats.report.methods import methods, sentences
from itrstats.report.page import Figure, Heading, Item, Missing, Page, attempt, figure
from itrstats.report.participants import participants_section
from itrstats.report.subgroups import heterogeneity_section, protocol_sentence, subgroup_methods
from itrstats.report.trials import BETWEEN
from itrstats.report.words import Words

Sections = dict[str, list[Item]]
_COUNT = re.compile(r"\d+ of \d+ rows (w\w+ (dropped|left out|censored)|have no)")
#: For an outcome without a goal, in place of those that speak of benefit or of a rule.
NEUTRAL_HEADINGS = {"band": "For whom the outcome is higher or lower", "rule": "The fitted model"}
_AS_SAVED = (
    "This conclusion was worded when the results were saved without their rows, so it has the "
    "names in the data, and not those of labels=."
)
_NEEDS_OVERLAP = "The covariates all but decide the treatment, so there is no overlap to weight by."


def with_legend(values: Sequence[Item]) -> list[Item]:
    """The tables of the policies' values, after a paragraph on how to read them."""
    gain = any(row[0] == "gain" for one in values if isinstance(one, Tabular) for row in one.rows)
    legend = (
        "The value of a policy is the mean outcome if everyone followed it. In the table, 'rule' "
        "is the fitted rule, 'observed' is treatment as it was given, and 'all' gives everyone the "
        "same. "
    )
    if gain:
        legend += "The 'gain' is how much better the rule does than the best of the fixed choices."
    else:
        legend += "The rule is one of those fixed choices, so it gains nothing over them."
    return [legend, *values]


def sorted_summary(summary: Document, about_rows: Sequence[str] = ()) -> Sections:
    """A summary's passages by section, so that a report says just what it says.

    The notes ``about_rows`` are shown with the participants, so those that only count are left out.
    """
    found: Sections = defaultdict(list)
    for passage in summary.passages:
        items = found["methods" if passage.kind == DETAILS else passage.kind]
        if isinstance(passage, Prose) and passage.kind != "model":
            items += [
                one for one in passage.paragraphs if not (one in about_rows and _COUNT.match(one))
            ]
        elif isinstance(passage, Facts) and items and isinstance(items[-1], Facts):
            items[-1] = Facts([*items[-1].pairs, *passage.pairs])
        else:
            items.append(passage)
    if found["notes"]:
        found["notes"] = [Prose("To bear in mind", list(map(str, found["notes"])))]
    return found


def summarized(make: Callable[[], Document], about_rows: Sequence[str] = ()) -> Sections:
    """`sorted_summary`; or if the study is too small for one, the reason wherever it is missed."""
    try:
        return sorted_summary(make(), about_rows)
    except DataError as error:
        found = sorted_summary(Document("", []))
        for key in ("conclusion", "average", "model", "methods"):
            found[key].append(Missing("The summary", str(error)))
        return found


def _summary(words: Words) -> Sections:
    """The summary's passages, with the display names."""
    analysis, more = words.analysis, list[Item]()
    make: Callable[[], Document] = partial(summary_document, analysis)
    if words.names != DisplayNames():
        if isinstance(analysis.design.sample, Absent):
            more.append(_AS_SAVED)
        else:
            make = partial(worded_summary, words)
    found = summarized(make, analysis.design.notes)
    for key in ("average", "participants", "notes", "model", "rule", BETWEEN):
        found[key] = list(map(words.shown, found[key]))
    found["conclusion"] += more
    return found


def _main_figure(words: Words) -> tuple[str, Figure]:
    """The picture of the finding, and which it is."""
    analysis = words.analysis
    said = known_headline(analysis)
    plain = said in (Finding.NO_SIGN.value, Finding.TOO_LITTLE.value)
    if plain and SURVIVAL_CURVES.holds(analysis.kinds):
        return "survival", survival_figure(words)
    if (plain or said == Finding.FOLLOWS_RISK.value) and (
        table := usual_quarters(analysis)
    ) is not None:
        draw = partial(
            plot_subgroups, analysis, table, "risk", None, headline=said, names=words.names
        )
        return "risk", figure(
            draw, "The effect by quarter of baseline risk, with 95% confidence intervals."
        )
    return "band", band_figure(words)


def _recommended(words: Words) -> list[Item]:
    analysis, naming = words.analysis, words.analysis.naming
    if not naming.arms:
        return ["The rule gives each person the dose with the best predicted outcome."]
    if by_cluster(analysis):
        return ["The rule gives each cluster the arm with the best mean predicted outcome."]
    counts = recommended_counts(analysis)
    shares = [
        f"{words.arm(arm)} for {count:,} ({percent(count / counts.sum())})"
        for arm, count in zip(naming.arms, counts, strict=True)
        if count
    ]
    return [
        "The rule gives each person the arm with the best predicted outcome. Of the "
        f"{counts.sum():,} rows analysed, it recommends {listed(shares)}."
    ]


def _rule(words: Words, summary: Sections) -> list[Item]:
    analysis = words.analysis
    items: list[Item] = []
    if analysis.has_goal:
        items = attempt("The share of people recommended each arm", partial(_recommended, words))
    if summary["rule"]:
        items += with_legend(
            [
                replace(one, title=one.title + words.of_tables)
                for one in summary["rule"]
                if isinstance(one, Tabular)
            ]
        )
    elif analysis.lacks_overlap and analysis.has_goal:
        items.append(Missing("The rule's value", _NEEDS_OVERLAP))
    if summary["model"]:
        items.append(
            "What follows describes the fitted model of the effect."
            + " An index's coefficients give a direction, and only their relative sizes matter."
            * bool(analysis.fit.model.dimension and analysis.method_explains)
        )
    return [*items, *summary["model"]]


def _without_overlap(words: Words, summary: Sections) -> Sections:
    draw = partial(band_plot, words.analysis, None, words.names)
    caption = "The fitted effect, which rests on the model of the outcome alone."
    return {
        "average": [Missing("The average effect in everyone", _NEEDS_OVERLAP), *summary["average"]],
        "heterogeneity": [Missing("The tests and the forest plot", _NEEDS_OVERLAP)],
        "band": [
            Missing("The band", _NEEDS_OVERLAP),
            *attempt("The fitted curve", lambda: [figure(draw, caption)]),
        ],
        "sensitivity": [Missing("Sensitivity", _NEEDS_OVERLAP)],
    }


def sections(words: Words, protocol: SubgroupAnalyses | None = None) -> Sections:
    """By the keys of `SECTIONS`. Under ``methods`` are only the facts of the fitted models."""
    analysis, summary = words.analysis, _summary(words)
    analysis.source.prefetch(queries(analysis, later=True))
    found: Sections = {
        "conclusion": [
            *summary["conclusion"],
            *([protocol_sentence(words, protocol)] if protocol else []),
            *summary["notes"],
        ],
        "outcomes": summary["outcomes"],
        "participants": participants_section(words, summary["participants"]),
        "overlap": attempt("Overlap", partial(overlap_section, words))
        + attempt("Balance", partial(balance_section, words)),
        "rule": _rule(words, summary),
        "methods": summary["methods"],
    }
    if analysis.lacks_overlap:
        return found | _without_overlap(words, summary)
    drawn = None
    # Its own section says why a picture cannot be had.
    with suppress(DataError):
        analysis.require_covariates()
        drawn, picture = _main_figure(words)
        found["conclusion"].insert(0, picture)
    if not is_trial(analysis):
        found["sensitivity"] = attempt("Sensitivity", partial(sensitivity_section, words))
    found["average"] = average_section(words, summary["average"], drawn == "survival")
    found["heterogeneity"] = heterogeneity_section(
        words, protocol, summary["risk"], summary[BETWEEN]
    )
    if not analysis.has_covariates:
        return {key: items for key, items in found.items() if key != "rule" and items}
    return found | {"band": attempt("The band", partial(band_section, words, drawn == "band"))}


def subtitle(title: str, rows: int, sign: int | None) -> str:
    goal = (
        ""
        if sign is None
        else f" A {'higher' if sign > 0 else 'lower'} outcome is taken as better."
    )
    return f"{title}. {rows:,} rows analysed.{goal}"


def findings_of(
    analysis: Analysis, subgroups: Any, names: DisplayNames
) -> tuple[Words, Sections, list[str]]:
    """The `sections` with their words, and what the methods say of the subgroups."""
    with single_threaded():
        protocol = None if subgroups is None else prespecified(analysis, subgroups)
        words = Words(analysis, protocol_names(names.for_treatment(analysis.naming), protocol))
        return words, sections(words, protocol), subgroup_methods(words, protocol)


def page(analysis: Analysis, subgroups: Any, names: DisplayNames) -> Page:
    words, found, about_subgroups = findings_of(analysis, subgroups, names)
    found["methods"] = methods(
        [*sentences([analysis], names), *about_subgroups],
        analysis.cache,
        analysis.settings.seed,
        [analysis.design.formula],
        [Heading("The fitted models"), *found["methods"]],
    )
    return Page(
        f"Effect of {words.treatment} on {names.outcome(analysis)}",
        subtitle(summary_title(analysis), analysis.nobs, analysis.settings.sign),
        found,
        {} if analysis.has_goal else NEUTRAL_HEADINGS,
    )
