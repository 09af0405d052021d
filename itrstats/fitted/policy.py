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
from itrstats.sample.blocks import distinct_within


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
    policy = Policy(naming.treatment, sign, cost, _budget(naming, limits.budget))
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
    groups, regions = (_codes(rows, limits, option, order) for option in ("per", "within"))
    if groups is not None and regions is not None and _divides(regions, groups):
        raise DataError(
            "A group of per= gets one treatment, so it must lie in one group of within=. "
            "Give per= groups that within= does not divide."
        )
    return replace(policy, groups=groups, regions=regions)


def _divides(regions: Ints, groups: Ints) -> bool:
    return len(groups) > 0 and bool(distinct_within(regions, groups).max() > 1)


def _codes(
    rows: Design | pd.DataFrame, limits: Limits, option: str, order: Ints | None
) -> Ints | None:
    if (given := getattr(limits, option)) is None:
        return None
    codes = pd.factorize(column_of(rows, given, option))[0]
    if missing := (codes < 0).sum():
        raise DataError(f"{option} is missing in {missing} rows. Give every row a group.")
    return codes if order is None else codes[order]


def _budget(naming: Naming, budget: Any) -> Floats | float | None:
    if not isinstance(budget, Mapping):
        return None if budget is None else float(budget)
    if not budget:
        return None
    shares = _by_arm(naming, "budget", dict.fromkeys(naming.arms, 1.0) | dict(budget), np.array)
    if shares[0] < 1:
        raise ValueError(
            f"budget limits {naming.arms[0]!r}, the reference, which is what everyone else gets. "
            "Leave it out, or fit with an unlimited arm as reference=."
        )
    return shares[1:].astype(float)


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
