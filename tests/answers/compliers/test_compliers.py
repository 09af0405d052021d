from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.sandbox.regression.gmm import IV2SLS

import itrstats as itr
from itrstats.scores.estimates import Estimates
from itrstats.scores.offer import anderson_rubin

FORMULA = "y ~ x1 + x2 + x3 | took"


@pytest.fixture(scope="module")
def data():
    return pd.read_csv(Path(__file__).parent / "r" / "instrument.csv")


@pytest.fixture(scope="module")
def res(data):
    return itr.fit(FORMULA, data, instrument="offer")


def test_the_average_agrees_with_two_stage_least_squares_and_grf(data, res):
    x = data[["x1", "x2", "x3"]].assign(one=1.0)
    classical = IV2SLS(data.y, x.assign(took=data.took), x.assign(offer=data.offer)).fit()
    row = res.ate().iloc[0]
    assert row.estimate == pytest.approx(classical.params.took, abs=row.se / 2)
    assert row.se == pytest.approx(classical.bse.took, rel=0.15)
    assert row.estimate == pytest.approx(data.grf_score.mean(), abs=row.se)
    assert itr.single_index(FORMULA, data).ate().lower.item() > 1 > row.lower


def test_predictions_follow_grf_and_are_nearer_the_truth(data, res):
    assert np.corrcoef(res.predict(), data.grf)[0, 1] > 0.9
    assert ((res.predict() - 1 - data.x1) ** 2).mean() < ((data.grf - 1 - data.x1) ** 2).mean()


def test_means_and_values_are_the_compliers(res):
    means, value = res.arm_means(), res.value()
    assert means.estimate.diff().iloc[1] == pytest.approx(res.ate().estimate.item())
    assert value.estimate[["all 0", "all 1"]].to_numpy() == pytest.approx(means.estimate)
    assert abs(means.estimate[0]) < 2.5 * means.se[0]
    assert res.band().classify(pd.DataFrame({"x1": [1.0], "x2": 0, "x3": 0})).item() == "benefit"


@pytest.mark.slow
def test_which_level_is_the_offer_does_not_matter(data, res):
    labels = data.offer.map({1: "letter", 0: "none"})
    other = itr.fit(FORMULA, data, instrument=labels)
    assert other.ate().estimate.item() == pytest.approx(res.ate().estimate.item(), abs=0.05)
    assert "= letter and not with" in " ".join(str(other.summary()).split())


def test_the_summary_gives_the_offer_and_the_assumptions(res):
    said = " ".join(str(res.summary()).split())
    for words in ("among compliers", "intention to treat", "exclusion restriction", "monotonicity"):
        assert words in said


@pytest.mark.parametrize("rows", [False, True])
def test_a_saved_rule_answers_the_same(data, res, tmp_path, rows):
    res.save(tmp_path / "rule.itr", data=rows)
    loaded = itr.load(tmp_path / "rule.itr")
    pd.testing.assert_frame_equal(loaded.ate(level=0.9), res.ate(level=0.9))
    pd.testing.assert_series_equal(loaded.predict(data), res.predict(data))
    assert str(loaded.summary()) == str(res.summary())


@pytest.mark.slow
def test_new_rows_and_the_bootstrap_use_the_instrument(data):
    res = itr.single_index(FORMULA, data[:600], instrument="offer")
    gain = res.value(data[600:]).loc["all 1"]
    assert abs(gain.estimate - 1) < 3 * gain.se
    assert (res.bootstrap(4).draws.std() < 3 * res.bse.max()).all()


def test_weights_and_clusters(data, res):
    weights = np.where(data.x1 > 0, 9.0, 1.0)
    fit = itr.single_index(
        FORMULA, data, instrument="offer", weights=weights, cluster=data.index // 3
    )
    row = fit.ate().iloc[0]
    assert abs(row.estimate - np.average(1 + data.x1, weights=weights)) < 2 * row.se
    assert row.lower > res.ate().estimate.item()


def test_a_weak_instrument_warns_and_has_an_unbounded_interval(data):
    noise = np.random.default_rng(3).integers(2, size=400)
    with pytest.warns(UserWarning, match="instrument is weak"):
        res = itr.single_index(FORMULA, data[:400], instrument=noise)
    assert res.ate()[["lower", "upper"]].to_numpy().tolist() == [[-np.inf, np.inf]]
    assert "unbounded" in str(res.summary())


def test_the_limits_invert_the_test_of_the_offer():
    means = Estimates(
        np.array([0.3, 0.2, 0]), np.array([[4, 1, 0], [1, 3, 0], [0, 0, 1]]) / 1e3, 50
    )

    def excess(effect):
        along = np.array([1, -effect, 0])
        se = np.sqrt(along @ means.covariance @ along)
        return abs(along @ means.values) / se - stats.t.ppf(0.95, 50)

    roots = optimize.brentq(excess, -9, 1.5), optimize.brentq(excess, 1.5, 99)
    assert anderson_rubin(means, 0.9) == pytest.approx(roots)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1 | x2", {}, "is a dose"),
        ("y ~ x1 | C(took + offer)", {"instrument": "other"}, "has 3 arms"),
        ("y ~ x1 | took", {"instrument": "x2"}, "two values"),
        ("y ~ x1 + offer | took", {}, "cannot be a covariate"),
        ("y ~ x1 | offer", {}, "also in the outcome or the treatment"),
        (["y ~ x1 | other", "y ~ x1 + x2 | took"], {}, "stages"),
        ("y ~ x1 | took", {"method": "mrkee"}, "instrument"),
    ],
)
def test_what_cannot_work_is_refused_by_name(data, formula, options, message):
    with pytest.raises(ValueError, match=message):
        itr.fit(formula, data.assign(other=data.index % 2), **{"instrument": "offer", **options})


def test_another_population_is_refused(res):
    with pytest.raises(itr.DataError, match="target= cannot"):
        res.ate(target="treated")
