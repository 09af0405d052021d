"""Average effects, in the study or in a target population."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.checks import check_choice
from itrstats._utils.parallel import single_threaded
from itrstats._utils.text import text
from itrstats.answers.averages.nnt import needed_to_treat, nnt_needs, nnt_scale
from itrstats.answers.averages.participants import ONLY_COMPLIERS, is_everyone
from itrstats.answers.averages.targets import target_query
from itrstats.answers.compliers.compliers import population_of
from itrstats.answers.grades.grades import GRADES, WIN_ODDS, log_win_odds
from itrstats.answers.survival.hazards import HAZARD_RATIOS, log_hazard_ratios
from itrstats.answers.trials.contrasts import by_contrast, with_strata
from itrstats.errors import warn
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Pooling, Questions, answer
from itrstats.fitted.cache import USUAL_LEVEL
from itrstats.fitted.labels import clip_estimates, estimate_table
from itrstats.fitted.networks import has_pair_fits, holders
from itrstats.fitted.requirements import Requirement
from itrstats.fitted.scales import HAZARD_RATIO, as_ratios, with_ratio_name
from itrstats.sample import TARGETS
from itrstats.scores.estimates import Estimates
from itrstats.scores.source import Query

SCALES = ("difference", "ratio", "risk_ratio", "odds_ratio", HAZARD_RATIO, WIN_ODDS, "nnt")


_DIFFERENCE = "Use scale='difference'."
ODDS_RATIOS = Requirement(
    '`ate("odds_ratio")`',
    "An odds ratio",
    "binary censored competing",
    "earlier",
    _DIFFERENCE,
    {"outcome": f"needs a binary outcome. {_DIFFERENCE}"},
)
_TARGET = Requirement(
    '`ate(target="treated")`', "target=", without="instrument", reasons=ONLY_COMPLIERS
)


def _needs(analysis: Analysis, scale: str) -> Requirement | None:
    needs = {"odds_ratio": ODDS_RATIOS, WIN_ODDS: GRADES, HAZARD_RATIO: HAZARD_RATIOS}
    return nnt_needs(analysis) if scale == "nnt" else needs.get(scale)


def check_scale(analysis: Analysis, scale: str) -> None:
    if needs := _needs(analysis, scale):
        needs.check(analysis.kinds)


def average_table(
    analysis: Analysis,
    scale: str = "difference",
    level: float = 0.95,
    *,
    dose: Any = None,
    target: Any = "all",
) -> pd.DataFrame:
    check_choice("scale", scale, SCALES)
    contrasts = analysis.naming.contrasts(dose)
    labels = pd.Index(contrasts.labels, name="contrast")
    check_scale(analysis, scale)
    name, people = scale_name(analysis, scale), population_of(analysis)
    at_horizon = name == "risk_difference"

    def compute() -> Estimates:
        """A ratio is given as its logarithm."""
        if scale == HAZARD_RATIO:
            return log_hazard_ratios(analysis, target)
        if scale == WIN_ODDS:
            if not is_everyone(target):
                raise ValueError("The win odds are those of the whole study. Leave target out.")
            return log_win_odds(analysis)
        if name.endswith("ratio"):
            return people.log_ratios(contrasts.matrix, scale == "odds_ratio", target)
        return people.effects(contrasts.matrix, target, at_horizon)

    table = estimate_table(_kept(analysis, name, compute, dose, target), labels, level)
    if name.endswith(("ratio", "odds")):
        return with_ratio_name(analysis, scale, as_ratios(table))
    limits = (-1.0, 1.0) if at_horizon else analysis.roles.outcome.differences
    table = people.with_limits(clip_estimates(table, *limits), level, at_horizon)
    return needed_to_treat(table, analysis.sign) if scale == "nnt" else table


def contrast_table(
    analysis: Analysis, scale: str = "difference", level: float = 0.95, **options: Any
) -> pd.DataFrame:
    """`average_table`; but if the strata hold different arms, each contrast is from its own."""
    if not holders(analysis):
        return average_table(analysis, scale, level, **options)
    check_choice("scale", scale, SCALES)
    usual = level == USUAL_LEVEL and options.get("dose") is None
    # The table itself is kept only in a file, which lacks the fits.
    return analysis.cache.get(
        f"by_contrast {scale}",
        lambda: by_contrast(analysis, lambda fit: average_table(fit, scale, level, **options)),
        usual and is_everyone(options.get("target", "all")) and not has_pair_fits(analysis),
    )


def scale_name(analysis: Analysis, scale: str) -> str:
    """That of the estimates from which the scale's table follows."""
    if scale == "nnt":
        return nnt_scale(analysis)
    return "risk_ratio" if scale == "ratio" else scale


