"""Objects to JSON and arrays, and back.

Null, booleans, text, finite numbers and lists are themselves. All else is ``{tag: content}``.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from itrstats.errors import DataError
from itrstats.formula.expressions import Expression
from itrstats.results.absent import Absent, require
from itrstats.results.answers import Savable
from itrstats.results.storage.code import check_code, check_no_rows
from itrstats.results.storage.contents import answers_of
from itrstats.results.storage.records import RECORDS, Record
from itrstats.results.storage.values import FORMS

_TAGS = {record.kind: tag for tag, record in RECORDS.items()}


class Writer:
    def __init__(self, data: bool) -> None:
        self.data = data
        self.arrays: dict[str, np.ndarray] = {}
        self._names: dict[int, str] = {}

    def write(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if kind in _TAGS:
            return {_TAGS[kind]: self._fields(RECORDS[_TAGS[kind]], value)}
        if isinstance(value, list):
            return [self.write(item) for item in value]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            # An array that several objects share is written once.
            name = self._names.setdefault(id(value), f"arrays/{len(self.arrays)}.npy")
            self.arrays[name] = value
            return {"array": name}
        for tag, form in FORMS.items():
            if isinstance(value, form.kind):
                parts = list(form.split(value))
                if parts or not callable(value):
                    return {tag: self.write(parts)}
        raise DataError(
            f"A saved file cannot hold values of the type {kind.__name__}. Convert them to text, "
            "numbers or dates and fit again, or pickle the results instead."
        )

    def _fields(self, record: Record, owner: Any) -> dict[str, Any]:
        if isinstance(owner, Expression):
            check_code(owner)
            if not self.data:
                check_no_rows(owner)
        fields = {}
        for name, attribute in record.saved.items():
            value = getattr(owner, attribute)
            if attribute in record.rows.split():
                value = value if self.data else Absent("rows")
                if self.data:
                    require(value)
            elif attribute in record.models.split() and not isinstance(value, str | None):
                value = Absent("model")
            elif isinstance(owner, Savable) and attribute == "_answers":
                value = answers_of(owner, self.data)
            fields[name] = self.write(value)
        return fields


def read(node: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if isinstance(node, list):
        return [read(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag == "array":
        return arrays[content]
    if tag in FORMS:
        return FORMS[tag].join(*read(content, arrays))
    if tag not in RECORDS:
        raise ValueError(f"the tag {tag!r} is not known")
    record = RECORDS[tag]
    if content.keys() != record.saved.keys():
        raise ValueError(f"{tag} has the wrong fields")
    fields = {attribute: read(content[name], arrays) for name, attribute in record.saved.items()}
    return _build(record.kind, fields | dict.fromkeys(record.spent.split()))


def _build(kind: Any, fields: dict[str, Any]) -> Any:
    if issubclass(kind, tuple):
        return kind(**fields)
    # Not by __init__: its checks are for what users type, and may grow stricter than old files.
    built = object.__new__(kind)
    vars(built).update(fields)
    if isinstance(built, Expression):
        check_code(built)
    return built
