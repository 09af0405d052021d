"""What was seen of each kind of outcome, as arrays, and how scores come to stand for it.

An `Outcome` makes one of these as it reads rows. Refits and workers, which have only a `Sample`,
find it there.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats
from itrstats.nuisance.completion import complete_censored, complete_missing, loss_cautions
from itrstats.nuisance.rates import rate_scores
from itrstats.sample import FollowUp, Incomplete, Sample


class PartlyMissing(Incomplete):
    """An outcome that some rows lack."""

    def complete(self, sample: Sample, seed: int) -> Sample:
        return complete_missing(sample, seed)

    def rough(self, weights: Floats) -> dict[str, Floats]:
        say, values, lost = self.amounts, np.nan_to_num(self.known), np.isnan(self.known)
        left = say * (values - linalg.mean(values, weights * say))
        return {"outcome": left} | ({"missingness": 1.0 * lost} if lost.any() else {})

    def cautions(self, sample: Sample) -> list[str]:
        return loss_cautions(sample, self, "having an outcome")


class CensoredTimes(Incomplete):
    """An outcome at a horizon, which some rows' follow-up does not reach."""

    follow_up: FollowUp

    @property
    def columns(self) -> list[Floats]:
        course = self.follow_up
        # Nothing was recorded of those who are censored at once.
        followed = course.ended | (course.time > 0)
        return [np.where(followed, one, np.nan) for one in (course.time, course.event)]

    def complete(self, sample: Sample, seed: int) -> Sample:
        return complete_censored(sample, seed)

    def rough(self, weights: Floats) -> dict[str, Floats]:
        course = self.follow_up
        ends = {"outcome": course.event, "censoring": ~course.ended}
        time, early = np.minimum(course.time, course.horizon), course.time < course.horizon
        return {name: _martingale(time, end & early, weights) for name, end in ends.items()}

    def cautions(self, sample: Sample) -> list[str]:
        said = loss_cautions(sample, self, "being followed to the horizon", fewest=0)
        return said and [*said[:-1], f"{said[-1]} Try an earlier horizon."]


class TimesAtRisk(PartlyMissing):
    """A rate, of which a row shows the more the longer it was at risk."""

    exposure: Floats

    @property
    def columns(self) -> list[Floats]:
        return [self.known, self.exposure]

    @property
    def amounts(self) -> Floats:
        return super().amounts * self.exposure

    def complete(self, sample: Sample, seed: int) -> Sample:
        return rate_scores(sample, seed)


def kind_with(fields: Mapping[str, Any]) -> type[Incomplete]:
    """A saved file holds the three kinds under one tag, and their fields tell them apart."""
    if fields["follow_up"] is not None:
        return CensoredTimes
    return PartlyMissing if fields["exposure"] is None else TimesAtRisk


def _martingale(time: Floats, ended: Bools, weights: Floats) -> Floats:
    """Each row's events less those that the Nelson-Aalen estimator expects of it."""
    places = np.unique(time, return_inverse=True)[1]
    at_risk = np.cumsum(np.bincount(places, weights)[::-1])[::-1]
    return ended - np.cumsum(np.bincount(places, weights * ended) / at_risk)[places]
