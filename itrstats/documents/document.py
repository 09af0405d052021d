"""What a summary says, apart from how it is shown.

A passage's ``kind`` says where a report shows it: in one of the report's sections, ``"model"`` or
``"notes"``. Passages of other kinds are for the summary alone, and `DETAILS` for the report alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

DETAILS = "details"


@dataclass(frozen=True)
class Facts:
    """Names with their values: two to a line where they fit."""

    pairs: Sequence[tuple[str, str]]
    kind: str = ""


@dataclass(frozen=True)
class Tabular:
    """Each row is its label and then its cells."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    kind: str = ""


@dataclass(frozen=True)
class Prose:
    """Paragraphs under a title; or lines to be shown just as they are."""

    title: str
    paragraphs: Sequence[str]
    verbatim: bool = False
    kind: str = ""


Passage = Facts | Tabular | Prose


@dataclass(frozen=True)
class Document:
    title: str
    passages: Sequence[Passage]

    @property
    def brief(self) -> bool:
        """Whether it leaves details to the report, as the summary of a default fit does."""
        return any(passage.kind == DETAILS for passage in self.passages)

    @property
    def joined(self) -> list[Passage]:
        """For a summary, in which neighbouring facts, or notes, stand together."""
        passages: list[Passage] = []
        for passage in (one for one in self.passages if one.kind != DETAILS):
            match passages[-1] if passages else None, passage:
                case Facts(first), Facts(second):
                    passages[-1] = Facts([*first, *second])
                case Prose(title, above), Prose(other, below) if title == other:
                    passages[-1] = Prose(title, [*above, *below])
                case _:
                    passages.append(passage)
        return passages
