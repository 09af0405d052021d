"""`fit`, through which every method's function runs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, overload

from itrstats._utils.checks import check_choice
from itrstats._utils.parallel import single_threaded
from itrstats._utils.progress import working
from itrstats.api.keywords import FitOptions, MrkeeOptions
from itrstats.api.signatures import shows_options
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.fitting import Fitter
from itrstats.fitted.provenance import record_call
from itrstats.formula import caller_namespace
from itrstats.formula.limits import within_memory
from itrstats.methods.table import METHODS
from itrstats.mrkee.analysis import CurveAnalysis
from itrstats.mrkee.design import is_curve
from itrstats.mrkee.estimator import Mrkee
from itrstats.mrkee.fitting import CURVES, fit_curve
from itrstats.mrkee.results import CurveResults
from itrstats.partitions.fitting import GivenRows
from itrstats.results.results import Results
from itrstats.stages.analysis import StagedAnalysis
from itrstats.stages.fitting import STAGES, fit_stages
from itrstats.stages.results import StagedResults

if TYPE_CHECKING:
    from typing_extensions import Unpack

#: One for each decision. Not ``Sequence[str]``, which a single string also is.
Formulas = list[str] | tuple[str, ...]


@overload
def fit(
    formula: str, data: Any, method: Literal["mrkee"], **options: Unpack[MrkeeOptions]
) -> CurveResults: ...
@overload
def fit(
    formula: str, data: Any, method: str = "auto", **options: Unpack[FitOptions]
) -> Results: ...
@overload
def fit(
    formula: Formulas, data: Any, method: str = "auto", **options: Unpack[FitOptions]
) -> StagedResults: ...
@shows_options()
def fit(
    formula: str | Formulas, data: Any, method: str = "auto", **options: Any
) -> Results | StagedResults | CurveResults:
    """Estimate how the effect of a treatment depends on the covariates.

    Parameters
    ----------
    formula : str or list of str
        The model, as ``"outcome ~ covariates | treatment"``. For several decisions, give a list
        with one formula for each, in order of time; ``reference``, ``propensity`` and ``baseline``
        may then be lists with an entry for each. ``"outcome ~ covariate"``, with no treatment, fits
        the curve of `mrkee`.
    data : DataFrame
        The study, with one row for each observation. Of a large Dask frame, a sample serves to
        learn the models, and every row is then scored where it lies.
    method : str, default "auto"
        One of ``"single_index"``, ``"imave"``, ``"cate_sdr"``, ``"cste"``, ``"strl"``, ``"spas"``,
        ``"ensemble"`` and ``"mrkee"``, or ``"auto"`` to choose by the shape of the data.
    **options
        The method's own options, which the function of its name describes: see, for example,
        `single_index`.

    Returns
    -------
    Results, StagedResults or CurveResults
        `Results` for one decision (also from a list of one formula), `StagedResults` for several,
        and `CurveResults` for `mrkee`.

    Examples
    --------
    >>> import itrstats as itr
    >>> df = itr.datasets.load("nsw")
    >>> res = itr.fit("re78 ~ age + educ + re75 | treat", df)
    >>> res.method, res.nobs
    ('single_index', 445)
    """
    check_choice("method", method, ("auto", *METHODS, Mrkee.name))
    with single_threaded(), within_memory(), working("fit", options.get("progress")):
        fitted = _analyse(formula, data, method, caller_namespace(), options)
    for stage in fitted.stages if isinstance(fitted, StagedAnalysis) else [fitted]:
        record_call(stage.cache, formula, method, options, type(stage.estimator))
    if isinstance(fitted, StagedAnalysis):
        return StagedResults(fitted)
    return CurveResults(fitted) if isinstance(fitted, CurveAnalysis) else Results(fitted)


def _analyse(
    formula: Any, data: Any, method: str, namespace: Mapping[str, Any], options: dict[str, Any]
) -> Analysis | StagedAnalysis | CurveAnalysis:
    rows, several = GivenRows.of(data), isinstance(formula, list | tuple)
    if method == Mrkee.name or (method == "auto" and is_curve(formula, rows.frame)):
        CURVES.check(rows.kinds)
        return fit_curve(formula, rows.frame, namespace, options, method == "auto")
    if several and len(formula) != 1:
        STAGES.check(rows.kinds)
        return fit_stages(Fitter(method, rows.frame, namespace), formula, options)
    return rows.fit(formula[0] if several else formula, method, namespace, options)
