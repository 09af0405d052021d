import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy.special import expit

import itrstats as itr

STUDY = itr.simulate.sun_missing(2000, seed=1)
SMALL = itr.simulate.sun_missing(350, seed=2).data
MODELS = {"selection": ["np.exp(u)"], "outcome": ["z + u"]}


@pytest.fixture(scope="module")
def results():
    return itr.fit("y ~ z", STUDY.data, selection=STUDY.selection, outcome=STUDY.outcome)


def trial(arms=("a", "b"), n=2400):
    rng = np.random.default_rng(3)
    df = pd.DataFrame({"z": rng.uniform(-1, 1, n), "u": rng.normal(size=n)})
    df["arm"] = rng.choice(arms, n)
    treated = df["arm"] == "b"
    y = df["u"] + 2 * df["z"] * treated + 0.5 * rng.normal(size=n)
    return df.assign(y=y.where(rng.random(n) < expit(0.7 + df["u"] * treated)))


def local_glm(df, weights, at, bandwidth, family, degree=1):
    near = weights * np.maximum(1 - ((df["z"] - at) / bandwidth) ** 2, 0)
    rows = (near > 0) & df["y"].notna()
    columns = np.vander(df["z"][rows] - at, degree + 1, increasing=True)
    fit = sm.GLM(df["y"][rows].to_numpy(), columns, family, var_weights=near[rows].to_numpy()).fit()
    return family.fitted(fit.params[0])


@pytest.mark.parametrize(
    ("selection", "outcome"),
    [(["np.exp(u)"], ["z"]), (["z"], [STUDY.outcome[0]]), (["np.exp(u)"], [])],
)
def test_one_right_model_is_enough(selection, outcome):
    fit = itr.mrkee("y ~ z", STUDY.data, selection=selection, outcome=outcome)
    assert ((fit.predict() - STUDY.curve()) ** 2).mean() < 0.2


def test_complete_cases_are_biased():
    fit = itr.mrkee("y ~ z", STUDY.data, estimator="complete")
    assert (fit.predict() - STUDY.curve()).mean() == pytest.approx(1.35, abs=0.25)


@pytest.mark.parametrize("estimator", ["complete", "ipw", "aipw"])
def test_simpler_estimators_match_their_formulas(estimator):
    seen, df = SMALL["y"].notna(), SMALL
    line = sm.add_constant(df[["u"]])
    inverse = seen / sm.Logit(seen * 1.0, line).fit(disp=0).predict(line)
    weights = inverse if estimator == "ipw" else pd.Series(1.0, df.index)
    options = {} if estimator == "complete" else {"selection": "u"}
    if estimator == "aipw":
        mean = sm.OLS(df["y"][seen], line[seen]).fit().predict(line)
        df, options["outcome"] = df.assign(y=mean + inverse * (df["y"].fillna(0) - mean)), "u"
    fit = itr.mrkee("y ~ z", SMALL, estimator=estimator, bandwidth=0.25, degree=1, **options)
    for at, value in fit.params.iloc[::25].items():
        assert value == pytest.approx(local_glm(df, weights, at, 0.25, sm.families.Gaussian()))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_families(family):
    rng = np.random.default_rng(4)
    z, u = rng.uniform(-1, 1, 4000), rng.integers(2, size=4000)
    kind = getattr(sm.families, family.capitalize())()
    mean = kind.fitted(z + u - 0.5)
    y = rng.binomial(1, mean) if family == "binomial" else rng.poisson(mean)
    df = pd.DataFrame({"z": z, "u": u, "y": y})
    whole = itr.mrkee("y ~ z", df[:400], family=family, bandwidth=0.8)
    for at, value in whole.params.iloc[25:76:25].items():
        assert value == pytest.approx(local_glm(df[:400], 1, at, 0.8, kind, 2), abs=0.01)
    table = whole.predict_interval(whole.params.index.to_frame()).drop(columns="contrast")
    np.testing.assert_allclose(table, whole.tidy())
    linked = kind.link(table[["lower", "estimate", "upper"]].to_numpy())
    np.testing.assert_allclose(linked.mean(axis=1), linked[:, 1], atol=1e-9)
    df["y"] = df["y"].where(rng.random(4000) < 0.3 + 0.6 * u)
    band = itr.mrkee("y ~ z", df, family=family, outcome="z + u").band().frame
    truth = (kind.fitted(band["index"] - 0.5) + kind.fitted(band["index"] + 0.5)) / 2
    assert ((band["lower"] < truth) & (truth < band["upper"])).all()
    assert (band["upper"] - band["lower"]).median() < 0.4


