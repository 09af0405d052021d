"""The analysis without covariates, against the textbook's."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.duration.survfunc import SurvfuncRight

import itrstats as itr
from itrstats.answers.averages.unadjusted import unadjusted


@pytest.fixture(scope="module")
def trial():
    rng, n = np.random.default_rng(0), 400
    df = pd.DataFrame({"x": rng.normal(size=n), "a": 1 * (rng.random(n) < 0.4)})
    df["y"] = df.x + df.a * (1 + rng.normal(size=n))
    df["event"], df["gappy"] = 1 * (df.y > 0.5), df.y.where(rng.random(n) < 0.8)
    time, end = rng.exponential(np.exp(df.x / 2 + df.a / 2)), rng.uniform(0, 4, n)
    return df.assign(time=np.minimum(time, end), dead=1 * (time < end))


@pytest.mark.parametrize("options", [{}, {"propensity": 0.4}])
@pytest.mark.parametrize("outcome", ["y", "event", "gappy"])
def test_it_is_the_difference_of_means(trial, outcome, options):
    rows = trial if options else trial.dropna(subset=outcome)
    found = itr.fit(f"{outcome} ~ 1 | a", rows, **options).ate().iloc[0]
    plain = smf.ols(f"{outcome} ~ a", trial).fit(cov_type="HC2")
    assert found["estimate"] == pytest.approx(plain.params["a"])
    assert found["se"] == pytest.approx(plain.bse["a"], rel=0.02)


def test_survival_is_kaplan_meiers(trial):
    res = itr.fit("Surv(time, dead) ~ 1 | a", trial, horizon=1.5, estimand="survival")
    for arm, rows in trial.groupby("a"):
        curve = SurvfuncRight(rows.time, rows.dead)
        at = np.searchsorted(curve.surv_times, 1.5) - 1
        found = res.arm_means().loc[arm]
        assert found["estimate"] == pytest.approx(curve.surv_prob[at], abs=0.003)
        assert found["se"] == pytest.approx(curve.surv_prob_se[at], rel=0.05)


def test_an_adjusted_fit_and_its_file_know_the_unadjusted_estimate(trial, tmp_path):
    res = itr.single_index("event ~ x | a", trial, propensity=0.4)
    plain = smf.logit("event ~ a", trial).fit(disp=0)
    res.save(tmp_path / "rule.itr")
    for one in (res, itr.load(tmp_path / "rule.itr")):
        found = unadjusted(one._analysis, "odds_ratio")["estimate"].item()
        assert np.log(found) == pytest.approx(plain.params["a"])


def test_a_method_by_name_needs_a_covariate(trial):
    with pytest.raises(itr.DataError, match="needs a covariate"):
        itr.single_index("y ~ 1 | a", trial)


def test_its_summary_and_report_claim_nothing_about_variation(trial, tmp_path):
    res = itr.fit("y ~ 1 | a", trial, propensity=0.4)
    assert "was not examined" in res.summary().as_text()
    res.report(tmp_path / "page.html", subgroups=["x > 0"])
    page = (tmp_path / "page.html").read_text()
    assert "Prespecified subgroups" in page and "not available" not in page
    with pytest.raises(itr.DataError, match="no covariates"):
        res.test_heterogeneity()
