"""A tradeoff's summary: that of the net benefit, with its outcomes, weights and limits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from itrstats._utils.text import listed, number
from itrstats.answers.findings import Findings, assigned_groups
from itrstats.answers.parameters.draws import BootstrapDraws
from itrstats.documents.document import Document, Facts, Passage, Prose, Tabular
from itrstats.fitted.analysis import Analysis, idle
from itrstats.fitted.display import DisplayNames
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.report.conclusion import arm_shares, evidence
from itrstats.report.contents import OTHER_POPULATIONS, compose
from itrstats.report.facts import straying
from itrstats.report.words import ENDS, Words, interval_cells
from itrstats.rules.limits import Limits
from itrstats.tradeoff.analysis import NetAnalysis
from itrstats.tradeoff.answers import RULE, outcomes
from itrstats.tradeoff.balance import NEARLY_ALL, WorthRange, by_quarter, worth_ranges
from itrstats.tradeoff.models import NET_BENEFIT

#: The kind of its own passages, and their section in a report.
OUTCOMES = "outcomes"
#: So many estimates with their intervals fit in a summary's line.
_COLUMNS = 3
#: They would describe one model of one outcome.
_OF_ONE_FIT = {"Formula", "Outcome", "Goal", "Method", "Baseline", "Cross-fitting"}
_RESTORED = (
    "Rows that lack only this outcome were left out of its model, but count in the net benefit. "
    "There it is assumed missing at random, given the covariates and the treatment."
)
_UNCONVERGED = "Its fit did not converge, so its predictions, and with them the rule, are in doubt."


def _given(amount: float) -> str:
    """A number of the user's own."""
    return f"{amount:,.10g}"


def worth_words(words: Words, worth: float) -> str:
    unit, factor = words.outcome.unit, words.outcome.factor
    each = "unit" if not unit or unit.startswith("per ") else unit.removesuffix("s")
    if not worth:
        return "it counts only through its limit"
    if factor == 1:
        return f"its worth is {_given(worth)} for each {each}"
    return f"its worth is {_given(worth)}, or {_given(worth / factor)} for each {each}"


def limit_words(words: Words, limit: float) -> str:
    shown = _given(words.outcome.factor * limit)
    return words.with_unit(shown).removesuffix("s" * (shown == "1"))


