"""`EffectRegressor` against the formula's fit, known effects and scikit-learn's own checks."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import estimator_checks

import itrstats as itr

COVARIATES = ["x1", "x2", "x3"]


def linear(**options):
    """The quickest of the methods, which is right for these trials."""
    return itr.EffectRegressor("spas", df=1, **options)


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.fixture(scope="module")
def fitted(trial):
    return linear(propensity=0.5).fit(trial[COVARIATES], trial.y, trial.a)


@pytest.mark.slow
def test_scikit_learn_is_imported_only_with_the_class():
    code = "import sys, itrstats; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert "EffectRegressor" in dir(itr)
    assert not hasattr(itr, "EffectClassifier")


def test_arrays_give_the_fit_of_the_formula(trial, two_arms):
    x = trial[COVARIATES].to_numpy()
    model = itr.EffectRegressor(propensity=0.5).fit(x, trial.y.to_numpy(), trial.a.tolist())
    np.testing.assert_allclose(model.predict(x), two_arms.predict(), atol=1e-8)
    assert isinstance(model.results_, itr.Results)


@pytest.mark.parametrize(
    "names",
    [("y", "treatment", "a"), ("age (years)", 'it\'s `a` | b ~ "c"', "class"), ("Q", "Dose", ".")],
)
def test_the_names_of_columns_change_nothing(trial, fitted, names):
    x = trial[COVARIATES].set_axis(names, axis=1)
    model = linear(propensity=0.5).fit(x, trial.y, trial.a)
    np.testing.assert_allclose(model.predict(x.iloc[:, ::-1]), fitted.predict(trial), atol=1e-6)
    assert model.results_.modifiers == [names[0]]
    assert tuple(model.feature_names_in_) == names


def test_factors_weights_and_columns_with_other_roles(trial):
    data = trial.assign(
        site=trial.arm.astype("category"),
        side=np.where(trial.x1 > 0, "right", "left"),
        family=np.arange(len(trial)) // 2,
        chance=0.5,
        w=1 + (trial.x3 > 0),
    )
    options = {"adjust": "np.abs(x3)", "cluster": "family", "propensity": "chance"}
    res = itr.spas("y ~ site + side + x2 | a", data, df=1, weights="w", **options)
    x = data[["site", "family", "side", "x2", "chance", "x3"]]
    # The index of y plays no part.
    model = linear(**options).fit(x, data.y.reset_index(drop=True), data.a, data.w)
    np.testing.assert_allclose(model.predict(x[["site", "side", "x2"]]), res.predict())
    assert model.score(x, data.y, data.a, data.w) > 1


def test_parameters_are_cloned_set_and_pickled(trial, fitted):
    model = itr.EffectRegressor("strl", propensity=LogisticRegression(), outcome_model=Ridge())
    model.set_params(max_depth=2, seed=3, propensity__C=5, outcome_model__alpha=7)
    params = clone(model).get_params()
    names = ("max_depth", "seed", "propensity__C", "outcome_model__alpha", "missing")
    assert [params[name] for name in names] == [2, 3, 5, 7, None]
    with pytest.raises(ValueError, match="max_dept"):
        model.set_params(max_dept=1)
    with pytest.raises(TypeError, match="Did you mean 'gamma'"):
        clone(linear(gama=1)).fit(trial[COVARIATES], trial.y, trial.a)
    copy = pickle.loads(pickle.dumps(fitted))
    assert copy.score(trial, trial.y, trial.a) == fitted.score(trial, trial.y, trial.a)


def test_in_a_trial_the_score_is_the_reduction_in_true_squared_error(fitted, later_trial):
    new = later_trial
    truth = np.mean(new.effect**2 - (new.effect - fitted.predict(new)) ** 2)
    # The scores' noise has a standard deviation of about 3, and twice the effect one of 3.2.
    assert fitted.score(new, new.y, new.a) == pytest.approx(truth, abs=2.5 * 9.6 / len(new) ** 0.5)


def test_candidates_are_scored_against_the_same_pseudo_outcomes(trial, later_trial):
    """The score is then ``mean(2 p g - p ** 2)``, and the ``g`` of one candidate serve another."""
    new = later_trial[:200].assign(side=lambda d: d.x1 > 0)
    old = trial.assign(side=trial.x1 > 0)
    settings = [{}, {"seed": 4, "baseline": "~ 0"}, {"propensity": LogisticRegression()}]
    rows, products = [], []
    for number, options in enumerate(settings):
        model = linear(**options).fit(old[["side"]], old.y * (1 + number) + old.a * number, old.a)
        p = model.predict(new)
        rows.append([p[new.side][0], p[~new.side][0]])
        score = model.score(new, new.y, new.a, confounders=new[COVARIATES])
        products.append(score + np.mean(p**2))
    # Three equations in two unknowns, the sums of g on each side.
    sums = np.linalg.solve(rows[:2], products[:2])
    assert rows[2] @ sums == pytest.approx(products[2], rel=1e-8)


def test_several_arms(trial, later_trial):
    new, model = later_trial, linear(reference="B").fit(trial[COVARIATES], trial.y_arm, trial.arm)
    truth = np.column_stack([-new.effect, -2 * new.effect])
    assert np.abs(model.predict(new) - truth).mean() < 0.25
    # The three pairs of arms differ by 1, 1 and 2 times the effect.
    assert model.score(new, new.y_arm, new.arm) == pytest.approx(2 * np.mean(new.effect**2), 0.15)
    rest = new[new.arm != "C"]
    with pytest.raises(itr.DataError, match="each part has every arm"):
        model.score(rest, rest.y_arm, rest.arm)


def test_a_dose(trial, later_trial):
    new, model = later_trial[:600], linear().fit(trial[COVARIATES], trial.y_mg, trial.mg)
    curves = np.array([mg * (1 + 0.3 * new.x1) - 0.1 * mg**2 for mg in (1, 3, 5, 7, 9)])
    assert np.abs(model.predict(new, dose=5) - curves[2]).mean() < 0.3
    truth = 2 * curves.var(axis=0, ddof=1).mean()
    assert model.score(new, new.y_mg, new.mg) == pytest.approx(truth, rel=0.2)


@pytest.mark.slow
def test_a_censored_outcome_is_two_columns(trial):
    time = np.exp(trial.y / 4)
    data = trial.assign(time=np.minimum(time, 1 + trial.mg), died=time < 1 + trial.mg)[:300]
    x, y = data[["x1"]], data[["time", "died"]].to_numpy()
    model = linear(horizon=2).fit(x, y, data.a)
    res = itr.spas("Surv(time, died) ~ x1 | a", data, df=1, horizon=2)
    np.testing.assert_allclose(model.predict(x), res.predict())
    assert model.score(x, y, data.a) == pytest.approx(np.mean(res.predict() ** 2), rel=0.3)


def test_a_search_over_a_pipeline_finds_the_modifier(trial, routing):
    first, others = (FunctionTransformer(lambda x, j=j: x[:, j]) for j in ([0], [1, 2]))
    pipeline = make_pipeline(StandardScaler(), others, itr.EffectRegressor("spas", propensity=0.5))
    grid = {"functiontransformer": [others, first], "effectregressor__df": [1]}
    x = trial[COVARIATES].to_numpy()
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise")
    search.fit(x, trial.y, treatment=trial.a, confounders=x)
    assert search.best_index_ == 1
    assert np.abs(search.predict(x) - trial.effect).mean() < 0.2


def test_cross_validation_splits_the_treatment_and_the_weights(trial, routing):
    x, rows = trial[COVARIATES], {"treatment": trial.a, "sample_weight": 1 + trial.event}
    halves = np.arange(300), np.arange(300, 600)
    train, test = (
        (x.iloc[half], trial.y.iloc[half], *(one.iloc[half] for one in rows.values()))
        for half in halves
    )
    scores = cross_val_score(linear(), x, trial.y, params=rows, cv=[halves])
    assert scores.tolist() == [linear().fit(*train).score(*test)]


def test_without_routing_the_error_says_how_to_turn_it_on(trial):
    search = GridSearchCV(linear(), {"seed": [0]}, cv=2, error_score="raise")
    with pytest.raises(ValueError, match=r"score\(\) needs.*enable_metadata_routing=True"):
        search.fit(trial[COVARIATES], trial.y, treatment=trial.a)


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({}, lambda d: {"treatment": None}, "pass treatment="),
        ({}, lambda d: {"treatment": d.a[1:]}, "treatment must have one value"),
        ({}, lambda d: {"X": d.x1}, "rows by covariates"),
        ({}, lambda d: {"X": d[["x1", "y"]]}, "'y' of X is the same as y"),
        ({}, lambda d: {"y": d[["y", "event"]]}, "needs both horizon="),
        ({"method": "mrkee"}, lambda d: {}, "Choose from"),
        ({"cluster": np.arange(600)}, lambda d: {}, "Make them a column of X"),
        ({"weights": "x2"}, lambda d: {"sample_weight": d.mg}, "not both"),
        ({"adjust": COVARIATES}, lambda d: {}, "leaves no covariate"),
    ],
)
def test_bad_input_is_refused(trial, options, change, message):
    arguments = {"X": trial[COVARIATES], "y": trial.y, "treatment": trial.a} | change(trial)
    with pytest.raises(ValueError, match=message):
        itr.EffectRegressor(**options).fit(**arguments)


def test_matching_by_position_after_names_is_warned_of(trial, fitted):
    with pytest.warns(itr.DataWarning, match="by position"):
        found = fitted.predict(trial[COVARIATES].to_numpy())
    np.testing.assert_array_equal(found, fitted.predict(trial))


class Alternating(itr.EffectRegressor):
    """scikit-learn's checks pass no treatment, so every other row is given one here."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y, self._assign(X), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, y, self._assign(X), sample_weight)

    def _assign(self, X):
        return np.arange((X if hasattr(X, "shape") else np.asarray(X)).shape[0]) % 2


_SAMPLING = "A sampling weight of 2 is not two independent rows, which could fall in two folds."
NOT_APPLICABLE = {
    "check_sample_weight_equivalence_on_dense_data": _SAMPLING,
    "check_sample_weight_equivalence_on_sparse_data": _SAMPLING,
    "check_regressors_no_decision_function": "Its outcome copies a covariate, which is refused.",
    "check_array_api_input": "The compiled core takes only NumPy's arrays.",
}


def _checks():
    # Before 1.6, scikit-learn's checks read tags of another kind.
    generate = getattr(estimator_checks, "estimator_checks_generator", lambda estimator: ())
    for estimator, check in generate(Alternating("spas", propensity=0.5)):
        if (name := check.func.__name__) not in NOT_APPLICABLE:
            yield pytest.param(estimator, check, id=name)


@pytest.mark.filterwarnings("ignore::itrstats.DataWarning")
@pytest.mark.parametrize(("estimator", "check"), list(_checks()))
@pytest.mark.slow
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)
