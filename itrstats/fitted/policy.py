"""From the user's costs, budget, prices and groups to a policy."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats.design import Design
from itrstats.errors import DataError
from itrstats.fitted.grouping import column_of
from itrstats.fitted.labels import Naming
from itrstats.rules.policy import Policy
from itrstats.sample import Dose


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


def make_policy(
    naming: Naming,
    sign: int,
    limits: Limits,
    rows: Design | pd.DataFrame,
    order: Ints | None = None,
) -> Policy:
    """``order`` takes values given for ``rows`` to the order in which they will be decided."""

    if option := limits.needing_control(naming.arms):
        naming.require_control(f"{option}=")

    def numbers(option: str, given: Any) -> Floats:
        values = (
            np.array(float(given))
            if isinstance(given, Real)
            else _numbers(column_of(rows, given, option), option)
        )
        if not np.isfinite(values).all():
            raise ValueError(f"{option} must be finite, with no missing values.")
        return values if order is None or not values.ndim else values[order]

    cost = _costs(naming, 0.0 if limits.cost is None else limits.cost, partial(numbers, "cost"))
    budget = None if limits.budget is None else float(limits.budget)
    policy = Policy(naming.treatment, sign, cost, budget)
    if limits.price is not None:
        if not naming.arms:
            raise ValueError(
                "price= is by arm, and this is a dose. Use cost=, or cut it into arms."
            )
        given = (
            limits.price
            if isinstance(limits.price, Mapping)
            else dict.fromkeys(naming.arms[1:], limits.price)
        )
        price = _by_arm(naming, "price", given, partial(numbers, "price"), naming.arms[1:])
        if (price < 0).any():
            raise ValueError(
                "A price cannot be negative. For a saving, give the reference a price."
            )
        policy = replace(policy, price=price, spend=float(limits.spend))
    if limits.per is None:
        return policy
    groups = pd.factorize(column_of(rows, limits.per, "per"))[0]
    if (groups < 0).any():
        raise DataError(f"per is missing in {(groups < 0).sum()} rows. Give every row a group.")
    return replace(policy, groups=groups if order is None else groups[order])


def _numbers(values: pd.Series, option: str) -> Floats:
    try:
        return values.astype("Float64").to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(f"{option} must be numbers. Convert it with pandas.to_numeric.") from None


def _by_arm(
    naming: Naming,
    option: str,
    given: Mapping[Any, Any],
    read: Callable[[Any], Floats],
    needed: Sequence[Any] = (),
) -> Floats:
    """For each arm, and for each row if any arm's differs by row. An arm not listed has 0."""
    if unknown := [arm for arm in given if arm not in naming.arms]:
        arms = f"The arms are {list(naming.arms)}" if naming.arms else "A dose has no arms"
        raise ValueError(f"{option} names {unknown[0]!r}, which is not an arm. {arms}.")
    if lacking := [arm for arm in needed if arm not in given]:
        raise ValueError(f"{option} lacks the arm {lacking[0]!r}. Give it one, or 0 if it is free.")
    return np.stack(np.broadcast_arrays(*(read(given.get(arm, 0.0)) for arm in naming.arms)), -1)


def _costs(naming: Naming, cost: Any, read: Callable[[Any], Floats]) -> Floats:
    """For each of the treatment's terms, and for each row if the cost differs by row."""
    treatment = naming.treatment
    if isinstance(cost, Mapping):
        by_arm = _by_arm(naming, "cost", cost, read)
        return by_arm[..., 1:] - by_arm[..., :1]
    unit = np.ones(treatment.n_terms)
    if isinstance(treatment, Dose):
        unit = np.eye(treatment.n_terms)[0] * (treatment.high - treatment.low)
    return read(cost)[..., None] * unit
