import numpy as np
import pandas as pd
import pytest

import itrstats as itr

pytestmark = pytest.mark.filterwarnings(
    "ignore::itrstats.DataWarning", "ignore::itrstats.ConvergenceWarning"
)
# The options keep each fit short.
METHODS = {
    "single_index": {},
    "imave": {"dimension": 1},
    "cste": {},
    "strl": {"max_depth": 1, "goal": "maximize"},
    "spas": {},
    "ensemble": {"members": ["arm_indices"]},
}


def study(tiny, n=50):
    """The last arm has ``tiny`` rows, and one level of ``g`` is seen once."""
    rng = np.random.default_rng(tiny)
    x, arm = rng.normal(size=n), np.where(np.arange(n) < tiny, "C", rng.choice(["A", "B"], n))
    g = np.r_[rng.choice(["u", "v"], n - 1), ["w"]]
    y = x * (arm != "A") + rng.normal(size=n)
    return pd.DataFrame({"y": y > 0, "x": x, "g": g, "arm": arm})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_an_arm_of_one_row_gives_finite_answers(method):
    options = {"propensity": "~ 1", **METHODS[method]}
    with pytest.warns(itr.DataWarning, match=r"too few rows in an arm \('C': 1\)"):
        res = itr.fit("y ~ x + g | arm", study(1), method, **options)
    assert np.isfinite(res.predict()).all(axis=None)
    assert not res.diagnostics().overlap["bounded"].any()
    assert "too few rows" in " ".join(str(res.summary()).split())
    assert np.isfinite(res.bootstrap(4, progress=False).draws).all(axis=None)


def test_two_arms_of_which_a_fold_lacks_one():
    data = study(1).replace({"arm": {"B": "A"}})
    with pytest.raises(itr.DataError, match="one fold holds all its rows"):
        itr.ensemble("y ~ x + g | arm", data)


@pytest.mark.parametrize("tiny", [1, 2, 3, 5])
@pytest.mark.parametrize("method", ["cate_sdr", "mrkee"])
def test_a_method_that_models_each_arm_names_the_small_one(method, tiny):
    with pytest.raises(itr.DataError, match=f"arm has {tiny}"):
        itr.fit("y ~ x | arm", study(tiny), method)


def test_an_arm_in_few_clusters_is_warned_of():
    data = study(0, 300).assign(ward=np.arange(300) // 10)
    with pytest.warns(itr.DataWarning, match="An arm lies in only 2 cluster"):
        itr.fit("x ~ g | I(ward < 2)", data, cluster="ward")
