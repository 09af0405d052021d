"""A scorecard as one HTML page that adds the points, with no network and no library.

Every sentence is written and escaped here. The script sees only numbers, and chooses which of the
sentences to show. The card is also printed whole, for paper and for viewers that run no script.
"""

from __future__ import annotations

import json
from base64 import b64encode
from dataclasses import dataclass, replace
from hashlib import sha256
from html import escape
from typing import Any

import numpy as np

from itrstats._utils.text import percent, text
from itrstats._version import __version__
from itrstats.answers.decisions.forms import ValuedRule
from itrstats.fitted.display import DisplayNames
from itrstats.fitted.labels import estimate_table
from itrstats.outcomes.wording import Wording
from itrstats.report import page, style
from itrstats.report.calculator_assets import SCRIPT, STYLE
from itrstats.report.words import ENDS, rounded
from itrstats.rules.card import Card, CardRow, Item, chosen

_NUMBER_NOTES = {
    "number": "This is not a number. Write digits only, without a unit.",
    "comma": "This comma could mark thousands or decimals. "
    "For thousands, leave it out. For decimals, add a 0 at the end.",
}


def _tag(name: str, *inner: str, **attributes: Any) -> str:
    """``inner`` is markup. An attribute that is not text is written as JSON."""
    written = "".join(
        f" {key.rstrip('_').replace('_', '-')}="
        f'"{escape(value if isinstance(value, str) else json.dumps(value))}"'
        for key, value in attributes.items()
    )
    return f"<{name}{written}>" + ("" if name == "input" else f"{''.join(inner)}</{name}>")


def _said(name: str, words: str, **attributes: Any) -> str:
    return _tag(name, escape(words), **attributes)


def _signed(number: Any) -> str:
    return str(number).replace("-", "\N{MINUS SIGN}")


def _totals(band: CardRow) -> str:
    return _signed(band.label)


def _table(caption: str, header: list[str], bodies: list[str]) -> str:
    top = _tag("thead", _tag("tr", *(_said("th", one, scope="col") for one in header)))
    table = _tag("div", _tag("table", top, *bodies), class_="scroll")
    return _tag("figure", _said("figcaption", caption), table, class_="table")


def _row(label: str, cells: list[str], **attributes: Any) -> str:
    own = (_said("td", cell) for cell in cells)
    return _tag("tr", _said("th", label, scope="row"), *own, **attributes)


