"""The largest counts that a call may ask for. Those of a formula are in `formula.limits`.

Each lies far beyond what a careful analysis uses, so that passing it is a slip.
"""

from __future__ import annotations

from typing import Any

from itrstats._utils.memory import memory_limit
from itrstats.errors import DataError

#: By the name of the argument, in whichever call takes it.
MOST = {
    "reps": 1_000_000,
    "max_iter": 1_000_000,
    "iterations": 100_000_000,
    "chains": 1_000,
    "trees": 10_000,
    "draws": 1_000_000,
    "df": 500,
    "quantiles": 1_000,
    "n_jobs": 1_024,
    # These count rows or columns, and no frame in memory may have more.
    **dict.fromkeys(("n", "cluster_size", "min_leaf"), 50_000_000),
    **dict.fromkeys(("p", "keep", "top"), 200_000),
}
#: In a list of doses, or of sizes of trial.
MOST_POINTS = 10_000
#: ``chains * iterations``, and ``trees * draws``.
MOST_STEPS = 1_000_000_000
#: Over all the trials that ``power`` simulates.
MOST_ENROLLED = 100_000_000_000
#: The total of a frequency. Past 2**53, or 9e15, a float cannot count one more.
MOST_PEOPLE = 10**15


def check_size(count: int, limit: int, what: str, fix: str) -> None:
    if count > limit:
        raise DataError(f"Too many {what}: {count:,}, and the limit is {limit:,}. {fix}")


def check_points(name: str, values: Any) -> None:
    """Before the values are read, since a range holds any number of them at no cost."""
    listed = isinstance(values, list | tuple | range) or getattr(values, "ndim", None)
    # A range may be too long even for len().
    if listed and len(values[: MOST_POINTS + 1]) > MOST_POINTS:
        raise DataError(f"{name} has over {MOST_POINTS:,} values, the limit. Give fewer.")


def check_room(size: int, what: str, fix: str) -> None:
    """Refuse work whose arrays alone, of ``size`` bytes, would not fit in memory."""
    if (limit := memory_limit()) is not None and size > limit:
        raise DataError(
            f"{what} would need about {size / 1e9:,.1f} GB of memory or more, and this process "
            f"can have {limit / 1e9:.1f} GB. {fix}"
        )
