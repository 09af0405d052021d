"""The usual step from one version of the format to the next: more fields, and more named values.

This works on JSON alone, so that no change to a class can break it. A default is written as the
file would hold it: ``None``, ``False``, ``1.0``, ``"text"`` or ``{"tuple": []}``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Node = dict[str, Any]


@dataclass(frozen=True)
class Migration:
    #: By a record's tag, the fields that were added, with the values that keep a file's meaning.
    added_fields: Mapping[str, Node]
    #: The same for the values of a section, by the kind of content and the section's name, such
    #: as ``("rule", "tables")``. Each stage of several is a ``"rule"``.
    added_values: Mapping[tuple[str, str], Node]
    #: By a record's tag, a function from its old fields to its new ones, where no default will do.
    rewritten: Mapping[str, Callable[[Node], Node]]
    #: What stands for the answers that a rule lacks, if it has no rows to work them out from.
    without_rows: Node = field(default_factory=dict)

    def __call__(self, document: Node, arrays: dict[str, np.ndarray]) -> None:
        self._content(document["kind"], document["content"])

    def _content(self, kind: str, content: Node) -> None:
        for name, section in content.items():
            if name == "stages":
                for rule in section:
                    self._content("rule", rule)
            elif section is not None:
                content[name] = self.added_values.get((kind, name), {}) | self._each(section)
        if kind == "rule" and "answers" in content and content["rows"] is None:
            content["answers"] = self.without_rows | content["answers"]

    def _each(self, named: Node) -> Node:
        return {name: self.value(node) for name, node in named.items()}

    def value(self, node: Any) -> Any:
        """Give the records in a value their new fields, wherever they stand."""
        if isinstance(node, list):
            return [self.value(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if not isinstance(content, dict):
            return {tag: self.value(content)}
        fields = self.rewritten.get(tag, dict)(self._each(content))
        return {tag: self.added_fields.get(tag, {}) | fields}
