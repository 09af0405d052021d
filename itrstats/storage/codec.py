"""Values to JSON and arrays, and back.

Null, booleans, text, finite numbers and lists are themselves. All else is ``{tag: content}``.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from itrstats.errors import DataError
from itrstats.fitted.absent import Absent
from itrstats.fitted.cache import Cache, Refusal
from itrstats.formula.expressions import Expression
from itrstats.learners.process import Process
from itrstats.models.deferred import Deferred
from itrstats.storage.code import check_code, check_no_rows
from itrstats.storage.records import RECORDS, TAGS, Record
from itrstats.storage.values import FORMS

Arrays = Mapping[str, np.ndarray]
#: JSON: named values, each of them encoded.
Section = dict[str, Any]


class Writer:
    def __init__(self, data: bool) -> None:
        #: Whether the file is to hold the study's rows.
        self.data = data
        self.arrays: dict[str, np.ndarray] = {}
        #: Whether a model that was loaded from an old file brings participants' rows with it.
        self.inherited_rows = False
        self._names: dict[int, str] = {}

    def section(self, **values: Any) -> Section:
        section = {name: self.write(value) for name, value in values.items()}
        for name, node in section.items():
            # No file is written that could not be loaded, whatever the types of the user's values.
            try:
                read(node, self.arrays)
            except Exception as error:
                raise DataError(
                    f"A saved file cannot hold the {name} of this fit ({error}). Convert unusual "
                    "columns and labels to text, numbers or dates, and fit again."
                ) from error
        return section

    def answers(self, cache: Cache, questions: Mapping[str, Callable[[], object]]) -> Section:
        """Each question leaves its answer in the cache. One that has none gives a `Refusal`."""
        answers = {}
        for name, ask in questions.items():
            try:
                ask()
            except ValueError as error:
                answers[name] = Refusal(str(error))
            else:
                answers[name] = cache.known[name]
        return self.section(**answers)

    def write(self, value: Any) -> Any:
        value = value.model if isinstance(value, Deferred) else value
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if kind in TAGS:
            tag, record = TAGS[kind]
            return {tag: self._fields(record, value)}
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

    def _fields(self, record: Record, owner: Any) -> Section:
        if isinstance(owner, Expression):
            check_code(owner)
            if not self.data:
                check_no_rows(owner)
        self.inherited_rows |= isinstance(owner, Process) and owner.holds_rows
        values = {name: getattr(owner, attribute) for name, attribute in record.fields.items()}
        for name in record.models.split():
            if values[name] is not None:
                values[name] = Absent("model")
        return {name: self.write(value) for name, value in values.items()}


def read(node: Any, arrays: Arrays) -> Any:
    if isinstance(node, list):
        return [read(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag == "array":
        return arrays[content]
    if tag in FORMS:
        return FORMS[tag].join(*read(_listed(content), arrays))
    if tag not in RECORDS:
        raise ValueError(f"the tag {tag!r} is not known")
    record = RECORDS[tag]
    fields = record.fields
    if content.keys() != fields.keys():
        raise ValueError(f"{tag} has the wrong fields")
    values = {fields[name]: value for name, value in read_section(content, arrays).items()}
    return _build(record.subclass(values) if record.subclass else record.kind, values)


def _listed(content: Any) -> list[Any]:
    if not isinstance(content, list):
        raise ValueError("a value's parts are not a list")
    return content


def read_section(section: Section, arrays: Arrays) -> dict[str, Any]:
    return {name: read(node, arrays) for name, node in section.items()}


def _build(kind: Any, values: dict[str, Any]) -> Any:
    """An attribute that the format does not hold takes its default."""
    if issubclass(kind, tuple):
        return kind(**values)
    for field in dataclasses.fields(kind):
        if field.default_factory is not dataclasses.MISSING:
            values.setdefault(field.name, field.default_factory())
    # Not by __init__: its checks are for what users type, and may grow stricter than old files.
    built = object.__new__(kind)
    vars(built).update(values)
    if isinstance(built, Expression):
        check_code(built)
    return built