def test_tables_agree(results):
    assert (results.method, results.nobs, results.stages) == ("mrkee", 2000, (results,))
    grid = results.params.index.to_frame()
    table = results.predict_interval(grid, 0.9).drop(columns="contrast")
    np.testing.assert_allclose(table, results.tidy(0.9))
    np.testing.assert_allclose(np.diag(results.cov_params()), results.bse**2)
    np.testing.assert_allclose(results.conf_int(0.1), results.confint(0.9))
    assert pickle.loads(pickle.dumps(results)).predict().equals(results.predict(STUDY.data))
    assert "was chosen because" in str(results.summary())
    with pytest.raises(AttributeError, match="not a treatment rule"):
        results.recommend()
    with pytest.warns(itr.DataWarning, match="outside"):
        assert results.predict(pd.DataFrame({"z": [2, np.nan]})).isna().all()


def test_band_and_plot(results):
    band = results.band(against=10)
    assert list(band.regions["verdict"]) == ["below", "undecided", "above", "undecided", "below"]
    assert list(band.classify({"z": [0.1, 0.5, 3]})) == ["below", "above", "undecided"]
    ax = results.plot(ax=Figure().subplots(), complete_cases=True)
    lines = {line.get_gid(): line.get_ydata() for line in ax.lines}
    np.testing.assert_allclose(lines["estimate"], band.frame["estimate"])
    assert np.mean(lines["complete cases"] - lines["estimate"]) > 1


@pytest.mark.slow
def test_bootstrap_agrees_with_the_sandwich():
    fit = itr.mrkee("y ~ z", STUDY.data, **MODELS)
    draws = fit.bootstrap(40, progress=False)
    assert (draws.bse / fit.bse).mean() == pytest.approx(1, abs=0.15)
    assert fit.tidy(bootstrap=draws)["se"].equals(draws.bse)


@pytest.mark.parametrize("estimator", ["mr", "aipw"])
@pytest.mark.slow
def test_errors_allow_for_the_outcome_model(estimator):
    # Nothing balances v, so the error of its coefficient is most of the curve's.
    rng = np.random.default_rng(5)
    df = pd.DataFrame(rng.normal(size=(1000, 3)), columns=["u", "v", "y"])
    df["z"], df["y"] = rng.random(1000), (df["y"] + df["u"]).where(df["v"] > 0.6)
    fit = itr.mrkee("y ~ z", df, estimator=estimator, selection="z", outcome="u + v", bandwidth=1)
    ratios = fit.bse / fit.bootstrap(60, progress=False).bse
    assert ratios.median() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("estimator", ["mr", "aipw"])
def test_people_without_outcomes_are_pointed_out(estimator):
    df = SMALL.assign(site=SMALL.index % 8)
    gap, lost = df["y"].mask(df["z"].between(0.4, 0.55)), df["y"].mask(df["site"] == 3)
    with pytest.warns(itr.DataWarning, match="from 0.[34].* to 0.5.* has an outcome"):
        itr.mrkee("y ~ z", df.assign(y=gap), estimator=estimator, **MODELS)
    models = {"selection": "u", "outcome": "u + C(site)"}
    with pytest.warns(itr.DataWarning, match="44 rows are of a kind"):
        fit = itr.mrkee("y ~ z", df.assign(y=lost), estimator=estimator, **models)
    assert "44 rows" in str(fit.summary())


