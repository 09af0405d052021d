"""`EffectRegressor`: the methods as a scikit-learn estimator."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from itrstats._utils.arrays import Floats
from itrstats._utils.checks import check_choice
from itrstats._utils.parallel import single_threaded
from itrstats._utils.progress import working
from itrstats.api.arrays import as_study, check_same_order, covariate_frame, has_names
from itrstats.api.keywords import FitOptions
from itrstats.api.signatures import shows_options
from itrstats.errors import DataError, warn
from itrstats.fitted.fitting import Fitter
from itrstats.fitted.held_out import describing, loss_reduction
from itrstats.fitted.provenance import record_call
from itrstats.formula import caller_namespace
from itrstats.formula.limits import within_memory
from itrstats.methods.table import METHODS
from itrstats.options import defaults
from itrstats.results.results import Results

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

_OWN = {name for kind in METHODS.values() for name in defaults(kind)}


def _require_treatment(treatment: Any, call: str) -> None:
    if treatment is None:
        raise ValueError(
            f"{call}() needs the treatment that each row received: pass treatment=. For it to get "
            "here through a Pipeline, GridSearchCV or cross_val_score, first turn on metadata "
            "routing with sklearn.set_config(enable_metadata_routing=True)."
        )


class EffectRegressor(RegressorMixin, BaseEstimator):
    """A scikit-learn estimator of the conditional average treatment effect (CATE).

    It predicts the effect of the treatment, not the outcome, so a metric that compares predictions
    with ``y`` does not apply: use its own `score`. With metadata routing turned on, it requests
    ``treatment`` and its other metadata by default.

    Parameters
    ----------
    method : str, default "auto"
        One of ``"single_index"``, ``"imave"``, ``"cate_sdr"``, ``"cste"``, ``"strl"``, ``"spas"``
        and ``"ensemble"``, or ``"auto"`` to choose by the shape of the data.
    **options
        The options that all methods share, which `itrstats.fit` describes, and the method's own.
        Each is a parameter that a search can set. An option with a value for each row, such as
        ``cluster``, names a column of ``X``, which is then no covariate.

    Attributes
    ----------
    results_ : Results
        The fit, with its summary, confidence intervals, tests and treatment rule.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names, if they had any. Otherwise ``results_`` calls them ``x0, x1, ...``.

    Examples
    --------
    >>> import itrstats as itr
    >>> df = itr.datasets.load("nsw")
    >>> X = df[["age", "educ", "re75"]]
    >>> model = itr.EffectRegressor("single_index").fit(X, df["re78"], treatment=df["treat"])
    >>> model.predict(X).shape, model.results_.nobs
    ((445,), 445)
    """

    __metadata_request__fit: ClassVar = {"treatment": True, "sample_weight": True}
    __metadata_request__predict: ClassVar = {"dose": True}
    __metadata_request__score: ClassVar = {
        "treatment": True,
        "sample_weight": True,
        "confounders": True,
    }

    @shows_options()
    def __init__(self, method: str = "auto", **options: Unpack[FitOptions]) -> None:
        self.method = method
        for name, value in {**defaults(), **options}.items():
            setattr(self, name, value)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the method, the shared options, and those of the method's own that were set.

        Parameters
        ----------
        deep : bool, default True
            Whether to include the parameters of options that are themselves estimators.

        Returns
        -------
        dict
            The values by name.

        Examples
        --------
        >>> import itrstats as itr
        >>> itr.EffectRegressor("strl", max_depth=2).get_params()["max_depth"]
        2
        """
        params: dict[str, Any] = super().get_params(deep)
        # A misspelt name counts too, so that it survives cloning and `fit` can refuse it.
        for name in [name for name in vars(self) if name == name.strip("_") and name not in params]:
            params[name] = value = getattr(self, name)
            if deep and hasattr(type(value), "get_params"):
                params |= {f"{name}__{key}": inner for key, inner in value.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set the method or any option, whether or not it was given before.

        Parameters
        ----------
        **params
            The new values by name. ``propensity__C`` reaches the ``C`` of a propensity model.

        Returns
        -------
        EffectRegressor
            The estimator itself.

        Examples
        --------
        >>> import itrstats as itr
        >>> itr.EffectRegressor().set_params(method="strl", max_depth=2)
        EffectRegressor(max_depth=2, method='strl')
        """
        for name in params.keys() & _OWN:
            setattr(self, name, params[name])
        super().set_params(**params)
        return self

    def fit(self, X: Any, y: Any, treatment: Any = None, sample_weight: Any = None) -> Self:
        """Estimate how the effect of the treatment depends on the columns of ``X``.

        Rows are matched by position. pandas objects that have the same labels in different orders
        are refused: reorder them, or pass ``.to_numpy()``.

        Parameters
        ----------
        X : array-like or DataFrame
            The covariates. Categorical and text columns are factors.
        y : array-like
            The outcome. With ``horizon``, it has two columns: the time, and then the status.
        treatment : array-like
            The treatment that each row received, which is required. Labels, categories and up to
            10 distinct numbers are arms; more numbers are a dose.
        sample_weight : array-like, optional
            Sampling weights, which do not count as repeated rows.

        Returns
        -------
        EffectRegressor
            The estimator itself, with the fit in ``results_``.

        Examples
        --------
        >>> import itrstats as itr
        >>> df = itr.datasets.load("nsw")
        >>> model = itr.EffectRegressor("spas").fit(df[["age", "educ"]], df["re78"], df["treat"])
        >>> model.results_.method
        'spas'
        """
        options = self.get_params(deep=False)
        check_choice("method", options.pop("method"), ("auto", *METHODS))
        _require_treatment(treatment, "fit")
        frame = covariate_frame(X)
        if len(frame) == 1:
            raise DataError("X has 1 sample, and an effect needs several rows in each arm.")
        check_same_order(X=X, y=y, treatment=treatment, sample_weight=sample_weight)
        formula, data, full = as_study(frame, y, treatment, sample_weight, options)
        with single_threaded(), within_memory(), working("fit", options["progress"]):
            self._analysis = Fitter(self.method, data, caller_namespace()).decision(formula, full)
        estimator = type(self._analysis.estimator)
        record_call(self._analysis.cache, formula, self.method, full, estimator)
        self._options, self._columns = options, frame.columns
        self.results_, self.n_features_in_ = Results(self._analysis), frame.shape[1]
        if has_names(X):
            self.feature_names_in_ = np.asarray(frame.columns, object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def predict(self, X: Any, dose: Any = None) -> Floats:
        """Estimate the conditional average treatment effect, relative to the reference.

        Parameters
        ----------
        X : array-like or DataFrame
            The covariates. Columns are matched by name if they had names at fit, and otherwise by
            position.
        dose : float, list or ndarray, optional
            For a dose: one number, a list of doses, or an array with a dose for each row. The
            default is the quartiles of the fitted doses.

        Returns
        -------
        ndarray
            One effect for each row. With several arms there is a column for each but the
            reference, and with several doses a column for each; ``results_.predict`` labels them.

        Examples
        --------
        >>> import itrstats as itr
        >>> df = itr.datasets.load("nsw")
        >>> model = itr.EffectRegressor("spas").fit(df[["age", "educ"]], df["re78"], df["treat"])
        >>> model.predict(df.head(3)).shape
        (3,)
        """
        frame = self._frame(X)
        dose = dose.to_numpy() if isinstance(dose, pd.Series) else dose
        return self.results_.predict(frame, dose=dose).to_numpy(float, copy=True)

    def score(
        self,
        X: Any,
        y: Any,
        treatment: Any = None,
        sample_weight: Any = None,
        confounders: Any = None,
    ) -> float:
        """Measure how well the effect is predicted in held-out rows. Greater is better.

        The score is the doubly robust mean squared error of predicting no effect, less that of
        `predict`. With several arms it is averaged over all pairs of them, and with a dose over
        all pairs of five of its quantiles. The nuisance models are the default ones, cross-fitted
        on these rows alone, so every candidate in a search meets the same standard.

        Parameters
        ----------
        X : array-like or DataFrame
            The covariates of rows that were not fitted.
        y : array-like
            Their outcomes.
        treatment : array-like
            Their treatments, which are required.
        sample_weight : array-like, optional
            Their sampling weights.
        confounders : array-like or DataFrame, optional
            The columns for the nuisance models, in place of ``X``. Give the original covariates
            when the earlier steps of a pipeline differ between candidates or drop a confounder.

        Returns
        -------
        float
            In squared units of the outcome. It is above 0 if the predictions are nearer to the
            effects than 0 is.

        Examples
        --------
        >>> import itrstats as itr
        >>> df = itr.simulate.ghosh(3, n=600, seed=1).data
        >>> X, y, a = df[["x1", "x2"]], df["y"], df["treat"]
        >>> model = itr.EffectRegressor("spas").fit(X[:300], y[:300], a[:300])
        >>> model.score(X[300:], y[300:], a[300:]) > 0
        True
        """
        frame = self._frame(X)
        _require_treatment(treatment, "score")
        analysis = self._analysis
        x = analysis.encoder.transform(frame)
        if confounders is None:
            frame = frame[[name for name in self._columns if name in frame]]
        elif len(frame := covariate_frame(confounders)) != len(x):
            raise DataError(f"confounders has {len(frame)} rows and X has {len(x)}. Give the same.")
        check_same_order(
            X=X, y=y, treatment=treatment, sample_weight=sample_weight, confounders=confounders
        )
        dose = not analysis.naming.arms
        options = describing(analysis, self._options, frame)
        formula, data, options = as_study(frame, y, treatment, sample_weight, options, dose)
        with single_threaded(), within_memory():
            return loss_reduction(analysis, x, formula, data, options)

    def _frame(self, X: Any) -> pd.DataFrame:
        """Put new rows under the names of the fit."""
        check_is_fitted(self)
        frame, named = covariate_frame(X), hasattr(self, "feature_names_in_")
        if named and has_names(X):
            return frame
        if frame.shape[1] != self.n_features_in_:
            raise DataError(
                f"X has {frame.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Give the columns that were fitted."
            )
        if named or has_names(X):
            warn(
                "X had column names either at fit or now, but not both, so its columns are "
                "matched by position."
            )
        return frame.set_axis(self._columns, axis=1)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        accepted = tags.input_tags
        accepted.allow_nan = accepted.sparse = accepted.string = True
        # The predictions are not of y, and so explain little of it.
        tags.regressor_tags.poor_score = True
        return tags
