"""A censored time to one of several causes, each of which precludes the others."""

from __future__ import annotations

from numbers import Real
from typing import Any

from itrstats._utils.text import text
from itrstats.errors import DataError
from itrstats.formula.expressions import Expression
from itrstats.formula.frame import Table, listing
from itrstats.outcomes.base import Options, Outcome
from itrstats.outcomes.censored import ADVERSE, Censored
from itrstats.outcomes.wording import Labels

_MOST_CAUSES = 12


class Competing(Censored):
    kind = "competing"
    hazard_name = "cause-specific hazard ratio"

    @classmethod
    def learn(cls, expression: Expression, table: Table, options: Options) -> Outcome | None:
        found = super().learn(expression, table, options)
        if not (isinstance(found, cls) and found.competing):
            return None
        if len(found.competing) >= _MOST_CAUSES:
            raise DataError(
                f"{expression.name} has {len(found.competing) + 1} causes, and the limit is "
                f"{_MOST_CAUSES}. Merge the rarer ones, and check that the time comes before the "
                "status."
            )
        if found.estimand not in ADVERSE:
            raise ValueError(
                f"estimand={found.estimand!r} cannot be used with competing causes "
                f"({listing(found.competing)}). Use 'incidence' or 'time_lost', or for survival "
                f"free of every cause write Surv(time, status != {found.censored[0]!r})."
            )
        return found

    @property
    def name(self) -> str:
        return self.name_for(cause_name(self.event))

    @property
    def fixed_options(self) -> Options:
        return {"estimand": self.estimand}

    def event_name(self, labels: Labels) -> str:
        return labels.get((self.columns[-1], text(self.event)), cause_name(self.event))

    def caveats(self) -> list[str]:
        others = ", ".join(map(cause_name, self.competing))
        return [
            f"Benefit, harm and the rule refer to {cause_name(self.event)} alone. A treatment can "
            f"make it rarer by making a competing cause ({others}) more common."
        ]

    def methods(self) -> list[str]:
        said = "The other causes were treated as competing risks, not as censoring."
        return [*super().methods(), said]


def cause_name(code: Any) -> str:
    if isinstance(code, Real):
        return f"cause {float(code):.15g}"
    return f"cause {code}" if str(code).isdigit() else str(code)
