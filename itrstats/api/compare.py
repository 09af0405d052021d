"""`compare`: several methods on the same folds and nuisance models."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from itrstats._utils.checks import check_choice
from itrstats._utils.parallel import single_threaded
from itrstats._utils.progress import counted, working
from itrstats.api.keywords import SharedOptions
from itrstats.comparison.losses import judge
from itrstats.comparison.table import Comparison
from itrstats.design.rows import ONLY_DECISION
from itrstats.errors import DataError, FormulaError
from itrstats.fitted.fitting import Fitter, with_dose_shape
from itrstats.fitted.labels import Naming
from itrstats.fitted.method_choice import obstacle
from itrstats.fitted.model_columns import named
from itrstats.fitted.options import own_copy, settings_of
from itrstats.fitted.support import compare_where_possible
from itrstats.formula import as_frame, caller_namespace
from itrstats.formula.limits import within_memory
from itrstats.methods.comparators import ConstantEffect, DoublyRobustLearner
from itrstats.methods.ensemble import blended
from itrstats.methods.table import METHODS
from itrstats.models.base import Estimator
from itrstats.options import split_options
from itrstats.scores.crossfit import cross_fit
from itrstats.scores.evaluation import require_overlap

if TYPE_CHECKING:
    from typing_extensions import Unpack


def compare(
    formula: str, data: Any, methods: Any = None, **options: Unpack[SharedOptions]
) -> Comparison:
    """Compare methods by how well they predict the treatment effect in held-out rows.

    Parameters
    ----------
    formula : str
        The model, as ``"outcome ~ covariates | treatment"``, for one decision.
    data : DataFrame
        The study, with one row for each observation.
    methods : list or dict, optional
        The names of methods, or scikit-learn regressors, which are fitted to doubly robust scores.
        A dict gives them labels of your own. By default every method is compared. A constant effect
        is always included.
    **options
        The options that all methods share, which `fit` describes.

    Returns
    -------
    DataFrame
        One row for each method, with the best first. ``loss`` is the doubly robust mean squared
        error, most of which is noise common to all methods. ``difference`` is its excess over the
        best method's, and ``se`` is the standard error of that difference. ``value`` is the mean
        outcome under the rule, and is left out for a binary outcome or a rate without ``goal``.
        ``calibration`` is the slope of the effect on its prediction, which is ideally 1.
        ``seconds`` is the time of one fit. The table also has ``.skipped``, which
        lists the methods that do not apply and why, and ``.plot()``.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=300, seed=1)
    >>> list(itr.compare(study.formula, study.data, ["single_index"]).index)
    ['single_index', 'constant']
    """
    if not isinstance(formula, str):
        raise FormulaError("compare() takes one decision. For several, compare their value().")
    shared, own = split_options(options)
    if own:
        raise TypeError(
            f"compare() has no option {next(iter(own))!r}. It takes those that all methods share, "
            "and runs each method with its defaults."
        )
    entrants, skipped, crosses, seconds = _entrants(methods), {}, {}, []
    with single_threaded(), within_memory(), working("compare", shared.progress):
        fitter = Fitter("ensemble", as_frame(data), caller_namespace())
        design, _ = fitter.design(formula, shared, ONLY_DECISION)
        design = with_dose_shape(design, shared.seed)
        comparison = compare_where_possible(design, settings_of(shared, design))
        design, study = comparison.design, comparison.study.checked()
        require_overlap(study)
        for label, estimator in counted(entrants.items(), "methods", len(entrants)):
            reason = estimator if isinstance(estimator, str) else obstacle(type(estimator), design)
            if isinstance(estimator, str) or reason:
                skipped[label] = str(reason)
                continue
            try:
                if isinstance(estimator, DoublyRobustLearner):
                    regressor = named("methods", estimator.regressor, design, "covariates")
                    estimator = DoublyRobustLearner(regressor)
                start = time.perf_counter()
                fit = estimator.fit(study)
                if shared.blend and estimator.name in METHODS and not estimator.blends:
                    fit = blended(study, estimator, fit)
                spent = time.perf_counter() - start
                crosses[label] = cross_fit(study, estimator, fit)
                seconds.append(spent)
            except DataError as error:
                skipped[label] = str(error)
        columns = judge(list(crosses.values()), Naming.of(design).contrasts().matrix)
    frame = pd.DataFrame({**columns, "seconds": seconds}, pd.Index(list(crosses), name="method"))
    table = Comparison(frame.sort_values("loss", kind="stable"))
    table.skipped = skipped
    return table


def _entrants(methods: Any) -> dict[str, Estimator | str]:
    """Give, by label, an estimator or the reason why there can be none."""
    names = (*METHODS, "mrkee", "constant")
    if methods is None:
        methods = names
    if not isinstance(methods, Mapping):
        listed = methods if isinstance(methods, list | tuple) else [methods]
        labels = [one if isinstance(one, str) else type(one).__name__ for one in listed]
        if len(set(labels)) < len(labels):
            raise ValueError("Two of the methods have one name. Pass a dict, to label each.")
        methods = dict(zip(labels, listed, strict=True))
    entrants: dict[str, Estimator | str] = {"constant": ConstantEffect()}
    for label, method in methods.items():
        regressor = own_copy("methods", method, classifier=False)
        if regressor is not None:
            entrants[label] = DoublyRobustLearner(regressor)
            continue
        check_choice("methods", method, names)
        if method == "mrkee":
            entrants[label] = "it fits a curve under missing outcomes, not a treatment rule."
        else:
            entrants[label] = ConstantEffect() if method == "constant" else METHODS[method]()
    return entrants
