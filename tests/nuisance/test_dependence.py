import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.design import build_design
from itrstats.nuisance.dependence import design_effects

FORMULA = "y ~ x1 + x2 + x3 | a"


def wards(seed, count=60, size=6):
    """Only ``own`` and half of the noise's variance differ within a ward. There is no effect."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(count, 4)), columns=["x1", "x2", "x3", "y"])
    data = data.assign(a=np.arange(count) % 2, ward=range(count)).loc[np.repeat(range(count), size)]
    own, noise = rng.normal(size=(2, len(data)))
    return data.assign(own=own, y=data["y"] + noise)


def test_design_effects_are_moultons_and_kishs():
    data = wards(0, 3000)
    sample = build_design("y ~ x1 + own | a", data, cluster="ward", namespace={}).sample
    np.testing.assert_allclose(design_effects(sample), [[1 + 5 * 0.5, 1]] * 2, rtol=0.05)
    weights = np.resize([1, 3], len(data))
    rows = np.arange(len(data))
    sample = build_design(FORMULA, data, weights=weights, cluster=rows, namespace={}).sample
    np.testing.assert_allclose(design_effects(sample), 5 / 4)


@pytest.mark.filterwarnings("ignore::itrstats.DataWarning")
@pytest.mark.parametrize("method", ["cste", "spas", "strl"])
@pytest.mark.slow
def test_a_clusters_noise_selects_no_modifier(method):
    options = {"trees": 10, "draws": 100, "chains": 1} if method == "strl" else {}
    studies = [wards(seed).assign(y=lambda data: data["y"] > 0) for seed in range(6)]
    fits = [
        itr.fit(FORMULA, data, method, cluster="ward", goal="maximize", **options)
        for data in studies
    ]
    assert sum(bool(res.modifiers) for res in fits) <= 1


def test_copies_of_a_row_do_not_narrow_the_link():
    data = wards(1, 240, 1).assign(y=lambda data: data["y"] + 3 * data["a"] * data["x1"])
    once = itr.single_index(FORMULA, data)
    thrice = itr.single_index(FORMULA, pd.concat([data] * 3), cluster="ward")
    np.testing.assert_allclose(thrice.bse, once.bse, rtol=0.2)
    assert (thrice.predict(data) - once.predict()).abs().mean() < 0.1
