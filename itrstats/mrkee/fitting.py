"""From a formula and options to the analysis of mrkee."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from itrstats.errors import ConvergenceWarning, FormulaError, warn
from itrstats.fitted.options import make_estimator
from itrstats.fitted.requirements import COLLECT, KINDS, Requirement
from itrstats.formula import Encoder
from itrstats.mrkee.analysis import CurveAnalysis
from itrstats.mrkee.design import PROBIT, CurveNames, build_curve
from itrstats.mrkee.estimator import ESTIMATORS, Mrkee
from itrstats.nuisance.study import SIGNS
from itrstats.options import Shared, split_options
from itrstats.sample import is_binary

CURVES = Requirement(
    "`mrkee`",
    "The curve of mrkee",
    "continuous binary",
    "dose frequency instrument earlier dask",
    reasons={"dask": f"cannot be used with {KINDS['dask']}. {COLLECT}"},
)

_CONFOUNDING = (
    "it compares the arms as they were assigned. To adjust for confounders use another method, "
    "such as single_index, with missing='keep'"
)
#: The shared options that mrkee uses. Any other is refused, with its reason below.
_USED = "reference goal event weights cluster missing selection outcome seed n_jobs progress"
_REFUSED = {
    "blend": "it fits curves, not a model of the effect",
    "strata": "it does not compare within blocks. Pass small ones as cluster=",
    "frequency": "it needs a row for each person. Repeat each row by its count",
    "utility": "it does not take ordered outcomes. Replace each level by its worth",
    "adjust": _CONFOUNDING,
    "propensity": _CONFOUNDING,
    "trim": _CONFOUNDING,
    "baseline": "its models of the outcome are listed in outcome=",
    "exposure": "it does not take rates",
    "instrument": "it fits curves, not the effect of a treatment",
    "horizon": "it does not take censored outcomes",
    "estimand": "it does not take censored outcomes",
    "censored": "it does not take censored outcomes",
}


def fit_curve(
    formula: Any,
    frame: pd.DataFrame,
    namespace: Mapping[str, Any],
    options: Mapping[str, Any],
    automatic: bool,
) -> CurveAnalysis:
    if isinstance(formula, list | tuple):
        raise FormulaError("mrkee takes one formula. For several decisions use strl or spas.")
    shared, own = split_options(options)
    for option, given in vars(shared).items():
        if option not in _USED.split() and given is not None and given is not False:
            why = _REFUSED.get(option, "it fits curves, which have no use for it")
            raise ValueError(f"mrkee cannot use {option}=: {why}.")
    # None of its options names a column, so an empty encoder serves.
    estimator = cast(Mrkee, make_estimator(Mrkee, own, Encoder((), ())))
    used = ESTIMATORS[estimator.estimator][1]
    for option in ("selection", "outcome"):
        if option not in used and getattr(shared, option) is not None:
            raise ValueError(f"estimator={estimator.estimator!r} does not use {option}=.")
    models = {option: getattr(shared, option) for option in used}
    design = build_curve(formula, frame, shared, models, namespace)
    _check(design.names, estimator.estimator, shared)
    fit = estimator.fit(design.sample)
    for caution in fit.cautions:
        warn(caution)
    if not fit.converged:
        warn(
            "A working model or a local fit did not converge, so the curve is in doubt. Use "
            "simpler working models, or a wider bandwidth.",
            ConvergenceWarning,
        )
    outcome = design.sample.outcome
    sign = SIGNS[shared.goal or (None if is_binary(outcome[~np.isnan(outcome)]) else "maximize")]
    return CurveAnalysis(
        design,
        estimator,
        fit,
        sign,
        shared.seed,
        shared.n_jobs,
        automatic,
        progress=shared.progress,
    )


def _check(names: CurveNames, estimator: str, shared: Shared) -> None:
    if not names.arms and (shared.reference is not None or shared.goal == "minimize"):
        raise ValueError("reference= and goal= need arms to compare, as in 'y ~ z | treat'.")
    if estimator == "mr":
        if not names.working:
            raise ValueError("Give at least one working model, or use estimator='complete'.")
    elif [name.removesuffix(PROBIT) for name in names.working] != [
        f"{option} 1" for option in ESTIMATORS[estimator][1]
    ]:
        raise ValueError(
            f"estimator={estimator!r} takes exactly one working model of each kind that it uses. "
            "For several, use estimator='mr'."
        )
