"""Which answers, methods and options work with which kinds of study.

A study is of several kinds at once: its outcome's, its treatment's, and any of those after them.
Each `Requirement` stands beside the code that it guards, and is a row of the manual's table.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from itrstats.design import Roles
from itrstats.errors import DataError
from itrstats.formula.expressions import Expression
from itrstats.options import Shared
from itrstats.outcomes import KINDS as OUTCOMES
from itrstats.outcomes.censored import is_censored

#: The columns, with what the manual and an error call them.
KINDS = {
    "continuous": "a continuous outcome",
    "binary": "a binary outcome",
    "ordered": "an ordered outcome",
    "rate": "a rate",
    "censored": "a censored time",
    "competing": "competing risks",
    "rmst": "a restricted mean",
    "arms": "arms",
    "dose": "a dose",
    "frequency": "a frequency",
    "instrument": "an instrument",
    "earlier": "an earlier stage",
    "dask": "a large Dask frame",
}
_OF_THE_OUTCOME = {"rmst", *(one.kind for one in OUTCOMES)}
COLLECT = (
    "Bring the rows into memory with .compute(), or some of them with .sample(frac=...).compute()."
)
NOT_AT_EARLIER_STAGE = (
    "is not defined at an earlier stage, whose outcome includes what the later rules add."
)


@dataclass(frozen=True, eq=False)
class Requirement:
    """What something needs of a study. Kinds are separated by spaces."""

    #: For the manual, and at the start of a refusal.
    call: str
    subject: str
    #: The only kinds of outcome that it takes, if not all; and other kinds that it does not take.
    outcomes: str = ""
    without: str = ""
    #: What to do instead; and the rest of the refusal, for ``"outcome"`` or a kind with its own.
    advice: str = ""
    reasons: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        assert KINDS.keys() >= {*self.outcomes.split(), *self.without.split()}
        REQUIREMENTS.append(self)

    def refusal(self, kinds: Iterable[str]) -> str | None:
        """Why a study of these kinds cannot have it, if it cannot."""
        for kind in kinds:
            other = self.outcomes and kind in _OF_THE_OUTCOME and kind not in self.outcomes.split()
            if other or kind in self.without.split():
                general = f"cannot be used with {KINDS[kind]}. {self.advice}".strip()
                return f"{self.subject} {self.reasons.get('outcome' if other else kind, general)}"
        return None

    def holds(self, kinds: Iterable[str]) -> bool:
        return self.refusal(kinds) is None

    def check(self, kinds: Iterable[str], error: type[ValueError] = DataError) -> None:
        if reason := self.refusal(kinds):
            raise error(reason)


REQUIREMENTS: list[Requirement] = []
ROW_VALUES = Requirement(
    "`per=`; `by=`, `cost=` or `rule=` as values for each row",
    "A value for each row",
    without="dask",
    advice="Put them in a column and fit again, or give one value for all.",
)
DIVIDED_LIMITS = Requirement(
    "`within=`; `budget=` by arm",
    "A budget for each arm, or a limit within groups,",
    without="dask",
    advice=COLLECT,
)


def kinds_of(roles: Roles) -> list[str]:
    """Those of the design come first, since they give the more telling reason."""
    flags: dict[str, object] = {
        "instrument": roles.instrument,
        "earlier": roles.outcome.adds_regrets,
    }
    flags["frequency"] = roles.frequency
    treatment = "arms" if roles.treatment.arms else "dose"
    return [*(kind for kind, flag in flags.items() if flag), *roles.outcome.kinds, treatment]


def kinds_asked(outcome: Expression, shared: Shared) -> list[str]:
    """Those that show before any row is read."""
    given = {
        "instrument": shared.instrument,
        "rate": shared.exposure,
        "frequency": shared.frequency,
    }
    return [kind for kind, one in given.items() if one is not None] + ["censored"] * is_censored(
        outcome
    )
