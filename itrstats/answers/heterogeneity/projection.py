"""From the user's terms to the effect's best linear projection on them."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils import linalg
from itrstats._utils.arrays import Bools, Floats, Ints
from itrstats._utils.checks import check_level
from itrstats._utils.parallel import single_threaded
from itrstats.answers.heterogeneity.regression import Regressors, for_every_row, project_within
from itrstats.answers.heterogeneity.relative import is_relative, ratio_scores
from itrstats.answers.subgroups.groups import grouped
from itrstats.design.plan import Terms, terms_text
from itrstats.design.redundancy import Screen
from itrstats.errors import DataError, FormulaError, warn
from itrstats.fitted.absent import require
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.answer import Pooling, answer
from itrstats.fitted.grouping import factor_variables
from itrstats.fitted.labels import estimate_table, stack
from itrstats.fitted.scales import as_ratios
from itrstats.formula import Encoder, caller_namespace
from itrstats.formula.encoding import columns_of, learn_encoder, nulls_handled
from itrstats.formula.expressions import resolve
from itrstats.formula.frame import Table, listing, missing_by_column, read_columns
from itrstats.formula.parsing import Factor, parse_terms, split
from itrstats.partitions.groups import groups_query
from itrstats.scores.estimates import Estimates
from itrstats.scores.evaluation import require_overlap
from itrstats.scores.log_ratios import RatioScores
from itrstats.scores.means import comparable
from itrstats.scores.source import Grouped, Part, Query, Source

_QUARTILES = 4


@answer(pools=Pooling.ESTIMATES)
def projection(
    analysis: Analysis,
    terms: Any = ".",
    level: float = 0.95,
    *,
    dose: Any = None,
    scale: str = "difference",
) -> pd.DataFrame:
    """Estimate the best linear projection of the treatment effect on some terms.

    The doubly robust scores are regressed on the terms, so the effect need not be linear in
    them, and the method's model need not be right. The standard errors are robust, and allow
    for weights and clusters. With ``strata``, the slope of a person's variable is that within
    blocks, and one that is constant within blocks has them as its independent units.

    Parameters
    ----------
    terms : str or list of str, default "."
        The right-hand side of a formula, such as ``"age + sex"``, or a list of column names.
        Any column that was settled before the treatment may be used, and ``.`` stands for the
        variables of the fitted formula. Rows with a missing value are left out, with a warning.
    level : float, default 0.95
        The confidence level, between 0 and 1.
    dose : float or list of float, optional
        For a continuous treatment, the doses to compare with the reference. The default is the
        quartiles of the observed doses.
    scale : {"difference", "ratio", "risk_ratio", "odds_ratio", "hazard_ratio"}
        The default is the difference. For a ratio, what is projected is the logarithm of the
        ratio among people with the same covariates, with each row weighted by its information.

    Returns
    -------
    DataFrame
        For each ``contrast``, a row for the intercept and for each column of the terms, with
        ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``. The intercept is the
        projected effect where every column is 0. On a ratio scale the table holds ratios, not
        their logarithms: the intercept is a ratio, each other row is the factor on it for one
        unit of that column, and the p-values test a value of 1.

    Examples
    --------
    >>> import itrstats as itr
    >>> study = itr.simulate.ghosh(3, n=200, seed=1)
    >>> res = itr.single_index(study.formula, study.data)
    >>> list(res.projection("x1 + x2").index)
    ['Intercept', 'x1', 'x2']
    """
    check_level(level)
    ratios = ratio_scores(analysis, scale) if is_relative(scale) else None
    require(analysis.sample)
    require_overlap(analysis.study)
    contrasts = analysis.naming.contrasts(dose)
    source, text = analysis.source, terms_text("What to project on", terms)
    parsed = _read(analysis, text, caller_namespace())
    variables = columns_of(factor for term in parsed for factor in term)
    groups = grouped(analysis, variables, _QUARTILES, "A term")
    unmatched = [_check_groups(*one, contrasts.matrix) for one in groups]
    columns, encoder, lacking = _encode(source, parsed, variables)
    with single_threaded():
        if ratios is None:
            found, count = project_within(
                source, analysis.roles, contrasts.matrix, columns, encoder.sources
            )
        else:
            found, count = _project_ratios(analysis, ratios, columns, encoder)
            unmatched = [
                _without_events(analysis, ratios, *one) | lacks
                for one, lacks in zip(groups, unmatched, strict=True)
            ]
    if any(one.any() for one in unmatched):
        found = found.without_errors(_uncompared(analysis, variables, unmatched, columns))
    if lacking:
        total = int(source.evaluation.counts.sum())
        warn(
            f"The projection leaves out {total - count} of {total} rows for missing values "
            f"in {lacking}, and describes the others."
        )
    index = pd.Index(["Intercept", *encoder.columns], name="term")
    table = estimate_table(found, np.tile(index, len(contrasts.labels)), level)
    table = table if ratios is None else as_ratios(table)
    starts = range(0, len(table), len(index))
    return stack(contrasts.labels, [table.iloc[k : k + len(index)].set_axis(index) for k in starts])


def _project_ratios(
    analysis: Analysis, ratios: RatioScores, columns: Regressors, encoder: Encoder
) -> tuple[Estimates, int]:
    """Each contrast has its own weights. Only the covariances within a contrast are kept."""
    from scipy.linalg import block_diag

    ratios, parts = ratios.along(columns.orthonormal(analysis.source)[0]), []
    for contrast in analysis.naming.contrasts().matrix:
        source = analysis.source.standing_for_all(scores=ratios.evaluation(contrast))
        part, count = project_within(
            source, analysis.roles, contrast[None], columns, encoder.sources
        )
        parts.append(part)
    values, df = np.hstack([one.values for one in parts]), np.hstack([one.df for one in parts])
    return Estimates(values, block_diag(*(one.covariance for one in parts)), df), count


def _without_events(
    analysis: Analysis, ratios: RatioScores, grouping: Grouped, labels: pd.Index
) -> Bools:
    """Contrasts x groups: where the ratio is 0 or infinite."""
    return ~ratios.has_ratio(analysis.naming.contrasts().matrix, grouping.codes, len(labels))


def _read(analysis: Analysis, text: str, namespace: Mapping[str, Any]) -> Terms:
    if len(split(text, "~")) > 1 or len(split(text, "|")) > 1:
        raise FormulaError("Give only the terms, as in 'age + sex', without outcome or treatment.")
    data = analysis.source.header
    columns = dict.fromkeys(data.columns.tolist())
    parsed = parse_terms(text, columns, analysis.encoder.variables)
    if parsed.removes_intercept:
        raise FormulaError(
            "A projection keeps its intercept, so remove the '0' or '- 1'. For the effect at each "
            "level of a variable, use subgroups()."
        )
    resolved = {
        factor: resolve(factor, columns, namespace, len(data))
        for term in parsed.terms
        for factor in term
    }
    for name, expression in factor_variables(analysis.fitted).items():
        if name in parsed.from_dot:
            resolved[Factor(name)] = expression
    return [tuple(resolved[factor] for factor in term) for term in parsed.terms]


def _check_groups(grouping: Grouped, labels: pd.Index, contrasts: Floats) -> Bools:
    """Contrasts x groups: which groups lack an arm. A projection compares them, so it warns."""
    groups, name = grouping.codes, labels.name
    known = [comparable(grouping.scores.sample, one, groups, len(labels)) for one in contrasts]
    lacking = ~np.array(known) & (np.bincount(groups, minlength=len(labels)) > 0)
    if lacking.any():
        warn(
            f"The treatments cannot be compared where {name} is "
            f"{listing(labels[lacking.any(axis=0)])}, so the projection rests there on the "
            "outcome model. Merge levels, or leave it out."
        )
    return lacking


def _uncompared(
    analysis: Analysis, variables: tuple[str, ...], lacking: list[Bools], columns: Regressors
) -> Bools:
    """Contrast by contrast, the coefficients that only the groups that lack an arm could tell."""
    queries = [groups_query(analysis, one, _QUARTILES, "A term")[0] for one in variables]

    def grams(part: Part) -> list[Floats]:
        basis = columns.orthonormal(part)[0]
        aside = [one[:, query.read(part)[0]] for one, query in zip(lacking, queries, strict=True)]
        return [basis[rows].T @ basis[rows] for rows in ~np.any(aside, axis=0)]

    key = ("uncompared", columns.key, *(one.tobytes() for one in lacking))
    found = analysis.source.total(Query(key, grams, None, variables))
    return np.concatenate([linalg.left_open(gram, columns.back) for gram in found])


def _complete(
    terms: Terms, variables: tuple[str, ...], frame: pd.DataFrame, places: Ints
) -> tuple[Table, Ints, list[str]]:
    """The rows in which the terms can be read, their numbers, and the columns with gaps."""
    columns = read_columns(frame, variables)
    handled = nulls_handled(factor for term in terms for factor in term)
    needed = {name: values for name, values in columns.items() if name not in handled}
    nulls = {name: gap[places] for name, gap in missing_by_column(needed).items()}
    rows = np.flatnonzero(~np.any([np.zeros(len(places), bool), *nulls.values()], axis=0))
    return Table(columns, places[rows]), rows, [name for name, gap in nulls.items() if gap.any()]


def _encode(
    source: Source, terms: Terms, variables: tuple[str, ...]
) -> tuple[Regressors, Encoder, str]:
    """The columns, their encoder, and a listing of the variables with gaps."""
    frame, places, weights = source.preview(variables)
    table, rows, nulls = _complete(terms, variables, frame, places)
    lacking = listing(nulls)
    if not len(rows):
        raise DataError(f"No row has a value for all of {lacking}. Leave some of them out.")
    encoder = learn_encoder(terms, table)
    if len(encoder.columns) + 2 > len(rows):
        raise DataError(
            f"The terms make {len(encoder.columns)} columns for {len(rows)} rows. Name fewer."
        )
    x = encoder.matrix(table)
    screen = Screen(x, encoder.columns, encoder.precedence)
    if terms:
        screen.drop_collinear()
    if screen.reasons:
        reasons = (f"{encoder.columns[j]} is {why}" for j, why in screen.reasons.items())
        raise DataError(
            f"The projection is not unique: {listing(reasons, show=str)}. Remove such terms, or "
            "merge levels."
        )

    def encoded(part: Part) -> tuple[Floats, Bools]:
        table, rows, _ = _complete(terms, variables, *part.data)
        return for_every_row(encoder.matrix(table), rows, len(part.study.sample))

    # The caller's variables may change what the same text means, so its values are the key.
    key = hashlib.sha256(x.tobytes()).hexdigest()
    [centring] = source.centrings({key: encoded}, variables)

    def read(part: Part) -> tuple[Floats, Ints]:
        whole, known = encoded(part)
        return centring.centred(part, whole, known)[known], np.flatnonzero(known)

    return Regressors.learn(key, variables, read, x, weights[rows]), encoder, lacking
