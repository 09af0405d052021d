"""Checks of the arguments that many functions share."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from numbers import Integral, Real

from itrstats._utils.limits import MOST
from itrstats.errors import DataError


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not known. Choose from {listed}.")


def check_positive(name: str, value: object) -> None:
    """None, which asks for the default, passes."""
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < float("inf")):
        raise ValueError(f"{name} must be a positive number, not {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """An argument whose name is in `MOST` is held to that limit too."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if name in MOST and int(value) > MOST[name]:
        raise DataError(f"{name} is {value:,}, and the limit is {MOST[name]:,}. Lower it.")


def check_level(level: object) -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")


def check_jobs(n_jobs: object) -> None:
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    check_count("n_jobs", max(int(n_jobs), 1))


def draw_options(
    reps: int, n_jobs: int | None, seed: int | None, usual_jobs: int, usual_seed: int
) -> tuple[int, int]:
    """The workers and the seed of a resampling, which by default are the fit's."""
    n_jobs = usual_jobs if n_jobs is None else n_jobs
    seed = usual_seed if seed is None else seed
    check_count("reps", reps, 2)
    check_count("seed", seed, 0)
    check_jobs(n_jobs)
    return n_jobs, seed


def suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
