"""The names that a figure or a report shows in place of those in the data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from itrstats._utils.text import text
from itrstats.fitted.analysis import Analysis


@dataclass(frozen=True)
class DisplayNames:
    """The user's ``labels=``. Whatever it does not name keeps its own name.

    A key is a column, a term, an arm or a level that is text, or else ``(column, level)``. Keys
    that nothing shows are passed over, so that one dict can serve every figure of a paper.
    """

    #: By the key's parts as text, since a table's groups are text.
    names: Mapping[tuple[str, ...], str] = field(default_factory=dict)
    #: The keys that are not text. They name arms only, or an arm 1 would rename every level 1.
    codes: Mapping[Any, str] = field(default_factory=dict)

    @classmethod
    def of(cls, labels: Any) -> DisplayNames:
        labels = {} if labels is None else labels
        if not (isinstance(labels, Mapping) and all(isinstance(v, str) for v in labels.values())):
            raise TypeError(
                "labels must be a dict from names to the text to show, as in "
                "labels={'age': 'Age (years)', ('sex', 1): 'Male'}."
            )
        keys = {(key,) if isinstance(key, str) else key: shown for key, shown in labels.items()}
        return cls(
            {tuple(map(text, key)): shown for key, shown in keys.items() if isinstance(key, tuple)},
            {key: shown for key, shown in keys.items() if not isinstance(key, tuple)},
        )

    def variable(self, name: Any) -> str:
        return self.names.get((text(name),), text(name))

    def level(self, variable: Any, level: Any) -> str:
        return self.names.get((text(variable), text(level)), self.variable(level))

    def arm(self, analysis: Analysis, arm: Any) -> str:
        """An arm or a dose. A bare code means little, so it comes with the treatment's name."""
        treatment = analysis.naming.name
        shown = self.codes.get(arm, self.level(treatment, arm))
        bare = shown == text(arm) and not isinstance(arm, str)
        return f"{self.variable(treatment)} = {shown}" if bare else shown

    def outcome(self, analysis: Analysis) -> str:
        """By its name in the summary, or as the formula has it."""
        own, written = analysis.naming.outcome, analysis.roles.outcome.expression.name
        return self.names.get((own,), self.names.get((written,), own))
