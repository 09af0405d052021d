"""The tables of a band, whether it runs along an index or along one covariate."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from itrstats.answers.band.simultaneous import ContrastBand
from itrstats.fitted.labels import stack


def verdict_words(signs: Any, better: int | None) -> Any:
    """For the signs that a band shows, given which sign is ``better``, if either is."""
    words = ["lower", "undecided", "higher"] if better is None else ["harm", "undecided", "benefit"]
    return np.array(words, object)[1 + (better or 1) * np.asarray(signs)]


def region_table(rows: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=["contrast", "start", "end", "verdict", "share"])


def band_frame(labels: list[str], parts: Sequence[ContrastBand]) -> pd.DataFrame:
    tables = [
        pd.DataFrame({"index": p.grid, "estimate": p.estimate, "lower": p.lower, "upper": p.upper})
        for p in parts
    ]
    return stack(labels, tables).reset_index(drop=True)
