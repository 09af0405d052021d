"""`fit`, the table of methods, and the function that each method is."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, cast

from itrstats.curve_fitting import fit_curve
from itrstats.fitting import Fitter
from itrstats.formula import as_frame, caller_namespace
from itrstats.formula.curve import is_curve
from itrstats.methods.base import Estimator, check_choice
from itrstats.methods.cate_sdr import CateSdr
from itrstats.methods.cste import Cste
from itrstats.methods.ensemble import Ensemble
from itrstats.methods.imave import Imave
from itrstats.methods.mrkee import Mrkee
from itrstats.methods.single_index import SingleIndex
from itrstats.methods.spas import Spas
from itrstats.methods.strl import Strl
from itrstats.options import Shared
from itrstats.parallel import single_threaded

METHODS: dict[str, type[Estimator]] = {}


def fit(formula: str | Sequence[str], data: Any, method: str = "auto", **options: Any) -> Any:
    """Fit how a treatment's effect depends on the covariates.

    Parameters
    ----------
    formula : str or list of str
        ``"outcome ~ covariates | treatment"``, which gives `Results`. Or one for each decision in
        order of time, which gives `StagedResults`; ``reference``, ``propensity`` and ``baseline``
        may then be lists with an entry for each. ``"outcome ~ covariate"``, with no treatment,
        gives the `CurveResults` of ``itr.mrkee``.
    data : DataFrame
    method : str
        A method's name, or ``"auto"`` to choose by the shape of the data.
    **options
        The options below, and the method's own: see, say, ``itr.single_index``.
    """
    check_choice("method", method, ("auto", *METHODS, Mrkee.name))
    with single_threaded():
        frame, namespace = as_frame(data), caller_namespace()
        if method == Mrkee.name or (method == "auto" and is_curve(formula, frame)):
            return fit_curve(formula, frame, namespace, options, method == "auto")
        fitter = Fitter(METHODS, method, frame, namespace)
        if not isinstance(formula, list | tuple):
            return fitter.decision(cast(str, formula), options)
        return (
            fitter.decision(formula[0], options)
            if len(formula) == 1
            else fitter.stages(formula, options)
        )


def _method(kind: Any) -> Callable[..., Any]:
    """Enter a method in the table, and make its function."""
    METHODS[kind.name] = kind
    return _function(kind)


def _function(kind: Any) -> Callable[..., Any]:
    """The public function that shows a method's options."""

    def function(formula: Any, data: Any, **options: Any) -> Any:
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
strl = _method(Strl)
spas = _method(Spas)
mrkee = _function(Mrkee)
ensemble = _method(Ensemble)
