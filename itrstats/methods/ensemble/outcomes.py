"""Members that model each arm's mean outcome, and take the differences."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats import linalg
from itrstats._typing import Bools, Floats, Ints
from itrstats.formula.sample import Sample
from itrstats.methods.index_model import IndexModel, constant_model
from itrstats.methods.profile import Profile
from itrstats.methods.search import first_index
from itrstats.nuisance.bart import Bart, fit_bart
from itrstats.nuisance.screening import forward_select


class ArmModel:
    def means(self, x: Floats) -> Floats:
        """Rows x arms."""
        raise NotImplementedError

    def effects(self, x: Floats) -> Floats:
        means = self.means(x)
        return means[:, 1:] - means[:, :1]

    def index(self, x: Floats) -> Floats:
        return np.empty((len(x), 0))


@dataclass(frozen=True, eq=False)
class ArmIndices(ArmModel):
    arms: tuple[IndexModel, ...]

    @property
    def active(self) -> Bools:
        return np.any([arm.active for arm in self.arms], axis=0)

    def means(self, x: Floats) -> Floats:
        return np.hstack([arm.effects(x) for arm in self.arms])


@dataclass(frozen=True, eq=False)
class ArmBart(ArmModel):
    bart: Bart
    count: int

    @property
    def active(self) -> Bools:
        return self.bart.usage[: -self.count] > 0

    def means(self, x: Floats) -> Floats:
        given = (np.tile(arm, (len(x), 1)) for arm in np.eye(self.count))
        return np.column_stack([self.bart.predict(np.hstack([x, arm])) for arm in given])


def _single_index(x: Floats, y: Floats, weights: Floats) -> IndexModel:
    used: Ints = np.arange(x.shape[1])
    if 4 * len(used) > len(x) or len(used) > 40:
        limit = min(len(x) // 8, 20)
        used = forward_select(x, y[:, None], weights, limit) if limit else used[:0]
    centre, directions = np.zeros(x.shape[1]), np.zeros((x.shape[1], 1))
    if not np.ptp(x[:, used], axis=0).any() or np.ptp(y) == 0:
        return constant_model(x.shape[1], linalg.mean(y[:, None], weights))
    centre[used], whitener = linalg.whiten(x[:, used], weights)
    profile = Profile((x - centre)[:, used] @ whitener, np.ones((len(x), 1)), y, weights, 1.0)
    direction = first_index(profile)
    for _ in range(2):
        smoother = profile.best_smoother(direction, "epanechnikov")[1]
        direction, _ = profile.solve(direction, smoother, "efficient", 8, 0.2)
    directions[used, 0] = whitener @ direction
    return IndexModel(centre, directions, profile.curve(direction, smoother), directions, centre)


def arm_indices(sample: Sample, seed: int) -> ArmIndices:
    members = [sample.assigned == arm for arm in range(sample.terms.shape[1] + 1)]
    # A fold can hold all of a tiny arm, of which the other rows are then the best guess.
    members = [rows if rows.any() else ~rows for rows in members]
    return ArmIndices(
        tuple(
            _single_index(sample.x[rows], sample.outcome[rows], sample.weights[rows])
            for rows in members
        )
    )


def arm_bart(sample: Sample, seed: int) -> ArmBart:
    count, width = sample.terms.shape[1] + 1, sample.x.shape[1]
    bart = fit_bart(
        np.hstack([sample.x, np.eye(count)[sample.assigned]]),
        sample.outcome,
        sample.weights,
        seed=seed,
        binary=bool(np.isin(sample.outcome, (0, 1)).all()),
        favoured=range(width, width + count),
    )
    return ArmBart(bart, count)
