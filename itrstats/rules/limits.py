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

    def __post_init__(self) -> None:
        budget, spend = self.budget, self.spend
        if budget is not None and not (isinstance(budget, Real) and 0 <= float(budget) <= 1):
            raise ValueError(
                f"budget is the share of the rows to treat, from 0 to 1, not {budget!r}."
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

    @property
    def usual(self) -> bool:
        return all(one is None for one in vars(self).values())

    @property
    def by_row(self) -> bool:
        """Whether the cost differs between rows."""
        costs = self.cost.values() if isinstance(self.cost, Mapping) else [self.cost]
        return any(hasattr(one, "__len__") for one in costs)

    def needing_control(self, arms: Sequence[Any]) -> str | None:
        """An option that takes the reference for no treatment. Amounts by arm say it themselves."""
        free = self.cost is None or (isinstance(self.cost, Real) and self.cost == 0)
        priced = isinstance(self.price, Mapping) and set(arms) <= set(self.price)
        needs = {
            "cost": not (free or isinstance(self.cost, Mapping)),
            "budget": self.budget is not None,
            "price": not (self.price is None or priced),
        }
        return next((option for option, needed in needs.items() if needed), None)