def test_rare_events():
    rng = np.random.default_rng(6)
    df = pd.DataFrame({"z": rng.random(600), "y": 1.0 * (rng.random(600) < 0.03)})
    band = itr.mrkee("y ~ z", df).band().frame
    assert (band["lower"] > 0).all()
    assert (band["upper"] + band["lower"] > 2 * band["estimate"]).all()
    groups = df.assign(z=df["z"].round(), y=df["y"] * (df["z"] > 0.5))
    with pytest.warns(itr.DataWarning, match="covariate is 0, .* all equal"):
        itr.mrkee("y ~ z", groups)


def test_order_units_and_zero_weights():
    fit = itr.mrkee("y ~ z", SMALL, **MODELS)
    other = SMALL.sample(frac=1, random_state=0).eval("z = 100 * z + 7").eval("y = y / 1e6")
    moved = itr.mrkee("y ~ z", other, **MODELS)
    np.testing.assert_allclose(1e6 * moved.predict().sort_index(), fit.predict(), rtol=1e-5)
    padded = pd.concat([SMALL.assign(w=2), STUDY.data[:50].assign(w=0)])
    np.testing.assert_allclose(itr.mrkee("y ~ z", padded, weights="w", **MODELS).tidy(), fit.tidy())


def test_weights_count_as_copies_and_clusters_undo_copies():
    options = {"estimator": "aipw", "bandwidth": 0.3, **MODELS}
    df = SMALL.assign(w=1 + (SMALL["u"] > 3), id=range(len(SMALL)))
    weighted = itr.mrkee("y ~ z", df, weights="w", **options)
    copied = itr.mrkee("y ~ z", df.loc[df.index.repeat(df["w"])], cluster="id", **options)
    np.testing.assert_allclose(copied.predict(df), weighted.predict(), atol=0.02)
    assert (copied.bse / weighted.bse).median() == pytest.approx(1, abs=0.05)


def test_arms():
    fit = itr.mrkee("y ~ z | arm", trial(), selection="u", goal="minimize")
    new = pd.DataFrame({"z": [-0.7, 0.7]})
    np.testing.assert_allclose(fit.predict(new), [-1.4, 1.4], atol=0.3)
    np.testing.assert_allclose(
        fit.predict(new), fit.predict(new, arm="b") - fit.predict(new, arm="a")
    )
    np.testing.assert_allclose(fit.bse["b - a"] ** 2, fit.bse["a"] ** 2 + fit.bse["b"] ** 2)
    assert list(fit.band().classify(new)) == ["benefit", "harm"]
    assert "randomized" in str(fit.summary())
    assert len(fit.plot("arms", Figure().subplots(), complete_cases=True).lines) == 4
    three = itr.mrkee("y ~ z | arm", trial(("a", "b", "c")), selection="u", reference="c")
    assert list(three.predict(new)) == ["a", "b"]
    assert list(three.band().frame["contrast"].unique()) == ["a - c", "b - c"]


def test_few_values_get_a_mean_each():
    df = SMALL.assign(z=(SMALL["z"] * 3).round())
    fit = itr.mrkee("y ~ z", df, estimator="complete")
    np.testing.assert_allclose(fit.params, df.groupby("z")["y"].mean())
    assert len(itr.mrkee("y ~ z", df, **MODELS).band().frame) == 4


def test_gaps_in_other_columns():
    df = SMALL.assign(u=SMALL["u"].mask(SMALL.index < 30))
    with pytest.warns(itr.DataWarning, match="30 of 350"):
        assert itr.mrkee("y ~ z", df, **MODELS).nobs == 320
    assert itr.mrkee("y ~ z", df, missing="keep", **MODELS).nobs == 350
    with pytest.raises(itr.DataError, match="u: 30"):
        itr.mrkee("y ~ z", df, missing="raise", **MODELS)


