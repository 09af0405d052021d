"""The names that a figure or a report shows in place of those in the data."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from itrstats._utils.text import text
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.labels import Naming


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
        if isinstance(labels, cls):
            return labels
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

    def for_treatment(self, naming: Naming) -> DisplayNames:
        """With its codes tied to this treatment, so that they name no instrument's arms."""
        own: dict[tuple[str, ...], str] = {
            (naming.name, text(arm)): self.codes[arm] for arm in naming.arms if arm in self.codes
        }
        return DisplayNames({**self.names, **own}, {} if naming.arms else self.codes)

    def with_aliases(self, columns: Mapping[str, str]) -> DisplayNames:
        """Where a table calls a column by another name, the column's labels hold under that."""
        added: dict[tuple[str, ...], str] = {}
        for alias, column in columns.items():
            # A term that only cuts a column, such as "age >= 65", has groups in its units.
            cuts = re.match(rf"cut\({re.escape(column)},|{re.escape(column)} *[<>]", alias)
            added |= {
                (alias, *key[1:]): shown
                for key, shown in self.names.items()
                if key[0] == column and (cuts or key[1:])
            }
        return DisplayNames({**added, **self.names}, self.codes)

    def column(self, name: Any) -> str:
        """A column of the model's matrix, such as ``sex[T.F]``, or else a variable."""
        found = re.fullmatch(r"(?:C\((\w+)\)|(.+?))\[(?:T\.)?(.+)\]", text(name))
        if found is None:
            flagged, flag, _ = text(name).partition(" (missing)")
            return self.variable(flagged) + flag if flag else self.variable(name)
        variable, level = found[1] or found[2], found[3]
        shown = self.variable(variable), self.level(variable, level)
        return self.variable(name) if shown == (variable, level) else " = ".join(shown)

    def short_arm(self, treatment: str, arm: Any) -> str:
        """Where the treatment's name is known already."""
        return self.codes.get(arm, self.level(treatment, arm))

    def named_arm(self, naming: Naming, arm: Any) -> str:
        """As in "rx = Obs", unless the arm has a display name, or is text beside one that has."""
        peers = [arm, *naming.arms] if isinstance(arm, str) else [arm]
        shown = self.short_arm(naming.name, arm)
        named = any(self.short_arm(naming.name, one) != text(one) for one in peers)
        return shown if named else f"{self.variable(naming.name)} = {shown}"

    def contrast(self, naming: Naming, label: str, joint: str = " - ") -> str:
        """From a table's label for it, as a difference or as a ratio. Any other stays as it is."""
        reference = naming.contrasts().reference
        if not label.endswith((f" - {text(reference)}", f" / {text(reference)}")):
            return label
        own = label[: -len(f" - {text(reference)}")]
        # If the strata hold different arms, the main fit does not know them all.
        arm = next((one for one in naming.arms if text(one) == own), own)
        return joint.join(self.short_arm(naming.name, one) for one in (arm, reference))

    def arm(self, analysis: Analysis, arm: Any) -> str:
        """An arm or a dose. A bare code means little, so it comes with the treatment's name."""
        treatment = analysis.naming.name
        shown = self.short_arm(treatment, arm)
        bare = shown == text(arm) and not isinstance(arm, str)
        return f"{self.variable(treatment)} = {shown}" if bare else shown

    def axis(self, analysis: Analysis, label: str) -> str:
        """From the label of a band's axis."""
        naming = analysis.naming
        if not label.startswith(f"Expected {naming.outcome} with "):
            return self.variable(label)
        reference = self.named_arm(naming, naming.contrasts().reference)
        return f"Expected {self.outcome(analysis)} with {reference}"

    def outcome(self, analysis: Analysis) -> str:
        """By its name in the summary, or as the formula has it. A time keeps its horizon."""
        said, plain = (analysis.roles.outcome.wording(one) for one in (self.names, {}))
        if said.horizon and said != plain and (analysis.naming.outcome,) not in self.names:
            return said.subject.removeprefix("the ")
        own, written = analysis.naming.outcome, analysis.roles.outcome.expression.name
        return self.names.get((own,), self.names.get((written,), own))


#: Everything keeps its own name.
OWN_NAMES = DisplayNames()
