"""The user's names for arms, doses, contrasts and coefficients."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Floats
from itrstats._utils.limits import check_points
from itrstats._utils.text import text
from itrstats.design import Design
from itrstats.design.treatment import controls_among
from itrstats.errors import DataError, warn
from itrstats.formula.cells import Column, column_of
from itrstats.formula.frame import aligned, listing
from itrstats.sample import Arms, Dose, Treatment
from itrstats.scores.estimates import Estimates, critical_value, two_sided

_SHOWS_DF = ContextVar("shows_df", default=False)


def treatment_codes(naming: Naming, labels: pd.Series) -> Floats:
    """NaN for whatever is not one of the treatments."""
    if isinstance(dose := naming.treatment, Dose):
        doses = pd.to_numeric(labels.astype(object), errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        slack = 0.01 * (dose.high - dose.low)
        return np.where(np.abs(dose.nearest(np.nan_to_num(doses)) - doses) <= slack, doses, np.nan)
    places, seen = pd.factorize(labels.astype(object))
    codes = [naming.arms.index(one) if one in naming.arms else np.nan for one in seen]
    return np.array([*codes, np.nan], float)[places]


def refuse_unknown(naming: Naming, option: str, count: int, labels: Any = ()) -> None:
    if count:
        wanted = (
            f"The arms are {listing(naming.arms)}"
            if naming.arms
            else "Keep to the doses that were observed"
        )
        shown = (
            f" ({listing(pd.Series(labels, dtype=object).drop_duplicates().tolist()[:5])})"
            if len(labels)
            else ""
        )
        raise DataError(
            f"{option} gives {count} row(s) a treatment that is missing or "
            f"unknown{shown}. {wanted}."
        )


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Some treatments, each to be compared with the reference."""

    #: The user's own labels, or the doses.
    choices: tuple[Any, ...]
    reference: Any
    #: Contrasts x terms: turns an effect model's output into these effects.
    matrix: Floats

    @property
    def labels(self) -> list[str]:
        return [f"{text(choice)} - {text(self.reference)}" for choice in self.choices]

    def labels_on(self, scale: str) -> list[str]:
        """For display: a ratio is written as a quotient. The tables' keys are always `labels`."""
        if not scale.endswith(("ratio", "odds")):
            return self.labels
        return [f"{text(choice)} / {text(self.reference)}" for choice in self.choices]


@dataclass(frozen=True, eq=False)
class Naming:
    """What the outcome and the treatment are called."""

    outcome: str
    name: str
    treatment: Treatment
    #: By code; empty for a dose.
    arms: tuple[Any, ...]
    #: The doses to speak of when the user names none.
    doses: tuple[float, ...]
    #: Whether the reference is only the alphabet's first label.
    alphabetical: bool = False

    @classmethod
    def of(cls, design: Design) -> Naming:
        sample = design.sample
        doses: list[float] = []
        treatment = sample.treatment
        if not isinstance(treatment, Arms):
            given = sample.assigned != treatment.reference
            quartiles = linalg.quantile(
                sample.assigned[given], np.array([0.25, 0.5, 0.75]), sample.weights[given]
            )
            digits = 2 - int(np.floor(np.log10(treatment.high - treatment.low)))
            # Rounding must neither lose a jump nor land beside one, where nobody was dosed.
            quartiles = treatment.nearest(quartiles)
            exact = np.isin(quartiles, treatment.jumps)
            rounded = np.where(exact, quartiles, quartiles.round(digits))
            rounded = np.unique(treatment.nearest(rounded))
            doses = rounded[rounded != treatment.reference].tolist() or [treatment.high]
        names = design.outcome_name, design.treatment_name
        guessed = design.roles.treatment.alphabetical
        return cls(*names, treatment, design.arms, tuple(doses), guessed)

    def require_control(self, option: str) -> None:
        """Refuse an option that takes the reference for no treatment, if nothing says it is."""
        if self.alphabetical:
            likely = next(iter(controls_among(self.arms)), self.arms[0])
            raise DataError(
                f"{option} needs to know which arm is no treatment, and {self.arms[0]!r} is the "
                "reference only because it comes first in the alphabet. Fit with reference= set "
                f"to one of {listing(self.arms)}, as in reference={likely!r}."
            )

    def contrasts(self, dose: Any = None) -> Contrasts:
        """Every arm, or these doses (by default the quartiles), against the reference."""
        if isinstance(self.treatment, Arms):
            if dose is not None:
                raise ValueError(
                    f"dose= needs a dose, and {self.name} was fitted as arms. To fit it as a "
                    f"dose, write Dose({self.name}) after the |."
                )
            return Contrasts(self.arms[1:], self.arms[0], np.eye(self.treatment.n_terms))
        check_points("dose", dose)
        doses = self.checked_doses(self.doses if dose is None else dose)
        if not len(doses) or np.isnan(doses).any():
            raise ValueError("dose must be a number, or a list of numbers.")
        return Contrasts(
            tuple(doses.tolist()), self.treatment.reference, self.treatment.terms(doses)
        )

    def own_doses(self, dose: Any, rows: pd.Index) -> Floats | None:
        """A dose for each row, if that is what was given."""
        if self.arms or not isinstance(dose, pd.Series | np.ndarray) or dose.ndim == 0:
            return None
        return self.checked_doses(for_rows("dose", dose, rows))

    def checked_doses(self, dose: Any) -> Floats:
        assert not isinstance(self.treatment, Arms)
        if isinstance(dose, str):
            raise ValueError(
                f"dose must be numbers, not {dose!r}. For a column, pass df[{dose!r}]."
            )
        doses = np.asarray(dose, float).ravel()
        low, high = self.treatment.low, self.treatment.high
        slack = 0.01 * (high - low)
        if ((doses < low - slack) | (doses > high + slack)).any():
            warn(
                f"Doses were observed from {low:g} to {high:g}. An effect outside that range "
                "only continues the fitted curve."
            )
        elif (unseen := np.abs(self.treatment.nearest(doses) - doses) > 1.001 * slack).any():
            warn(
                f"The dose {doses[unseen][0]:g} lies between a jump in the effect and the other "
                "doses, where none was observed, so its effect only continues the fitted curve. "
                "See plot('dose') for the doses that were."
            )
        return doses

    def label(self, assigned: Floats, index: pd.Index) -> pd.Series:
        """Arms' codes as the user's labels; NaN stays missing."""
        if not self.arms:
            return pd.Series(assigned, index=index, name=self.name, dtype=float)
        known = ~np.isnan(assigned)
        values = self._labels.take(np.where(known, assigned, 0).astype(int))
        labels = pd.Series(values, index, values.dtype, self.name, copy=False)
        return labels if known.all() else labels.where(known)

    @cached_property
    def _labels(self) -> Column:
        return column_of(pd.Series(self.arms))


