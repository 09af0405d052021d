"""The part of the results that answers for a person: index, effect and recommendation."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats import linalg
from itrstats._typing import Floats
from itrstats.formula import Design, Encoder, Roles, as_frame
from itrstats.methods.base import EffectModel, Estimator, Fit, check_choice
from itrstats.methods.cste.model import LogisticModel
from itrstats.methods.index_model import IndexModel
from itrstats.nuisance.study import Settings, Study
from itrstats.results.answers import Savable, answer
from itrstats.results.labels import Naming, index_names
from itrstats.results.policy import make_policy


class Rule(Savable):
    _design: Design
    _study: Study
    _estimator: Estimator
    _fit: Fit
    #: Why ``method="auto"`` chose this method, if it did.
    _reason: str | None

    def __init__(
        self, design: Design, study: Study, estimator: Estimator, fit: Fit, reason: str | None
    ) -> None:
        vars(self).update(
            _design=design, _study=study, _estimator=estimator, _fit=fit, _reason=reason
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("Results cannot be changed. Fit again with other options.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    @answer("naming")
    def _naming(self) -> Naming:
        return Naming.of(self._design)

    @property
    def _roles(self) -> Roles:
        return self._design.roles

    @property
    def _encoder(self) -> Encoder:
        return self._roles.covariates

    @property
    def _model(self) -> EffectModel:
        return self._fit.model

    @property
    def _settings(self) -> Settings:
        return self._study.settings

    @property
    def _sign(self) -> int:
        return self._settings.sign

    @property
    def method(self) -> str:
        """The name of the method that was fitted."""
        return self._estimator.name

    @property
    def nobs(self) -> int:
        """The number of rows that were fitted."""
        return self._answer("nobs", lambda: len(self._study.sample))

    @property
    def converged(self) -> bool:
        """Whether the fit converged. One that did not has warned."""
        return self._fit.converged

    @property
    def basis(self) -> pd.DataFrame:
        """The indices' coefficients: a row for each covariate, a column for each index."""
        columns, model = self._encoder.columns, self._model
        basis = model.basis if isinstance(model, IndexModel) else np.empty((len(columns), 0))
        return pd.DataFrame(basis, columns, index_names(basis.shape[1]), copy=True)

    @property
    def dimension(self) -> int:
        """The number of indices; 0 if the effect is constant, or the method has none."""
        return self._model.basis.shape[1] if isinstance(self._model, IndexModel) else 0

    @property
    def modifiers(self) -> list[str]:
        """The variables that the fitted effect depends on."""
        return self._variables(self._model.active)

    def _variables(self, columns: Floats) -> list[str]:
        sources = self._encoder.sources
        return list(dict.fromkeys(name for j in np.flatnonzero(columns) for name in sources[j]))

    def _rows(self, new: Any) -> tuple[Floats, pd.Index]:
        """The covariates of new rows, or else of the fitted ones, and the rows' labels."""
        if new is None:
            return self._study.sample.x[self._design.position], self._design.rows
        frame = as_frame(new)
        return self._encoder.transform(frame), frame.index

    def _model_on(self, scale: str) -> EffectModel:
        check_choice("scale", scale, ("difference", "log_odds"))
        if scale == "difference":
            return self._model
        if not isinstance(self._model, LogisticModel):
            raise ValueError(f"{self.method} models differences. For log odds, fit method='cste'.")
        return self._model.log_odds

    def _effects(self, x: Floats, scale: str = "difference") -> Floats:
        return linalg.on_complete_rows(self._model_on(scale).effects, x)

    def index(self, new: Any = None) -> pd.Series | pd.DataFrame:
        """Each row's index, or indices. For a method that has none, the predicted effect."""
        if not self.dimension:
            return self.predict(new)
        x, rows = self._rows(new)
        values = linalg.on_complete_rows(self._model.index, x)
        table = pd.DataFrame(values, rows, index_names(self.dimension))
        return table.iloc[:, 0] if self.dimension == 1 else table

    def predict(
        self, new: Any = None, *, dose: Any = None, scale: str = "difference"
    ) -> pd.Series | pd.DataFrame:
        """Each row's effect against the reference, as a difference in the outcome's units.

        A Series for two arms, else a column for each other arm. For a dose, ``dose`` is a number
        or a Series or array with one for each row (giving a Series), or a list (giving a column
        for each); by default the quartiles of the observed doses. For ``cste``,
        ``scale="log_odds"`` gives log odds ratios.
        """
        x, rows = self._rows(new)
        effects = self._effects(x, scale)
        if new is None and isinstance(dose, pd.Series | np.ndarray):
            dose = self._design.fitted_part(dose)
        own = self._naming.own_doses(dose, rows)
        if own is not None:
            values = linalg.row_dot(effects, self._naming.treatment.terms(own))
            return pd.Series(values, rows, name="effect")
        contrasts = self._naming.contrasts(dose)
        table = pd.DataFrame(effects @ contrasts.matrix.T, rows, list(contrasts.choices))
        if len(self._naming.arms) == 2 or (dose is not None and np.ndim(dose) == 0):
            return table.iloc[:, 0].rename(contrasts.labels[0])
        return table

    def recommend(
        self, new: Any = None, *, cost: Any = None, budget: float | None = None
    ) -> pd.Series:
        """Each row's best arm, or best dose within the observed range.

        ``cost`` is what a treatment must gain over the reference to be worth giving, in the
        outcome's units: a number (for a dose, for each unit of it), a dict by arm, or a value for
        each row. ``budget`` is the largest share of these rows that may get anything but the
        reference. Those who gain most come first, and ties go to the earlier row.
        """
        x, rows = self._rows(new)
        cost = self._design.fitted_part(cost) if new is None else cost
        policy = make_policy(self._naming, self._sign, cost, budget, rows)
        return self._naming.label(policy.decide(self._effects(x)), rows)
