"""The seam between the methods and everything that is written once for all of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, ClassVar, Protocol

import numpy as np

from itrstats._typing import Bools, Floats, Ints
from itrstats.formula.sample import Sample
from itrstats.nuisance.study import Baseline, Study


class EffectModel(Protocol):
    """A fitted effect. It holds no rows of the study."""

    @property
    def active(self) -> Bools:
        """Which columns of ``x`` the effect depends on."""

    def effects(self, x: Floats) -> Floats:
        """The coefficient of each of the treatment's terms, n x terms."""

    def index(self, x: Floats) -> Floats:
        """The indices that the effects are a function of, n x d; n x 0 if there are none."""


class OutcomeModel(Protocol):
    def effects(self, sample: Sample) -> Floats:
        """Each row's effects given all its confounders, n x terms."""


@dataclass(frozen=True, eq=False)
class Fit:
    """What a method returns."""

    model: EffectModel
    baseline: Baseline
    #: Of the model's basis, index by index.
    covariance: Floats | None = None
    converged: bool = True
    #: Choices that the method made, in words for the summary.
    details: Mapping[str, str] = field(default_factory=dict)
    #: Arrays behind the members of the results that only this method has, by the member's name.
    extras: Mapping[str, Any] = field(default_factory=dict)
    #: Sentences about what weakens this fit, which are warned of and stand in the summary.
    cautions: tuple[str, ...] = ()
    #: A finer model than the rule's own, by which an earlier stage reckons this one's regret.
    outcome_model: OutcomeModel | None = None


@dataclass(frozen=True, eq=False)
class PenaltyPath:
    """The solutions that a selecting method chose among, a row for each."""

    #: The penalties, and what each solution scored.
    table: Mapping[str, Floats]
    #: The columns of ``x`` that some solution uses, and their sizes in the effect and the baseline.
    columns: Ints
    modifiers: Floats
    prognostic: Floats
    chosen: int

    @classmethod
    def of(
        cls, table: Mapping[str, Floats], modifiers: Floats, prognostic: Floats, chosen: int
    ) -> PenaltyPath:
        """From sizes for every column of ``x``."""
        used = np.flatnonzero(modifiers.any(axis=0) | prognostic.any(axis=0))
        return cls(table, used, modifiers[:, used], prognostic[:, used], chosen)


class Estimator:
    """A method: a frozen dataclass whose fields are its options, and whose docstring is public.

    An option made by `column_option` is given by the user as names, and arrives as positions.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    #: Whether it takes more columns than rows.
    wide: ClassVar[bool] = False
    #: The most covariate columns that it takes, if its cost grows with their square or cube.
    most_columns: ClassVar[int | None] = None
    takes_dose: ClassVar[bool] = True
    needs_binary: ClassVar[bool] = False

    def fit(self, study: Study) -> Fit:
        raise NotImplementedError

    def quick_fit(self, study: Study) -> Fit:
        """For the model alone, which spares some methods their standard errors."""
        return self.fit(study)

    def refit(self, study: Study, original: Fit) -> Fit:
        """Fit again on other rows, learning nothing from ``original`` that could leak."""
        return self.quick_fit(study)

    def paper_band(
        self, study: Study, fit: Fit, level: float, log_odds: bool
    ) -> tuple[Floats, Floats] | None:
        """A paper's own band, if any: a grid, and (estimate, lower, upper) x grid x terms."""
        return None

    def relink(self, study: Study, original: Fit) -> EffectModel:
        """Fit only the links again, on reweighted rows, at the indices of ``original``."""
        raise NotImplementedError

    @property
    def relinks(self) -> bool:
        return type(self).relink is not Estimator.relink


def column_option() -> Any:
    return field(default=None, metadata={"columns": True})


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not known. Choose from {listed}.")


def check_positive(name: str, value: object) -> None:
    """None, which asks for the default, passes."""
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < float("inf")):
        raise ValueError(f"{name} must be a positive number, not {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
