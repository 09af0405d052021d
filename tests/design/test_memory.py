"""A fit that the memory cannot hold is refused before its matrix is built."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats._utils.memory import memory_limit
from itrstats.formula import limits


def test_thousands_of_levels_are_refused_before_the_memory_is_taken(monkeypatch):
    rng, n = np.random.default_rng(0), 12_000
    data = pd.DataFrame({"y": rng.normal(size=n), "a": rng.integers(0, 2, n)})
    data["code"] = [f"P{i % 4000}" for i in range(n)]
    monkeypatch.setattr(limits, "memory_limit", lambda: 3_000_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(itr.DataError, match=r"3\.8 GB.* 3\.0 GB.*C\(code\) has 3,999"):
            itr.fit("y ~ C(code) | a", data)
        assert tracemalloc.get_traced_memory()[1] < 8 * n * 3999 / 10
    finally:
        tracemalloc.stop()


def test_a_limit_on_the_address_space_counts(monkeypatch):
    resource = pytest.importorskip("resource")
    assert memory_limit() > 100_000_000
    monkeypatch.setattr(resource, "getrlimit", lambda _: (50_000_000, resource.RLIM_INFINITY))
    assert memory_limit() <= 50_000_000


def test_memory_that_runs_out_later_is_a_clear_error():
    class Hungry:
        def to_pandas(self):
            raise MemoryError("Unable to allocate 732. MiB")

    with pytest.raises(itr.DataError, match=r"ran out of memory.*732"):
        itr.fit("y ~ x | a", Hungry())
