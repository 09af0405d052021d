"""Answers that are worked out once. The usual ones outlive the rows in a saved file."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from itrstats.errors import DataError

T = TypeVar("T")
#: The level of the band and the summary that a file holds.
USUAL_LEVEL = 0.95


@dataclass(frozen=True)
class Refusal:
    """Why the study could not give an answer."""

    message: str


@dataclass(frozen=True, eq=False)
class Cache:
    #: An answer with the default options stands under its bare name; others, under a tuple.
    known: dict[Hashable, Any] = field(default_factory=dict)

    def get(self, key: Hashable, compute: Callable[[], T], keep: bool = True) -> T:
        if not keep:
            return compute()
        if key not in self.known:
            self.known[key] = compute()
        found: T = self.known[key]
        if isinstance(found, Refusal):
            raise DataError(found.message)
        return found


def keyed(name: str, options: tuple[Hashable, ...], usual: tuple[Hashable, ...]) -> Hashable:
    return name if options == usual else (name, *options)
