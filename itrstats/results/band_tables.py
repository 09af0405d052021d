"""The tables of a band, whether it runs along an index or along one covariate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import pandas as pd

from itrstats.inference.band import Strip
from itrstats.results.labels import stack


def region_table(rows: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["contrast", "start", "end", "verdict", "share"])


class BandTables(ABC):
    _strips: tuple[Strip, ...]

    @property
    @abstractmethod
    def _labels(self) -> list[str]: ...

    @property
    @abstractmethod
    def _title(self) -> str: ...

    @property
    @abstractmethod
    def regions(self) -> pd.DataFrame: ...

    @property
    def frame(self) -> pd.DataFrame:
        """``contrast, index, estimate, lower, upper`` on a grid."""
        tables = [
            pd.DataFrame(
                {"index": s.grid, "estimate": s.estimate, "lower": s.lower, "upper": s.upper}
            )
            for s in self._strips
        ]
        return stack(self._labels, tables).reset_index(drop=True)

    def __repr__(self) -> str:
        return f"{self._title}\n{self.regions.to_string(index=False)}"

    def _repr_html_(self) -> str:
        return f"<p><b>{self._title}</b></p>{self.regions.to_html(index=False)}"
