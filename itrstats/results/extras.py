"""The members of the results that only some methods have."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats.methods.base import PenaltyPath
from itrstats.methods.tree import TreeModel, routes
from itrstats.results.answers import answer
from itrstats.results.labels import index_names, leaf_names
from itrstats.results.rule import Rule
from itrstats.results.tree import condition, leaf_arms


class Extras(Rule):
    def _extra(self, name: str, owners: str) -> Any:
        if name not in self._fit.extras:
            raise AttributeError(f"These {self.method} results have no {name}: it is for {owners}.")
        return self._fit.extras[name]

    @property
    def dimension_scores(self) -> pd.DataFrame:
        """Held-out error by number of indices, and the ``se`` of its gain on fewer."""
        scores = self._extra(
            "dimension_scores", "imave and cate_sdr, when they choose the dimension"
        )
        return pd.DataFrame(scores, columns=["score", "se"], copy=True).rename_axis("dimension")

    @property
    def arm_bases(self) -> dict[Any, pd.DataFrame]:
        """For each arm, the coefficients of the indices of its own mean outcome."""
        bases = self._extra("arm_bases", "cate_sdr, when its imputation reduces each arm's model")
        columns = self._encoder.columns
        names = [*columns, *self._roles.adjust_columns(len(bases[0]) - len(columns))]
        return {
            arm: pd.DataFrame(basis, names, index_names(basis.shape[1]), copy=True)
            for arm, basis in zip(self._naming.arms, bases, strict=True)
        }

    @property
    def prognostic(self) -> list[str]:
        """The variables that the selected model of the outcome's main effect depends on."""
        chosen = self._extra("prognostic", "cste and spas")
        sources = (*self._encoder.sources, *self._roles.adjust.sources)
        # Any further column is a known propensity, which is no variable.
        used = np.flatnonzero(chosen[: len(sources)])
        return list(dict.fromkeys(name for j in used for name in sources[j]))

    @property
    def path(self) -> pd.DataFrame:
        """A row for each penalty: its scores, what it selects, and whether it was ``chosen``."""
        path: PenaltyPath = self._extra("path", "cste and spas, with a penalty")
        table = pd.DataFrame(dict(path.table), copy=True)
        for name, sizes in (("modifiers", path.modifiers), ("prognostic", path.prognostic)):
            chosen = np.zeros((len(sizes), len(self._encoder.columns)), bool)
            chosen[:, path.columns] = sizes > 0
            table[name] = [tuple(self._variables(row)) for row in chosen]
        return table.assign(chosen=table.index == path.chosen)

    @property
    def _tree(self) -> TreeModel:
        if not isinstance(self._model, TreeModel):
            raise AttributeError(f"These {self.method} results have no tree: it is for strl.")
        return self._model

    @answer("rules")
    def _rules(self) -> pd.DataFrame:
        tree, sample = self._tree, self._study.sample
        numbers, count = tree.leaf_numbers(sample.x), len(tree.leaves)
        columns = {
            "rule": [condition(self._encoder, route) for route, _ in routes(tree.root)],
            "recommend": leaf_arms(tree, self._naming, self._sign),
            "n": np.bincount(numbers, minlength=count),
            "share": np.bincount(numbers, sample.weights, count) / sample.weights.sum(),
        }
        return pd.DataFrame(columns, leaf_names(count))

    @property
    def rules(self) -> pd.DataFrame:
        """The tree's leaves: who is in each, and their arm. ``params`` has their effects."""
        return self._rules.copy()

    @property
    def members(self) -> pd.Series:
        """The ensemble's weights, largest first."""
        weights = pd.Series(self._extra("members", "ensemble"), name="weight")
        return weights.sort_values(ascending=False, kind="stable")
