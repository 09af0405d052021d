"""The public functions of the methods that are not in ``index_methods``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, overload

from itrstats.api import keywords
from itrstats.api.fit import Formulas, fit
from itrstats.api.signatures import shows_options
from itrstats.methods.table import METHODS
from itrstats.mrkee.estimator import Mrkee
from itrstats.mrkee.results import CurveResults
from itrstats.results.results import Results
from itrstats.stages.results import StagedResults

if TYPE_CHECKING:
    from typing_extensions import Unpack


@overload
def strl(formula: str, data: Any, **options: Unpack[keywords.StrlOptions]) -> Results: ...
@overload
def strl(
    formula: Formulas, data: Any, **options: Unpack[keywords.StrlOptions]
) -> StagedResults: ...
@shows_options(METHODS["strl"])
def strl(formula: str | Formulas, data: Any, **options: Any) -> Results | StagedResults:
    """Fit a small decision tree that recommends an arm, at one decision or several.

    An outcome model estimates each participant's best arm, and Markov chains search for the trees
    that reproduce those arms.

    Parameters
    ----------
    formula : str or list of str
        The model, as ``"outcome ~ covariates | treatment"``. For several decisions, give a list
        with one formula for each, in order of time.
    data : DataFrame
        The study, with one row for each observation.
    max_depth : int, default 4
        The maximum number of splits on the way to a leaf, from 1 to 6.
    min_leaf : int, optional
        The minimum number of rows in a leaf. By default it is 1% of the rows, and at least 5.
    tie : float, default 2.5
        A tree's estimated value must exceed that of the best single arm by this many standard
        errors, and that of a smaller tree by a fifth as many. 0 gives the tree of highest value.
    outcome_model : scikit-learn regressor, optional
        An outcome model to use in place of BART. It is given the covariates, the ``adjust`` columns
        and then the arms' indicators, and must be able to find their interactions.
    trees : int, optional
        The number of trees in each of BART's chains, by default 25.
    draws : int, optional
        The number of BART's posterior draws, by default 400. They follow a burn-in of the same
        length.
    chains : int, default 4
        The number of Markov chains that search the decision trees.
    iterations : int, default 2000
        The number of steps in each of those chains.
    splits : float, default 3.0
        The mean of the Poisson prior on the number of splits.
    **options
        Any other name raises a TypeError that suggests the nearest option.

    Returns
    -------
    Results or StagedResults
        The fitted rule, or one for each decision. The tree is in ``rules``.

    References
    ----------
    .. [1] Sun, "Novel Flexible Statistical Methods for Missing Data Problems and Personalized
       Health Care", chapter 3.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=300, seed=1)
    >>> "x1" in itr.strl(study.formula, study.data, max_depth=2).modifiers
    True
    """
    return fit(formula, data, "strl", **options)


@overload
def spas(formula: str, data: Any, **options: Unpack[keywords.SpasOptions]) -> Results: ...
@overload
def spas(
    formula: Formulas, data: Any, **options: Unpack[keywords.SpasOptions]
) -> StagedResults: ...
@shows_options(METHODS["spas"])
def spas(formula: str | Formulas, data: Any, **options: Any) -> Results | StagedResults:
    """Select, among very many covariates, those that modify the treatment effect.

    The model is additive, ``y = sum f_j(x_j) + treatment * (c + sum g_j(x_j)) + noise``, and an
    interaction ``g_j`` enters only with its main effect ``f_j``.

    Parameters
    ----------
    formula : str or list of str
        The model, as ``"outcome ~ covariates | treatment"``. For several decisions, give a list
        with one formula for each, in order of time.
    data : DataFrame
        The study, with one row for each observation.
    criterion : {"bic", "cv"}, default "bic"
        Whether the BIC or cross-validation chooses on the grid of penalties in the results'
        ``path``.
    gamma : float, default 0.1
        The BIC's penalty is ``6 * (1 + gamma) * log(p)`` for each variable.
    df : int, default 4
        The number of spline basis functions for each numeric covariate; 1 makes every term linear.
    regret : {"additive", "forest"}, default "additive"
        With several stages, the model that estimates what a later decision would have gained. It is
        the additive model itself, or a random forest on the variables that it selected.
    ratio : float, optional
        The interactions' own penalty as a multiple of the first, which fixes the ``path`` at that
        ratio. By default the grid has the ratios 2, 0.5, 0.1 and 0.
    **options
        Any other name raises a TypeError that suggests the nearest option.

    Returns
    -------
    Results or StagedResults
        The fitted rule, or one for each decision. ``modifiers`` names the variables that have a
        ``g_j``, and ``prognostic`` those that have an ``f_j``.

    References
    ----------
    .. [1] Sun, "Novel Flexible Statistical Methods for Missing Data Problems and Personalized
       Health Care", chapter 4.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.sun_additive(4, p=100, seed=1)
    >>> {"x1", "x10"} <= set(itr.spas(study.formula, study.data).modifiers)
    True
    """
    return fit(formula, data, "spas", **options)


@overload
def ensemble(formula: str, data: Any, **options: Unpack[keywords.EnsembleOptions]) -> Results: ...
@overload
def ensemble(
    formula: Formulas, data: Any, **options: Unpack[keywords.EnsembleOptions]
) -> StagedResults: ...
@shows_options(METHODS["ensemble"])
def ensemble(formula: str | Formulas, data: Any, **options: Any) -> Results | StagedResults:
    """Average several models of the treatment effect, with cross-validated weights.

    Use it for the most accurate effects when their functional form is unknown. Inference refits the
    whole ensemble inside every fold.

    Parameters
    ----------
    formula : str or list of str
        The model, as ``"outcome ~ covariates | treatment"``. For several decisions, give a list
        with one formula for each, in order of time.
    data : DataFrame
        The study, with one row for each observation.
    members : list of str, optional
        The models to average. By default they are all that suit the data among ``"none"``,
        ``"constant"``, ``"ratio"``, ``"linear"``, ``"steps"``, ``"smooth"``, ``"process"``,
        ``"single_index"``, ``"imave"``, ``"cste"``, ``"additive"``, ``"effect_bart"``,
        ``"boosting"``, ``"arm_indices"`` and ``"bart"``.
    **options
        Any other name raises a TypeError that suggests the nearest option.

    Returns
    -------
    Results or StagedResults
        The fitted rule, or one for each decision. The weights are in ``members``.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(2, n=300, seed=1)
    >>> res = itr.ensemble(study.formula, study.data, members=["linear", "single_index"])
    >>> res.members.idxmax()
    'single_index'
    """
    return fit(formula, data, "ensemble", **options)


@shows_options(Mrkee)
def mrkee(formula: str, data: Any, **options: Unpack[keywords.MrkeeOptions]) -> CurveResults:
    """Estimate the curve ``E(y | z)`` when some outcomes are missing at random.

    ``selection`` and ``outcome`` list working models for the probability that the outcome is
    observed and for its mean. The curve is consistent if any one of them is correctly specified.
    A selection model is logistic, unless its terms are wrapped as in ``"probit(z + u)"``.
    Rows without an outcome are always kept. Of the shared options, ``adjust``, ``propensity``,
    ``baseline``, ``horizon``, ``estimand`` and ``censored`` do not apply, and raise an error.

    Parameters
    ----------
    formula : str
        ``"y ~ z"`` gives one curve, and ``"y ~ z | treat"`` gives each arm's curve and their
        differences.
    data : DataFrame
        The study, with one row for each observation.
    estimator : {"mr", "aipw", "ipw", "complete"}, default "mr"
        The multiply robust estimator, augmented or plain inverse probability weighting, or a
        complete-case analysis. The two weighting estimators take one working model of each kind
        that they use.
    family : {"auto", "gaussian", "binomial", "poisson"}, default "auto"
        The family that sets the link of the local fit and of the outcome models. ``"auto"`` is
        binomial for an outcome of 0 and 1, and otherwise Gaussian. Results are always in the
        outcome's units.
    bandwidth : float, optional
        Half the width of the kernel's window, in the units of ``z``. By default the empirical bias
        bandwidth selector (EBBS) chooses it.
    degree : {1, 2}, optional
        The degree of the local polynomial. By default it is 2, for which the confidence intervals
        keep their coverage; the thesis uses 1.
    **options
        Any other name raises a TypeError that suggests the nearest option.

    Returns
    -------
    CurveResults
        The fitted curve, or one for each arm.

    References
    ----------
    .. [1] Sun, "Novel Flexible Statistical Methods for Missing Data Problems and Personalized
       Health Care", chapter 2.

    Examples
    --------
    >>> import itrstats as itr
    >>> df = itr.simulate.sun_missing(500).data
    >>> itr.mrkee("y ~ z", df, selection=["np.exp(u)"], outcome=["z + u"]).nobs
    500
    """
    return fit(formula, data, "mrkee", **options)
