"""cste where the paper's model of the baseline is wrong, and beyond one plain trial."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import itrstats as itr


def draw(seed, n, outcome, treatment=lambda d: 0):
    """From the log odds of the outcome and of the treatment."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x1", "x2", "x3", "x4"])
    data["a"] = (rng.logistic(size=n) < treatment(data)).astype(int)
    return data.assign(y=(rng.logistic(size=n) < outcome(data)).astype(int))


def curved(d):
    return d.x3 + (d.x1**2 - 1) / 2


@pytest.mark.parametrize("seed", range(2))
def test_a_baseline_beyond_one_index_is_no_modifier(seed):
    res = itr.cste("y ~ . | a", draw(seed, 2000, curved))
    assert res.modifiers == [] and res.predict().abs().max() < 0.05


def test_a_modifier_beside_such_a_baseline_keeps_its_size():
    data = draw(0, 3000, lambda d: curved(d) + d.a * (0.5 + d.x2))
    res = itr.cste("y ~ . | a", data)
    assert np.polyfit(data.x2, res.predict(scale="log_odds"), 1) == pytest.approx([1, 0.5], abs=0.2)
    truth = expit(curved(data) + 0.5 + data.x2) - expit(curved(data))
    assert np.mean((res.predict() - truth) ** 2) < 0.004


@pytest.mark.parametrize("given", [{}, {"propensity": "~ x1:x2"}, {"baseline": "~ x1:x2 + x3"}])
def test_confounding_beyond_one_index_is_removed(given):
    data = draw(0, 2000, lambda d: 1.5 * d.x1 * d.x2 + d.x3, lambda d: d.x1 * d.x2)
    assert data.groupby("a").y.mean().diff().iloc[1] > 0.12
    assert abs(itr.cste("y ~ . | a", data, **given).predict().mean()) < 0.05


def test_one_binary_modifier_needs_only_the_usual_evidence():
    cells = [(0, 0, 80), (0, 1, 80), (1, 0, 110), (1, 1, 140)]
    data = pd.DataFrame(
        [(x, a, int(row < events)) for x, a, events in cells for row in range(200)],
        columns=["x", "a", "y"],
    )
    assert 0.015 < smf.logit("y ~ x * a", data).fit(disp=0).pvalues["x:a"] < 0.04
    res = itr.cste("y ~ x | a", data)
    assert_allclose(res.predict(pd.DataFrame({"x": [0, 1]})), [0, 0.15], atol=0.005)
    assert res.test_heterogeneity().pvalue < 0.1


def test_a_modifier_among_lightly_weighted_rows_is_kept():
    data = draw(0, 2000, lambda d: d.a * 3 * (d.x1 > 0.5) - 1).assign(x1=lambda d: d.x1 > 0.5)
    weights = np.where(~data.x1 & (data.x4 > 1.5), 40, 1)
    assert "x1" in itr.cste("y ~ x1 + x2 + x3 | a", data, weights=weights).modifiers


@pytest.fixture(scope="module")
def trial():
    data = draw(0, 2000, lambda d: d.x3 / 2 + d.a * (d.x1 + d.x2))
    return data, itr.cste("y ~ . | a", data, bandwidth=1.0)


def test_the_papers_interval_is_that_of_remark_1(trial):
    data, res = trial
    index = res.index() / res.index().std()
    centre = data.loc[[(index - index.mean()).abs().idxmin()]]
    found = res.predict_interval(centre, method="paper", scale="log_odds").iloc[0]
    risk = expit(data.x3 / 2 + data.x1 + data.x2)
    kernel = 15 / 16 * np.maximum(1 - (index - index.mean()) ** 2, 0) ** 2 * data.a
    information = risk * (1 - risk)
    se = np.sqrt(kernel**2 @ information) / (kernel @ information)
    assert found["upper"] - found["estimate"] == pytest.approx(1.96 * se, rel=0.1)
    risk = expit(centre.x3.item() / 2 + found["estimate"])
    difference = res.predict_interval(centre, method="paper")["se"].item()
    assert difference == pytest.approx(risk * (1 - risk) * se, rel=0.15)
    with pytest.raises(ValueError, match="Omit reps"):
        res.predict_interval(method="paper", reps=50)


def test_one_covariate_moves_with_the_others_at_their_means(trial):
    data, res = trial
    figure = res.plot("covariate", by=["x1", "x2"], others="mean", scale="log_odds")
    (line,) = (one for one in figure.axes[1].lines if one.get_gid() == "predicted")
    people = pd.DataFrame({**data.mean(), "x2": line.get_xdata()})
    assert_allclose(line.get_ydata(), res.predict(people, scale="log_odds"), atol=1e-8)
    with pytest.raises(ValueError, match="covariates of the formula"):
        res.plot("covariate", by="y", others="mean")


@pytest.mark.filterwarnings("ignore:The covariates all but decide")
@pytest.mark.parametrize("level", [0, 1.5])
@pytest.mark.slow
def test_two_stages(level):
    """At the higher level many of the first stage's outcomes exceed 1."""
    rng = np.random.default_rng(0)
    data = draw(1, 2000, curved).assign(b=rng.integers(2, size=2000))
    odds = level + data.a * data.x1 + data.b * 1.5 * data.x2
    data["y"] = (rng.logistic(size=2000) < odds).astype(int)
    res = itr.cste(["y ~ x1 + x3 | a", "y ~ x1 + x2 + x3 + a | b"], data, goal="maximize")
    later = level + np.maximum(1.5 * data.x2.to_numpy()[:500], 0)
    truth = (expit(data.x1.to_numpy()[:, None] + later) - expit(later)).mean(axis=1)
    assert "x1" in res.stages[0].modifiers and "x2" in res.stages[1].modifiers
    assert np.mean((res.stages[0].predict() - truth) ** 2) < 0.4 * np.mean(truth**2)


@pytest.mark.parametrize("seed", [111, 134, 7009])
def test_correlated_modifiers_among_hundreds_keep_their_equal_shares(seed):
    """In these draws the penalty's own solution leaves out one or two of the three."""
    study = itr.simulate.guo_zhou_ma(1, p=500, seed=seed)
    res = itr.cste(study.formula, study.data)
    shares = res.params / np.linalg.norm(res.params)
    assert_allclose(shares[["x1", "x2", "x3"]].abs(), 3**-0.5, atol=0.2)
    new = itr.simulate.guo_zhou_ma(1, p=500).data
    u = (new.x1 + new.x2 + new.x3) / 3**0.5
    assert np.mean((res.predict(new, scale="log_odds") - u * (1 - u))[abs(u) < 1.7] ** 2) < 0.3


def test_the_selected_terms_get_their_maximum_likelihood_estimates():
    data = draw(2, 4000, lambda d: d.x1 - d.x2 + d.x3 + d.a * (d.x1 + d.x2 / 2))
    res = itr.cste("y ~ x1 + x2 + x3 | a", data, link="linear")
    logit = smf.logit("y ~ x3 + (x1 + x2) * a", data).fit(disp=0)
    expected = logit.params[["a", "x1:a", "x2:a"]].to_numpy() @ [np.ones(4000), data.x1, data.x2]
    assert res.modifiers == ["x1", "x2"]
    assert_allclose(res.predict(scale="log_odds"), expected, atol=0.005)
