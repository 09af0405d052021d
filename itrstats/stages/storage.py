"""Several decisions in a file: a rule for each, and the answers about the whole sequence."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from itrstats.fitted.absent import Absent
from itrstats.fitted.cache import Cache
from itrstats.stages.analysis import StagedAnalysis
from itrstats.stages.summary import document
from itrstats.storage import rule
from itrstats.storage.codec import Arrays, Section, Writer, read_section

KIND = "stages"


def write(staged: StagedAnalysis, writer: Writer) -> Section:
    questions: dict[str, Callable[[], object]] = {
        "value": staged.value,
        "summary": partial(document, staged),
    }
    return {
        "stages": [rule.write(stage, writer) for stage in staged.stages],
        "answers": writer.answers(staged.cache, questions),
        "rows": writer.section(
            places=staged.places, outcome=staged.outcome, followed=staged.followed
        )
        if writer.data
        else None,
    }


def read(content: Section, arrays: Arrays) -> StagedAnalysis:
    rows = read_section(content["rows"] or {}, arrays)
    return StagedAnalysis(
        tuple(rule.read(stage, arrays) for stage in content["stages"]),
        rows.get("places", Absent("rows")),
        rows.get("outcome", Absent("rows")),
        Cache(dict(read_section(content["answers"], arrays).items())),
        rows.get("followed"),
    )
