"""All parallel work, and the limit that keeps BLAS from competing with it."""

from __future__ import annotations

import pickle
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np

from itrstats._utils.distributed import on_cluster
from itrstats._utils.progress import counted

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_limits: list[Any] = []
#: In a worker process, the last parcel that it opened.
_opened: dict[str, _Parcel] = {}
#: Enough for a worker that none idles long at the end, and for the progress bar to move.
_BATCHES = 32
#: The seconds that compiled code should run at a stretch, during which Ctrl-C is not heard.
_STRETCH = 0.1
#: In a worker thread, what is set once nobody waits for its result.
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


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


def stretches(count: int, first: int = 1) -> Iterator[slice]:
    """Cut ``count`` steps of compiled work into runs so short that an interrupt is soon heard.

    The cuts depend on the clock, so the work's result must not depend on them.
    """
    done, size, abandoned = 0, first, _abandoned.get()
    while done < count:
        if abandoned is not None and abandoned.is_set():
            # Only the main thread gets the signal.
            raise CancelledError
        start, end = time.monotonic(), min(done + size, count)
        yield slice(done, end)
        quick = time.monotonic() - start < _STRETCH
        done, size = end, 2 * size if quick else max(size // 2, first)


def _call_in_thread(abandoned: threading.Event, *task: Any) -> Any:
    token = _abandoned.set(abandoned)
    try:
        return _call(*task)
    finally:
        _abandoned.reset(token)


@contextmanager
def meanwhile(prepare: Callable[[], object] | None) -> Iterator[None]:
    """Fill a cache in a second thread. If that fails, whoever needs the answer meets the error."""
    if prepare is None:
        yield
        return
    abandoned, pool = threading.Event(), ThreadPoolExecutor(1)
    with single_threaded():
        try:
            task = pool.submit(_call_in_thread, abandoned, lambda *_: prepare(), None, None)
            yield
            task.exception()
        finally:
            abandoned.set()
            pool.shutdown(wait=False)


class _Parcel:
    """A function and the data that its tasks share, pickled once however many tasks there are."""

    def __init__(self, function: Callable[[Any, Any], Any], shared: Any) -> None:
        from joblib import wrap_non_picklable_objects

        self.key = uuid.uuid4().hex
        # The wrapper lets a model defined in a notebook travel too.
        wrapped = wrap_non_picklable_objects((function, shared), keep_wrapper=False)
        # joblib hands a large array to local processes as one file, which they all map.
        self.payload = np.frombuffer(pickle.dumps(wrapped, pickle.HIGHEST_PROTOCOL), np.uint8)

    def __getstate__(self) -> dict[str, Any]:
        return {"key": self.key, "payload": self.payload}

    def __sizeof__(self) -> int:
        """Dask weighs this when it places tasks."""
        return self.payload.nbytes

    @cached_property
    def contents(self) -> tuple[Callable[[Any, Any], Any], Any]:
        return pickle.loads(self.payload.data)


def _call_parcel(parcel: _Parcel, item: Any) -> Any:
    return _call(*parcel.contents, item)


def _call_kept(parcel: _Parcel, item: Any) -> Any:
    """Each batch brings a local process the parcel anew, and only the first need be opened."""
    if parcel.key not in _opened:
        _opened.clear()
    return _call_parcel(_opened.setdefault(parcel.key, parcel), item)


def _in_rounds(pool: Any, tasks: Sequence[Any], workers: int) -> Generator[Any, None, None]:
    """For a backend that gives all its results at once, as multiprocessing does."""
    size = workers * max(len(tasks) // (_BATCHES * workers), 2)
    with pool:
        for start in range(0, len(tasks), size):
            yield from pool(tasks[start : start + size])


def _spread(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    n_jobs: int,
    prefer: str,
    abandoned: threading.Event,
) -> Generator[Result, None, None]:
    """Run on whichever backend the user's `joblib.parallel_config` names."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    backend = get_active_backend(prefer=prefer)[0]
    if type(backend).__name__ == "DaskDistributedBackend":
        # joblib's own dispatch puts shared data on one worker, and loses it if that one dies.
        return on_cluster(backend.client, _call_parcel, _Parcel(function, shared), items)
    workers = backend.effective_n_jobs(n_jobs)
    if workers > len(items) > 1:
        n_jobs = workers = len(items)
    if workers == 1:
        return (_call(function, shared, item) for item in items)
    if getattr(backend, "uses_threads", False):
        tasks = (delayed(_call_in_thread)(abandoned, function, shared, item) for item in items)
    else:
        parcel = _Parcel(function, shared)
        tasks = (delayed(_call_kept)(parcel, item) for item in items)
    if not getattr(backend, "supports_return_generator", True):
        return _in_rounds(Parallel(n_jobs=n_jobs), list(tasks), workers)
    batch = max(len(items) // (_BATCHES * workers), 1)
    return Parallel(n_jobs=n_jobs, prefer=prefer, batch_size=batch, return_as="generator")(tasks)


def each(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    *,
    n_jobs: int = 1,
    name: str = "folds",
    prefer: str = "threads",
) -> Generator[Result, None, None]:
    """Yield ``function(shared, item)`` for each item in order, counted under ``name``."""
    abandoned = threading.Event()
    if n_jobs == 1:
        results = (_call(function, shared, item) for item in items)
    else:
        results = _spread(function, shared, items, n_jobs, prefer, abandoned)
    # threadpoolctl ties a limit to the thread that set it, so it is set here, not by a task.
    with single_threaded(), closing(results):
        try:
            yield from counted(results, name, len(items))
        finally:
            abandoned.set()
