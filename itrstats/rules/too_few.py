"""A limit that is shared out among too few rows to treat any of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from itrstats._utils.arrays import Floats
from itrstats.errors import DataError
from itrstats.rules.policy import Policy


def require_one_person(policy: Policy, stakes: Floats, people: Floats | None) -> None:
    """It is enough that one group of ``within`` can pay for one. A limit of 0 is plain enough."""
    people = (1.0 if people is None else people) * ~np.isnan(stakes.sum(axis=1))
    if not policy.limited or not people.any():
        return
    regions = replace(policy, groups=None).regions_of(len(people))
    room, steps = policy.room(np.bincount(regions, people)), np.ones(len(people))
    if policy.price is not None:
        prices = np.broadcast_to(policy.price, (len(people), policy.price.shape[-1]))
        least = prices.min(axis=1, keepdims=True)
        room = room * (1 - 1e-12) - np.bincount(regions, people * least[:, 0])[:, None]
        steps = np.where(prices > least, prices - least, np.inf).min(axis=1)
    payable = (people > 0) & np.isfinite(steps)
    fits = (room[regions] * (1 + 1e-9) >= steps[:, None])[payable].any(axis=0)
    if payable.any() and ((room > 0).any(axis=0) & ~fits).any():
        raise too_few("budget" if policy.price is None else "spend", people.sum())


def too_few(option: str, people: float) -> DataError:
    keywords = "budget=" if option == "budget" else "price=, spend="
    return DataError(
        f"{option}= is shared out among the rows that are given, and among these {people:g} it "
        f"cannot pay for one person. To decide for a few at a time, use rule({keywords}), whose "
        "cut-offs are fixed on the fitted people."
    )
