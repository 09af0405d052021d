"""Studies that were recorded or described in a way that would mislead."""

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.design.new_rows import encode_rows
from itrstats.learners.external import fit_estimator

QUICK = {"method": "ensemble", "members": ["linear"]}


def study(n=400):
    rng = np.random.default_rng(7)
    data = pd.DataFrame({"x": rng.normal(size=n), "a": rng.integers(2, size=n)})
    data["b"], data["site"] = rng.integers(2, size=n), np.arange(n) % 20
    event, end = rng.exponential(size=n), rng.uniform(0.5, 3, n)
    noise = rng.normal(size=n)
    return data.assign(
        y=data.a + data.x + noise, time=np.minimum(event, end), died=1 * (event < end)
    )


@pytest.mark.filterwarnings("ignore:.*were dropped for missing values")
@pytest.mark.parametrize("kind", ["float", "Int64"])
@pytest.mark.parametrize("propensity", [None, 0.5])
def test_losing_every_censored_row_is_refused(build, kind, propensity):
    data = study().assign(time=lambda d: np.ceil(100 * d.time).where(d.died == 1).astype(kind))
    options = {"horizon": 100, "propensity": propensity}
    with pytest.raises(itr.DataError, match=r"with died = 0 were dropped.*missing='drop'"):
        build("Surv(time, died) ~ x | a", data, **options)
    meant = build("Surv(time, died) ~ x | a", data, missing="drop", **options)
    assert len(meant.sample) == data.died.sum()


@pytest.mark.filterwarnings("ignore:.*were dropped for missing values")
def test_losing_an_arm_is_refused(build):
    data = study().assign(a=lambda d: d.a + d.b, x=lambda d: d.x.where(d.a < 2))
    with pytest.raises(itr.DataError, match="removing a whole arm"):
        build("y ~ x | a", data)
    meant = build("y ~ x | a", data, missing="drop")
    assert meant.arms == (0, 1) and "removing a whole arm" in " ".join(meant.notes)


def test_a_flag_of_censoring_is_not_the_event(build):
    data = study().assign(CNSR=lambda d: 1 - d.died)
    with pytest.raises(itr.DataError, match=r"CNSR looks like a flag.*censored=1.*event=1"):
        build("Surv(time, CNSR) ~ x | a", data, horizon=1)
    for status, options, events in (
        ("CNSR", {"censored": 1}, data.died),
        ("CNSR == 0", {}, data.died),
        ("CNSR", {"event": 1}, data.CNSR),
        ("I(CNSR)", {}, data.CNSR),
    ):
        design = encode_rows(
            build(f"Surv(time, {status}) ~ x | a", data, horizon=1, **options).roles, data
        )
        assert (design.sample.follow_up.event[design.position] == events).all()


@pytest.mark.parametrize("intercept", [0, 0.7])
def test_a_propensity_for_the_other_arm_is_refused(build, intercept):
    data = study().assign(p=lambda d: 1 / (1 + np.exp(-intercept - d.x)))
    data["arm"] = np.where(np.random.default_rng(0).random(400) < data.p, "drug", "placebo")
    with pytest.raises(itr.DataError, match=r"propensity=\{'drug': 'p'\}, or \{'placebo': 'p'\}"):
        build("y ~ x | arm", data, propensity="p")
    design = build("y ~ x | arm", data, propensity={"drug": "p"})
    assert design.sample.propensity[design.position, 0] == pytest.approx(data.p)
    with pytest.raises(itr.DataError, match="other arm"):
        encode_rows(design.roles, data, propensity="p")
    with pytest.warns(itr.DataWarning, match="mismatch|other way round"):
        encode_rows(design.roles, data, propensity={"placebo": "p"})


def split(treated, n=10_000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=n), "x": rng.normal(size=n)})
    return data.assign(a=1 * (np.arange(n) < treated))


def test_a_sample_ratio_mismatch_is_named(build):
    table = pd.MultiIndex.from_product([(0, 1)] * 3, names=["y", "x", "a"]).to_frame(index=False)
    for data, options in (
        (split(4800), {}),
        (table.assign(n=1300 - 100 * table.a), {"frequency": "n"}),
        (
            split(4800).assign(offer=lambda d: d.a, a=lambda d: d.a * (d.y > 0)),
            {"instrument": "offer"},
        ),
    ):
        with pytest.warns(itr.DataWarning, match="sample-ratio mismatch.* 4800 of 10000"):
            design = build("y ~ x | a", data, propensity=0.5, **options)
        assert "sample-ratio mismatch" in design.notes[-1]


