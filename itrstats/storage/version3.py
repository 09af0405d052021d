"""From format version 3 to version 4."""

from __future__ import annotations

from collections.abc import Callable

from itrstats.storage.migration import Migration, Node

ADDED_FIELDS: dict[str, Node] = {}
ADDED_VALUES: dict[tuple[str, str], Node] = {}
REWRITTEN: dict[str, Callable[[Node], Node]] = {}

migrate = Migration(ADDED_FIELDS, ADDED_VALUES, REWRITTEN)
