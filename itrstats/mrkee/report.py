"""What the report of a curve says."""

from __future__ import annotations

from functools import partial

from itrstats._utils.text import number, percent
from itrstats.documents.document import Prose, Tabular
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.mrkee.analysis import CurveAnalysis
from itrstats.mrkee.band import MeanBand, mean_band
from itrstats.mrkee.curve_plot import plot_arms, plot_curve_band
from itrstats.mrkee.summary import curve_document
from itrstats.report.methods import methods
from itrstats.report.page import Heading, Item, Missing, Page, attempt, figure
from itrstats.report.sections import NEUTRAL_HEADINGS, Sections, sorted_summary, subtitle

_MISSING = {
    "mr": "by multiply robust weighting, which needs only one of the working models to be right",
    "aipw": "by augmented inverse probability weighting",
    "ipw": "by inverse probability weighting",
    "complete": "by analysing the complete cases",
}
_INSTEAD = "To have this, fit 'y ~ x | treat' by another method, with missing='keep'."


def _conclusion(analysis: CurveAnalysis) -> list[Item]:
    found, names = mean_band(analysis), analysis.names
    said: list[Item] = []
    for label, regions in found.regions.groupby("contrast", sort=False):
        shares = regions.groupby("verdict")["share"].sum().drop("undecided", errors="ignore")
        start = f"Along {names.axis}, the 95% simultaneous confidence band for the "
        if names.arms:
            start += f"difference in the mean of {names.outcome} ({names.treatment}: {label})"
            verb, form, null = "shows", "{} for {}", "zero"
            if analysis.sign is None:
                form = "a {} mean for {}"
        else:
            start += f"mean of {names.outcome}"
            verb, form, null = "lies", "{} it for {}", "it"
            start = f"The overall mean of {names.outcome} is {number(found.against, 3)}. {start}"
        parts = [form.format(word, percent(share)) for word, share in shares.items()]
        if parts:
            rest = "; it is inconclusive for the rest" if shares.sum() < 1 - 1e-9 else ""
            said.append(f"{start} {verb} {' and '.join(parts)} of participants{rest}.")
        else:
            said.append(f"{start} includes {null} for all participants.")
    return said


def _regions(found: MeanBand) -> Tabular:
    rows = [
        [row.contrast, number(row.start), number(row.end), row.verdict, f"{row.share:.1%}"]
        for row in found.regions.itertuples()
    ]
    title = f"Regions of {found.analysis.names.axis}: {found.title}"
    return Tabular(title, ["from", "to", "verdict", "share"], rows)


def _band(analysis: CurveAnalysis) -> list[Item]:
    found = mean_band(analysis)
    caption = "The curve, with a band that holds along all of it at once with 95% confidence."
    return [figure(partial(plot_curve_band, found, None, False), caption), _regions(found)]


def _sentences(analysis: CurveAnalysis) -> list[str]:
    names = analysis.names
    within = f" within each arm of {names.treatment}" if names.arms else ""
    how = "by local polynomial" if analysis.curves.bandwidths else "at each of its values, by"
    return [
        f"We estimated the mean of {names.outcome}{within} as a function of {names.axis}, {how} "
        "estimating equations (Sun 2019, chapter 2).",
        "Any missing outcomes were taken to be missing at random, and were allowed for "
        f"{_MISSING[analysis.estimator.estimator]}.",
        "Confidence intervals are two-sided, at the 95% level, and use sandwich standard errors.",
    ]


def page(analysis: CurveAnalysis) -> Page:
    names, summary = analysis.names, curve_document(analysis)
    parts = sorted_summary(summary, names.notes)
    curves: list[Item] = [
        f"This method estimates the mean outcome at each value of {names.axis}. "
        "A p-value tests whether the estimate in its row differs from zero.",
        *parts["model"],
    ]
    if names.arms:
        draw = partial(plot_arms, analysis, None, USUAL_LEVEL, False)
        curves.append(figure(draw, "The mean outcome in each arm, with pointwise intervals."))
    found: Sections = {
        "conclusion": attempt("The band", partial(_conclusion, analysis)) + parts["notes"],
        "participants": [
            f"{analysis.nobs:,} rows were analysed."
            + " Those without an outcome took no part in the curve."
            * (analysis.estimator.estimator == "complete"),
            *([Prose("", names.notes)] if names.notes else []),
            *parts["participants"],
        ],
        "overlap": [Missing("Overlap and balance", f"mrkee fits no propensity. {_INSTEAD}")],
        "average": curves,
        "heterogeneity": [
            Missing(
                "The test and the forest plot",
                f"mrkee has one covariate, {names.axis}, and the band below shows how the curve "
                "changes along it.",
            )
        ],
        "band": attempt("The band", partial(_band, analysis)),
        "rule": [Missing("A rule", f"mrkee estimates curves, not a treatment rule. {_INSTEAD}")],
        "sensitivity": [Missing("Sensitivity", f"mrkee adjusts for no confounder. {_INSTEAD}")],
        "methods": methods(
            _sentences(analysis),
            analysis.cache,
            analysis.seed,
            [names.formula],
            [Heading("The fitted models"), *parts["methods"]],
        ),
    }
    headings = {} if names.arms else {"band": "The band"}
    if names.arms and analysis.sign is None:
        headings = {"band": NEUTRAL_HEADINGS["band"]}
    by = f" by {names.treatment}" if names.arms else ""
    return Page(
        f"Mean of {names.outcome} along {names.axis}{by}",
        subtitle(summary.title, analysis.nobs, analysis.sign if names.arms else None),
        found,
        {"average": "The mean outcome"} | headings,
    )