@dataclass(frozen=True, eq=False)
class _Weighed:
    analysis: NetAnalysis
    names: DisplayNames
    level: float

    @cached_property
    def words(self) -> Words:
        return Words(self.analysis, self.names)

    def own(self, name: str) -> Words:
        return Words(self.analysis.parts[name], self.names)

    @cached_property
    def table(self) -> pd.DataFrame:
        return outcomes(self.analysis, level=self.level, per=assigned_groups(self.analysis))

    @cached_property
    def binding(self) -> list[str]:
        """The outcomes whose limits change the rule."""
        limits = Limits(per=assigned_groups(self.analysis))
        rail = EvaluatedRows.of(self.analysis).policy(limits).guardrail
        assert rail is not None
        pairs = zip(self.analysis.limit, rail.prices, strict=True)
        return [name for name, price in pairs if price > 0 or rail.closed]

    def outcome(self, name: str) -> str:
        """How it is weighed, and what the arms and the rule do to it."""
        words, analysis = self.own(name), self.analysis
        said = (
            f"{self.names.variable(name)}: {'higher' if words.analysis.sign > 0 else 'lower'} is "
            f"better, and {worth_words(words, analysis.worth[name])}."
        )
        if analysis.lacks_overlap:
            return said
        *rows, rule = (row for _, row in self.table.loc[name].iterrows())
        changes = [
            f"by {words.estimate(row, self.level)} with {words.arm(arm)}"
            for arm, row in zip(analysis.naming.contrasts().choices, rows, strict=True)
        ]
        if not rule[ENDS].any():
            changes.append("not at all with the fitted rule")
        elif len(rows) == 1 and np.allclose(rule[ENDS], rows[0][ENDS], atol=0):
            changes[0] += ", as with the fitted rule"
        else:
            changes.append(f"by {words.estimate(rule, self.level)} with the fitted rule")
        return (
            f"{said} Against {words.reference}, {words.outcome.subject} changes {listed(changes)}."
        )

    def limit(self, name: str) -> str:
        words, limit = self.own(name), self.analysis.limit[name]
        harm = -words.analysis.sign * self.table.loc[name].loc[RULE, ENDS] + 0.0
        harm[["lower", "upper"]] = np.sort(harm[["lower", "upper"]])
        said = (
            f"The rule may worsen {self.names.variable(name)} by at most "
            f"{limit_words(words, limit)}, on average and against {words.reference} for all. This "
            f"limit {'binds' if name in self.binding else 'does not bind'}"
        )
        if not harm.any():
            return f"{said}, and the rule does no harm."
        said += f". The rule's cross-fitted harm is {words.estimate(harm, self.level)}"
        if harm["lower"] > limit:
            return f"{said}, so the limit is passed."
        if harm["upper"] > limit:
            return f"{said}, so the true harm may pass the limit."
        return f"{said}, which is within the limit."

    def limited(self, usual: Prose) -> Prose:
        """The conclusion. One arm for all may break a limit, so the rule is set against a lot."""
        said = list(usual.paragraphs)
        if self.analysis.has_covariates:
            found = Findings.of(self.analysis, self.level)
            poor = [OTHER_POPULATIONS] * (OTHER_POPULATIONS in said)
            said = [*evidence(found, self.words), *poor, self._advice(found)]
        several = len(self.analysis.limit) > 1
        title = "no limit binds" if several else "the limit does not bind"
        if self.binding:
            names = listed(list(map(self.names.variable, self.binding)))
            title = f"the rule is held back by the limit on {names}"
        said += map(self.limit, self.analysis.limit)
        return replace(usual, title=f"Conclusion: {title}", paragraphs=said)

    def _advice(self, found: Findings) -> str:
        words, gain = self.words, found.value.loc["gain"]
        arms = self.analysis.naming.arms
        said = (
            f"The fitted rule recommends {arm_shares(found, words) if arms else 'a dose for each'}."
        )
        if assigned_groups(self.analysis) is not None:
            said += " Whole clusters were assigned, so it gives each one arm: see per=."
        if np.ptp(found.chosen) == 0 and not self.binding:
            return said
        said += (
            f" Its gain over the best allocation by lot that keeps the "
            f"limit{'s' * (len(self.analysis.limit) > 1)} is {words.estimate(gain, self.level)}"
        )
        return said + ("." if found.gains else ", so choosing people is not shown to help.")

    def weights(self) -> Iterator[Prose]:
        analysis = self.analysis
        if not analysis.naming.arms:
            return
        worth = analysis.worth
        # Alone, a worth only sets the scale. Of two, either says all that the other would.
        varied = [name for name in worth if any(worth[one] for one in worth if one != name)]
        said = [self._ranges(name) for name in (varied[-1:] if len(worth) == 2 else varied)]
        said.append(
            f'"All" is at least {NEARLY_ALL:.0%} of participants, by the predictions and without '
            "their uncertainty."
            + " The other worths stay as they are." * (len(worth) > 2)
            + " Limits are left aside." * bool(analysis.limit)
        )
        yield Prose("What hangs on the weights", said, kind=OUTCOMES)

    def _ranges(self, name: str) -> str:
        def span(one: WorthRange) -> str:
            low, high = number(one.low, 3), number(one.high, 3)
            if np.isinf(one.high):
                return f"above {low}" if one.low else "at any worth"
            return f"from {low} to {high}" if one.low else f"below {high}"

        arms, found = self.analysis.naming.arms, worth_ranges(self.analysis, name)
        spans = [
            f"{self.words.arm(arms[one.arm])} {'is best for all ' * (one is found[0])}{span(one)}"
            for one in found
        ]
        return (
            f"If the worth of {self.names.variable(name)} (now "
            f"{_given(self.analysis.worth[name])}) is varied, "
            f"{listed(spans) if spans else 'no one arm is ever best for all'}."
        )

    def quarters(self) -> Iterator[Tabular]:
        """No table, unless the predictions tell people apart."""
        analysis, contrasts = self.analysis, self.analysis.naming.contrasts()
        if analysis.lacks_overlap or not analysis.has_covariates:
            return
        factors = [*(self.own(name).outcome.factor for name in analysis.parts), 1.0]
        rows: list[list[str]] = []
        for arm, contrast in zip(contrasts.choices, contrasts.matrix, strict=True):
            tables = by_quarter(analysis, contrast, self.level)
            cells = map(interval_cells, (one[ENDS] for one in tables), factors)
            of = f"{self.words.short_arm(arm)}: " * (len(contrasts.choices) > 1)
            if len(tables[0]) > 1:
                rows += [[of + q, *own] for q, *own in zip(tables[0].index, *cells, strict=True)]
        header = [
            self.names.variable(name) + " (points)" * (factor != 1)
            for name, factor in zip([*analysis.parts, NET_BENEFIT], factors, strict=True)
        ]
        title = (
            f"Effects ({100 * self.level:g}% CI) by quarter of predicted net effect, lowest first"
        )
        for part in np.array_split(range(len(header)), -(-len(header) // _COLUMNS)) if rows else ():
            shown = [[row[0], *(row[k + 1] for k in part)] for row in rows]
            yield Tabular(title, [header[k] for k in part], shown, OUTCOMES)


def _cautions(part: Analysis, nobs: int) -> list[str]:
    """Those of an outcome's own fit, which may have fewer people than the net benefit."""
    counts = not idle(part.fit, part.method, part.reason)
    return [
        *part.design.notes,
        *[_RESTORED] * (part.nobs < nobs),
        *part.study.cautions(),
        *part.fit.cautions * counts,
        *[_UNCONVERGED] * (counts and not part.fit.converged),
        *([] if part.lacks_overlap else straying(part)),
        *part.roles.outcome.caveats(),
    ]


def _notes(analysis: NetAnalysis, said: Sequence[str]) -> list[str]:
    return [
        f"For {name}: {note}"
        for name, part in analysis.parts.items()
        for note in _cautions(part, analysis.nobs)
        if note not in said and f"For {name}: {note}" not in said
    ]


def _of_several(analysis: NetAnalysis, usual: Passage) -> Passage:
    if isinstance(usual, Tabular):
        title = usual.title.replace("Mean outcome", f"Mean {NET_BENEFIT}")
        return replace(usual, title=title.replace("Average effect", "Average net effect"))
    if not isinstance(usual, Facts):
        return usual
    pairs = [pair for pair in usual.pairs if pair[0] not in _OF_ONE_FIT]
    if usual.kind == "heading":
        pairs += [(f"Fit of {name}", one.design.formula) for name, one in analysis.parts.items()]
    return replace(usual, pairs=pairs)


@compose.register
def _compose(
    analysis: NetAnalysis, names: DisplayNames, level: float, bootstrap: BootstrapDraws | None
) -> Document:
    first, *usual = compose.dispatch(Analysis)(analysis, names, level, bootstrap).passages
    assert isinstance(first, Prose)
    own, lead = _Weighed(analysis, names, level), first
    if analysis.limit and not analysis.lacks_overlap:
        lead = own.limited(first)
    notes = [one for one in usual if isinstance(one, Prose) and one.kind == "notes"]
    said = [note for one in notes for note in one.paragraphs]
    body = [_of_several(analysis, one) for one in usual if one not in notes]
    said += _notes(analysis, said)
    return Document(
        title_of(analysis, names),
        [
            lead,
            Prose("The outcomes", list(map(own.outcome, analysis.parts)), kind=OUTCOMES),
            *own.weights(),
            *body,
            *own.quarters(),
            *[Prose("Notes", said, kind="notes")] * bool(said),
        ],
    )


def title_of(analysis: NetAnalysis, names: DisplayNames) -> str:
    return f"Net benefit of {listed(list(map(names.variable, analysis.parts)))}"
