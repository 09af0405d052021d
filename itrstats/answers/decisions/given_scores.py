"""What the user's own score says of the rows on which it is judged."""

from __future__ import annotations

from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from itrstats._utils.arrays import Floats
from itrstats.errors import DataError
from itrstats.fitted.evaluated import EvaluatedRows, refuse_outcome
from itrstats.fitted.grouping import column_of
from itrstats.partitions.given import Reader, check_previewed_score, partition_reader
from itrstats.partitions.source import on_partitions
from itrstats.scores.axis import Axis, Placement, effect_axis
from itrstats.scores.source import Part, Source


def score_axes(judged: EvaluatedRows, score: Any, contrasts: Floats) -> list[Axis]:
    """For each contrast, the user's score; by default, the held-out prediction."""
    if score is None:
        return [effect_axis(judged.source.cross, contrast) for contrast in contrasts]
    read, columns = _reader(judged, score, "score")

    def place(part: Part) -> Floats:
        values = read(part)
        if getattr(values.dtype, "ordered", False):
            values = values.cat.codes.where(values.notna())
        numbers = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        if wrong := np.count_nonzero(~np.isfinite(numbers)):
            raise DataError(
                f"score is missing or not a number in {wrong} row(s). Give each row one."
            )
        return numbers

    frame, rows, _ = judged.source.preview(columns)
    values = place(Source(read_data=lambda: (frame, rows)))
    if _is_own_prediction(judged, frame, values, contrasts):
        return score_axes(judged, None, contrasts)
    return [Axis(values, values, 0.0, placement=Placement(uuid4(), place, columns=columns))] * len(
        contrasts
    )


@on_partitions(partition_reader)
def _reader(judged: EvaluatedRows, given: Any, option: str) -> Reader:
    values = column_of(judged.design, given, option).iloc[judged.places]
    return lambda part: values, ()


@on_partitions(check_previewed_score)
def _is_own_prediction(
    judged: EvaluatedRows, frame: pd.DataFrame, values: Floats, contrasts: Floats
) -> bool:
    """The fit's own predictions have seen the outcomes that judge them. The outcome is refused."""
    cross = judged.source.cross
    refuse_outcome(judged, "score", values, cross.study.sample.recorded_columns)
    if cross.models == (cross.model,) or len(contrasts) > 1:
        return False
    own = judged.analysis.effects(cross.study.sample.x) @ contrasts[0]
    return bool(np.abs(values - own).max() < 1e-6 * np.ptp(values))
