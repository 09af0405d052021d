"""What a summary says, apart from how it is shown.

A block's ``kind`` says where a report shows it: it is one of the report's sections, ``"model"`` or
``"notes"``. Blocks of other kinds are for the summary alone, and `DETAILS` for the report alone.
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
    blocks: Sequence[Passage]

    @property
    def brief(self) -> bool:
        """Whether it leaves details to the report, as the summary of a default fit does."""
        return any(block.kind == DETAILS for block in self.blocks)

    @property
    def joined(self) -> list[Passage]:
        """For a summary, in which neighbouring facts, or notes, stand together."""
        blocks: list[Passage] = []
        for block in (one for one in self.blocks if one.kind != DETAILS):
            match blocks[-1] if blocks else None, block:
                case Facts(first), Facts(second):
                    blocks[-1] = Facts([*first, *second])
                case Prose(title, above), Prose(other, below) if title == other:
                    blocks[-1] = Prose(title, [*above, *below])
                case _:
                    blocks.append(block)
        return blocks
