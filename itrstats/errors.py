"""The errors and warnings that users can catch."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class FormulaError(ValueError):
    """A formula cannot be read, or names something that does not exist."""


class DataError(ValueError):
    """The data cannot answer the question as it was put."""


class DataWarning(UserWarning):
    """The data was changed to be usable, or supports the answer only weakly."""


class ConvergenceWarning(UserWarning):
    """An iterative fit stopped before it had converged."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the user's line however deep in the package we are."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """None is shown. On leaving, the list holds the distinct messages about the data."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        yield messages
    said = (str(one.message) for one in caught if issubclass(one.category, DataWarning))
    messages += dict.fromkeys(said)
