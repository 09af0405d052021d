"""Several trials: within and between them, left out in turn, and with different arms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import itrstats as itr
from itrstats.answers.trials.between import equality_pvalue, in_a_new_block, random_effects
from itrstats.errors import DataError
from itrstats.scores.estimates import Estimates

QUICK = {"method": "ensemble", "members": ["linear"]}


def trials(seed=1, slope=0.0, count=8, size=150):
    """Older trials have larger effects. Within a trial, age changes the effect by ``slope``."""
    rng, study = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    centre, n = np.linspace(50, 70, count)[study], count * size
    df = pd.DataFrame({"study": study, "age": centre + rng.normal(0, 6, n)})
    df["a"], df["z"], df["abroad"] = rng.integers(2, size=n), rng.normal(size=n), study % 4 // 2
    effect = 0.12 * (centre - 60) + slope * (df.age - centre)
    return df.assign(y=rng.normal(size=count)[study] + df.a * effect + rng.normal(size=n))


@pytest.fixture(scope="module")
def ecological():
    return itr.fit("y ~ age + z + abroad | a", trials(), strata="study", **QUICK)


def test_an_ecological_association_is_no_modifier(ecological):
    assert ecological.interactions()["pvalue"].min() > 0.05
    assert ecological.test_heterogeneity().pvalue > 0.05
    tests = (
        ecological.subgroups(["age", "abroad", "study"])["interaction"].groupby("variable").max()
    )
    assert tests["age"] > 0.05 and tests["abroad"] > 0.05 and tests["study"] < 1e-6
    said = " ".join(str(ecological.summary()).split())
    assert "differs between the 8 strata (study)" in said and "In a new one" in said
    assert "not shown to vary within them" in said


def test_a_projection_has_the_slope_within_trials():
    df = trials(2, slope=-0.06)
    res = itr.fit("y ~ age + abroad | a", df, strata="study", **QUICK)
    table, direct = res.projection(), smf.ols("y ~ C(study) * a + age * a", df).fit()
    assert table.loc["age", "estimate"] == pytest.approx(direct.params["age:a"], abs=0.006)
    assert table.loc["age", "se"] == pytest.approx(direct.bse["age:a"], rel=0.2)
    assert res.interactions().loc["age", "pvalue"] < 1e-4
    # A trial's own trait has the error of eight effects, and not that of all their people.
    own = res.subgroups("study").assign(abroad=np.arange(8) % 4 // 2)
    between = smf.ols("estimate ~ abroad", own).fit(cov_type="HC3").bse["abroad"]
    assert table.loc["abroad", "se"] == pytest.approx(between, rel=0.15)


@pytest.mark.parametrize(("strata", "size"), [("block", 2), ("block", 20), (["sex", "site"], 2)])
def test_a_trait_of_the_blocks_is_still_found(strata, size):
    rng, row = np.random.default_rng(3), np.arange(600)
    df = pd.DataFrame({"block": row // size, "a": row % 2, "site": row // 200})
    df["sex"], df["x"] = df.block % 2, rng.normal(size=600)
    df["y"] = 1.2 * df.a * df.sex + rng.normal(size=600)
    res = itr.fit("y ~ x + sex | a", df, strata=strata, **QUICK)
    assert res.interactions().loc["sex", "adjusted"] < 0.005


def test_the_second_stage_is_metafors():
    """The numbers are printed by r/two_stage.R."""
    values, se = np.array([0.1, 0.5, -0.3, 0.9, 0.4, 0.2]), np.array([1, 2, 1.5, 3, 1, 2.5]) / 10
    effects = Estimates(values, np.diag(se**2), np.full(6, 1e9))
    assert random_effects(effects) == pytest.approx((0.327809, 0.260857, 0.153480), rel=1e-3)
    assert equality_pvalue(effects) == pytest.approx(0.000239925, rel=1e-3)


def test_both_stages_agree_with_metafor(ecological):
    """Its first stage is a regression in each trial: see r/two_stage.R."""
    row = in_a_new_block(ecological._analysis, 0.95).iloc[0]
    assert list(row[["sd", "mean", "lower", "upper"]]) == pytest.approx(
        [0.80622, -0.08613, -2.18362, 2.01137], abs=0.05
    )


def test_each_trial_is_judged_by_a_fit_to_the_others():
    """One trial reverses the others' modifier, which only a fit that saw it could know."""
    df = trials(4, count=4)
    df["y"] += df.a * df.z * np.where(df.study == 3, -4, 6)
    res = itr.fit("y ~ z | a", df, strata="study", **QUICK)
    checked = res.validate(by="study")
    groups = checked.groups
    assert list(groups.index) == [0, 1, 2, 3] and list(groups["n"]) == [150] * 4
    assert groups["gain_upper"][3] < 0 < groups["gain_lower"][:3].min()
    assert groups["gain"].mean() == pytest.approx(checked.value.loc["gain", "estimate"])
    raised = df.assign(y=df.y + 20 * df.a * (df.study == 0))
    again = itr.fit("y ~ z | a", raised, strata="study", **QUICK).validate(by="study").groups
    moved = (again["predicted"] - groups["predicted"]).abs()
    assert moved[0] < 0.3 and moved[1:].min() > 3
    assert "clearly gains in 3 and clearly loses in 1" in " ".join(str(checked).split())
    with pytest.raises(DataError, match="600 group"):
        res.validate(by="age")

    new = trials(5, count=3)
    frozen = res.validate(new, by="study").groups["predicted"]
    assert np.allclose(frozen, np.ravel(res.predict(new).groupby(new.study).mean()))


