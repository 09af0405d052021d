"""The net benefit as an outcome, and its effect as a weighted sum of the outcomes' own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.errors import DataError
from itrstats.models.base import EffectModel, Estimator, Fit
from itrstats.nuisance.study import Study
from itrstats.outcomes.base import Outcome
from itrstats.outcomes.wording import Labels, Wording
from itrstats.rules.prices import lots

NET_BENEFIT = "net benefit"


class NetBenefit(Outcome):
    """Its expression names the columns of all the outcomes. Only their own fits read them."""

    kind = "continuous"
    derived = True

    def wording(self, labels: Labels) -> Wording:
        return Wording(f"the mean {NET_BENEFIT}")


@dataclass(frozen=True, eq=False)
class WeightedSum(EffectModel):
    """Each outcome's model, on its own columns of ``x``."""

    width: int
    models: tuple[EffectModel, ...]
    columns: tuple[Ints, ...]
    #: Each outcome's worth, with the sign of its goal.
    weights: Floats
    #: Limits x outcomes: what turns their effects into the harms that are limited.
    limited: Floats

    @property
    def active(self) -> Bools:
        used = [own[model.active] for model, own in zip(self.models, self.columns, strict=True)]
        return np.isin(np.arange(self.width), np.concatenate(used))

    def parts(self, x: Floats) -> Floats:
        """Outcomes x rows x terms."""
        pairs = zip(self.models, self.columns, strict=True)
        return np.array([model.effects(x[:, own]) for model, own in pairs])

    def effects(self, x: Floats) -> Floats:
        return np.tensordot(self.weights, self.parts(x), 1)

    def stakes(self, x: Floats) -> Floats:
        return self.stakes_of(self.parts(x), x)

    def stakes_of(self, parts: Floats, x: Floats) -> Floats:
        """From the outcomes' effects in the rows with these covariates."""
        net = np.tensordot(self.weights, parts, 1)
        if not len(self.limited):
            return net
        return np.column_stack([net, *np.tensordot(self.limited, parts, 1), lots(x)])

    @property
    def stepped(self) -> float:
        return max(model.stepped for model in self.models)


@dataclass(frozen=True)
class Weighing(Estimator):
    """It stands where a method would, and fits nothing."""

    name = "tradeoff"
    title = "Net benefit of several outcomes"

    def fit(self, study: Study) -> Fit:
        raise DataError(
            "This refits the model, and a tradeoff only weighs fits that were made before. Call "
            "it on each outcome's own results."
        )
