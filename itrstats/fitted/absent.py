"""What stands in a loaded rule for whatever its file left out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

from itrstats.errors import DataError

_REASONS = {
    "rows": (
        "This needs the study's rows, and the rule was saved without them. Save it with "
        "data=True. To predict, recommend or classify, pass new rows."
    ),
    "workers": (
        "These options need the study's rows, which are not sent to the partitions of a Dask "
        "frame. Use the default options, or call .compute() first."
    ),
    "model": (
        "This needs to fit your scikit-learn model again, and a saved file cannot hold one. "
        "Fit again, or pickle the results instead."
    ),
}
NO_ROWS = _REASONS["rows"]


@dataclass(frozen=True)
class Absent:
    """Any use of it is an error that says why, so that no member has to check first."""

    #: ``"rows"``, ``"workers"`` or ``"model"``.
    what: str

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise DataError(_REASONS[self.what])

    def __getattr__(self, name: str) -> Any:
        # Pickle and copy probe for private hooks, and must be told that there are none.
        if name.startswith("_"):
            raise AttributeError(name)
        self.refuse()

    __len__ = __iter__ = __getitem__ = __array__ = __call__ = refuse


def require(*parts: Any) -> None:
    """Refuse at once, where a later error would be caught or would come from a worker."""
    for part in parts:
        if isinstance(part, Absent):
            part.refuse()
