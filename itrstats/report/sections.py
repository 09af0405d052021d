"""What each section of the report says of one decision."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from itrstats._utils.parallel import single_threaded
from itrstats._utils.text import listed, number, p_value, percent, text
from itrstats.answers.averages.ate import arm_mean_table, relative_effect
from itrstats.answers.averages.dose_plot import dose_plot
from itrstats.answers.band.band_plot import band_plot, default_plot
from itrstats.answers.band.shown import shown_band
from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.decisions.value import recommended_counts
from itrstats.answers.diagnostics.characteristics import (
    BASELINE_TABLE,
    arm_counts,
    characteristics,
    is_trial,
)
from itrstats.answers.diagnostics.overlap import comparability_tables
from itrstats.answers.diagnostics.overlap_plot import balance_plot, overlap_plot
from itrstats.answers.diagnostics.sensitivity import e_values_are_approximate, sensitivity
from itrstats.answers.findings import Finding, by_cluster, known_headline
from itrstats.answers.heterogeneity.overall import test_heterogeneity
from itrstats.answers.subgroups.forest import usual_subgroups
from itrstats.answers.subgroups.forest_plot import plot_forest
from itrstats.answers.subgroups.groups_plot import plot_subgroups
from itrstats.answers.subgroups.risk import usual_quarters
from itrstats.answers.survival.hazards import SURVIVAL_CURVES
from itrstats.answers.survival.survival_plot import survival_plot
from itrstats.design.rows import FEWEST_ROWS
from itrstats.documents.document import DETAILS, Document, Facts, Prose, Tabular
from itrstats.documents.tables import estimate_passage
from itrstats.errors import DataError
from itrstats.fitted.absent import Absent
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import queries
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.plots.marks import MOST_ROWS
from itrstats.report.contents import (
    interaction_passage,
    region_passage,
    summary_document,
    summary_title,
)
from itrstats.report.methods import methods, sentences, stated
from itrstats.report.page import Figure, Heading, Item, Missing, Page, attempt, figure
from itrstats.report.trials import BETWEEN

Sections = dict[str, list[Item]]
_COUNT = re.compile(r"\d+ of \d+ rows (w\w+ (dropped|left out|censored)|have no)")
#: For an outcome without a goal, in place of those that speak of benefit or of a rule.
NEUTRAL_HEADINGS = {"band": "For whom the outcome is higher or lower", "rule": "The fitted model"}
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


def _participants(analysis: Analysis) -> list[Item]:
    design, fitted, people = analysis.design, analysis.nobs, []
    if not isinstance(design.sample, Absent) and (counted := analysis.fitted.counted_rows):
        fitted, people = counted, [["People in those rows", f"{analysis.nobs:,}"]]
    counts = {
        "In the data": design.n_input,
        "Left out for missing values": design.n_dropped,
        "Left out for the other reasons below": design.n_input - design.n_dropped - fitted,
        "Analysed": fitted,
    }
    rows = [[name, f"{count:,}"] for name, count in counts.items() if count or "missing" in name]
    rows[2:2] = [
        [f"\N{EM SPACE}missing {name.rstrip('=')}", f"{count:,}"]
        for name, count in design.missing_counts.items()
    ][:MOST_ROWS]
    rows += people
    if compared := stated(analysis).get("Rows compared"):
        rows.append(["\N{EM SPACE}in whom the treatments can be compared", f"{int(compared):,}"])
    several = ". A row can lack several values" if len(design.missing_counts) > 1 else ""
    said = [note for note in design.notes if re.search(r"\brows?\b", note)]
    notes = [Prose("", said)] if said else []
    return [Tabular(f"Rows of the data{several}", ["rows"], rows), *notes]


def _baseline(analysis: Analysis) -> list[Item]:
    if not BASELINE_TABLE.holds(analysis.kinds):
        return []
    naming = population_of(analysis).assignment
    header = [f"{naming.name} = {text(arm)}" for arm in naming.arms]
    counts, rows = arm_counts(analysis), []
    for (name, level), part in (
        characteristics(analysis).query("arm >= 0").groupby(["variable", "level"], sort=False)
    ):
        cells = [
            "" if not n else f"{mean:.1%}" if level else f"{number(mean, 3)} ({number(sd, 3)})"
            for n, mean, sd in part[["n", "mean", "sd"]].to_numpy()
        ]
        rows.append([f"{name} = {level}" if level else str(name), *cells])
    flow = [[str(name), *(f"{one:,.0f}" for one in own)] for name, own in counts.items()]
    return [
        Tabular("Participants" + " and events" * ("Events" in counts) + " by arm", header, flow),
        Tabular(
            "Baseline characteristics by arm: mean (standard deviation), or percentage",
            header,
            rows,
        ),
    ]


def _overlap(analysis: Analysis) -> list[Item]:
    found, arms = comparability_tables(analysis), analysis.naming.arms
    name = found.overlap.index.name
    rows = [
        [
            f"{name} = {text(row.Index)}" if arms else name,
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
            [row.where, row.lacks, f"{row.n:,}", "yes" if row.beyond_chance else "no"]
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
    return [*items, figure(partial(overlap_plot, analysis, None, False), caption)]


def _balance(analysis: Analysis) -> list[Item]:
    found = comparability_tables(analysis)
    measure = "standardized difference" if analysis.naming.arms else "correlation with the dose"
    before, after = (found.balance[name].abs() for name in ("before", "after"))
    said = f"The largest {measure} is {before.max():.2f} ({before.idxmax()}) before adjustment"
    if found.has_overlap:
        said += f", and {after.max():.2f} ({after.idxmax()}) after it"
    caption = (
        f"Each covariate's {measure}. Values between the dotted lines are customarily taken as "
        "balanced."
    )
    return [f"{said}.", figure(partial(balance_plot, analysis, None), caption)]


def _estimates(title: str, ask: Callable[[], pd.DataFrame]) -> list[Item]:
    return attempt(title, lambda: [estimate_passage(title, ask(), USUAL_LEVEL)])


def _arm_means(analysis: Analysis) -> pd.DataFrame:
    table = arm_mean_table(analysis).assign(pvalue=np.nan)
    return table.rename(lambda label: f"{analysis.naming.name} = {text(label)}")


def _average(analysis: Analysis, summary: Sections, drawn: bool) -> list[Item]:
    naming, whom = analysis.naming, population_of(analysis).everyone
    items: list[Item] = [
        f"The average effect compares what would happen if {whom} had one value of {naming.name} "
        f"with what would happen if {whom} had the reference, {text(naming.contrasts().reference)}"
        f". A row labelled '{naming.contrasts().labels[0]}' is the first less the second.",
        *summary["average"],
        *_estimates(
            f"Mean of {naming.outcome} if {whom} had the same treatment",
            partial(_arm_means, analysis),
        ),
    ]
    relative = analysis.roles.outcome.relative
    if relative and not any(getattr(one, "title", None) == relative[0] for one in items):
        # It says why the summary lacks it, or adds it to that of an older file.
        items += _estimates(relative[0], partial(relative_effect, analysis, relative[1]))
    if SURVIVAL_CURVES.holds(analysis.kinds) and not drawn:
        items += attempt("Survival curves", lambda: [_survival_figure(analysis)])
    if not naming.arms:
        curve, about = partial(dose_plot, analysis, None, False), "The mean outcome at each dose."
        items += attempt("The dose-response curve", lambda: [figure(curve, about)])
    return items


def _test(analysis: Analysis) -> list[Item]:
    pvalue = test_heterogeneity(analysis).pvalue
    said = (
        "The overall test that the effect, as a difference, is the same for everyone gives "
        f"{p_value(pvalue)}."
    )
    if pvalue < 1 - USUAL_LEVEL:
        return [f"{said} This is evidence that it differs."]
    return [
        f"{said} This does not show that it is the same, but a subgroup that stands out in the "
        "forest plot may well do so by chance."
    ]


def _forest(analysis: Analysis) -> list[Item]:
    table, note, cautions = usual_subgroups(analysis)
    return [
        *(
            figure(
                partial(plot_forest, analysis, part, note, None),
                f"The effect ({contrast}) in subgroups. The intervals and p-values are not "
                "adjusted for multiple testing. These p-values compare the groups shown, and so "
                "can differ from the table's, which use each variable's own values."
                + f" No effect is shown for under {FEWEST_ROWS} rows."
                * bool((part["n"] < FEWEST_ROWS).any()),
            )
            for contrast, part in table.groupby("contrast", sort=False)
        ),
        *cautions,
    ]


def _heterogeneity(analysis: Analysis, summary: Sections) -> list[Item]:
    def interactions() -> list[Item]:
        table = interaction_passage(analysis, MOST_ROWS)
        title = f"{table.title}. The adjusted p-values allow for testing every variable."
        return [Tabular(title, ["p", "adjusted p"], table.rows)]

    return [
        *summary["risk"],
        *summary[BETWEEN],
        *attempt("The test of heterogeneity", partial(_test, analysis)),
        *attempt("Tests of interaction", interactions),
        *attempt("The forest plot", partial(_forest, analysis)),
    ]


def _band_figure(analysis: Analysis) -> Figure:
    return figure(
        partial(default_plot, analysis, None),
        "The effect with its simultaneous confidence band. The strip at the top gives the "
        "verdicts, and the share of people under each.",
    )


def _main_figure(analysis: Analysis) -> tuple[str, Figure]:
    """The picture of the finding, and which it is."""
    said = known_headline(analysis)
    plain = said in (Finding.NO_SIGN.value, Finding.TOO_LITTLE.value)
    if plain and SURVIVAL_CURVES.holds(analysis.kinds):
        return "survival", _survival_figure(analysis)
    if (plain or said == Finding.FOLLOWS_RISK.value) and (
        table := usual_quarters(analysis)
    ) is not None:
        draw = partial(plot_subgroups, analysis, table, "risk", None, headline=said)
        return "risk", figure(
            draw, "The effect by quarter of baseline risk, with 95% confidence intervals."
        )
    return "band", _band_figure(analysis)


def _survival_figure(analysis: Analysis) -> Figure:
    return figure(
        partial(survival_plot, analysis, None),
        "The course of the outcome if everyone had each arm, and if everyone followed the rule, "
        "adjusted for the covariates and for censoring.",
    )


def _band(analysis: Analysis, drawn: bool) -> list[Item]:
    found = shown_band(analysis)
    shows = "above zero it shows a higher outcome, on the other side a lower one"
    if found.sign is not None:
        side = "above" if found.sign > 0 else "below"
        shows = f"{side} zero it shows benefit, on the other side it shows harm"
    axis = {
        "index": "People are ordered by their index, a weighted sum of their covariates.",
        "everyone": "The fit finds next to no variation in the effect, so the band is one interval "
        "for the average. Everyone gets its verdict, which does not show that nobody differs.",
        "effect": "People are ordered by the effect that is predicted for them.",
    }.get(found.along.name, f"People are ordered by {found.along.label}, which carries the fit.")
    regions = region_passage(found)
    if found.along.name == "everyone":
        regions = Tabular(
            "The band's verdict", ["verdict"], [[row[0], row[-2]] for row in regions.rows]
        )
    if len(analysis.naming.contrasts().choices) > 1:
        axis += (
            " All the comparisons are covered together, so one can be undecided here although "
            "its own interval for the average excludes zero."
        )
    return [
        f"{axis} The band holds everywhere at once with 95% confidence. Where it lies wholly "
        f"{shows}, and where it includes zero it is undecided. It concerns the mean effect in "
        "people who are alike, not any one person's.",
        "The band is drawn in Figure 1." if drawn else _band_figure(analysis),
        regions,
    ]


def _recommended(analysis: Analysis) -> list[Item]:
    naming = analysis.naming
    if not naming.arms:
        return ["The rule gives each person the dose with the best predicted outcome."]
    if by_cluster(analysis):
        return ["The rule gives each cluster the arm with the best mean predicted outcome."]
    counts = recommended_counts(analysis)
    shares = [
        f"{naming.name} = {text(arm)} for {count:,} ({percent(count / counts.sum())})"
        for arm, count in zip(naming.arms, counts, strict=True)
        if count
    ]
    return [
        "The rule gives each person the arm with the best predicted outcome. Of the "
        f"{counts.sum():,} rows analysed, it recommends {listed(shares)}."
    ]


def _rule(analysis: Analysis, summary: Sections) -> list[Item]:
    items: list[Item] = []
    if analysis.has_goal:
        items = attempt("The share of people recommended each arm", partial(_recommended, analysis))
    if summary["rule"]:
        items += with_legend(summary["rule"])
    elif analysis.lacks_overlap and analysis.has_goal:
        items.append(Missing("The rule's value", _NEEDS_OVERLAP))
    if summary["model"]:
        items.append(
            "What follows describes the fitted model of the effect."
            + " An index's coefficients give a direction, and only their relative sizes matter."
            * bool(analysis.fit.model.dimension and analysis.method_explains)
        )
    return [*items, *summary["model"]]


def _sensitivity(analysis: Analysis) -> list[Item]:
    table = sensitivity(analysis)
    rows = [
        [
            row.Index,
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


def _without_overlap(analysis: Analysis, summary: Sections) -> Sections:
    draw = partial(band_plot, analysis, None)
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


def sections(analysis: Analysis) -> Sections:
    """By the keys of `SECTIONS`. Under ``methods`` are only the facts of the fitted models."""
    summary = summarized(partial(summary_document, analysis), analysis.design.notes)
    analysis.source.prefetch(queries(analysis, later=True))
    found: Sections = {
        "conclusion": summary["conclusion"] + summary["notes"],
        "participants": _participants(analysis)
        + attempt("Baseline characteristics", partial(_baseline, analysis))
        + summary["participants"],
        "overlap": attempt("Overlap", partial(_overlap, analysis))
        + attempt("Balance", partial(_balance, analysis)),
        "rule": _rule(analysis, summary),
        "methods": summary["methods"],
    }
    if analysis.lacks_overlap:
        return found | _without_overlap(analysis, summary)
    drawn = None
    # Its own section says why a picture cannot be had.
    with suppress(DataError):
        drawn, picture = _main_figure(analysis)
        found["conclusion"].insert(0, picture)
    if not is_trial(analysis):
        found["sensitivity"] = attempt("Sensitivity", partial(_sensitivity, analysis))
    return found | {
        "average": _average(analysis, summary, drawn == "survival"),
        "heterogeneity": _heterogeneity(analysis, summary),
        "band": attempt("The band", partial(_band, analysis, drawn == "band")),
    }


def subtitle(title: str, rows: int, sign: int | None) -> str:
    goal = (
        ""
        if sign is None
        else f" A {'higher' if sign > 0 else 'lower'} outcome is taken as better."
    )
    return f"{title}. {rows:,} rows analysed.{goal}"


def page(analysis: Analysis) -> Page:
    with single_threaded():
        found = sections(analysis)
    found["methods"] = methods(
        sentences([analysis]),
        analysis.cache,
        analysis.settings.seed,
        [analysis.design.formula],
        [Heading("The fitted models"), *found["methods"]],
    )
    return Page(
        f"Effect of {analysis.naming.name} on {analysis.naming.outcome}",
        subtitle(summary_title(analysis), analysis.nobs, analysis.settings.sign),
        found,
        {} if analysis.has_goal else NEUTRAL_HEADINGS,
    )
