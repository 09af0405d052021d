import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import itrstats as itr

FORMULA = "y ~ x1 + x2 | a"


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(5), 1500
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x1", "x2"])
    data["a"] = rng.binomial(1, 1 / (1 + np.exp(-0.7 * data.x1)))
    data["years"] = rng.gamma(2, np.exp(0.4 * data.x1 + 0.5 * data.a) / 2)
    return data.assign(y=rng.poisson(data.years * np.exp(0.5 + 0.4 * data.x1 - 0.4 * data.a)))


@pytest.fixture(scope="module")
def res(data):
    return itr.single_index(FORMULA, data, exposure="years", goal="minimize")


def test_rates_agree_with_poisson_regression(data, res):
    model = smf.poisson("y ~ x1 + a", data, exposure=data.years).fit(disp=0)
    ratio, means = res.ate("ratio").iloc[0], res.arm_means()
    assert ratio.estimate == pytest.approx(np.exp(model.params.a), abs=ratio.se)
    for arm in (0, 1):
        # The treatment lengthens everyone's follow-up by the same factor.
        rate = np.average(model.predict(data.assign(a=arm)), weights=np.exp(0.4 * data.x1))
        assert means.estimate[arm] == pytest.approx(rate, abs=means.se[arm])
    assert f"{data.y.sum()} events" in str(res.summary())


def test_the_unit_of_time_only_scales_the_effect(data, res):
    monthly = itr.single_index(FORMULA, data, exposure=12 * data.years)
    assert 12 * monthly.ate().estimate.item() == pytest.approx(res.ate().estimate.item(), rel=1e-4)


def test_an_event_in_a_moment_of_follow_up_does_not_swamp_the_rate(data, res):
    brief = data.copy()
    brief.loc[0, ["y", "years"]] = 1, 1e-4
    row = itr.single_index(FORMULA, brief, exposure="years").ate().iloc[0]
    assert row.estimate == pytest.approx(res.ate().estimate.item(), abs=row.se / 2)
    assert row.se == pytest.approx(res.ate().se.item(), rel=0.1)


def test_a_saved_rule_judges_new_rows_by_their_rates(data, res, tmp_path):
    res.save(tmp_path / "rule.itr")
    loaded = itr.load(tmp_path / "rule.itr")
    pd.testing.assert_frame_equal(loaded.ate("ratio"), res.ate("ratio"))
    halved = loaded.value(data.assign(years=2 * data.years)).estimate["all 0"]
    assert halved == pytest.approx(res.arm_means().estimate[0] / 2, rel=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(years=np.log(d.years)), "not its logarithm"),
        (lambda d: d.assign(years=d.years.round()), "exposure of 0"),
        (lambda d: d.assign(y=d.y - 2.5), "is for a count"),
    ],
)
def test_impossible_counts_and_times_are_refused(data, change, message):
    with pytest.raises(itr.DataError, match=message):
        itr.fit(FORMULA, change(data), exposure="years")
