"""Data sets with a known truth, and fits to them that the tests share."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import itrstats as itr
from itrstats.design import build_design

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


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


def _draw(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), 7 * np.arange(n, 0, -1), ["x1", "x2", "x3"])
    data["a"], data["arm"] = rng.integers(2, size=n), rng.choice(["A", "B", "C"], n)
    data["mg"], data["effect"] = rng.uniform(0, 10, n).round(1), 0.5 + 1.5 * data.x1
    noise = data.x2 + rng.normal(size=n)
    return data.assign(
        y=noise + data.a * data.effect,
        y_arm=noise + data.arm.map({"A": 0, "B": 1, "C": -1}) * data.effect,
        y_mg=noise + data.mg * (1 + 0.3 * data.x1) - 0.1 * data.mg**2,
        event=(rng.random(n) < 0.2 + 0.3 * data.a).astype(int),
    )


@pytest.fixture(scope="session")
def trial():
    return _draw(600, 0)


@pytest.fixture(scope="session")
def later_trial():
    return _draw(1500, 1)


@pytest.fixture(scope="session")
def two_arms(trial):
    return itr.fit("y ~ x1 + x2 + x3 | a", trial, propensity=0.5)


@pytest.fixture(scope="session")
def minimized(trial):
    return itr.fit("y ~ x1 + x2 + x3 | a", trial, propensity=0.5, goal="minimize")


@pytest.fixture(scope="session")
def three_arms(trial):
    return itr.fit("y_arm ~ x1 + x2 | arm", trial)


@pytest.fixture(scope="session")
def dosed(trial):
    return itr.fit("y_mg ~ x1 + x2 | Dose(mg, degree=2)", trial, reference=0)


@pytest.fixture(scope="session")
def binary(trial):
    return itr.fit("event ~ x1 | a", trial, goal="maximize")


@pytest.fixture(scope="session")
def separated(trial):
    with pytest.warns() as caught:
        res = itr.fit("y ~ x1 + x2 | a", trial.assign(a=trial.x1 > 0))
    assert any("bounded" in str(warning.message) for warning in caught)
    return res