def for_rows(option: str, values: Any, rows: pd.Index) -> Any:
    """A value for each row: a Series is matched by its index, an array by position."""
    if np.ndim(values) != 1:
        raise DataError(f"{option} must have one value for each row, as a Series or a 1-D array.")
    if isinstance(values, pd.Series):
        return aligned(values, rows, option)
    if len(values) != len(rows):
        raise DataError(f"{option} has {len(values)} values for {len(rows)} rows. Give one each.")
    return values


def stack(contrasts: list[str], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One table for each contrast, one under another, with a first column that names it."""
    for contrast, table in zip(contrasts, tables, strict=True):
        table.insert(0, "contrast", contrast)
    return pd.concat(tables)


def leaf_names(count: int) -> list[str]:
    return [f"leaf {number + 1}" for number in range(count)]


def index_names(dimension: int) -> list[str]:
    return ["index"] if dimension == 1 else [f"index{k + 1}" for k in range(dimension)]


@contextmanager
def showing_df() -> Iterator[None]:
    """Within it an `estimate_table` has the column ``df``, which pooling needs of every answer."""
    token = _SHOWS_DF.set(True)
    try:
        yield
    finally:
        _SHOWS_DF.reset(token)


def estimate_table(estimates: Estimates, index: Any, level: float) -> pd.DataFrame:
    lower, upper = estimates.interval(level)
    columns = {"estimate": estimates.values, "se": estimates.se, "lower": lower, "upper": upper}
    table = pd.DataFrame({**columns, "pvalue": estimates.pvalues}, index=index)
    return table.assign(df=estimates.df) if _SHOWS_DF.get() else table


def pointwise_table(
    values: Floats, se: Floats, df: float, rows: pd.Index, level: float
) -> pd.DataFrame:
    """`estimate_table` for more rows than a covariance matrix could hold."""
    margin = critical_value(level, df) * se
    columns = {"estimate": values, "se": se, "lower": values - margin, "upper": values + margin}
    return pd.DataFrame({**columns, "pvalue": two_sided(values, se, df)}, rows)


def clip_estimates(table: pd.DataFrame, low: float, high: float) -> pd.DataFrame:
    """An estimate table with its estimates and limits kept to the values that can occur."""
    names = ("estimate", "lower", "upper")
    return table.assign(**{k: np.clip(table[k].to_numpy(), low, high) for k in names})
