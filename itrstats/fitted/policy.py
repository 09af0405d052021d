"""From the user's costs, budget, prices and groups to a policy."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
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
from itrstats.rules.limits import Limits
from itrstats.rules.policy import Policy
from itrstats.sample import Dose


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