def relative_effect(analysis: Analysis, scale: str, level: float = 0.95) -> pd.DataFrame:
    """Labelled as quotients, since beside them 'B - A' is a subtraction."""
    if holders(analysis):
        ending = f" - {text(analysis.naming.arms[0])}"
        table = contrast_table(analysis, scale, level).dropna(subset="estimate")
        return table.rename(lambda label: f"{label.removesuffix(ending)} / {ending[3:]}")
    labels = analysis.naming.contrasts().labels_on(scale)
    return average_table(analysis, scale, level).set_axis(labels)


def answer_name(name: str, target: str) -> str:
    return name if target == "all" else f"{name} {target}"


def _kept(
    analysis: Analysis, name: str, compute: Callable[[], Estimates], dose: Any, target: Any
) -> Estimates:
    named = isinstance(target, str)
    if not is_everyone(target):
        _TARGET.check(analysis.kinds)
    if named:
        check_choice("target", target, TARGETS)
    elif np.ndim(target) == 1 and np.asarray(target).dtype == bool:
        raise TypeError(
            "target takes the people themselves, not True or False for each. Pass df[chosen], "
            "or see subgroups()."
        )
    with single_threaded():
        return analysis.cache.get(
            answer_name(name, target) if named else None, compute, named and dose is None
        )


def arm_mean_table(
    analysis: Analysis, level: float = 0.95, *, dose: Any = None, target: Any = "all"
) -> pd.DataFrame:
    contrasts = analysis.naming.contrasts(dose)
    labels = pd.Index([contrasts.reference, *contrasts.choices], name=analysis.naming.name)
    compute = partial(population_of(analysis).means, contrasts.matrix, target)
    table = estimate_table(_kept(analysis, "arm_means", compute, dose, target), labels, level)
    return clip_estimates(table, *analysis.roles.outcome.bounds)


def _warn_of_gaps(analysis: Analysis, target: Any) -> None:
    """The user asked for a population of which only a part can be compared."""
    support = analysis.support
    if support is None or analysis.settings.trim is not None or not isinstance(target, str):
        return
    # A gap that lacks the arm of the target's people holds none of them.
    own = {"untreated": 0, "treated": 1 if len(analysis.naming.arms) == 2 else None}.get(target)
    named = support.named([gap.clear and gap.arm != own for gap in support.gaps])
    if named and target != "overlap":
        warn(f"This average leaves out the people in whom nothing can be compared ({named}).")


def _saved(analysis: Analysis) -> Questions:
    """Every scale, and the arms' means, in every population that has a name."""
    found = dict(population_of(analysis).saved())
    needs = {scale: _needs(analysis, scale) for scale in SCALES}
    scales = [scale for scale, one in needs.items() if one is None or one.holds(analysis.kinds)]
    for scale in scales if holders(analysis) else ():
        key, table = f"by_contrast {scale}", partial(contrast_table, analysis, scale)
        found[key] = partial(analysis.cache.get, key, table)
    for target in TARGETS if _TARGET.holds(analysis.kinds) else ["all"]:
        found[answer_name("arm_means", target)] = partial(arm_mean_table, analysis, target=target)
        for scale in scales:
            name = answer_name(scale_name(analysis, scale), target)
            # The first scale of a name needs least: a number needed to treat also needs a goal.
            found.setdefault(name, partial(average_table, analysis, scale, target=target))
    return found


