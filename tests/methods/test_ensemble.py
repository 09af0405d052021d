import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.linear_model import LinearRegression

import itrstats as itr
from benchmarks.designs import design
from itrstats.learners.base import Training
from itrstats.learners.boosting.model import fold_trees
from itrstats.models.blend import blend_weights


def error(res, study):
    return np.sqrt(np.mean((res.predict() - study.effect()) ** 2))


@pytest.mark.parametrize("caution", [0.0, 0.3])
def test_weights_equal_a_general_optimizers(caution):
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(200, 5))
    response, weights = (
        columns @ [0.6, 0.4, 0, 0, -0.3] + rng.normal(size=200),
        rng.uniform(1, 2, 200),
    )

    def loss(shares):
        own = weights @ (columns - response[:, None]) ** 2
        return (
            (1 - caution) * weights @ (columns @ shares - response) ** 2 + caution * own @ shares
        ) / 200

    total = {"type": "eq", "fun": lambda shares: shares.sum() - 1}
    best = minimize(loss, np.full(5, 0.2), bounds=[(0, 1)] * 5, constraints=total, tol=1e-12).x
    assert_allclose(blend_weights(columns, response, weights, caution), best, atol=0.011)


def test_boosting_finds_a_box_and_leaves_noise_alone():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2000, 4)), rng.normal(size=2000)
    box = 2.0 * ((x[:, 0] > 0) & (x[:, 1] > 0))
    rows = Training(x, np.ones(2000), np.arange(2000) % 5, 0)
    fits = np.mean([[m.predict(x) for m in fold_trees(rows, y)] for y in (box + noise, noise)], 1).T
    assert np.std(fits[:, 0] - box) < 0.3
    assert fits[:, 1].std() < 0.1


@pytest.mark.slow
def test_beats_one_index_on_a_box():
    study = design("box", 600, 0, size=1.5, p=5)
    res = itr.ensemble(study.formula, study.data)
    assert error(res, study) < 0.7 * error(itr.single_index(study.formula, study.data), study)
    assert res.members.sum() == pytest.approx(1) and (res.members >= 0).all()
    assert (
        res.members[["bart", "effect_bart", "boosting"]].sum() > 0.5 and "cste" not in res.members
    )


@pytest.mark.slow
def test_inference_refits_the_blend_and_workers_change_nothing():
    study = design("linear", 400, 0, confounded=True, p=5)
    options = {"members": ["constant", "linear", "arm_indices"], "adjust": "x5"}
    res = itr.ensemble("y ~ x1 + x2 + x3 + x4 | treat", study.data, **options)
    assert error(res, study) < 0.45 and res.test_heterogeneity().pvalue < 0.01
    assert len({model.effects(np.ones((1, 4))).item() for model in res._analysis.cross.models}) == 5
    assert {"benefit", "harm"} <= set(res.band().regions["verdict"])
    assert res.params["x1"] == pytest.approx(2 / 3, abs=3 * res.bse["x1"])
    again = itr.ensemble("y ~ x1 + x2 + x3 + x4 | treat", study.data[::-1], n_jobs=2, **options)
    assert_allclose(again.predict().sort_index(), res.predict(), atol=1e-8)


@pytest.mark.slow
def test_a_dose_takes_the_members_that_suit_it():
    study = itr.simulate.ghosh(6, 300, seed=0)
    res = itr.ensemble(study.formula, study.data)
    assert res.predict(dose=0.9).corr(study.effect(treatment=0.9)) > 0.9
    with pytest.raises(itr.DataError, match="this is a dose"):
        itr.ensemble(study.formula, study.data, members=["bart"])


def test_compare_ranks_methods_and_says_what_it_skipped():
    study = itr.simulate.ghosh(2, 500, seed=0)
    table = itr.compare(
        study.formula, study.data, ["single_index", "cste", "mrkee", LinearRegression()]
    )
    assert isinstance(table, pd.DataFrame) and table.index[0] == "single_index"
    assert set(table.index) == {"single_index", "constant", "LinearRegression"}
    assert table.loc["constant", "difference"] == pytest.approx(study.effect().var(), rel=0.25)
    assert table.loc["single_index", "calibration"] == pytest.approx(1, abs=0.15)
    assert table.loc["single_index", "value"] == pytest.approx(0.393, abs=0.07)
    assert np.isnan(table.loc["constant", "calibration"])
    assert "binary" in table.skipped["cste"] and "mrkee was skipped" in repr(table)
    assert [label.get_text() for label in table.plot().get_yticklabels()] == list(table.index)
    with pytest.raises(TypeError, match="no option 'anchor'"):
        itr.compare(study.formula, study.data, anchor="x1")


@pytest.mark.parametrize(
    ("make", "method"),
    [
        (lambda: itr.simulate.ghosh(3, 100), "single_index"),
        (lambda: itr.simulate.ghosh(3, 400, p=35), "single_index"),
        (lambda: itr.simulate.ghosh(3, 100, p=35), "spas"),
        (lambda: itr.simulate.guo_zhou_ma(1, 200, p=35), "cste"),
    ],
)
@pytest.mark.slow
def test_auto_follows_the_shape(make, method):
    study = make()
    assert itr.fit(study.formula, study.data).method == method


@pytest.mark.slow
def test_auto_for_stages():
    data = itr.simulate.sun_trees(7, 150, p=10).data
    formulas = ["y ~ x1 + x2 | a1", "y ~ x1 + a1 | a2"]
    assert itr.fit(formulas, data).method == "strl"
    assert itr.fit(formulas, data.assign(a2=data.x9)).method == "spas"
