"""An estimate table as a summary shows it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from itrstats._utils.text import number, p_cell, text
from itrstats.documents.document import Tabular


def _digits(row: pd.Series) -> int:
    """Enough to tell the interval's ends apart when the estimate dwarfs its error."""
    if not row["se"] > 0 or not abs(row["estimate"]) > row["se"]:
        return 4
    return int(np.clip(np.log10(abs(row["estimate"]) / row["se"]) + 2, 4, 8))


def estimate_passage(
    title: str, table: pd.DataFrame, level: float, kind: str = "average"
) -> Tabular:
    tail = (1 - level) / 2
    rows = [
        [
            " ".join(map(text, label)) if isinstance(label, tuple) else text(label),
            *(
                number(row[name], 4 if name == "se" else _digits(row))
                for name in ("estimate", "se", "lower", "upper")
            ),
            p_cell(row["pvalue"]),
        ]
        for label, row in table.iterrows()
    ]
    return Tabular(title, ["estimate", "se", f"[{tail:.4g}", f"{1 - tail:.4g}]", "p"], rows, kind)