def _target_queries(analysis: Analysis) -> list[Query]:
    names = TARGETS if analysis.naming.arms else ["overlap"]
    return [target_query(name) for name in names if name != "all" and _TARGET.holds(analysis.kinds)]


def _summary_queries(analysis: Analysis) -> list[Query]:
    """A summary gives the other populations only where overlap is poor."""
    return _target_queries(analysis) if analysis.naming.arms and analysis.study.poor_overlap else []


@answer(saves=_saved, asks=_summary_queries, asks_later=_target_queries, pools=Pooling.EFFECTS)
def ate(
    analysis: Analysis,
    scale: str = "difference",
    level: float = 0.95,
    *,
    dose: Any = None,
    target: Any = "all",
) -> pd.DataFrame:
    """Estimate the average treatment effect with a cross-fitted doubly robust estimator.

    Parameters
    ----------
    scale : str, default "difference"
        The effect measure: ``"difference"``, ``"ratio"``, ``"risk_ratio"``, ``"odds_ratio"``,
        ``"hazard_ratio"``, ``"win_odds"`` or ``"nnt"``. The ratio, or risk ratio, is that of
        the marginal means or rates, and the marginal odds ratio requires a binary outcome. The
        hazard ratio of a censored outcome is the marginal one up to the horizon, and is
        cause-specific if causes compete. The confidence interval and p-value of a ratio are
        computed on the log scale. The number needed to treat is for a binary outcome, or for
        a censored one at its horizon; it is negative for harm. The win odds of an ordered
        outcome are those of doing better than a control, with ties split.
    level : float, default 0.95
        The confidence level, between 0 and 1.
    dose : float or list of float, optional
        For a continuous treatment, the doses to compare with the reference. The default is the
        quartiles of the observed doses.
    target : {"all", "treated", "untreated", "overlap"} or DataFrame, default "all"
        The population to average over. The treated are those given anything but the reference.
        The overlap population counts most the people whose treatment was least predictable.
        A DataFrame with the formula's covariates stands for a sample from another population.

    Returns
    -------
    DataFrame
        One row for each contrast, with the columns ``estimate``, ``se``, ``lower``, ``upper``
        and ``pvalue``. A number needed to treat has infinite limits when the interval of the
        risk difference holds 0. Its columns ``least_to_benefit`` and ``least_to_harm`` give the
        smallest numbers of each kind that the data allow. If the strata hold different arms,
        ``strata`` lists those that hold both of a contrast's, and ``n`` counts their people in
        those arms. A contrast that none holds is NaN.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> list(res.ate().index)
    ['1 - 0']
    """
    table = contrast_table(analysis, scale, level, dose=dose, target=target)
    _warn_of_gaps(analysis, target)
    return with_strata(analysis, table)


@answer(pools=Pooling.MEANS)
def arm_means(
    analysis: Analysis, level: float = 0.95, *, dose: Any = None, target: Any = "all"
) -> pd.DataFrame:
    """Estimate the mean outcome had everyone received each arm or dose.

    These potential outcome means are estimated by a cross-fitted doubly robust estimator.

    Parameters
    ----------
    level : float, default 0.95
        The confidence level, between 0 and 1.
    dose : float or list of float, optional
        For a continuous treatment, the doses to compare with the reference. The default is the
        quartiles of the observed doses.
    target : {"all", "treated", "untreated", "overlap"} or DataFrame, default "all"
        The population to average over. The treated are those given anything but the reference.
        The overlap population counts most the people whose treatment was least predictable.
        A DataFrame with the formula's covariates stands for a sample from another population.

    Returns
    -------
    DataFrame
        One row for each arm or dose, the reference first, with the columns ``estimate``,
        ``se``, ``lower``, ``upper`` and ``pvalue``.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> res.arm_means().index.tolist()
    [0, 1]
    """
    table = arm_mean_table(analysis, level, dose=dose, target=target)
    _warn_of_gaps(analysis, target)
    return table
