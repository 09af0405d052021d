"""All parallel work, and the limit that keeps BLAS from competing with it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_limits: list[Any] = []


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS to one thread: our matrices are small, and sums then add in one fixed order."""
    # The limit is the process's, so only the last thread to leave may lift it.
    with _lock:
        _limits.append(_limits[0] if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


def _call(function: Callable[[Shared, Item], Result], shared: Shared, item: Item) -> Result:
    with single_threaded():
        return function(shared, item)


def each(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    *,
    n_jobs: int = 1,
    progress: str | None = None,
    prefer: str = "threads",
) -> Generator[Result, None, None]:
    """Yield ``function(shared, item)`` for each item in order, under a bar named ``progress``."""
    results: Iterator[Result]
    if n_jobs == 1:
        results = (_call(function, shared, item) for item in items)
    else:
        from joblib import Parallel, delayed

        pool = Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator")
        results = pool(delayed(_call)(function, shared, item) for item in items)
    if progress is None:
        yield from results
    else:
        from tqdm import tqdm

        with tqdm(results, desc=progress, total=len(items), leave=False) as bar:
            yield from bar
