"""What the forms of a `Rule` share: the tree, the full rule with fixed cut-offs, the scorecard."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import Any, Protocol

import pandas as pd

from itrstats.answers.decisions.given_rules import LearnedRule
from itrstats.fitted.analysis import Analysis
from itrstats.rules.limits import Limits
from itrstats.rules.short import ShortRule
from itrstats.rules.sql import tree_sql
from itrstats.scores.estimates import Estimates


class RuleForm(Protocol):
    """It holds no rows, and is saved as a record. It also registers with `sql_of` and `plot_of`."""

    @property
    def columns(self) -> Sequence[str]:
        """Those of the data that it reads."""

    def recommend(self, frame: pd.DataFrame) -> pd.Series:
        """Each row's treatment, which does not depend on the other rows."""

    def lines(self) -> list[str]:
        """The rule in words."""


@dataclass(frozen=True, eq=False)
class ValuedRule:
    """A rule with its cross-fitted value, as a file holds them."""

    form: RuleForm
    estimates: Estimates
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Origin:
    """The fit that a rule came from, the limits that it was asked to keep, and its choices."""

    analysis: Analysis
    limits: Limits
    learned: LearnedRule


@singledispatch
def sql_of(form: Any, dialect: str | None) -> str:
    raise NotImplementedError


@singledispatch
def plot_of(form: Any, ax: Any) -> Any:
    raise NotImplementedError


sql_of.register(ShortRule, tree_sql)


@plot_of.register
def _plot_tree(form: ShortRule, ax: Any) -> Any:
    from itrstats.answers.decisions.rule_plot import plot_rule

    return plot_rule(form, ax)
