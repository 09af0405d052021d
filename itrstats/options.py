"""The options that mean the same in every method.

Each is declared here, as a field of `Shared` with its entry in the docstring. The signatures, the
help and every list of options follow from that. Type checkers cannot run this code, so they read
``api.keywords``, which a test holds to it.
"""

# ruff: noqa: RUF009  (`option` gives a `field`, not a value that instances would share)

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from numbers import Real
from typing import Any

from itrstats._utils.checks import check_choice, check_count, check_jobs


class Trait(Enum):
    #: It gives a value for each row, by a column's name or as values. The design locates it, keeps
    #: it in ``Roles.sources``, drops the rows that lack it, and reads it again in new rows.
    COLUMN = auto()
    #: Its values tell groups apart and have no order, so renaming them changes nothing.
    GROUPS = auto()
    #: Its values are measurements, among which a code for "unknown" may hide.
    MEASURED = auto()
    #: It says what the data mean, and so holds for held-out rows too. The others choose models.
    OF_THE_DATA = auto()
    #: With several decisions, it may be a list with an entry for each.
    BY_STAGE = auto()
    #: It lists terms or labels, however many, and never rows, so a report may print it whole.
    LISTS_NAMES = auto()
    #: It changes no result.
    IDLE = auto()


def option(*traits: Trait, default: Any = None) -> Any:
    """A field of `Shared` or of a method's estimator."""
    return field(default=default, metadata=dict.fromkeys(traits, True))


