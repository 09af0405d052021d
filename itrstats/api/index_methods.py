"""The public functions of the methods that reduce the covariates to indices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, overload

from itrstats.api import keywords
from itrstats.api.fit import Formulas, fit
from itrstats.api.signatures import shows_options
from itrstats.methods.table import METHODS
from itrstats.results.results import Results
from itrstats.stages.results import StagedResults

if TYPE_CHECKING:
    from typing_extensions import Unpack


@overload
def single_index(
    formula: str, data: Any, **options: Unpack[keywords.SingleIndexOptions]
) -> Results: ...
@overload
def single_index(
    formula: Formulas, data: Any, **options: Unpack[keywords.SingleIndexOptions]
) -> StagedResults: ...
@shows_options(METHODS["single_index"])
def single_index(formula: str | Formulas, data: Any, **options: Any) -> Results | StagedResults:
    """Fit a treatment effect that varies along one index of the covariates.

    The model is ``y = f(x) + g(index) * treatment + noise``, where neither the baseline ``f`` nor
    the link ``g`` has a parametric form. With several arms there is a link for each, and with a
    dose a link for each of its powers.

    Parameters
    ----------
    formula : str or list of str
        The model, as ``"outcome ~ covariates | treatment"``. For several decisions, give a list
        with one formula for each, in order of time.
    data : DataFrame
        The study, with one row for each observation.
    estimator : {"efficient", "no_link", "uncentered", "least_squares", "local_constant"}
        The first four are the paper's Methods I to IV: the locally efficient estimating equation
        (the default); an equation that needs no estimate of the link, and cannot detect an even
        link; an equation that does not centre the covariates given the index; and least squares on
        the transformed outcome. ``"local_constant"`` is Method II with a local constant link.
    anchor : str, optional
        A covariate whose coefficient is fixed at 1. By default the index has mean 0 and standard
        deviation 1, and is oriented so that the effect tends to rise along it.
    bandwidth : float, optional
        The bandwidth of a local linear link, in standard deviations of the index. By default
        leave-one-out cross-validation chooses it, and also chooses between a local linear and a
        local quadratic link.
    kernel : {"epanechnikov", "quartic", "gaussian"}, default "epanechnikov"
        The smoothing kernel.
    max_iter : int, default 100
        The maximum number of iterations for the index.
    **options
        Any other name raises a TypeError that suggests the nearest option.

    Returns
    -------
    Results or StagedResults
        The fitted rule, or one for each decision. The coefficients of the index are in ``params``.

    References
    ----------
    .. [1] Ghosh, Ma, Song and Zhong, "Flexible Inference of Optimal Individualized Treatment
       Strategy in Covariate Adjusted Randomization with Multiple Covariates".

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=500, seed=1)
    >>> res = itr.single_index(study.formula, study.data, anchor="x1")
    >>> bool(res.params["x2"] < 0)
    True
    """
    return fit(formula, data, "single_index", **options)


@overload
def imave(formula: str, data: Any, **options: Unpack[keywords.ImaveOptions]) -> Results: ...
@overload
def imave(
    formula: Formulas, data: Any, **options: Unpack[keywords.ImaveOptions]
) -> StagedResults: ...
@shows_options(METHODS["imave"])
def imave(formula: str | Formulas, data: Any, **options: Any) -> Results | StagedResults:
    """Fit a treatment effect that varies along a few indices of the covariates.

    The model is ``effect(x) = g(index1, index2, ...)``. The method takes any number of arms, and
    chooses how many indices the data support.

    Parameters
    ----------
    formula : str or list of str
        The model, as ``"outcome ~ covariates | treatment"``. For several decisions, give a list
        with one formula for each, in order of time.
    data : DataFrame
        The study, with one row for each observation.
    dimension : int, optional
        The number of indices, from 0 to 4. By default five-fold cross-validation chooses it.
    main_effect : {"baseline", "kernel", "weighted_kernel"} or float, default "baseline"
        What is subtracted from the outcome before the fit. ``"baseline"`` gives iMAVE2 with the
        ``baseline`` model, and the two kernels give iMAVE2 with the paper's equations 12 and 13. A
        number gives iMAVE with that fixed value.
    screen : {"auto", "lasso", "distance", None}, default "auto"
        How the covariates are screened before the fit. Screening is repeated in every fold.
        ``"auto"`` screens when there are over 30 columns, or fewer than five rows for each, by a
        lasso on the columns and their squares. ``"lasso"`` uses the columns alone, and so cannot
        detect an even link.
    keep : int, optional
        The number of terms that screening keeps. By default it is 10, or fewer in a small study.
    anchor : list of str, optional
        One covariate for each index, whose coefficient is fixed at 1 in that index and at 0 in the
        others. By default such covariates are chosen from the data, and each index is scaled to
        standard deviation 1.
    bandwidth : float, optional
        The bandwidth, in standard deviations of the indices. By default leave-one-out
        cross-validation chooses it.
    max_iter : int, default 100
        The maximum number of iterations for the indices.
    **options
        Any other name raises a TypeError that suggests the nearest option.

    Returns
    -------
    Results or StagedResults
        The fitted rule, or one for each decision. The scores that chose the dimension are in
        ``dimension_scores``.

    References
    ----------
    .. [1] Liang and Yu, "A Semiparametric Approach to Model Effect Modification".

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.liang_yu("linear", n=500, seed=1)
    >>> itr.imave(study.formula, study.data, dimension=1).basis.shape
    (4, 1)
    """
    return fit(formula, data, "imave", **options)


@overload
def cate_sdr(formula: str, data: Any, **options: Unpack[keywords.CateSdrOptions]) -> Results: ...
@overload
def cate_sdr(
    formula: Formulas, data: Any, **options: Unpack[keywords.CateSdrOptions]
) -> StagedResults: ...
@shows_options(METHODS["cate_sdr"])
def cate_sdr(formula: str | Formulas, data: Any, **options: Any) -> Results | StagedResults:
    """Fit a few indices to imputed treatment effects, with no propensity model.

    The model is ``effect(x) = g(index1, index2, ...)``. Each arm's mean outcome is reduced to a few
    indices, from which the unobserved potential outcomes are imputed. The imputed differences are
    then reduced in the same way.

    Parameters
    ----------
    formula : str or list of str
        The model, as ``"outcome ~ covariates | treatment"``. For several decisions, give a list
        with one formula for each, in order of time.
    data : DataFrame
        The study, with one row for each observation.
    dimension : int, optional
        The number of the effect's indices, from 0 to 4. By default leave-one-out cross-validation
        chooses it.
    imputation : {"regression", "unreduced", "matching", "ipw", "aipw"}, default "regression"
        How each row's effect is imputed. The choices are, in order, each arm's regression on its
        own indices; each arm's regression on all confounders; the nearest row of the other arm;
        inverse probability weighting; and its augmented form.
    smoother : {"linear", "higher_order"}, default "linear"
        Whether to use local linear fits, or the paper's local averages with a fourth-order kernel.
    undersmooth : float, default 0.05
        The effect's bandwidth is the optimal one times ``n ** -undersmooth``, which trades bias for
        variance so that confidence intervals keep their coverage. It lies from 0 to 0.5.
    anchor : list of str, optional
        One covariate for each index, whose coefficient is fixed at 1 in that index and at 0 in the
        others. By default such covariates are chosen from the data, and each index is scaled to
        standard deviation 1.
    max_iter : int, default 100
        The maximum number of iterations for each basis.
    **options
        Any other name raises a TypeError that suggests the nearest option.

    Returns
    -------
    Results or StagedResults
        The fitted rule, or one for each decision. The scores that chose the dimension are in
        ``dimension_scores``, and each arm's own indices are in ``arm_bases``.

    References
    ----------
    .. [1] Huang and Yang, "Robust inference of conditional average treatment effects using
       dimension reduction".

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.huang_yang("M2", n=300, seed=1)
    >>> itr.cate_sdr(study.formula, study.data, dimension=2).basis.shape
    (10, 2)
    """
    return fit(formula, data, "cate_sdr", **options)


@overload
def cste(formula: str, data: Any, **options: Unpack[keywords.CsteOptions]) -> Results: ...
@overload
def cste(
    formula: Formulas, data: Any, **options: Unpack[keywords.CsteOptions]
) -> StagedResults: ...
@shows_options(METHODS["cste"])
def cste(formula: str | Formulas, data: Any, **options: Any) -> Results | StagedResults:
    """Fit the covariate-specific treatment effect curve of a binary outcome.

    The model is ``logit P(y = 1) = g1(index1) * treatment + g2(index2)``. Both links are unknown
    and both indices are sparse, so the method takes hundreds of covariates.

    Parameters
    ----------
    formula : str or list of str
        The model, as ``"outcome ~ covariates | treatment"``, or one for each decision in order.
    data : DataFrame
        The study, with one row for each observation.
    penalty : {"scad", "mcp", "lasso", None}, default "scad"
        The penalty on the coefficients of the indices.
    criterion : {"bic", "cv"}, default "bic"
        Whether the BIC or cross-validation chooses among the 30 penalties in the results' ``path``.
    exempt : list of str, optional
        Covariates that enter both indices without a penalty.
    link : {"spline", "linear"}, default "spline"
        The form of both links. With linear links and no penalty, the model is logistic regression
        with interactions.
    anchor : str, optional
        A covariate whose coefficient is fixed at 1. It is exempt from the penalty.
    bandwidth : float, optional
        The bandwidth of the final curve, in standard deviations of the index. By default it is an
        undersmoothed plug-in value.
    max_iter : int, default 200
        The maximum number of alternations between the links and the indices.
    **options
        Any other name raises a TypeError that suggests the nearest option.

    Returns
    -------
    Results or StagedResults
        The fitted rule. The coefficients of the first index are in ``params``. ``modifiers`` names
        the variables in the first index, and ``prognostic`` those in the second.

    References
    ----------
    .. [1] Guo, Zhou and Ma, "Estimation of Optimal Individualized Treatment Rules Using a
       Covariate-Specific Treatment Effect Curve With High-Dimensional Covariates".

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.guo_zhou_ma(1, p=20, seed=1)
    >>> "x1" in itr.cste(study.formula, study.data).modifiers
    True
    """
    return fit(formula, data, "cste", **options)
