"""`fit`, the table of methods, and the function that each method is."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from itrstats.errors import ConvergenceWarning, DataError, warn
from itrstats.formula import Shape, build_design, caller_namespace
from itrstats.methods.base import Estimator, check_choice
from itrstats.methods.cate_sdr import CateSdr
from itrstats.methods.cste import Cste
from itrstats.methods.imave import Imave
from itrstats.methods.single_index import SingleIndex
from itrstats.nuisance.study import Study
from itrstats.options import Shared, make_estimator, split_options
from itrstats.parallel import single_threaded
from itrstats.results.results import Results

METHODS: dict[str, type[Estimator]] = {}


def fit(formula: str, data: Any, method: str = "auto", **options: Any) -> Results:
    """Fit how a treatment's effect depends on the covariates.

    Parameters
    ----------
    formula : str
        ``"outcome ~ covariates | treatment"``.
    data : DataFrame
    method : str
        A method's name, or ``"auto"`` to choose by the shape of the data.
    **options
        The options below, and the method's own: see, say, ``itr.single_index``.
    """
    check_choice("method", method, ("auto", *METHODS))
    shared, own = split_options(options)
    choice: list[tuple[str, str | None]] = [] if method == "auto" else [(method, None)]

    def wide(shape: Shape) -> bool:
        choice.append(_automatic(shape))
        return METHODS[choice[0][0]].wide

    with single_threaded():
        namespace = caller_namespace()
        design = build_design(
            formula, data, namespace=namespace, wide=wide, **shared.design_options()
        )
        method, reason = choice[0]
        kind = METHODS[method]
        if not (design.arms or kind.takes_dose):
            takers = ", ".join(name for name, other in METHODS.items() if other.takes_dose)
            raise DataError(
                f"{method} compares arms, and {design.treatment_name} is a dose. Group the doses "
                f"into arms, or use a method that takes one: {takers}."
            )
        estimator = make_estimator(kind, own, design.encoder)
        study = Study(design.sample, shared.settings(design)).checked()
        fitted = estimator.fit(study)
        study.release()
    for caution in fitted.cautions:
        warn(caution)
    if not fitted.converged:
        warn(
            f"{method} did not converge, so its estimates and standard errors are in doubt. "
            "Raise max_iter, or use fewer covariates.",
            ConvergenceWarning,
        )
    return Results(design, study, estimator, fitted, reason)


def _automatic(shape: Shape) -> tuple[str, str]:
    """The method that ``"auto"`` stands for, and why."""
    if shape.binary and shape.arms == 2:
        return "cste", "the outcome is binary and there are two arms"
    return "single_index", "it suits one decision and a moderate number of covariates"


def _method(kind: Any) -> Callable[..., Results]:
    """Enter a method in the table, and make the public function that shows its options."""
    METHODS[kind.name] = kind

    def function(formula: Any, data: Any, **options: Any) -> Results:
        return fit(formula, data, kind.name, **options)

    parameter = inspect.Parameter
    function.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [parameter(name, parameter.POSITIONAL_OR_KEYWORD) for name in ("formula", "data")]
        + [
            parameter(field.name, parameter.KEYWORD_ONLY, default=field.default)
            for field in (*fields(kind), *fields(Shared))
        ]
    )
    function.__name__ = function.__qualname__ = kind.name
    function.__doc__ = _with_shared_options(kind)
    return function


def _with_shared_options(documented: Any) -> str:
    return f"{inspect.getdoc(documented)}\n\n{inspect.getdoc(Shared)}"


fit.__doc__ = _with_shared_options(fit)

single_index = _method(SingleIndex)
imave = _method(Imave)
cate_sdr = _method(CateSdr)
cste = _method(Cste)
