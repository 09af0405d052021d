"""One fit's state, which everything that is shown or saved is read from."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats._utils.checks import check_choice
from itrstats._utils.parallel import single_threaded
from itrstats.design import Design, Roles
from itrstats.errors import ConvergenceWarning, DataError, warn
from itrstats.fitted.cache import Cache
from itrstats.fitted.edges import Edges
from itrstats.fitted.labels import Naming
from itrstats.fitted.requirements import kinds_of
from itrstats.fitted.support import Support
from itrstats.formula import Encoder, as_frame
from itrstats.formula.encoding import nulls_handled
from itrstats.models.base import EffectModel, Estimator, Fit
from itrstats.nuisance.study import Settings, Study
from itrstats.rules.limits import Limits
from itrstats.rules.policy import Policy, best_treatment
from itrstats.sample import Sample
from itrstats.scores.crossfit import CrossFit, cross_fit
from itrstats.scores.evaluation import Evaluation
from itrstats.scores.log_odds import on_log_odds
from itrstats.scores.offer import Offer, among_compliers
from itrstats.scores.source import Source


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """In a rule that was loaded without its rows, the parts that held them are `Absent`."""

    design: Design
    study: Study
    estimator: Estimator
    fit: Fit
    naming: Naming
    #: Why ``method="auto"`` chose this method, if it did.
    reason: str | None
    cache: Cache = field(default_factory=Cache)
    support: Support | None = None
    #: If some rows lie in gaps, and so are not in ``design``: the design with them, and which of
    #: its sample's rows are compared.
    with_gaps: tuple[Design, Bools] | None = None
    #: At an earlier stage: gives what makes each row's outcome doubly robust to the later fits.
    correction: Callable[[], Floats] | None = None
    #: If ``design`` is only a sample of a Dask frame: all of that frame's rows.
    all_rows: Source | None = None
    #: Whether ``params``, ``modifiers`` and the band describe the predictions, and not the method's
    #: own model. They do for the default fit, unless it was saved in a format before version 4.
    projects: bool = False

    @property
    def fitted(self) -> Design:
        """The rows that the user fitted, which get predictions whether compared or not."""
        return self.design if self.with_gaps is None else self.with_gaps[0]

    @property
    def compared(self) -> Ints:
        """For each row of `sample`, its place among the fitted rows in the user's order."""
        places = self.fitted.places
        return places if self.with_gaps is None else places[self.with_gaps[1]]

    @property
    def roles(self) -> Roles:
        return self.design.roles

    @property
    def encoder(self) -> Encoder:
        return self.roles.covariates

    @property
    def sample(self) -> Sample:
        return self.study.sample

    @property
    def settings(self) -> Settings:
        return self.study.settings

    @property
    def sign(self) -> int:
        """1 if a larger outcome is better, else -1. It is refused without a goal."""
        return self.settings.required_sign

    @property
    def has_goal(self) -> bool:
        return self.settings.sign is not None

    @property
    def has_covariates(self) -> bool:
        return bool(self.encoder.recipes)

    def require_covariates(self) -> None:
        if not self.has_covariates:
            raise DataError(
                "The formula has no covariates, so the effect has nothing to vary with. Name some "
                "in it, or give a variable to subgroups(by) or band(along=)."
            )

    @property
    def policy(self) -> Policy:
        """The rule's own, with no cost or budget."""
        return self.guarded(Policy(self.naming.treatment, self.sign))

    def guarded(self, policy: Policy, limits: Limits | None = None) -> Policy:
        """The policy that was made from these ``limits``, with any guardrail of the fit's own."""
        return policy

    def stakes(self, x: Floats) -> Floats:
        """What its policies decide by."""
        return self.effects(x)

    @property
    def method(self) -> str:
        return self.estimator.name

    @property
    def model(self) -> EffectModel:
        """What predicts. ``fit.model``, the method's own, is what explains."""
        return self.fit.predictor

    @property
    def blended(self) -> bool:
        return self.fit.extras.members is not None

    @property
    def dimension(self) -> int:
        return self.model.dimension

    @property
    def method_explains(self) -> bool:
        """Whether the method's own model was asked for by name, or predicts alone."""
        return self.reason is None or self.fit.blend is None

    @property
    def model_name(self) -> str:
        """What predicts, in a word."""
        return self.method if self.method_explains else "blend"

    @property
    def nobs(self) -> int:
        return self.cache.get("nobs", lambda: round(self.fitted.sample.people.sum()))

    @property
    def lacks_overlap(self) -> bool:
        return self.cache.get("lacks_overlap", lambda: self.study.lacks_overlap)

    @property
    def cross(self) -> CrossFit:
        with single_threaded():
            return self.cache.get("cross_fit", self._cross_fit)

    def cross_fit_beside(self, ask: Callable[[Analysis], object]) -> None:
        """Given ``n_jobs``, make the `cross` while an answer that does not need it is prepared."""
        settings = self.settings
        # The user's own model has the workers to itself, and an earlier stage's tests need scores.
        if settings.n_jobs == 1 or settings.baseline is not None or self.correction:
            return

        def beside() -> object:
            # A copy shares the nuisance models, and makes factorizations of its own.
            return ask(replace(self, study=copy(self.study)))

        with single_threaded():
            self.cache.get("cross_fit", partial(self._cross_fit, beside))

    def _cross_fit(self, beside: Callable[[], object] | None = None) -> CrossFit:
        correction = self.correction() if self.correction else None
        cross = cross_fit(self.study, self.estimator, self.fit, correction, beside)
        return replace(cross, scores=among_compliers(cross.scores, lambda: self.offer))

    @property
    def offer(self) -> Offer:
        """With an instrument, the scores of its own effects."""
        with single_threaded():
            return self.cache.get("offer_scores", lambda: Offer.of(self.study))

    @property
    def scored(self) -> Study:
        """The study that tests are made on: at an earlier stage, that of the scores."""
        return self.study if self.correction is None else self.cross.study

    @property
    def source(self) -> Source:
        return self.all_rows or Source(
            lambda: self.cross, self.scored, lambda: (self.fitted.data, self.compared)
        )

    @property
    def evaluation(self) -> Evaluation:
        """Of all the rows."""
        return self.source.evaluation

    @property
    def kinds(self) -> list[str]:
        """Its columns in the table of support."""
        return [*kinds_of(self.roles), *(self.all_rows or Source).kinds]

    def variables(self, columns: Bools) -> list[str]:
        """Those that these columns were made from."""
        sources = self.encoder.sources
        return list(dict.fromkeys(name for j in np.flatnonzero(columns) for name in sources[j]))

    def rows(self, new: Any, strict: bool = True) -> tuple[Floats, pd.Index]:
        """The covariates of new rows, or else of the fitted ones, and the rows' labels."""
        if new is None:
            return self.fitted.sample.x[self.fitted.position], self.fitted.rows
        frame = as_frame(new)
        return self.new_encoder.transform(frame, strict), frame.index

    @cached_property
    def new_encoder(self) -> Encoder:
        """For other rows than the fitted ones."""
        encoder = self.encoder
        if self.roles.missing is None and self.roles.propensity is not None:
            # Nothing was learned of people who lack a value that no participant lacked, and
            # nobody asked for them to be taken as typical.
            filling = encoder.filling
            learned = {
                *filling.flags.values(),
                *nulls_handled(c.expression for c in encoder.codings),
            }
            values = {name: one for name, one in filling.values.items() if name in learned}
            encoder = replace(encoder, filling=replace(filling, values=values))
        return encoder

    def model_on(self, scale: str) -> EffectModel:
        check_choice("scale", scale, ("difference", "log_odds"))
        model = self.model if scale == "difference" else self.model.log_odds
        if model is None:
            raise ValueError(f"{self.method} models differences. For log odds, fit method='cste'.")
        return model

    def cross_on(self, scale: str) -> CrossFit:
        return self.cross if self.model_on(scale) is self.model else on_log_odds(self.cross)

    def _is_own(self, x: Floats) -> bool:
        return isinstance(self.sample, Sample) and x is self.sample.x

    @cached_property
    def _own_effects(self) -> Floats:
        return self.model.effects(self.sample.x)

    def predicted(self, x: Floats) -> Floats:
        """The model's effects as they are. Many answers need the sample's, which are kept."""
        return self._own_effects.copy() if self._is_own(x) else self.model.effects(x)

    def effects(self, x: Floats, scale: str = "difference") -> Floats:
        """Drawn in, if need be, until no two treatments differ by more than the outcome can."""
        edges = (self.support and self.support.edges) or Edges()
        # A method's log odds are its own, wherever a row lies.
        edges = edges if scale == "difference" else Edges()
        if scale == "difference" and not edges.gaps and self._is_own(x):
            # No fitted row lies beyond the edges.
            effects = self.predicted(x)
        else:
            effects = linalg.on_complete_rows(partial(edges.effects, self.model_on(scale)), x)
        most, treatment = np.ptp(self.roles.outcome.bounds), self.naming.treatment
        most = edges.reach if np.isinf(most) else most
        if scale != "difference" or np.isinf(most):
            return effects
        highest, lowest = (
            linalg.row_dot(effects, treatment.terms(best_treatment(treatment, np.nan_to_num(one))))
            for one in (effects, -effects)
        )
        return (
            effects
            * (most / np.maximum(np.maximum(highest, 0) - np.minimum(lowest, 0), most))[:, None]
        )


def idle(fit: Fit, method: str, reason: str | None) -> bool:
    """Whether a method that nobody asked for has no weight, so that its troubles change nothing."""
    members = fit.extras.members
    return reason is not None and fit.blend is not None and not (members or {}).get(method)


def warn_of_fit(fit: Fit, method: str) -> None:
    for caution in fit.cautions:
        warn(caution)
    if not fit.converged:
        warn(
            f"{method} did not converge, so its estimates and standard errors are in doubt. "
            "Raise max_iter, or use fewer covariates.",
            ConvergenceWarning,
        )