@pytest.mark.filterwarnings("ignore:.*were dropped for missing values")
def test_honest_trials_have_no_mismatch(build):
    even = split(5000)
    for data, options in (
        (split(4900), {}),
        (split(4000).assign(village=np.arange(10_000) // 500), {"cluster": "village"}),
        (split(4000).assign(w=lambda d: 1 + 0.5 * d.a), {"weights": "w"}),
        (even.assign(y=even.y.mask(even.index < 1000)), {"missing": "drop"}),
        (even.assign(offer=even.a, a=even.a * (even.x > 0)), {"instrument": "offer"}),
    ):
        assert "mismatch" not in " ".join(build("y ~ x | a", data, propensity=0.5, **options).notes)
    # Six where one is expected is five standard errors off, yet happens once in 2,000 trials.
    assert build("y ~ x | a", split(6, 110), propensity=0.01).notes == ()


@pytest.mark.filterwarnings("ignore:.*were dropped for missing values")
def test_a_dask_frame_is_judged_by_all_its_rows():
    dd = pytest.importorskip("dask.dataframe")
    import dask

    def fit(data, **options):
        return itr.spas("y ~ x | a", dd.from_pandas(data, npartitions=3), **options)

    three = split(600, 1500).assign(a=lambda d: d.index % 3, x=lambda d: d.x.where(d.a < 2))
    with dask.config.set({"itrstats.rows": 1000, "scheduler": "sync"}):
        with pytest.warns(itr.DataWarning, match="sample-ratio mismatch.* 4800 of 10000"):
            fit(split(4800), propensity=0.5)
        with pytest.raises(itr.DataError, match="All 500 rows with a = 2 were dropped"):
            fit(three)
        assert fit(three, missing="drop").nobs == 1000


def test_whole_survey_weights_are_not_counts(build):
    rng = np.random.default_rng(0)
    for n in (20, 40, 400):
        data = study(n).assign(w=rng.integers(50, 5000, n), age=rng.integers(18, 80, n))
        data = data.assign(a=np.arange(n) % 2, pair=np.arange(n) // 2)
        for terms in ("x", "age", "age + b", "pair", "b"):
            assert build(f"died ~ {terms} | a", data, weights="w").notes == ()


def test_a_classifier_is_calibrated():
    from sklearn.linear_model import LogisticRegression
    from sklearn.naive_bayes import GaussianNB

    rng = np.random.default_rng(0)
    data = study(3000).assign(near=lambda d: d.x + 0.1 * rng.normal(size=3000))
    chance = 1 / (1 + np.exp(2 - data.x))
    data["a"] = 1 * (rng.random(3000) < chance)
    data["y"] = data.x + 2 * data.a * data.x + rng.normal(size=3000)
    for model in (
        LogisticRegression(class_weight="balanced"),
        LogisticRegression(C=1e-4),
        GaussianNB(),
    ):
        res = itr.fit("y ~ x + near | a", data, propensity=model, **QUICK)
        analysis, row = res._analysis, res.ate().iloc[0]
        fitted = analysis.study.propensity.mean[analysis.design.position, 0]
        assert np.abs(fitted - chance).mean() < 0.02
        assert abs(row.estimate) < 3 * row.se


def test_a_classifier_that_overfits_still_removes_the_confounding():
    from sklearn.tree import DecisionTreeClassifier

    rng, data = np.random.default_rng(1), study(3000)
    data["a"] = 1 * (rng.logistic(size=3000) < data.x - 1.5)
    data["y"] = data.x + 2 * data.a * data.x + rng.normal(size=3000)
    res = itr.fit("y ~ b | a", data, adjust="x", propensity=DecisionTreeClassifier(), **QUICK)
    row = res.ate().iloc[0]
    assert abs(row.estimate - 2 * data.x.mean()) < 3 * row.se < 0.5


def test_the_seed_reaches_splitters_and_candidates():
    from sklearn.model_selection import GridSearchCV, KFold
    from sklearn.pipeline import Pipeline
    from sklearn.tree import ExtraTreeRegressor

    data, folds = study(60), KFold(2, shuffle=True)
    grid = {"last": [ExtraTreeRegressor(max_depth=3)]}
    search = GridSearchCV(Pipeline([("last", "passthrough")]), grid, cv=folds, scoring="r2")
    scores = [
        fit_estimator(search, data[["x"]], data.y, np.ones(60), seed).best_score_
        for seed in (0, 0, 1)
    ]
    assert scores[0] == scores[1] != scores[2]
    assert folds.random_state is None and grid["last"][0].random_state is None


def test_a_factorial_trial_is_shown_its_four_arms():
    data = study()
    with pytest.raises(itr.FormulaError, match="each combination its own arm") as raised:
        itr.fit("y ~ x | a*b", data)
    exec(str(raised.value).split("arm: ")[1].split(", and then")[0], {"df": data})
    assert len(itr.fit("y ~ x | arm", data, **QUICK).arm_means()) == 4


@pytest.mark.slow
def test_a_dose_that_the_site_decides_names_the_site():
    data = study().assign(mg=lambda d: np.sqrt(d.site))
    with (
        pytest.warns(UserWarning, match="mg does not vary within site"),
        pytest.raises(itr.DataError, match=r"blocks \(site\) have a mg that does not vary"),
    ):
        itr.fit("y ~ x | mg", data, adjust="C(site)", **QUICK)


def test_a_long_tailed_dose_has_overlap():
    data = study(1000)
    data["mg"] = np.exp(0.5 * data.x + 1.2 * np.random.default_rng(1).normal(size=1000))
    data["y"] += 0.5 * data.mg - data.a
    row = itr.fit("y ~ x | mg", data, reference=0.5, **QUICK).ate(dose=2).iloc[0]
    assert abs(row["estimate"] - 0.75) < 3 * row["se"] < 0.6


def test_a_series_in_another_order_is_refused():
    data, model = study().sample(frac=1, random_state=0), itr.EffectRegressor(**QUICK)
    for x in (data[["x"]], data[["x"]].to_numpy()):
        with pytest.raises(itr.DataError, match=r"index of treatment .* treatment.to_numpy\(\)"):
            model.fit(x, data.y, data.a.sort_index())
        row = model.fit(x, data.y, data.a).results_.ate().iloc[0]
        assert abs(row.estimate - 1) < 3 * row.se


def test_an_offer_that_lowers_uptake_in_one_group():
    data = study(3000)
    u = np.random.default_rng(3).random(3000)
    data["took"] = 1 * (u < np.where(data.site < 14, 0.2 + 0.6 * data.a, 0.7 - 0.5 * data.a))
    data = data.assign(y=data.y - data.a + data.took + 2 * u, late=data.site >= 14)
    with pytest.warns(UserWarning, match="Monotonicity fails"):
        res = itr.fit("y ~ x + late | took", data, instrument="a", **QUICK)
    groups = res.subgroups("late")
    assert (abs(groups["estimate"] - 1) < 3 * groups["se"]).all() and groups["se"].max() < 0.4


@pytest.mark.slow
def test_balancing_fades_with_the_number_of_columns():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(1500, 41))).add_prefix("x")
    data["a"] = 1 * (rng.logistic(size=1500) < 0.3 * data.iloc[:, :10].sum(axis=1))
    data["y"] = data.a + data.x0 + rng.normal(size=1500)
    wide, narrow = (itr.fit("y ~ . | a", one, **QUICK) for one in (data, data.drop(columns="x40")))
    worst = [one.diagnostics().balance["after"].abs().max() for one in (wide, narrow)]
    assert worst[0] < 1.5 * worst[1] + 0.005
    assert "partly calibrated (41 columns)" in wide.summary().as_text()


def test_a_propensity_of_the_weighted_population_is_not_taken_for_the_other_arms(build):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=5000), "x": rng.normal(size=5000)})
    data["a"] = np.arange(5000) % 5 > 0
    data["w"] = np.where(data.a, 1.0, 4.2)
    assert build("y ~ x | a", data, propensity=0.488, weights="w").notes == ()
