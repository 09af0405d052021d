"""Answers that are a table or two and a picture."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from itrstats.results.results import Results
    from itrstats.results.rule import Rule


@dataclass(frozen=True, eq=False, repr=False)
class Qini:
    """What ranking people by their predicted benefit gains over choosing as many by lot.

    ``frame`` has ``contrast, share, estimate, se, lower, upper``: the gain for each person in the
    population when the top ``share`` is treated. ``area`` is its integral, by contrast.
    """

    frame: pd.DataFrame
    area: pd.DataFrame
    _results: Results

    def plot(self, ax: Any = None) -> Any:
        from itrstats.results.plots.curves import plot_qini

        return plot_qini(self, ax)

    def __repr__(self) -> str:
        return f"Area under the Qini curve\n{self.area}"


@dataclass(frozen=True, eq=False, repr=False)
class PermutationCurve:
    """The fitted curve beside what the method finds when the treatment does nothing.

    ``frame`` has ``contrast, index, estimate, lower, upper``. At each quantile of the index, a
    share ``level`` of the refits lie under ``upper``, and as many over ``lower``. The limits are
    pointwise and one-sided.
    """

    frame: pd.DataFrame
    level: float
    reps: int
    _results: Rule

    def plot(self, ax: Any = None) -> Any:
        from itrstats.results.plots.curves import plot_permutation

        return plot_permutation(self, ax)

    def __repr__(self) -> str:
        return f"Permutation curve from {self.reps} refits\n{self.frame}"


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """Whether the treatment groups can be compared.

    ``overlap`` has, by arm, its rows ``n``, their ``effective_n`` once weighted, the ``lowest``
    and ``highest`` propensity for that arm, and how many of its rows had one ``bounded``. For a
    dose, those two are the share of its variance that the covariates leave.
    ``balance`` has each confounder's standardized difference (for a dose, its correlation)
    ``before`` and ``after`` adjustment. Without overlap, ``has_overlap`` is False and whatever
    rests on weighting is missing.
    """

    overlap: pd.DataFrame
    balance: pd.DataFrame
    has_overlap: bool
    _results: Results

    def plot(self, ax: Any = None) -> Any:
        """The propensities' distribution in each arm."""
        return self._results.plot("overlap", ax=ax)

    def _heading(self) -> str:
        return "Overlap" if self.has_overlap else "Overlap: none, so weighting cannot be used"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.overlap.round(3)}\n\nBalance\n{self.balance.round(3)}"

    def _repr_html_(self) -> str:
        overlap, balance = (t.round(3).to_html(max_rows=60) for t in (self.overlap, self.balance))
        return f"<p><b>{self._heading()}</b></p>{overlap}<p><b>Balance</b></p>{balance}"
