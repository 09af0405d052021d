"""One fit's names and amounts as sentences give them: by display names, and with units."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats._utils.text import number, text
from itrstats.answers.band.along import Along
from itrstats.answers.subgroups.credibility import subgroup_scales
from itrstats.documents.document import Facts, Prose, Tabular
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.display import DisplayNames
from itrstats.fitted.scales import scale_words
from itrstats.outcomes.wording import Wording
from itrstats.report.page import Item

ENDS = ["estimate", "lower", "upper"]


def rounded(values: Any, margin: float | None = None) -> list[str]:
    """An estimate and its limits, to the decimals that give the margin two significant digits."""
    values = np.asarray(values, float)
    margin = (values[2] - values[1]) / 2 if margin is None else margin
    if not 1e-5 < margin < 1e12:
        return [number(one, 3) for one in values]
    decimals = max(1 - int(np.floor(np.log10(margin))), 0)
    # A limit that rounded to zero would hide on which side of it the interval ends.
    return [
        f"{round(one, decimals) + 0.0:,.{decimals}f}"
        if round(one, decimals) or not (one and place)
        else np.format_float_positional(one, 1, fractional=False)
        for place, one in enumerate(values)
    ]


def interval_cells(table: pd.DataFrame, factor: float | None) -> list[str]:
    """A column of estimates with their limits: differences times a ``factor``, or else ratios."""
    rows = table.to_numpy(float) * (factor or 1)
    known = np.isfinite(rows).all(axis=1)
    margin = float(np.median(rows[known, 2] - rows[known, 1])) / 2 if known.any() else 0.0

    def shown(row: Floats) -> list[str]:
        if factor:
            return rounded(row, margin)
        return [f"{one:.2f}" if 0.1 <= one < 10 else number(one, 2 + (one > 1)) for one in row]

    return [
        "{} ({}, {})".format(*shown(row)) * bool(ok) for row, ok in zip(rows, known, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Words:
    analysis: Analysis
    names: DisplayNames = field(default_factory=DisplayNames)

    @cached_property
    def outcome(self) -> Wording:
        return self.analysis.roles.outcome.wording(self.names.names)

    @property
    def treatment(self) -> str:
        return self.names.variable(self.analysis.naming.name)

    @property
    def reference(self) -> str:
        return self.arm(self.analysis.naming.contrasts().reference)

    @property
    def scales(self) -> list[str]:
        return subgroup_scales(self.analysis)

    def factor(self, scale: str) -> float | None:
        """For `interval_cells`."""
        return self.outcome.factor if scale == "difference" else None

    def scale(self, scale: str) -> str:
        return scale_words(self.analysis, scale)

    def measure(self, scale: str) -> str:
        """The scale with its unit."""
        return self.scale(scale) + self.in_unit * (scale == "difference")

    def short_arm(self, arm: Any) -> str:
        return self.names.short_arm(self.analysis.naming.name, arm)

    def arm(self, arm: Any) -> str:
        return self.names.named_arm(self.analysis.naming, arm)

    def contrast(self, label: str, joint: str = " - ") -> str:
        return self.names.contrast(self.analysis.naming, label, joint)

    def own_arm(self, label: str) -> str:
        """A contrast without its reference."""
        reference = self.short_arm(self.analysis.naming.contrasts().reference)
        own = self.contrast(label).removesuffix(f" - {reference}")
        return own if label != f"{own} - {reference}" else self.arm(own)

    def label(self, label: str) -> str:
        """What a row of a summary's table is called: a contrast, a policy or a model's column."""
        naming = self.analysis.naming
        for joint in (" - ", " / "):
            if label.endswith(f"{joint}{text(naming.contrasts().reference)}"):
                kind, colon, own = label.rpartition(": ") if ": " in label else ("", "", label)
                return kind + colon + self.contrast(own, joint)
        policies = {f"all {text(arm)}": f"all {self.short_arm(arm)}" for arm in naming.arms}
        return policies.get(label) or self.names.column(label)

    def note(self, note: str) -> str:
        """A note names columns with counts, such as "(age: 3, sex: 1)", or its outcome."""
        note = re.sub(r"(?<=^For )[^:]+(?=: )", lambda m: self.names.variable(m[0]), note)
        return re.sub(
            r"(\(|\d, )([^(),:]+)(?=: \d)", lambda m: m[1] + self.names.variable(m[2]), note
        )

    def shown(self, item: Item) -> Item:
        """A passage of the summary, with the display names."""
        match item:
            case Tabular(title, _, rows):
                for label in self.analysis.naming.contrasts().labels:
                    title = title.replace(f"({label})", f"({self.contrast(label)})")
                rows = [[self.label(first), *cells] for first, *cells in rows]
                return replace(item, title=title, rows=rows)
            case Facts(pairs):
                naming = self.analysis.naming
                own = {
                    "Outcome": self.names.outcome(self.analysis),
                    "Treatment": self.treatment,
                }
                if naming.arms:
                    own["Reference"] = self.short_arm(naming.arms[0])
                return Facts([(name, own.get(name, value)) for name, value in pairs])
            case Prose(_, paragraphs, False):
                return replace(item, paragraphs=list(map(self.note, paragraphs)))
        return item

    def axis(self, along: Along) -> str:
        return self.names.axis(self.analysis, along.label)

    def conditions(self, said: str) -> str:
        """From conditions on columns, such as "age > 60 and sex is F"."""

        def renamed(condition: str) -> str:
            found = re.fullmatch(r"(.+?) (<=|>|is not|is) (.+)", condition)
            if found is None:
                return condition
            name, verb, value = found.groups()
            levels = (self.names.level(name, one) for one in value.split(" or "))
            value = " or ".join(levels) if verb.startswith("is") else value
            return f"{self.names.variable(name)} {verb} {value}"

        return " and ".join(map(renamed, said.split(" and ")))

    @property
    def in_unit(self) -> str:
        """To follow the word "difference"."""
        unit = self.outcome.unit
        return f" {unit}" if unit.startswith("per ") else f" in {unit}" * bool(unit)

    @property
    def of_tables(self) -> str:
        """To end the title of a table that has the numbers of `ate` or `value`."""
        return (
            f",{self.in_unit}" * bool(self.in_unit)
            if self.outcome.factor == 1
            else ", as a proportion"
        )

    def with_unit(self, shown: str) -> str:
        return f"{shown} {self.outcome.unit}".rstrip()

    def amount(self, difference: float, digits: int = 2) -> str:
        return self.with_unit(self.bare(difference, digits))

    def bare(self, difference: float, digits: int = 2) -> str:
        """In the unit, but without it."""
        return number(self.outcome.factor * difference, digits)

    def estimate(self, row: pd.Series, level: float) -> str:
        """As in "20 days (95% CI 4 to 36)"."""
        estimate, lower, upper = rounded(self.outcome.factor * row[ENDS])
        unbounded = np.isinf([row["lower"], row["upper"]]).all()
        ends = "unbounded" if unbounded else f"{lower} to {upper}"
        return f"{self.with_unit(estimate)} ({100 * level:g}% CI {ends})"

    def comparison(self, arm: Any, row: pd.Series, level: float, whom: str = "") -> str:
        """An average effect, as a sentence without its stop, and without a minus sign."""
        values = row[ENDS].to_numpy(float)
        size, low, high = (one.lstrip("-") for one in rounded(self.outcome.factor * values))
        side, below, above = (self.outcome.less if one < 0 else self.outcome.more for one in values)
        if np.isinf(values[1:]).all():
            ends = "unbounded"
        elif below != above:
            ends = f"{low} {below} to {high} {above}"
        else:
            ends = f"{low} to {high} {above}" if values[1] >= 0 else f"{high} to {low} {above}"
        return (
            f"With {self.arm(arm)}, {self.outcome.subject}{whom} was {self.with_unit(size)} {side} "
            f"than with {self.reference} ({100 * level:g}% CI {ends})"
        )
