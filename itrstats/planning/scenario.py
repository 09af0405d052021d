"""The trial that is imagined: its people, their outcomes, and how they are assigned."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats, Ints
from itrstats._utils.checks import check_choice, check_count, check_positive
from itrstats._utils.text import number, text
from itrstats.answers.people.expected_outcomes import reference_model
from itrstats.errors import DataError
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.grouping import column_of
from itrstats.scores.evaluation import shrinkage

#: Cumulative hazards by the horizon, among which that of a given mean is found.
_HAZARDS = np.r_[0, np.geomspace(1e-6, 1e3, 4000)]


def pilot_effects(pilot: Analysis, people: pd.DataFrame) -> Floats:
    """Its predictions, with their spread cut to what held-out rows bore out."""
    if len(pilot.naming.arms) != 2:
        raise DataError(
            "A pilot must have two arms. Fit it to the two that the study will compare."
        )
    cross = pilot.cross
    slope = shrinkage(cross.study, cross.effects)[1]
    average = linalg.mean(cross.scores.effects[:, 0], cross.scores.weights)
    fitted = linalg.mean(pilot.effects(pilot.sample.x)[:, 0], pilot.sample.weights)
    return average + slope * (pilot.effects(pilot.rows(people)[0])[:, 0] - fitted)


def pilot_baseline(pilot: Analysis, people: pd.DataFrame) -> Floats:
    return linalg.on_complete_rows(reference_model(pilot).predict, pilot.rows(people)[0])


def stated(given: Any, people: pd.DataFrame, option: str) -> Floats:
    """A number, a column, a function of the frame or values, for each person."""
    if isinstance(given, Real):
        return np.full(len(people), float(given))
    if callable(given) and not np.ndim(given := given(people.copy())):
        return np.full(len(people), float(given))
    return column_of(people, given, option).to_numpy(float, na_value=np.nan)


@dataclass(frozen=True, eq=False)
class Scenario:
    people: pd.DataFrame
    #: People x arms: the mean outcome.
    means: Floats
    outcome: str
    sd: float
    propensity: float
    cluster_size: int
    icc: float
    #: Of a censored outcome. ``censoring`` is the chance of being lost by the horizon.
    horizon: float
    estimand: str
    censoring: float

    def __post_init__(self) -> None:
        check_choice("outcome", self.outcome, ("continuous", "binary", "censored"))
        check_choice("estimand", self.estimand, ("survival", "mean", "incidence", "time_lost"))
        check_positive("sd", self.sd)
        check_positive("horizon", self.horizon)
        check_count("cluster_size", self.cluster_size)
        for name in ("propensity", "icc", "censoring"):
            value = getattr(self, name)
            if not (
                isinstance(value, Real)
                and 0 <= float(value) < 1
                and (value or name != "propensity")
            ):
                raise ValueError(f"{name} must be a number between 0 and 1, not {value!r}.")
        if self.icc and self.cluster_size == 1:
            raise ValueError("icc= is the correlation within clusters, so it needs cluster_size=.")
        if self.censoring and self.outcome != "censored":
            raise ValueError("censoring= needs outcome='censored'.")
        low, high = self.bounds
        for arm, means in zip(("without", "with"), self.means.T, strict=True):
            if (wrong := ~(np.isfinite(means) & (means >= low) & (means <= high))).any():
                first = int(wrong.argmax())
                who = ", ".join(
                    f"{name} = {number(value, 3) if isinstance(value, float) else text(value)}"
                    for name, value in list(self.people.iloc[first].items())[:6]
                )
                raise DataError(
                    f"The mean outcome {arm} treatment must lie between {low:g} and {high:g}, and "
                    f"does not for {wrong.sum()} of the {len(wrong)} people. It is "
                    f"{means[first]:.3g} "
                    f"in the row {self.people.index[first]!r} ({who}). Change baseline or effect."
                )
        if self.outcome != "continuous" and np.isin(self.means[:, 0], self.bounds).all():
            raise DataError(
                f"Give baseline=, the mean outcome without treatment, from {low:g} to {high:g}."
            )

    @property
    def bounds(self) -> tuple[float, float]:
        if self.outcome == "continuous":
            return -np.inf, np.inf
        timed = self.outcome == "censored" and self.estimand in ("mean", "time_lost")
        return 0.0, self.horizon if timed else 1.0

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Ints, pd.DataFrame]:
        """The people who enrol; and their cluster, arm, outcome and any event's indicator."""
        rows, cluster = rng.integers(len(self.people), size=n), np.arange(n) // self.cluster_size
        count = cluster[-1] + 1
        arm = (
            1
            * (rng.permutation(count) < np.clip(round(self.propensity * count), 1, count - 1))[
                cluster
            ]
        )
        means, found = self.means[rows, arm], {"cluster": cluster, "arm": arm}
        if self.outcome == "continuous":
            shared, own = rng.standard_normal(count)[cluster], rng.standard_normal(n)
            noise = np.sqrt(self.icc) * shared + np.sqrt(1 - self.icc) * own
            return rows, pd.DataFrame(found | {"y": means + self.sd * noise})
        # Two people share their cluster's luck with the chance icc, which leaves each one's risk.
        luck = np.where(
            rng.random(n) < np.sqrt(self.icc), rng.random(count)[cluster], rng.random(n)
        )
        if self.outcome == "binary":
            return rows, pd.DataFrame(found | {"y": 1.0 * (luck < means)})
        with np.errstate(divide="ignore"):
            event = -np.log(luck) / self._hazards(means)
            end = np.minimum(rng.exponential(size=n) / abs(np.log1p(-self.censoring)), 1.0)
        return rows, pd.DataFrame(
            found | {"y": self.horizon * np.minimum(event, end), "event": event <= end}
        )

    def _hazards(self, means: Floats) -> Floats:
        """Those of exponential times with these means."""
        shares = means / self.bounds[1]
        shares = 1 - shares if self.estimand in ("incidence", "time_lost") else shares
        free = np.exp(-_HAZARDS)
        if self.estimand in ("mean", "time_lost"):
            free[1:] = -np.expm1(-_HAZARDS[1:]) / _HAZARDS[1:]
        return np.interp(-shares, -free, _HAZARDS)
