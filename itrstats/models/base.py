"""The seam between the methods and everything that is written once for all of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats.models.components import Component
from itrstats.models.extras import Extras
from itrstats.models.nodes import Leaf, Split, routes
from itrstats.nuisance.arms import ArmOutcomes
from itrstats.nuisance.baseline import Baseline
from itrstats.nuisance.study import Study
from itrstats.options import Trait
from itrstats.sample import Sample


class EffectModel:
    """A fitted effect. It holds no rows of the study.

    A model gives `active` and `effects`, and overrides the members of whatever structure it has.
    """

    @property
    def active(self) -> Bools:
        """Which columns of ``x`` the effect depends on."""
        raise NotImplementedError

    def effects(self, x: Floats) -> Floats:
        """The coefficient of each of the treatment's terms, n x terms."""
        raise NotImplementedError

    def stakes(self, x: Floats) -> Floats:
        """What a policy decides by: the `effects`, and any harms that it must limit."""
        return self.effects(x)

    @property
    def explanation(self) -> EffectModel:
        """The method's own model, which is this one unless it is part of a blend."""
        return self

    @property
    def predictor(self) -> EffectModel:
        """All that `effects` needs, without any model that only explains."""
        return self

    @property
    def index_basis(self) -> Floats:
        """The reported indices' coefficients, p x d; p x 0 if there are none."""
        return np.empty((len(self.active), 0))

    @property
    def dimension(self) -> int:
        """The number of indices."""
        return self.index_basis.shape[1]

    def index(self, x: Floats) -> Floats:
        """The indices, n x d."""
        return np.empty((len(x), 0))

    def aligned_basis(self, refit: EffectModel, sample: Sample) -> Floats:
        """With indices: the basis of a refit's span that is oriented as this model's is."""
        raise NotImplementedError

    @property
    def tree(self) -> Leaf | Split | None:
        """The root, if the model is a decision tree."""
        return None

    @property
    def leaves(self) -> list[Leaf]:
        return [] if self.tree is None else [leaf for _, leaf in routes(self.tree)]

    def leaf_numbers(self, x: Floats) -> Ints:
        """With a tree: each row's place among `leaves`."""
        raise NotImplementedError

    @property
    def stepped(self) -> float:
        """The share of the model that is made of trees, whose effect changes in steps."""
        return float(self.tree is not None)

    @property
    def additive_terms(self) -> tuple[Component, ...]:
        """The functions of one term each whose sum is the effect, if it is additive."""
        return ()

    @property
    def log_odds(self) -> EffectModel | None:
        """The effect on the log odds, if the model has that scale."""
        return None

    def baseline(self, confounders: Floats) -> Floats:
        """With `log_odds`: the log odds under the reference."""
        raise NotImplementedError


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
    extras: Extras = field(default_factory=Extras)
    #: Sentences about what weakens this fit, which are warned of and stand in the summary.
    cautions: tuple[str, ...] = ()
    #: The model of each arm's outcome that the rule was made to follow, if there is one.
    outcome_model: ArmOutcomes | None = None
    #: If the model was blended with others: what predicts in its place.
    blend: EffectModel | None = None
    #: Gives the `predictor` without each fold, where that can build on work done for the fit.
    fold_models: Callable[[], Sequence[EffectModel]] | None = None
    #: The method's coarse choices, which its `Estimator.member_fit` may repeat. They are not saved.
    choices: Any = None

    @property
    def predictor(self) -> EffectModel:
        return self.blend or self.model


class Estimator:
    """A method: a frozen dataclass whose fields are its options.

    An option made by `column_option` is given by the user as names, and arrives as positions.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    #: Its row in the table of support: the only kinds of outcome that it takes, if not all, and the
    #: other kinds of study that it does not take.
    outcomes: ClassVar[str] = ""
    without: ClassVar[str] = ""
    #: Whether it takes more columns than rows.
    wide: ClassVar[bool] = False
    #: The most covariate columns that it takes, if its cost grows with their square or cube.
    most_columns: ClassVar[int | None] = None
    #: Whether it is a blend already.
    blends: ClassVar[bool] = False
    #: Whether it has `refit_link`.
    refits_link: ClassVar[bool] = False

    @property
    def orthogonal(self) -> bool:
        """Whether small errors in the propensity and the mean outcome leave its estimates still."""
        return False

    def fit(self, study: Study) -> Fit:
        raise NotImplementedError

    def quick_fit(self, study: Study) -> Fit:
        """For the model alone, which spares some methods their standard errors."""
        return self.fit(study)

    def refit(self, study: Study, original: Fit) -> Fit:
        """Fit again on other rows, learning nothing from ``original`` that could leak."""
        return self.quick_fit(study)

    def member_fit(self, study: Study, original: Fit) -> Fit:
        """A `refit` for a blend, which needs fifteen, and so may repeat the `Fit.choices`."""
        return self.refit(study, original)

    def paper_band(
        self, study: Study, fit: Fit, level: float, log_odds: bool
    ) -> tuple[Floats, Floats] | None:
        """A paper's own band, if any: a grid, and (estimate, lower, upper) x grid x terms."""
        return None

    def paper_se(self, fit: Fit, log_odds: bool) -> Callable[[Floats], Floats] | None:
        """A paper's own pointwise standard errors in closed form, if any: rows x terms."""
        return None

    def refit_link(self, study: Study, original: Fit) -> EffectModel:
        """Fit only the links again, on reweighted rows, at the indices of ``original``."""
        raise NotImplementedError

    def regret_model(self, study: Study, fit: Fit) -> ArmOutcomes | None:
        """A finer model than the rule's, from which an earlier stage takes this one's regret."""
        return fit.outcome_model


def column_option() -> Any:
    return field(default=None, metadata={"columns": True, Trait.LISTS_NAMES: True})
