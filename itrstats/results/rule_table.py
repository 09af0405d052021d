"""A table that leaves out its columns about a rule when the outcome has no goal."""

from __future__ import annotations

from typing import Any, ClassVar

import pandas as pd

from itrstats.errors import DataError
from itrstats.nuisance.study import NO_GOAL


class TableWithRule(pd.DataFrame):
    """Asking for a column that was left out says why."""

    _rule_columns: ClassVar[tuple[str, ...]] = ()

    def _require_goal(self, key: Any) -> None:
        for name in key if isinstance(key, list) else [key]:
            if isinstance(name, str) and name in self._rule_columns and name not in self.columns:
                raise DataError(NO_GOAL)

    def __getitem__(self, key: Any) -> Any:
        self._require_goal(key)
        return super().__getitem__(key)

    def __getattr__(self, name: str) -> Any:
        self._require_goal(name)
        return super().__getattr__(name)

    def _left_out(self) -> list[str]:
        name = self._rule_columns[0]
        return [] if name in self.columns else [f"For the rule's {name}, pass goal=."]
