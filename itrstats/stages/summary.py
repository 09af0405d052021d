"""What the summary of several decisions says."""

from __future__ import annotations

from functools import partial

from itrstats.answers.averages.ate import average_table
from itrstats.answers.survival.competing import other_causes
from itrstats.documents.document import Document, Passage, Prose
from itrstats.documents.tables import estimate_passage
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.cache import USUAL_LEVEL, keyed
from itrstats.report.conclusion import about_value
from itrstats.report.contents import (
    NO_OVERLAP,
    model_passages,
    summary_title,
    value_passage,
)
from itrstats.report.facts import fact_passages, note_passages
from itrstats.report.words import Words
from itrstats.stages.analysis import StagedAnalysis

_LAST_ONLY = "Effects on the competing causes are estimated for the last decision only."


def document(staged: StagedAnalysis, level: float = USUAL_LEVEL) -> Document:
    key = keyed("summary", (level,), (USUAL_LEVEL,))
    return staged.cache.get(key, partial(_document, staged, level))


def _average_blocks(stage: Analysis, level: float, last: bool) -> list[Passage]:
    if stage.lacks_overlap:
        return []
    how = "doubly robust" if last else "with the later rules followed"
    tables = {f"Average effect ({how})": average_table(stage, level=level)}
    if causes := other_causes(stage, level):
        tables[causes.title] = causes.table
    return [estimate_passage(title, table, level, "stage") for title, table in tables.items()]


def _document(staged: StagedAnalysis, level: float) -> Document:
    passages: list[Passage] = []
    said = []
    for number, stage in enumerate(staged.stages, 1):
        heading = Prose(f"Stage {number}: {stage.naming.name}", (), kind="stage")
        averages = _average_blocks(stage, level, stage is staged.stages[-1])
        passages += [heading, *fact_passages(stage), *averages, *model_passages(stage, level)]
        said += [
            f"Stage {number}: {note}" for one in note_passages(stage) for note in one.paragraphs
        ]
    if any(stage.study.lacks_overlap for stage in staged.stages):
        closing = [NO_OVERLAP]
    else:
        value = staged.value(level=level)
        passages.append(value_passage(value, level))
        closing = [about_value(value, Words(staged.stages[0]), level, "sequence")]
    if caveats := staged.stages[0].roles.outcome.caveats():
        closing += [*caveats, _LAST_ONLY]
    title = f"{summary_title(staged.stages[0])}, {len(staged.stages)} stages"
    return Document(
        title,
        [
            Prose("Conclusion", closing, kind="conclusion"),
            *passages,
            Prose("Notes", said, kind="notes"),
        ],
    )
