"""A `Rule` of any form in a file."""

from __future__ import annotations

from typing import Any

import numpy as np

from itrstats.answers.decisions.forms import ValuedRule
from itrstats.formula.cells import plain_numbers
from itrstats.storage.codec import Arrays, Section, Writer, read_section

KIND = "short rule"


def write(rule: ValuedRule, writer: Writer) -> Section:
    return {"rule": writer.section(rule=rule)}


def read(content: Section, arrays: Arrays) -> ValuedRule:
    rule: ValuedRule = read_section(content["rule"], arrays)["rule"]
    return rule


def _as_read(label: Any) -> Any:
    match label:
        case {"bytes": [digits]}:
            return bytes.fromhex(digits).decode()
        case {"decimal": [digits]}:
            return float(digits)
        case float() if abs(label) < 2**24 and float(np.float32(label)) == label:
            return float(plain_numbers(np.array([label], np.float32))[0])
    return label


def with_labels_as_read(condition: Section) -> Section:
    """Version 3 kept a condition's labels as the frame stored them, and a blank as one of them."""
    found = dict(condition)
    for field, answer in (("levels", True), ("others", False)):
        labels = [_as_read(label) for label in condition[field]["tuple"]]
        kept = [label for label in labels if not isinstance(label, str) or label.strip()]
        found[field] = {"tuple": kept}
        if len(kept) < len(labels):
            found["missing"] = answer
    if found["cut"] is None and not found["levels"]["tuple"]:
        found["missing"] = True
    return found
