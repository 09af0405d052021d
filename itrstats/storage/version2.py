"""From format version 2 to version 3."""

from __future__ import annotations

from collections.abc import Callable
from itertools import groupby
from typing import Any

from itrstats.storage.migration import Migration, Node

ADDED_FIELDS: dict[str, Node] = {
    tag: {"kind": ""} for tag in ("summary_facts", "summary_table", "summary_prose")
} | {
    "jackknife": {"share": 0.3, "df": 15.0},
    "support": {"tails": None},
    "incomplete": {"exposure": None},
    "dose": {"usual": {"tuple": []}},
    "roles": {"block_columns": {"tuple": []}},
    "sample": {"blocks": None, "cells": None},
}
ADDED_VALUES: dict[tuple[str, str], Node] = {("rule", "rows"): {"pieces": None}}


def _with_sources(roles: Node) -> Node:
    """The options that name a column had a field each."""
    sources = {option: roles.pop(option) for option in ("weights", "cluster", "exposure")}
    sources["instrument"] = roles["instrument"] and roles["instrument"]["instrument"]["source"]
    return roles | {"sources": {"dict": [[name, one] for name, one in sources.items() if one]}}


def _with_outcome(roles: Node) -> Node:
    """The kind of outcome was told by which of several fields were set."""
    fields = {"expression": roles["outcome"], "memory": roles.pop("outcome_memory")}
    fields |= {name: roles.pop(name) for name in ("event", "adds_regrets")}
    kind, survival = "binary" if roles.pop("binary") else "continuous", roles.pop("survival")
    if survival:
        fields |= survival["survival"]
        kind = "competing" if fields["competing"]["tuple"] else "censored"
    elif roles["exposure"]:
        kind, fields["exposure"] = "rate", roles["exposure"]
    return roles | {"outcome": {f"{kind}_outcome": fields}}


def _with_exposure(sample: Node) -> Node:
    """The times at risk stood beside the rest of what was seen of a rate."""
    exposure = sample.pop("exposure")
    if sample["incomplete"]:
        sample["incomplete"]["incomplete"]["exposure"] = exposure
    return sample


#: A summary's blocks were placed in a report by how their titles, names or sentences start.
_KINDS = {
    "conclusion": ("Conclusion",),
    "average": ("Average effect", "Compliers' effect", "Rate ratio"),
    "heterogeneity": ("Tests of interaction",),
    "band": ("Regions of",),
    "rule": ("Mean outcome",),
}
_FACTS = {
    "participants": (
        *("Outcome", "Event", "Treatment", "Arms (rows)", "Doses", "Reference", "Instrument"),
        *("Exposure", "Goal", "Weights", "Clusters", "Also adjusted for", "Models learned on"),
        "Missing outcomes",
    ),
    "heading": ("Formula", "No. observations", "Rows compared"),
}
_CHOICE = ("method='auto' chose", "mrkee was chosen")


def _items(node: Any) -> list[Any]:
    return list(node["tuple"] if isinstance(node, dict) else node or [])


def _fact_kind(pair: Any) -> str:
    return next((kind for kind, names in _FACTS.items() if _items(pair)[0] in names), "methods")


def _note_kind(note: str) -> str:
    return "methods" if note.startswith(_CHOICE) else "notes"


def _with_kinds(summary: Node) -> Node:
    """Facts and notes of several kinds become a block for each run of one kind."""
    blocks = []
    for node in _items(summary["blocks"]):
        ((tag, block),) = node.items()
        title = block.get("title")
        if title in (None, "Notes"):
            name, kind_of = ("pairs", _fact_kind) if title is None else ("paragraphs", _note_kind)
            runs = groupby(_items(block[name]), kind_of)
            blocks += [{tag: block | {name: list(run), "kind": kind}} for kind, run in runs]
        else:
            kinds = (kind for kind, starts in _KINDS.items() if title.startswith(starts))
            blocks.append({tag: block | {"kind": next(kinds, "model")}})
    return summary | {"blocks": blocks}


REWRITTEN: dict[str, Callable[[Node], Node]] = {
    "roles": lambda roles: _with_sources(_with_outcome(roles)),
    "sample": _with_exposure,
    "summary": _with_kinds,
}

migrate = Migration(ADDED_FIELDS, ADDED_VALUES, REWRITTEN)
