"""A `Rule` of any form in a file."""

from __future__ import annotations

from typing import Any

import numpy as np

from itrstats.answers.decisions.bare_fit import BareFit, bare_fit
from itrstats.answers.decisions.forms import Origin, ValuedRule
from itrstats.answers.decisions.frozen import FullRule, by_name_only
from itrstats.formula.cells import plain_numbers
from itrstats.rules.cutoffs import Cutoffs
from itrstats.storage.code import check_no_rows
from itrstats.storage.codec import Arrays, Section, Writer, read_section
from itrstats.storage.records import Record, register

KIND = "short rule"

register(
    {
        "bare_fit": Record(BareFit, "roles naming support settings model options"),
        "full_rule": Record(FullRule, "fit levels cutoffs shares unvalued"),
        "cutoffs": Record(Cutoffs, "prices lot exceptions lumpy"),
    }
)


def write(rule: ValuedRule, fit: BareFit | None, writer: Writer) -> Section:
    return {"rule": writer.section(rule=rule, fit=fit)}


def read(content: Section, arrays: Arrays) -> tuple[ValuedRule, BareFit | None]:
    section = read_section(content["rule"], arrays)
    # Before format version 4, a rule kept nothing of its fit.
    return section["rule"], section.get("fit")


def kept_fit(origin: Origin) -> BareFit | None:
    """What a tree or a card takes along to value itself. It can be saved without.

    None if that would hold rows, or something that no file can, such as the user's own function.
    """
    if not by_name_only(origin.limits):
        return None
    writer = Writer(data=False)
    try:
        section = writer.section(fit=bare_fit(origin.analysis, origin.limits).for_valuing())
    except ValueError:
        return None
    return None if writer.inherited_rows else read_section(section, writer.arrays)["fit"]


def require_no_rows(fit: BareFit) -> None:
    """For a pickle, which unlike a file can hold any function."""
    roles = fit.roles
    encoders = roles.covariates, roles.adjust, *roles.working.values()
    covariates = (coding.expression for encoder in encoders for coding in encoder.codings)
    for expression in (roles.outcome.expression, roles.treatment.expression, *covariates):
        check_no_rows(expression)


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
