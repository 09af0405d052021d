"""Running many random draws, of which some may fail or be interrupted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from itrstats._utils.parallel import each
from itrstats.errors import ConvergenceWarning, DataError, warn

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Draws:
    values: list[Any]
    #: Why draws failed, and how often.
    failures: Counter[str]
    interrupted: bool


def run_draws(
    function: Callable[[T, int], Any], task: T, reps: int, n_jobs: int, name: str
) -> Draws:
    """Ctrl-C keeps the draws so far. Both that and any failed draw are warned of."""
    values, interrupted = [], False
    failures: Counter[str] = Counter()
    results = each(
        _attempt,
        (function, task),
        range(reps),
        n_jobs=n_jobs,
        name=name,
        prefer="processes",
    )
    try:
        for result in results:
            if isinstance(result, str):
                failures[result] += 1
            else:
                values.append(result)
    except KeyboardInterrupt:
        if len(values) < 2:
            raise
        interrupted = True
        warn(f"Interrupted: the result rests on the {len(values)} draws that had finished.")
    finally:
        results.close()
    if failures:
        reason = failures.most_common(1)[0][0]
        message = f"{failures.total()} of {reps} draws failed, most often because {reason}."
        if len(values) < 2:
            raise DataError(f"{message} Too few are left. Simplify the model.")
        warn(f"{message} They are left out.", ConvergenceWarning)
    return Draws(values, failures, interrupted)


def _attempt(shared: tuple[Callable[[T, int], Any], T], draw: int) -> Any:
    function, task = shared
    try:
        return function(task, draw)
    except (ValueError, np.linalg.LinAlgError) as error:
        return str(error).rstrip(".")
