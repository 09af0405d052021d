"""BART as a learner."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from itrstats._utils.arrays import Floats
from itrstats.learners.bart.model import Bart, fit_bart
from itrstats.learners.base import Learner, Normalized, Predictor, SideBySide
from itrstats.sample import is_binary


@dataclass(frozen=True)
class BartLearner(Learner):
    """A probit for a response of 0 and 1. The options are those of `fit_bart`."""

    trees: int = 50
    draws: int = 400
    keep: int = 50
    sparse: bool = True
    favoured: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return "BART"

    def chain(
        self,
        x: Floats,
        response: Floats,
        weights: Floats,
        seed: int,
        prepared: dict[Any, Any] | None = None,
    ) -> Bart:
        return fit_bart(
            x,
            response,
            weights,
            seed=seed,
            binary=is_binary(response),
            trees=self.trees,
            burn=self.draws,
            draws=self.draws,
            keep=self.keep,
            sparse=self.sparse,
            favoured=self.favoured,
            prepared=prepared,
        )

    def fit(
        self, x: Floats, y: Floats, weights: Floats, seed: int, classes: bool = False
    ) -> Predictor:
        model = SideBySide(tuple(self.chain(x, response, weights, seed) for response in y.T))
        return Normalized(model) if classes else model
