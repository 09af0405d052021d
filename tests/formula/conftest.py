import numpy as np
import pandas as pd
import pytest

from itrstats.formula import build_design


@pytest.fixture
def study():
    rng = np.random.default_rng(11)
    n = 160
    columns = {
        "y": rng.normal(size=n),
        "a": rng.integers(2, size=n),
        "x": rng.normal(size=n),
        "z": rng.uniform(1, 5, n),
        "k": rng.integers(1, 5, n),
        "g": rng.choice(["north", "east", "west"], n),
        "h": rng.choice(["u", "v"], n),
        "flag": rng.random(n) < 0.4,
        "odd name": rng.normal(size=n),
    }
    return pd.DataFrame(columns, index=[f"r{i}" for i in rng.permutation(n)])


@pytest.fixture
def build():
    def build(formula, data, namespace=None, **options):
        return build_design(formula, data, namespace=namespace or {}, **options)

    return build