@dataclass(frozen=True)
class Shared:
    """The options that every method takes.

    Parameters
    ----------
    reference : label or number, optional
        The control arm or dose. By default it is the first category, or else the lowest value. A
        cost, budget or price needs it, if only the alphabet would choose and the first label does
        not plainly name a control.
    goal : {"maximize", "minimize"}, optional
        Whether larger or smaller outcomes are better. It changes conclusions and treatment rules,
        but never the sign of an effect. A binary outcome or a rate has no default, and whatever
        chooses or judges a treatment is refused without one. Otherwise larger is better, except for
        a cause's incidence and the time lost to it.
    event : label, optional
        For an outcome with two labels, the label that is coded as 1. In ``Surv(time, status)`` with
        three or more codes, the cause of interest, with which the other causes compete.
    adjust : str, optional
        Further confounders, as in ``"z1 + z2"``. They are adjusted for, but are kept out of the
        treatment rule.
    propensity : float, dict, str, array-like or scikit-learn classifier, optional
        The propensity score, which by default is estimated and cross-fitted. Give known
        probabilities as a number, a dict by arm, a column's name, a Series or an array. Give a
        propensity model as a formula (``"~ x1 + x2"``) or a scikit-learn classifier.
    baseline : str or scikit-learn regressor, optional
        The model of the covariates' main effect on the outcome, as a formula (``"~ 0"`` for none)
        or a regressor. By default it is chosen by cross-validation.
    weights : str or array-like, optional
        Sampling weights, as a column's name or as values.
    cluster : str or array-like, optional
        The independent units, as a column's name or as values.
    strata : str, list of str or array-like, optional
        The blocks within which treatment was assigned, or is to be compared: sites, randomization
        strata or matched pairs. Several columns are crossed. New rows need no block.
    frequency : str or array-like, optional
        How many people each row stands for. The answers are those of the expanded frame.
    missing : {"drop", "raise", "keep"}, optional
        Whether incomplete rows are dropped, raise an error or are kept. ``"keep"`` fills in missing
        covariates, adds missingness indicators, and takes outcomes as missing at random. By default
        they are kept in a trial, which is a study with a known ``propensity``, and else dropped.
    selection, outcome : list of str, optional
        With ``missing="keep"``, working models for the probability that the outcome is observed and
        for its mean, each written as the right-hand side of a formula. One of them needs to be
        correctly specified. By default both are learned from the data.
    horizon : float, optional
        For a ``Surv(time, event)`` outcome, the time up to which survival is compared.
    estimand : {"mean", "survival", "incidence", "time_lost"}, optional
        For a censored outcome, the restricted mean survival time up to the horizon (the default),
        the probability of surviving beyond it, the event's cumulative incidence by then (the
        default with competing causes), or the restricted mean time lost to the event.
    censored : label or list of labels, optional
        The status that marks censoring. With three or more codes it is 0 by default.
    exposure : str or array-like, optional
        For a count, each row's time at risk. Effects are then differences of rates, and an
        average rate is the total count over the total exposure.
    utility : dict, optional
        For an ordered Categorical outcome, the worth of each level. By default the levels count 0,
        1, 2 and so on.
    instrument : str or array-like, optional
        The randomized offer of the treatment, when the formula's treatment is what people took.
        Both must be binary. Effects are then those among compliers, and ``propensity`` describes
        the offer.
    trim : float or "auto", optional
        Leave out the rows without overlap, which the summary counts: those whose propensity score
        for some arm is below this number, or with ``"auto"`` those that the rule of Crump and
        others excludes to give the most precise average effect.
    blend : bool, optional
        Blend the method's effects with simpler and other-shaped models, by held-out error. The
        blend then predicts, and its weights are in ``members``. By default True for
        ``method="auto"``, whose ``params`` and ``modifiers`` then describe the effect and the
        blend. By default False for a method that is asked for by name, which stays its paper's
        estimator, and keeps its own ``params`` and ``modifiers`` even if it is blended.
    seed : int, default 0
        The random seed. The same inputs and seed give the same results, for any ``n_jobs``.
    n_jobs : int, default 1
        The number of workers for cross-fitting and resampling; -1 uses every core.
    progress : bool, optional
        Whether to show a progress bar during the fit and the results' slow calls. By default one
        appears after two seconds, in a terminal or a notebook but not in a log file.
    """

    reference: Any = option(Trait.BY_STAGE)
    goal: str | None = None
    event: Any = option(Trait.OF_THE_DATA)
    adjust: str | Sequence[str] | None = None
    propensity: Any = option(Trait.BY_STAGE)
    baseline: Any = option(Trait.BY_STAGE)
    weights: Any = option(Trait.COLUMN, Trait.OF_THE_DATA)
    cluster: Any = option(Trait.COLUMN, Trait.GROUPS, Trait.OF_THE_DATA)
    strata: Any = option(Trait.COLUMN, Trait.GROUPS, Trait.OF_THE_DATA)
    frequency: Any = option(Trait.COLUMN, Trait.OF_THE_DATA)
    missing: str | None = option(Trait.OF_THE_DATA)
    selection: str | Sequence[str] | None = option(Trait.LISTS_NAMES)
    outcome: str | Sequence[str] | None = option(Trait.LISTS_NAMES)
    horizon: float | None = option(Trait.OF_THE_DATA)
    estimand: str | None = option(Trait.OF_THE_DATA)
    censored: Any = option(Trait.OF_THE_DATA, Trait.LISTS_NAMES)
    exposure: Any = option(Trait.MEASURED, Trait.COLUMN, Trait.OF_THE_DATA)
    utility: Any = option(Trait.OF_THE_DATA, Trait.LISTS_NAMES)
    instrument: Any = option(Trait.COLUMN, Trait.OF_THE_DATA)
    trim: float | str | None = None
    blend: bool | None = None
    seed: int = 0
    n_jobs: int = option(Trait.IDLE, default=1)
    progress: bool | None = option(Trait.IDLE)

    def __post_init__(self) -> None:
        if self.goal is not None:
            check_choice("goal", self.goal, ("maximize", "minimize"))
        check_choice("progress", self.progress, (None, True, False))
        check_choice("blend", self.blend, (None, True, False))
        check_count("seed", self.seed, 0)
        least = isinstance(self.trim, Real) and 0 <= float(self.trim) < 0.5
        if not (least or self.trim is None or (isinstance(self.trim, str) and self.trim == "auto")):
            raise ValueError(
                "trim is the least propensity to keep, from 0 to below 0.5, or 'auto', "
                f"not {self.trim!r}."
            )
        check_jobs(self.n_jobs)
        if not (self.baseline is None or isinstance(self.baseline, str) or is_model(self.baseline)):
            raise TypeError(
                "baseline must be a formula such as '~ x1 + x2' or a scikit-learn regressor, "
                f"not {type(self.baseline).__name__}."
            )


def is_model(value: Any) -> bool:
    """Whether it is a scikit-learn model, or the class of one."""
    return hasattr(type(value), "fit") or (isinstance(value, type) and hasattr(value, "fit"))


def defaults(kind: Any = Shared) -> dict[str, Any]:
    """The shared options' defaults by name, or those of an estimator's own."""
    return {one.name: one.default for one in fields(kind)}


def options_with(trait: Trait, kind: Any = Shared) -> list[str]:
    return [one.name for one in fields(kind) if trait in one.metadata]


def split_options(options: Mapping[str, Any]) -> tuple[Shared, dict[str, Any]]:
    """The shared options, and the rest."""
    names = defaults()
    shared = Shared(**{name: value for name, value in options.items() if name in names})
    return shared, {name: value for name, value in options.items() if name not in names}
