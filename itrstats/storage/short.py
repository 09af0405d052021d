"""A short rule in a file."""

from __future__ import annotations

from itrstats.analysis.short_rule import Distilled
from itrstats.storage.codec import Arrays, Section, Writer, read_section

KIND = "short rule"


def write(rule: Distilled, writer: Writer) -> Section:
    return {"rule": writer.section(rule=rule)}


def read(content: Section, arrays: Arrays) -> Distilled:
    rule: Distilled = read_section(content["rule"], arrays)["rule"]
    return rule
