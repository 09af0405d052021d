"""The costs, budgets and groups that the user asks a rule to keep to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any


@dataclass(frozen=True)
class Limits:
    """The options of ``recommend`` and ``value``, as the user gave them."""

    cost: Any = None
    budget: Any = None
    price: Any = None
    spend: Any = None
    per: Any = None
    within: Any = None

    def __post_init__(self) -> None:
        budget, spend = self.budget, self.spend
        shares = budget.values() if isinstance(budget, Mapping) else [budget] * (budget is not None)
        if not all(isinstance(one, Real) and 0 <= float(one) <= 1 for one in shares):
            raise ValueError(
                "budget is the share of the rows to treat, from 0 to 1, or a dict of such shares "
                f"by arm, not {budget!r}."
            )
        if (self.price is None) != (spend is None):
            raise ValueError(
                "price= and spend= go together: each arm's price, and the most to spend "
                "on a person "
                "on average. For a cost in the outcome's own units, use cost=."
            )
        if spend is not None and not (isinstance(spend, Real) and float(spend) >= 0):
            raise ValueError(f"spend is the most money per person, from 0 up, not {spend!r}.")
        if spend is not None and budget is not None:
            raise ValueError("Give budget=, a share of people, or spend=, an amount, not both.")
        if self.within is not None and budget is None and spend is None:
            raise ValueError(
                "within= names the groups that each keep to a limit. Give budget= or spend= too."
            )

    @property
    def usual(self) -> bool:
        return all(one is None for one in vars(self).values())

    @property
    def by_row(self) -> bool:
        """Whether the cost differs between rows."""
        costs = self.cost.values() if isinstance(self.cost, Mapping) else [self.cost]
        return any(hasattr(one, "__len__") for one in costs)

    @property
    def divided(self) -> bool:
        """Whether there are several limits: one for each arm, or for each group."""
        return isinstance(self.budget, Mapping) or self.within is not None

    def needing_control(self, arms: Sequence[Any]) -> str | None:
        """An option that takes the reference for no treatment. Amounts by arm say it themselves."""
        free = self.cost is None or (isinstance(self.cost, Real) and self.cost == 0)
        priced = isinstance(self.price, Mapping) and set(arms) <= set(self.price)
        by_arm = isinstance(self.budget, Mapping) and not any(a in self.budget for a in arms[:1])
        needs = {
            "cost": not (free or isinstance(self.cost, Mapping)),
            "budget": not (self.budget is None or by_arm),
            "price": not (self.price is None or priced),
        }
        return next((option for option, needed in needs.items() if needed), None)