def network():
    """The trials differ in their baselines, and in every arm's effect."""
    rng, arms = np.random.default_rng(6), {"one": "PAB", "two": "PAB", "three": "PA", "four": "AC"}
    parts = [
        pd.DataFrame({"trial": name, "t": rng.choice(list(own), 200)}) for name, own in arms.items()
    ]
    df = pd.concat(parts, ignore_index=True).assign(x=rng.normal(size=800))
    shift = df.trial.map({"one": 0, "two": 1, "three": 3, "four": -4})
    effect = df.t.map({"P": 0, "A": 1, "B": 2, "C": 9}) + shift * (df.t != "P")
    return df.assign(y=3 * shift + effect + df.x + 0.5 * rng.normal(size=800))


def test_each_contrast_comes_from_the_trials_that_hold_it(tmp_path):
    df = network()
    res = itr.fit("y ~ x | t", df, strata="trial", reference="P", **QUICK)
    table = res.ate()
    assert list(table["strata"]) == [("one", "three", "two"), ("one", "two"), ()]
    assert table.loc["C - P", ["estimate", "se"]].isna().all()
    for arm, truth in {"A": [1, 4, 2], "B": [2, 3]}.items():
        row = table.loc[f"{arm} - P"]
        own = [df[(df.trial == name) & df.t.isin(["P", arm])] for name in row["strata"]]
        direct = [smf.ols("y ~ x + I(1 * (t != 'P'))", one).fit().params.iloc[-1] for one in own]
        sizes = list(map(len, own))
        assert row["n"] == sum(sizes)
        assert row["estimate"] == pytest.approx(np.average(direct, weights=sizes), abs=0.05)
        assert abs(row["estimate"] - np.average(truth, weights=sizes)) < 3 * row["se"]
    assert res.subgroups("trial").loc["three", "estimate"] == pytest.approx(4, abs=0.3)
    assert "all C" not in res.value().index and "C" not in set(res.recommend(df))
    said = " ".join(str(res.summary()).split())
    assert "C - P is not estimated" in said and "never recommends C" in said
    res.save(tmp_path / "rule.itr")
    pd.testing.assert_frame_equal(itr.load(tmp_path / "rule.itr").ate(), table)
    assert np.allclose(itr.pool([res, res]).ate()["estimate"], table["estimate"], equal_nan=True)


@pytest.mark.parametrize("slope", [0.0, -0.06])
def test_partitions_are_judged_within_trials(slope):
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    df = trials(2, slope, size=300)
    with dask.config.set({"itrstats.rows": 1000, "scheduler": "synchronous"}):
        res = itr.fit("y ~ abroad + age | a", dd.from_pandas(df, 3), strata="study", **QUICK)
        tests, table = res.interactions()["pvalue"], res.projection("age")
        assert (res.test_heterogeneity().pvalue < 0.05) == bool(slope)
        said = " ".join(str(res.summary()).split())
    assert (tests["age"] < 0.05) == bool(slope) and tests["abroad"] > 0.05
    direct = smf.ols("y ~ C(study) * a + age * a", df).fit()
    assert table.loc["age", "estimate"] == pytest.approx(direct.params["age:a"], abs=0.006)
    assert "pool the strata" in said


def test_a_band_over_differing_trials_is_said_to_pool_them():
    res = itr.fit("y ~ age | a", trials(2, slope=-0.06), strata="study", **QUICK)
    assert "pool the strata" in " ".join(str(res.summary()).split())


def test_left_out_trials_rank_people_within_them():
    """The others' average is low for a trial whose own is high, and says nothing of its people."""
    res = itr.fit(
        "y ~ z | a", trials(count=4), strata="study", method="ensemble", members=["constant"]
    )
    assert res.validate(by="study").qini["estimate"].item() == pytest.approx(0, abs=1e-9)


def test_different_arms_are_pooled_and_validated():
    df = network()
    fits = [
        itr.fit(
            "y ~ x | t",
            df.assign(x=df.x + k * (df.index < 9)),
            strata="trial",
            reference="P",
            **QUICK,
        )
        for k in range(2)
    ]
    said = " ".join(str(itr.pool(fits).summary()).split())
    assert "C - P is not estimated" in said and "strata (trial): one, two." in said
    assert "400 people in all" in " ".join(str(fits[0].validate(by="trial")).split())