def test_it_has_the_checks_of_the_other_methods():
    with pytest.raises(itr.DataError, match="holds dates"):
        itr.mrkee("y ~ z", SMALL.assign(day=pd.date_range("2020", periods=350)), outcome=".")
    cells = pd.MultiIndex.from_product([range(8), [0, 1], [0, 1]], names=["z", "t", "y"])
    table = cells.to_frame(index=False).assign(n=np.arange(20, 52))
    with pytest.raises(itr.DataError, match="look like counts"):
        itr.mrkee("y ~ z | t", table, weights="n")


def test_defaults():
    with pytest.warns(itr.DataWarning, match="given z alone"):
        itr.fit("y ~ z", SMALL)
    spelled = itr.mrkee("y ~ z", SMALL, selection="z + u", outcome="z + u")
    np.testing.assert_allclose(itr.mrkee("y ~ z", SMALL, outcome=".").params, spelled.params)
    with pytest.raises(itr.FormulaError, match="no treatment"):
        itr.fit("y ~ z + u", SMALL)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z + u", {}, "one covariate"),
        ("y ~ C(z > 0.5)", {}, "numeric covariate"),
        ("y ~ z | mg", {}, "is a dose"),
        ("y ~ z | u", {}, "cannot be in selection"),
        ("y ~ z", {"outcome": ["y"]}, "cannot be in outcome"),
        ("y ~ z", {"outcome": 3}, "right-hand sides"),
        ("y ~ z", {"adjust": "u"}, "cannot use adjust"),
        ("y ~ z", {"strata": "seen"}, "cannot use strata"),
        ("y ~ z", {"frequency": np.full(350, 2)}, "Repeat each row"),
        ("y ~ z", {"utility": {"low": 0, "high": 1}}, "cannot use utility"),
        ("y ~ z", {"trim": 0}, "cannot use trim"),
        ("y ~ z", {"goal": "minimize"}, "need arms"),
        ("y ~ z", {"family": "binomial"}, "from 0 to 1"),
        ("y ~ z", {"estimator": "ipw"}, "does not use outcome"),
        ("y ~ z", {"estimator": "aipw", "outcome": ["u", "z"]}, "exactly one"),
        ("y ~ z", {"selection": [], "outcome": []}, "at least one"),
        ("y ~ z", {"selection": "seen"}, "cannot be weighted"),
    ],
)
def test_bad_input(formula, options, message):
    df = SMALL.assign(seen=SMALL["y"].notna(), mg=np.linspace(1, 50, len(SMALL)))
    with pytest.raises(ValueError, match=message):
        itr.mrkee(formula, df, **{**MODELS, **options})


def test_a_probit_selection_model_gives_the_probits_weights(tmp_path):
    from statsmodels.discrete.discrete_model import Probit

    rng = np.random.default_rng(0)
    z, u = rng.integers(3, size=600), rng.normal(size=600)
    seen, y = u + rng.normal(size=600) > -0.5, z + u
    data = pd.DataFrame({"z": z, "u": u, "y": np.where(seen, y, np.nan)})
    weights = seen / Probit(seen, np.c_[np.ones(600), u]).fit(disp=0).predict()
    res = itr.mrkee("y ~ z", data, estimator="ipw", selection="probit(u)")
    res.save(tmp_path / "curve.itr")
    loaded = itr.load(tmp_path / "curve.itr")
    direct = np.bincount(z, weights * y) / np.bincount(z, weights)
    assert np.ravel(loaded.predict(data)) == pytest.approx(direct[z], abs=1e-4)
    assert "probit" in str(itr.mrkee("y ~ z", data, selection=["u", "probit(u)"]).summary())
    with pytest.raises(itr.FormulaError, match="is for selection"):
        itr.mrkee("y ~ z", data, outcome="probit(u)")
