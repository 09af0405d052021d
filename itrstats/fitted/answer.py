"""How an answer is declared.

An answer is a function of an `Analysis`. Its declaration says what it needs, whether it is saved,
what it asks of a Dask frame, and how it pools. Saving, prefetching, the lazy calls and the pooled
results read the declarations, and list no answer themselves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial, wraps
from typing import Any, TypeVar, cast

from itrstats.fitted.analysis import Analysis
from itrstats.fitted.requirements import Requirement
from itrstats.scores.source import Query

F = TypeVar("F", bound=Callable[..., Any])
#: By an answer's key in the cache, a call that leaves it there. The keys are part of the format.
Questions = Mapping[str, Callable[[], object]]
Queries = Callable[[Analysis], Iterable[Query]]


class Pooling(Enum):
    """What an answer is, as far as pooling it over imputations goes."""

    #: Estimate tables: of effects on the call's ``scale``, of mean outcomes, and of anything else.
    EFFECTS, MEANS, ESTIMATES = auto(), auto(), auto()
    #: One test, and a table of tests.
    TEST, TESTS = auto(), auto()
    #: A prediction for each row; the choice that follows from those; and the value of that choice.
    PREDICTIONS, CHOICES, VALUE = auto(), auto(), auto()


@dataclass(frozen=True)
class Declaration:
    """Decorates an answer. It is written ``@answer(...)``."""

    #: The function has no options, and its result is kept in the cache under this key.
    key: str | None = None
    #: Other kinds of study are refused.
    needs: Requirement | None = None
    #: Otherwise it is neither saved nor prefetched.
    when: Callable[[Analysis], object] | None = None
    #: What a file holds of it: its ``key``, the key that a call without options fills, or several.
    saves: bool | str | Callable[[Analysis], Questions] = False
    #: What it reads of all the rows, so that one reading of a Dask frame serves many answers. The
    #: first are read at the fit, for the summary, and the second for a report or a file.
    asks: Queries | None = None
    asks_later: Queries | None = None
    #: For an answer about each row: what calls it, so that a Dask frame gets a lazy one.
    lazily: Callable[..., Any] | None = None
    #: Whether those answers need this one, so that it is sent to the workers.
    sent: bool = False
    pools: Pooling | None = None

    def applies(self, analysis: Analysis) -> bool:
        met = self.needs is None or self.needs.holds(analysis.kinds)
        return met and (self.when is None or bool(self.when(analysis)))

    def __call__(self, function: F) -> F:
        @wraps(function)
        def answered(analysis: Analysis, *arguments: Any, **options: Any) -> Any:
            if self.needs is not None:
                self.needs.check(analysis.kinds)
            compute = partial(function, analysis, *arguments, **options)
            return analysis.cache.get(self.key, compute, self.key is not None)

        DECLARED[answered] = self
        return cast(F, answered)


answer = Declaration
DECLARED: dict[Callable[..., Any], Declaration] = {}


def saved_questions(analysis: Analysis) -> Questions:
    """What a file holds, which is the same whatever was asked before."""
    found: dict[str, Callable[[], object]] = {}
    for function, one in DECLARED.items():
        if one.saves and one.applies(analysis):
            if callable(one.saves):
                found |= one.saves(analysis)
            else:
                found[one.key or str(one.saves)] = partial(function, analysis)
    return found


def queries(analysis: Analysis, later: bool = False) -> Iterator[Query]:
    """Those of the summary; or those that a report and a file add ``later``."""
    for one in DECLARED.values():
        if (asks := one.asks_later if later else one.asks) and one.applies(analysis):
            yield from asks(analysis)


def has_overlap(analysis: Analysis) -> bool:
    return not analysis.lacks_overlap


def has_arms(analysis: Analysis) -> bool:
    return bool(analysis.naming.arms)


def has_dose(analysis: Analysis) -> bool:
    return not analysis.naming.arms
