"""The answers that only some methods have."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np
import pandas as pd

from itrstats.answers.parameters.tree import condition, leaf_arms
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import answer
from itrstats.fitted.labels import index_names, leaf_names
from itrstats.models.extras import PenaltyPath
from itrstats.models.nodes import Leaf, Split, routes

T = TypeVar("T")


def required(analysis: Analysis, value: T | None, name: str, owners: str) -> T:
    if value is None:
        raise AttributeError(f"These {analysis.method} results have no {name}: it is for {owners}.")
    return value


def penalty_path(analysis: Analysis) -> PenaltyPath:
    return required(analysis, analysis.fit.extras.path, "path", "cste and spas, with a penalty")


def fitted_tree(analysis: Analysis) -> Leaf | Split:
    return required(analysis, analysis.fit.model.tree, "tree", "strl")


def dimension_scores(analysis: Analysis) -> pd.DataFrame:
    """The cross-validated error for each candidate number of indices.

    It is available for ``imave`` and ``cate_sdr``, when they choose the dimension.

    Returns
    -------
    DataFrame
        One row for each dimension, with the held-out error ``score`` and the standard error
        ``se`` of its improvement on fewer indices.
    """
    scores = required(
        analysis,
        analysis.fit.extras.dimension_scores,
        "dimension_scores",
        "imave and cate_sdr, when they choose the dimension",
    )
    return pd.DataFrame(scores, columns=["score", "se"], copy=True).rename_axis("dimension")


def arm_bases(analysis: Analysis) -> dict[Any, pd.DataFrame]:
    """The coefficients of the indices in each arm's own model of the mean outcome.

    They are available for ``cate_sdr``, when its imputation reduces each arm's model.

    Returns
    -------
    dict
        For each arm, a DataFrame with a row for each covariate and a column for each index.
    """
    bases = required(
        analysis,
        analysis.fit.extras.arm_bases,
        "arm_bases",
        "cate_sdr, when its imputation reduces each arm's model",
    )
    columns = analysis.encoder.columns
    names = [*columns, *analysis.roles.adjust_columns(len(bases[0]) - len(columns))]
    return {
        arm: pd.DataFrame(basis, names, index_names(basis.shape[1]), copy=True)
        for arm, basis in zip(analysis.naming.arms, bases, strict=True)
    }


def prognostic(analysis: Analysis) -> list[str]:
    """The selected prognostic variables, for ``cste`` and ``spas``.

    Returns
    -------
    list of str
        The variables on which the selected model of the outcome's main effect depends.
    """
    chosen = required(analysis, analysis.fit.extras.prognostic, "prognostic", "cste and spas")
    sources = (*analysis.encoder.sources, *analysis.roles.adjust.sources)
    # Any further column is a known propensity, which is no variable.
    used = np.flatnonzero(chosen[: len(sources)])
    return list(dict.fromkeys(name for j in used for name in sources[j]))


def path(analysis: Analysis) -> pd.DataFrame:
    """The regularization path, for ``cste`` and ``spas`` with a penalty.

    Returns
    -------
    DataFrame
        One row for each penalty, with its scores, the ``modifiers`` and ``prognostic``
        variables that it selects, and whether it was ``chosen``.
    """
    path = penalty_path(analysis)
    table = pd.DataFrame(dict(path.table), copy=True)
    for name, sizes in (("modifiers", path.modifiers), ("prognostic", path.prognostic)):
        chosen = np.zeros((len(sizes), len(analysis.encoder.columns)), bool)
        chosen[:, path.columns] = sizes > 0
        table[name] = [tuple(analysis.variables(row)) for row in chosen]
    return table.assign(chosen=table.index == path.chosen)


def members(analysis: Analysis) -> pd.Series:
    """The weights of the models in a blended fit or an ``ensemble``.

    Returns
    -------
    Series
        The weights, indexed by member, with the largest first.
    """
    weights = pd.Series(
        required(
            analysis, analysis.fit.extras.members, "members", "a blended fit and the ensemble"
        ),
        name="weight",
    )
    return weights.sort_values(ascending=False, kind="stable")


@answer("rules", when=lambda one: one.fit.model.leaves, saves=True)
def leaf_rules(analysis: Analysis) -> pd.DataFrame:
    root, model, sample = fitted_tree(analysis), analysis.fit.model, analysis.sample
    numbers, count = model.leaf_numbers(sample.x), len(model.leaves)
    columns = {
        "rule": [condition(analysis.encoder, route) for route, _ in routes(root)],
        "recommend": leaf_arms(model, analysis.naming, analysis.sign),
        "n": np.bincount(numbers, minlength=count),
        "share": np.bincount(numbers, sample.weights, count) / sample.weights.sum(),
    }
    return pd.DataFrame(columns, leaf_names(count))


def rules(analysis: Analysis) -> pd.DataFrame:
    """The leaves of the fitted tree, for ``strl``.

    If ``strl`` was asked for by name, the treatment effects in the leaves are in `params`.

    Returns
    -------
    DataFrame
        One row for each leaf, with the ``rule`` that defines it, its arm in ``recommend``, and
        the number ``n`` and weighted proportion ``share`` of participants in it.
    """
    return leaf_rules(analysis).copy()


def method(analysis: Analysis) -> str:
    """The name of the method that was fitted.

    Returns
    -------
    str
        The name of the fitting function, such as ``"single_index"``. For the default fit it is the
        member that gives `index` and `basis`, which may have no weight in `members`.
    """
    return analysis.method


def converged(analysis: Analysis) -> bool:
    """Whether the fit converged.

    Returns
    -------
    bool
        If False, the fit has issued a `ConvergenceWarning`.
    """
    return analysis.fit.converged


def dimension(analysis: Analysis) -> int:
    """The number of fitted indices.

    Returns
    -------
    int
        The structural dimension, which is 0 if the effect is constant or the method has no
        index.
    """
    return analysis.dimension
