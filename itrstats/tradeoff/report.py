"""A tradeoff's report: that of the net benefit, with what only each outcome's own fit can say."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from textwrap import indent
from typing import Any

from itrstats._utils.text import listed
from itrstats.answers.averages.unadjusted import unadjusted
from itrstats.answers.diagnostics.characteristics import arm_counts
from itrstats.documents.document import Facts, Tabular
from itrstats.fitted.answer import DECLARED
from itrstats.fitted.cache import Cache
from itrstats.fitted.display import DisplayNames
from itrstats.fitted.provenance import provenance
from itrstats.report import sections
from itrstats.report.average import beside_unadjusted
from itrstats.report.comparability import sensitivity_section
from itrstats.report.methods import about_data, about_inference, about_model, methods
from itrstats.report.page import Heading, Item, Missing, Page, attempt, figure
from itrstats.report.words import Words
from itrstats.tradeoff.analysis import NetAnalysis
from itrstats.tradeoff.plots import frontier_plot, scatter_plot
from itrstats.tradeoff.summary import OUTCOMES, limit_words, title_of, worth_words

_SCATTER = (
    "Predicted benefit against predicted harm. Larger marks stand for more people, and the "
    "smallest groups are left out."
)
_FRONTIER = (
    "What can be gained for each amount of harm, beside treating at random. The band joins the "
    "rules' 95% confidence regions, and is not simultaneous over them."
)
_LIMITED = (
    "The rule gives each person the arm with the best predicted net benefit, after a price on the "
    "predicted harm that keeps the limits. The value of a policy is the mean net benefit if "
    "everyone followed it. In the table, 'rule' is the fitted rule, 'observed' is treatment as it "
    "was given, and 'all' gives everyone the same, whether or not that keeps the limits. A 'gain' "
    "is how much better the rule does than the best allocation by lot that keeps them."
)


def _each(analysis: NetAnalysis, names: DisplayNames) -> Iterator[tuple[str, Words]]:
    for name, part in analysis.parts.items():
        yield name, Words(part, names.for_treatment(part.naming))


def _from_each(
    analysis: NetAnalysis, names: DisplayNames, what: str, make: Callable[[Words], Sequence[Item]]
) -> list[Item]:
    """The items of every outcome's own fit. A paragraph that they share stands once."""
    items: list[Item] = []
    for name, words in _each(analysis, names):
        shown = names.variable(name)
        for one in attempt(f"{what} for {shown}", partial(make, words)):
            if isinstance(one, Tabular):
                items.append(replace(one, title=f"{shown}, in its own fit. {one.title}"))
            elif one not in items:
                items.append(one)
    return items


def _seen(words: Words) -> list[Item]:
    """Nothing, if the outcome is known for all and has no events."""
    arms = words.analysis.naming.arms
    if not arms or len((counts := arm_counts(words.analysis)).columns) == 1:
        return []
    rows = [[str(name), *(f"{n:,.0f}" for n in own)] for name, own in counts.items()]
    title = "By arm" + f", up to {words.outcome.horizon}" * bool(words.outcome.horizon)
    return [Tabular(title, list(map(words.arm, arms)), rows)]


def _unadjusted(words: Words) -> list[Item]:
    return beside_unadjusted(words) if DECLARED[unadjusted].applies(words.analysis) else []


def _figures(analysis: NetAnalysis, names: DisplayNames) -> list[Item]:
    def drawn(plot: Callable[..., Any], caption: str) -> list[Item]:
        return [figure(partial(plot, analysis, None, labels=names), caption)]

    return [
        *attempt("Benefit against harm", partial(drawn, scatter_plot, _SCATTER)),
        *attempt("The frontier", partial(drawn, frontier_plot, _FRONTIER)),
    ]


def _sentences(analysis: NetAnalysis, names: DisplayNames) -> list[str]:
    said, weighed, limits = ["Each outcome had a model of its own."], [], []
    rows = {name: about_data([part]) for name, part in analysis.parts.items()}
    shared = [one for one in next(iter(rows.values())) if all(one in own for own in rows.values())]
    for name, words in _each(analysis, names):
        said += about_model([words.analysis], names)
        said += [one for one in rows[name] if one not in shared]
        if words.analysis.nobs < analysis.nobs:
            said.append(
                f"Rows that lacked only {names.variable(name)} were left out of its model, but not "
                "out of the net benefit, for which it was taken to be missing at random."
            )
        better = "higher" if words.analysis.sign > 0 else "lower"
        subject = words.outcome.subject
        weighed.append(
            f"{subject} ({better} is better; {worth_words(words, analysis.worth[name])})"
        )
        if name in analysis.limit:
            limits.append(f"{subject} by at most {limit_words(words, analysis.limit[name])}")
    said += [
        *shared,
        f"The net benefit was the weighted sum of {listed(weighed)}. No model of the effect was "
        "fitted to it: its predictions and scores were the same sums of the outcomes' own, so its "
        "standard errors allow for their correlation. It takes the weights as given, and counts "
        "each participant once.",
    ]
    if limits:
        said.append(
            f"Against the reference for all, the rule was allowed to worsen {listed(limits)}. To "
            "that end it charged a price for predicted harm, which was set by the scores of "
            "held-out choices."
        )
    return [*said, *about_inference([analysis])]


def _provenance(analysis: NetAnalysis) -> Cache:
    """With one call, made from those of the fits."""
    own = {name: provenance(part.cache) for name, part in analysis.parts.items()}
    fits = "".join(indent(f"{name!r}: {one.call},\n", "    ") for name, one in own.items())
    limit = f", limit={dict(analysis.limit)}" * bool(analysis.limit)
    call = f"fits = {{\n{fits}}}\nitr.tradeoff(fits, worth={dict(analysis.worth)}{limit})"
    known = all(one.call for one in own.values())
    return Cache({"provenance": (call if known else None, next(iter(own.values())).versions)})


def page(analysis: NetAnalysis, subgroups: Any, names: DisplayNames) -> Page:
    words, found, about_subgroups = sections.findings_of(analysis, subgroups, names)
    each = partial(_from_each, analysis, names)
    found[OUTCOMES] += _figures(analysis, words.names)
    found["participants"] += each("The counts", _seen)
    if not analysis.lacks_overlap:
        found["average"] += each("The unadjusted estimate", _unadjusted)
        if "sensitivity" in found:
            found["sensitivity"] = each("Sensitivity", sensitivity_section)
    if analysis.limit and "rule" in found:
        tables = [one for one in found["rule"] if isinstance(one, Tabular | Missing)]
        found["rule"] = [_LIMITED, *tables]
    parts = analysis.parts.items()
    fits = Facts([(f"Model of {names.variable(name)}", part.model_name) for name, part in parts])
    found["methods"] = methods(
        [*_sentences(analysis, names), *about_subgroups],
        _provenance(analysis),
        analysis.settings.seed,
        [part.design.formula for part in analysis.parts.values()],
        [Heading("The fitted models"), fits, *found["methods"]],
    )
    return Page(
        f"Effect of {words.treatment} on the {names.outcome(analysis)}",
        f"{title_of(analysis, names)}. {analysis.nobs:,} rows analysed.",
        found,
    )