@dataclass(frozen=True)
class _Calculator:
    card: Card
    names: DisplayNames

    @property
    def outcome(self) -> Wording:
        return self.card.outcome.wording(self.names.names)

    @property
    def arms(self) -> list[str]:
        """The reference first. A bare code means little, so it comes with the treatment's name."""
        name, choices = self.card.name, self.card.choices
        shown = (self.names.short_arm(name, arm) for arm in choices)
        return [
            own
            if isinstance(arm, str) or own != text(arm)
            else f"{self.names.variable(name)} = {own}"
            for arm, own in zip(choices, shown, strict=True)
        ]

    @property
    def several(self) -> bool:
        return len(self.card.needs) > 1

    def estimate(self, ends: Any, in_table: bool = False) -> str:
        if not np.isfinite(ends).all():
            return "not estimable"
        size, low, high = map(_signed, rounded(self.outcome.factor * np.asarray(ends, float)))
        if in_table:
            return f"{size} ({low} to {high})"
        return f"{size} {self.outcome.unit}".rstrip() + f" (95% CI {low} to {high})"

    def lines(self, item: Item) -> list[str]:
        def renamed(levels: tuple[Any, ...]) -> tuple[str, ...]:
            return tuple(self.names.level(item.column, level) for level in levels)

        tests = (replace(t, levels=renamed(t.levels), others=renamed(t.others)) for t in item.tests)
        return [*replace(item, tests=tuple(tests)).labels[:-1], "not known"]

    def points(self, own: tuple[int, ...]) -> str:
        if self.several:
            pairs = zip(self.arms[1:], own, strict=True)
            return ", ".join(f"{arm}: {_signed(points)}" for arm, points in pairs)
        return f"{_signed(own[0])} point{'s' * (abs(own[0]) != 1)}"

    def entry(self, item: Item, name: str) -> tuple[str, dict[str, str]]:
        """Where a value is entered, and what may have to be said about it."""
        if item.tests and not item.levels:
            # The keypad for decimals has no minus sign on some phones.
            keys = "decimal" if item.span and item.span[0] >= 0 else "text"
            notes = dict(_NUMBER_NOTES)
            if item.span:
                low, high = (_signed(f"{end:.15g}") for end in item.span)
                notes["outside"] = (
                    f"This lies outside the study, whose values were within {low} to {high}. "
                    "Check the value and its unit."
                )
            return _tag("input", id=name, type="text", inputmode=keys), notes
        line_of = {level: k for k, test in enumerate(item.tests) for level in test.levels}
        last = len(item.tests)
        options = [
            _said("option", self.names.level(item.column, level), value=line_of.get(level, last))
            for level in item.levels
        ]
        options.append(
            _said("option", "Something else", value=last, data_other="")
            if item.levels
            else _said("option", "Recorded", value=last)
        )
        notes = {"outside": "This lies outside the study, which had only the values listed."}
        return _tag("select", _said("option", "", value=""), *options, id=name), notes

    def field(self, item: Item, place: int) -> str:
        name = f"field{place}"
        entry, notes = self.entry(item, name)
        if not item.had_gaps:
            notes["unknown"] = "This lies outside the study, where the value was known for all."
        points = (
            _said("span", self.points(own), data_line=line, hidden="")
            for line, own in enumerate(item.points)
        )
        label = _said("label", self.names.variable(item.column), for_=name)
        unknown = _tag("label", _tag("input", type="checkbox"), " Not known")
        return _tag(
            "div",
            _tag("div", label, *points, class_="name"),
            _tag("div", entry, unknown, class_="entry"),
            *(_said("p", said, class_="missing", data_note=key) for key, said in notes.items()),
            class_="field",
            data_points=item.points,
            data_cuts=[(test.cut, test.widened_cut) for test in item.tests],
            data_span=item.span,
        )

    def result(self) -> str:
        reference, *arms = self.arms
        parts = [
            _tag("p", "The card recommends ", _said("b", arm), ".", data_choice=place)
            for place, arm in enumerate(self.arms)
        ]
        for place, (arm, bands) in enumerate(zip(arms, self.card.bands, strict=True)):
            total = escape(f"Total points for {arm}: " if self.several else "Total points: ")
            parts.append(_tag("p", total, _tag("b", class_="total")))
            parts += [
                _said(
                    "p",
                    f"Among people with a total of {_totals(band)}, the effect of {arm} against "
                    f"{reference} is {self.estimate([band.effect, band.lower, band.upper])}.",
                    data_band=(place, band.low, band.high),
                )
                for band in bands
            ]
        outside = "A value lies outside the study, so the card may not hold for this person."
        parts.append(_said("p", outside, class_="missing", data_outside="true"))
        waiting = _said("p", "Enter each value, or mark it as not known.", data_state="waiting")
        ready = _tag("div", *parts, data_state="ready")
        return _tag("div", waiting, ready, id="result", role="status")

    def form(self) -> str:
        return _tag(
            "form",
            *(self.field(item, place) for place, item in enumerate(self.card.items)),
            self.result(),
            _said("button", "Clear for the next person", type="button"),
            data_needs=self.card.needs,
            autocomplete="off",
            hidden="",
        )

    def decision(self) -> str:
        reference, *arms = self.arms
        if not self.card.items:
            arm = self.arms[chosen(np.zeros((1, len(arms)), np.intp), self.card.needs)[0]]
            return f"The card asks nothing, and recommends {arm} for everyone."
        needs = list(map(_signed, self.card.needs))
        if not self.several:
            return f"A total of {needs[0]} or more gives {arms[0]}, and any other {reference}."
        each = ", ".join(f"{need} for {arm}" for need, arm in zip(needs, arms, strict=True))
        return (
            f"The totals needed are {each}. The arm with the most points to spare is given, or the "
            f"first of them in a tie. If none has what it needs, {reference} is given."
        )

    def printed(self) -> str:
        reference, *arms = self.arms
        header = ["", *(arms if self.several else ["Points"])]
        bodies = [
            _tag(
                "tbody",
                _tag(
                    "tr",
                    _said(
                        "th",
                        self.names.variable(item.column),
                        scope="rowgroup",
                        colspan=len(header),
                    ),
                ),
                *(
                    _row(line, list(map(_signed, own)))
                    for line, own in zip(self.lines(item), item.points, strict=True)
                ),
            )
            for item in self.card.items
        ]
        parts = [_table("Add the points of one line for each variable.", header, bodies)]
        parts = [*parts[: len(bodies)], _said("p", self.decision())]
        unit = f" ({self.outcome.unit})" * bool(self.outcome.unit)
        for place, (arm, bands) in enumerate(zip(arms, self.card.bands, strict=True)):
            rows = (
                _row(
                    _totals(band),
                    [
                        self.estimate([band.effect, band.lower, band.upper], True),
                        percent(band.share),
                    ],
                    data_band=(place, band.low, band.high),
                )
                for band in bands
            )
            caption = f"The effect of {arm} against {reference}{unit}."
            header = ["Total", "Effect (95% CI)", "People"]
            parts.append(_table(caption, header, [_tag("tbody", *rows)]))
        return "\n".join(parts)

    def worth(self, valued: ValuedRule) -> list[str]:
        table = estimate_table(valued.estimates, list(valued.names), 0.95)
        gain, loss = (
            self.estimate(table.loc[row, ENDS].to_numpy(float)) for row in ("gain", "loss")
        )
        gained = f"Against the best choice that ignores who a person is, it gains {gain}."
        limits = f"The recommendation and its worth allow for {self.card.limits}."
        if self.outcome.factor != 1 and "cost" in limits:
            limits += " A cost of 0.01 is one percentage point."
        return [
            f"Against the full rule, the card loses {loss} per person.",
            *[gained] * bool(self.card.items),
            *[limits] * bool(self.card.limits),
            "An effect is the average among the study's people with such a total, before any cost. "
            "One person's own effect may differ.",
        ]


