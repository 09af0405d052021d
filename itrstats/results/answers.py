"""Answers that are worked out from the rows once, and then outlive them in a saved file."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

from itrstats.errors import DataError

T = TypeVar("T")
#: The level of the band and the summary that a file holds.
USUAL_LEVEL = 0.95


@dataclass(frozen=True)
class Refusal:
    """Why the study could not give an answer."""

    message: str


class Savable:
    @cached_property
    def _answers(self) -> dict[str, Any]:
        return {}

    def _answer(self, name: str, compute: Callable[[], T], usual: bool = True) -> T:
        """Kept under a name that is part of the saved format, if the options are the ``usual``."""
        if not usual:
            return compute()
        if name not in self._answers:
            self._answers[name] = compute()
        known: T = self._answers[name]
        if isinstance(known, Refusal):
            raise DataError(known.message)
        return known

    def save(self, path: str | os.PathLike[str], data: bool = False) -> None:
        """Write a file for `itrstats.load`: JSON and arrays in a zip, with no pickle.

        It holds the rule and the usual answers, which are worked out now. Only with ``data=True``
        does it hold the study's rows, with all their columns, which every other answer needs.
        """
        from itrstats.results.storage import save

        save(self, path, data)


class Answer(Generic[T]):
    """A property that is kept among the answers, under ``name``."""

    def __init__(self, name: str, compute: Callable[[Any], T]) -> None:
        self.name, self.compute, self.__doc__ = name, compute, compute.__doc__

    def __get__(self, results: Any, owner: type | None = None) -> T:
        if results is None:
            return self  # type: ignore[return-value]
        known: T = results._answer(self.name, partial(self.compute, results))
        return known


def answer(name: str) -> Callable[[Callable[[Any], T]], Answer[T]]:
    return partial(Answer, name)
