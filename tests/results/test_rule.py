import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itrstats as itr

ARMS = itr.simulate.ghosh(5, 600, seed=0).data
ARMS = ARMS.assign(treat=ARMS.treat.map(dict(enumerate(["a", "b", "c"])))).set_axis(
    range(600, 0, -1)
)
THREE = itr.fit("y ~ x1 + x2 + x3 | treat", ARMS)
DOSES = itr.simulate.ghosh(6, 600, seed=0).data


def test_labels_and_the_row_index_are_the_users():
    effects = THREE.predict()
    assert list(effects) == ["b", "c"] and effects.index.equals(ARMS.index)
    assert_allclose(effects, THREE.predict(ARMS))
    assert (THREE.recommend() == effects.assign(a=0.0).idxmax(axis=1)).all()


@pytest.mark.slow
def test_minimizing_changes_the_rule_and_not_the_effects():
    res = itr.fit("y ~ x1 + x2 + x3 | treat", ARMS, goal="minimize")
    assert res.predict().equals(THREE.predict())
    assert (res.recommend() == res.predict().assign(a=0.0).idxmin(axis=1)).all()


def test_an_incomplete_row_keeps_its_place():
    new = ARMS.head(3).assign(x2=[0.0, np.nan, 1.0])
    for answer in (THREE.index(new), THREE.predict(new)["b"], THREE.recommend(new)):
        assert answer.isna().tolist() == [False, True, False]
    assert THREE.predict(new.iloc[[1]]).isna().all(axis=None)
    assert THREE.predict(new.iloc[:0]).shape == (0, 2)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.slow
def test_the_recommended_dose_beats_every_other(degree):
    res = itr.fit(f"y ~ x1 + x2 | Dose(treat, degree={degree})", DOSES)
    grid = np.linspace(DOSES.treat.min(), DOSES.treat.max(), 50).tolist()
    best = res.recommend()
    assert best.between(grid[0], grid[-1]).all()
    assert (res.predict(dose=best[::-1]) >= res.predict(dose=grid).max(axis=1) - 1e-9).all()
    assert_allclose(res.predict(dose=grid[0]), 0, atol=1e-12)
    with pytest.warns(itr.DataWarning, match="outside that range"):
        res.predict(dose=5)


def test_results_cannot_be_changed_and_pickle():
    with pytest.raises(AttributeError):
        THREE.params = 0
    before = THREE.params.copy()
    for table in (THREE.params, THREE.basis, THREE.cov_params()):
        table.iloc[0] = 99.0
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(THREE)).params, before)
    assert_allclose(np.diag(THREE.cov_params()), THREE.bse**2)


def test_an_only_coefficient_is_not_tested():
    assert itr.single_index("y ~ x1 | treat", ARMS).pvalues.isna().all()
    assert THREE.pvalues.notna().all()


@pytest.mark.slow
def test_values_for_every_given_row_serve_though_some_were_dropped():
    data = DOSES.assign(y=DOSES.y.mask(DOSES.x1 > 1)).set_axis(np.arange(600) // 2)
    with pytest.warns(itr.DataWarning, match="dropped"):
        res = itr.fit("y ~ x1 + x2 | treat", data)
    kept = data.dropna()
    for given in (data, {name: column.to_numpy() for name, column in data.items()}):
        assert res.predict(dose=given["treat"]).equals(res.predict(dose=kept["treat"]))
        assert res.recommend(cost=given["x2"]).equals(res.recommend(cost=kept["x2"]))
        assert_allclose(res.subgroups(given["x2"])["se"], res.subgroups("x2")["se"])
    with pytest.raises(ValueError, match="dose must be numbers"):
        res.predict(dose="treat")


@pytest.mark.slow
def test_a_kept_gap_in_text_may_arrive_as_a_number():
    data = ARMS.assign(g=np.resize(["u", "u", "v", None], 600))
    res = itr.fit("y ~ x1 + g | treat", data, missing="keep")
    assert res.predict({"x1": 0, "g": np.nan}).equals(res.predict({"x1": 0, "g": None}))


@pytest.mark.filterwarnings("ignore::itrstats.DataWarning")
def test_limits_of_a_risk_difference_are_possible():
    res = itr.single_index("I(y > y.median()) ~ x1 + x2 | treat", ARMS.head(60))
    for table in (res.predict_interval(), res.band().frame):
        ends = table.query("-1 <= estimate <= 1")[["lower", "upper"]]
        assert ends.abs().max(axis=None) == 1