def calculator_html(valued: ValuedRule, names: DisplayNames) -> str:
    card = valued.form
    assert isinstance(card, Card)
    shown = _Calculator(card, names)
    title = escape(f"Scorecard for {names.variable(card.name)}")
    outcome = shown.outcome
    scale = f"An effect is a difference in {outcome.subject}. Below 0 means {outcome.less}."
    digest = b64encode(sha256(SCRIPT.encode()).digest()).decode()
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline';
 img-src data:; form-action 'none'; script-src 'sha256-{digest}'">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{style.STYLE}{STYLE}</style>
</head>
<body>
<header><h1>{title}</h1>
{_said("p", scale)}</header>
<main>
<p id="unscripted" class="missing">This viewer runs no script. Add the points from the card below,
or open the file in a browser.</p>
{shown.form()}
<h2>What the card is worth</h2>
{"".join(_said("p", one) for one in shown.worth(valued))}
<h2>The card</h2>
{shown.printed()}
<p>Made with itrstats {__version__}. What you enter is neither stored nor sent.</p>
</main>
<script>{SCRIPT}</script>
</body>
</html>
"""


def write_calculator(path: page.Target, valued: ValuedRule, labels: Any) -> None:
    page.write_html(path, lambda: calculator_html(valued, DisplayNames.of(labels)))
