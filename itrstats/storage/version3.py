"""From format version 3 to version 4."""

from __future__ import annotations

from collections.abc import Callable

from itrstats.storage.migration import Migration, Node
from itrstats.storage.short import with_labels_as_read

ADDED_FIELDS: dict[str, Node] = {
    "process": {"holds_rows": True},
    "naming": {"alphabetical": False},
    "treatment_coding": {"alphabetical": False},
}
ADDED_VALUES: dict[tuple[str, str], Node] = {}
REWRITTEN: dict[str, Callable[[Node], Node]] = {"condition": with_labels_as_read}

migrate = Migration(ADDED_FIELDS, ADDED_VALUES, REWRITTEN)
