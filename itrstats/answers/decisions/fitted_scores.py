"""How another fit ranks the rows on which it is judged."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats, Ints
from itrstats.answers.decisions.given_rules import LearnedRule, by_fitted_row
from itrstats.answers.decisions.given_scores import score_axes
from itrstats.errors import DataError
from itrstats.fitted.absent import Absent
from itrstats.fitted.analysis import Analysis
from itrstats.fitted.evaluated import EvaluatedRows
from itrstats.fitted.labels import Contrasts
from itrstats.fitted.requirements import ROW_VALUES
from itrstats.formula.frame import listing
from itrstats.scores.axis import Axis, effect_axis


def require_rows_in_memory(judged: EvaluatedRows, what: str) -> None:
    if not ROW_VALUES.holds([*judged.source.kinds]):
        raise DataError(
            f"{what} needs the rows in memory, and this is a large Dask frame. Give some as "
            "data=, or give one score as a column."
        )


def _benefits(other: Analysis, contrasts: Contrasts, arms: bool) -> Floats:
    """What turns the other fit's effects into its benefits of these contrasts."""
    naming, wanted = other.naming, [contrasts.reference, *contrasts.choices]
    if arms != bool(naming.arms) or (arms and not set(wanted) <= set(naming.arms)):
        has = f"the arms {listing(naming.arms)}" if naming.arms else "a dose"
        raise DataError(
            f"score is a fit of {has}, so it cannot rank people for {listing(contrasts.labels)}. "
            "Give a fit of the same treatment."
        )
    codes = [naming.arms.index(one) for one in wanted] if arms else wanted
    terms = naming.treatment.terms(np.array(codes))
    return other.sign * (terms[1:] - terms[0])


def _own_places(other: Analysis, frame: pd.DataFrame) -> Ints:
    """For each row, its place among those that the other was fitted to, or -1."""

    def nowhere(rows: pd.DataFrame) -> pd.Series:
        return pd.Series(-1, rows.index)

    places = pd.Series(np.arange(len(other.fitted.rows)))
    finder = LearnedRule(nowhere, other.encoder.variables, other.fitted, lambda: places)
    return finder.unseen(frame, nowhere(frame)).to_numpy(np.intp)


def fit_axes(judged: EvaluatedRows, other: Analysis, contrasts: Contrasts) -> list[Axis]:
    """For each contrast, the other fit's predicted benefit: held out, for the rows that it saw."""
    benefits = _benefits(other, contrasts, bool(judged.analysis.naming.arms))

    def predicted(frame: Any) -> Floats:
        return other.effects(other.rows(frame)[0]) @ benefits.T

    if isinstance(other.sample, Absent):
        oriented = judged.analysis.sign * contrasts.matrix
        return [
            score_axes(judged, lambda rows, k=k: predicted(rows)[:, k], oriented[[k]])[0]
            for k in range(len(benefits))
        ]
    require_rows_in_memory(judged, "Another fit as the score")
    frame = judged.design.data
    fitted, places = predicted(frame)[judged.places], _own_places(other, frame)[judged.places]
    if lacking := np.isnan(fitted).any(axis=1).sum():
        raise DataError(
            f"score is a fit that has no prediction for {lacking} row(s), which lack one of its "
            "covariates. Give the others as data=."
        )
    if (places < 0).all():
        return [Axis(one, one, 0.0) for one in fitted.T]
    axes = [effect_axis(other.cross, one) for one in benefits]
    if np.array_equal(places, other.compared):
        return axes
    for number, (axis, one) in enumerate(zip(axes, fitted.T, strict=True)):
        held_out = by_fitted_row(other, axis.honest)[places]
        seen = (places >= 0) & ~np.isnan(held_out)
        axes[number] = Axis(one, np.where(seen, held_out, one), seen.mean() * axis.instability)
    return axes
