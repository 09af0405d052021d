"""An effect model that is fitted only if it is used."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

from itrstats._utils.parallel import single_threaded
from itrstats.models.base import EffectModel


class Deferred:
    """It stands in for the model that ``fit`` gives."""

    def __init__(self, fit: Callable[[], EffectModel]) -> None:
        self._fit = fit

    @cached_property
    def model(self) -> EffectModel:
        with single_threaded():
            return self._fit()

    def __getattr__(self, name: str) -> Any:
        # Pickle and copy probe for private hooks, and must be told that there are none.
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.model, name)

    def __getstate__(self) -> dict[str, Any]:
        """Once it is fitted, the rows that it was fitted to need not travel with it."""
        return {"model": self.model} if "model" in vars(self) else vars(self)
