"""Without overlap, the default predicts by models of the outcome."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

import itrstats as itr
from itrstats.learners.boosting.model import Loss
from itrstats.learners.evidence import FREE, fold_coefficients

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NEW = pd.DataFrame({"x": [-1.0, 0.0, 1.0]})


def cutoff(n=1500, seed=0):
    """The score decides the treatment."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"score": rng.uniform(-1, 1, n), "x": rng.normal(size=n)})
    df["a"] = 1 * (df.score > 0)
    df["y"] = 2 * df.score + df.a * (1 + 0.5 * df.x) + 0.3 * rng.normal(size=n)
    return df, rng


@pytest.fixture(scope="module")
def res():
    return itr.fit("y ~ x | a", cutoff()[0], adjust="score")


def test_a_linear_outcome_is_followed(res):
    assert res.predict(NEW).tolist() == pytest.approx([0.5, 1, 1.5], abs=0.15)


def test_the_members_and_the_summary_say_what_predicts(res):
    assert res.members["single_index"] == 0 and res.members["parallel"] < 0.1
    assert res.members.sum() == pytest.approx(1)
    assert "differences between models of the outcome" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("data", [False, True])
def test_it_is_saved(res, data):
    res.save(file := io.BytesIO(), data=data)
    file.seek(0)
    loaded = itr.load(file)
    pd.testing.assert_series_equal(loaded.predict(NEW), res.predict(NEW))
    pd.testing.assert_series_equal(loaded.members, res.members)


def test_the_ensemble_agrees_in_other_units_and_with_the_other_reference(res):
    df = cutoff()[0].assign(y=lambda d: 1000 * d.y, score=lambda d: -7 * d.score)
    other = itr.ensemble("y ~ x | a", df, adjust="score", reference=1)
    assert (other.predict(NEW) / -1000).tolist() == pytest.approx(res.predict(NEW), abs=0.01)


def test_a_modifier_under_adjust_is_averaged_given_the_covariates():
    df, rng = cutoff()
    df["z"] = df.x + rng.normal(size=len(df))
    df["y"] += df.a * df.z
    found = itr.fit("y ~ x | a", df, adjust="score + z").predict(NEW)
    assert found.tolist() == pytest.approx([-0.5, 1, 2.5], abs=0.25)


def test_a_binary_outcome_is_modelled_on_the_log_odds():
    df, rng = cutoff(4000)
    df["y"] = 1 * (rng.random(len(df)) < expit(-2 + 1.5 * df.x + df.a))
    res = itr.fit("y ~ x | a", df, adjust="score")
    truth = expit(-1 + 1.5 * NEW.x) - expit(-2 + 1.5 * NEW.x)
    assert res.predict(NEW).tolist() == pytest.approx(truth, abs=0.07)
    assert res.members.filter(like="logit").sum() == pytest.approx(1)


def test_a_skewed_outcome_is_modelled_on_its_logarithm():
    df, rng = cutoff(3000)
    df["y"] = np.exp(df.score + 0.7 * df.x + 0.5 * df.a) * rng.gamma(20, 1 / 20, len(df))
    res = itr.fit("y ~ x | a", df, adjust="score")
    truth = np.sinh(1) * np.expm1(0.5) * np.exp(0.7 * NEW.x)
    assert res.predict(NEW).tolist() == pytest.approx(truth, rel=0.2)
    assert res.members.filter(like="log").sum() > 0.8


def test_three_arms():
    df, rng = cutoff()
    df["a"] = np.digitize(df.score, [-0.3, 0.3])
    df["y"] = df.score + (df.a == 1) * df.x + 2 * (df.a == 2) + 0.2 * rng.normal(size=len(df))
    found = itr.fit("y ~ x | a", df, adjust="score").predict(NEW)
    assert found.to_numpy() == pytest.approx(np.array([[-1, 2], [0, 2], [1, 2]]), abs=0.2)


def test_a_dose_that_a_protocol_sets():
    df, rng = cutoff()
    df["a"] = np.floor(6 * (df.score + 1))
    df["y"] = df.x + df.a * (0.2 + 0.1 * df.x) + 0.2 * rng.normal(size=len(df))
    res = itr.fit("y ~ x | Dose(a, degree=1)", df, adjust="score", reference=0)
    assert not res.diagnostics().has_overlap
    slopes = smf.ols("y ~ score + a * x", df).fit().params
    plain = 10 * (slopes["a"] + slopes["a:x"] * NEW.x)
    assert res.predict(NEW, dose=10).tolist() == pytest.approx(plain, abs=0.1)


@pytest.mark.parametrize(
    ("link", "family"),
    [
        (Loss.SQUARED, sm.families.Gaussian),
        (Loss.LOGISTIC, sm.families.Binomial),
        (Loss.POISSON, sm.families.Poisson),
    ],
)
def test_strong_terms_match_the_likelihoods_and_an_idle_block_vanishes(link, family):
    rng = np.random.default_rng(2)
    terms, folds = sm.add_constant(rng.normal(size=(3000, 12))), np.arange(3000) % 5
    y = 1.0 * (rng.random(3000) < expit(terms[:, :3] @ [-1, 1, -0.7]))
    blocks = np.repeat([FREE, 1, 2], [1, 2, 10])
    found = fold_coefficients(terms, blocks, y, np.ones(3000), folds, link)[:, 0]
    plain = sm.GLM(y[folds > 0], terms[folds > 0, :3], family()).fit().params
    assert found[:3] == pytest.approx(plain, rel=0.03)
    assert np.abs(found[3:]).max() < 0.002


def test_an_arm_that_never_met_a_site_is_not_modelled_alone():
    df, rng = cutoff()
    df["site"] = rng.choice(list("pqr"), len(df))
    df["a"] *= df.site != "p"
    df["y"] = 3 * (df.site == "p") + df.a * (1 + df.x) + 0.3 * rng.normal(size=len(df))
    res = itr.fit("y ~ x | a", df, adjust="score + site")
    assert res.members.filter(like="separate").empty
    assert res.predict(NEW).tolist() == pytest.approx([0, 1, 2], abs=0.2)
