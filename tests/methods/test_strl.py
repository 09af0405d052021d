from collections import Counter
from math import factorial

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

import itrstats as itr
from itrstats.methods.strl.choice import size
from itrstats.methods.strl.search import Fork, chain_maker, from_heap
from itrstats.methods.strl.variables import Variable, _roundest

pytestmark = pytest.mark.filterwarnings("ignore:The outcome model's chain")
FORMULA = "y ~ a + b + c | treat"
QUICK = {"trees": 20, "draws": 200, "iterations": 500}


def trial(effect, n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((n, 3)), columns=list("abc"))
    data["treat"] = rng.integers(2, size=n)
    data["site"] = rng.choice(list("pqrst"), n)
    data["town"] = rng.integers(12, size=n)
    data["effect"] = effect(data)
    return data.assign(y=data.c + (data.treat - 0.5) * data.effect + rng.normal(0, 0.5, n))


def step(data):
    return np.where(data.a > 0.5, 2.0, -2.0)


def xor(data):
    return np.where((data.a > 0.5) ^ (data.b > 0.5), 2.0, -2.0)


def accuracy(res, data):
    return (res.recommend(data) == (data.effect > 0)).mean()


@pytest.mark.slow
def test_the_chain_matches_the_enumerated_posterior():
    rng = np.random.default_rng(1)
    n, splits, min_leaf = 14, 2.5, 2
    codes = [rng.permutation(np.arange(n) % count).astype(np.uint8) for count in (4, 2, 3)]
    variables = [Variable(0, codes[0]), Variable(1, codes[1]), Variable(2, codes[2], nominal=True)]
    goes_left = [[{0}, {0, 1}, {0, 1, 2}], [{0}], [{0}, {0, 1}, {1}]]
    labels, weights = rng.integers(3, size=n), np.tile([0.5, 1.5], n // 2)

    def trees(rows, depth):
        if len(rows) < min_leaf:
            return
        counts = np.bincount(labels[rows], weights[rows], 3)
        yield None, np.exp(gammaln(3) + gammaln(counts + 1).sum() - gammaln(counts.sum() + 3))
        for variable, rules in enumerate(goes_left if depth else []):
            for rule, members in enumerate(rules):
                left = np.isin(codes[variable][rows], list(members))
                for first, one in trees(rows[left], depth - 1):
                    for second, other in trees(rows[~left], depth - 1):
                        tree = Fork(variable, rule, first, second)
                        yield tree, one * other / (3 * len(rules) * (size(tree) - 1))

    exact = {
        tree: mass * splits ** (size(tree) - 1) / factorial(size(tree) - 1)
        for tree, mass in trees(np.arange(n), 3)
    }
    chain = chain_maker(variables, np.eye(3)[labels], weights, 3, min_leaf, splits)(7)
    best, heaps = np.full(65, np.inf), np.zeros((65, 2, 128), np.intc)
    draws, seen = 40_000, Counter()
    for _ in range(draws):
        chain.run(15, best, heaps)
        seen[from_heap(chain.current())] += 1
    assert set(seen) <= set(exact)
    expected = np.array(list(exact.values())) * draws / sum(exact.values())
    observed = np.array([seen[tree] for tree in exact])
    common = expected > 5
    assert np.mean((observed - expected)[common] ** 2 / expected[common]) < 1.4
    sizes = list(map(size, exact))
    assert np.abs(np.bincount(sizes, observed - expected)).max() < 0.01 * draws


def test_xor_is_found():
    res = itr.strl(FORMULA, trial(xor, 600))
    assert sorted(res.modifiers) == ["a", "b"]
    assert len(res.rules) == 4
    assert accuracy(res, trial(xor, seed=1)) > 0.95


@pytest.mark.parametrize("effect", [lambda data: 0 * data.a, lambda data: 1 + data.a])
def test_one_leaf_where_no_split_helps(effect):
    assert len(itr.strl(FORMULA, trial(effect)).rules) == 1


@pytest.mark.parametrize(("term", "levels"), [("site", ["p", "s"]), ("town", [0, 3, 4, 8, 11])])
@pytest.mark.slow
def test_a_categorical_splits_into_sets(term, levels):
    data = trial(lambda data: np.where(data[term].isin(levels), 3.0, -3.0), 800)
    res = itr.strl(f"y ~ a + c + C({term}) | treat", data, max_depth=1)
    assert accuracy(res, data) == 1


def test_limits_on_the_tree():
    data = trial(lambda data: np.where((data.a > 0.3) & (data.b > 0.2), 2.0, -2.0))
    assert len(itr.strl(FORMULA, data, **QUICK).rules) == 3
    assert len(itr.strl(FORMULA, data, max_depth=1, **QUICK).rules) == 2
    counts = itr.strl(FORMULA, data, min_leaf=150, **QUICK).predict().value_counts()
    assert len(counts) == 2
    assert counts.min() >= 150
    assert len(itr.strl(FORMULA, data, min_leaf=1000, **QUICK).rules) == 1


def test_goal_reverses_the_rule_and_not_the_effects():
    data = trial(step)
    res = itr.strl(FORMULA, data, goal="minimize", **QUICK)
    assert accuracy(res, data) < 0.03
    assert np.abs(res.predict() - data.effect).mean() < 0.3


def test_jobs_order_and_units_change_nothing():
    data = trial(xor)
    expected = itr.strl(FORMULA, data, **QUICK).predict()
    assert expected.nunique() > 1
    moved = data.assign(a=-100 * data.a, b=1000 * data.b + 5000)
    res = itr.strl("y ~ c + b + a | treat", moved, n_jobs=2, **QUICK)
    np.testing.assert_allclose(res.predict(), expected)


def test_weights_decide_whose_rule_it_is():
    data, opposed = trial(step), trial(lambda data: -step(data), seed=1)
    both = pd.concat([data.assign(w=20), opposed.assign(w=1)], ignore_index=True)
    assert accuracy(itr.strl(FORMULA, both, weights="w", **QUICK), data) > 0.9


@pytest.mark.slow
def test_binary_outcome_and_adjustment():
    data = trial(step)
    data["y"] = (data.y > 0.5).astype(int)
    res = itr.strl("y ~ a + b | treat", data, adjust="c", goal="maximize", **QUICK)
    assert "probit" in res.summary().as_text()
    assert list(res.modifiers) == ["a"]
    assert accuracy(res, data) > 0.95
    assert res.predict().abs().max() <= 1


def test_a_scikit_learn_outcome_model():
    data, model = trial(step), RandomForestRegressor(15)
    assert accuracy(itr.strl(FORMULA, data, outcome_model=model), data) > 0.95
    assert not hasattr(model, "estimators_")


def test_thresholds_have_few_digits():
    assert _roundest(0.3471, 0.3562, 0.3516) == 0.35
    assert _roundest(49.0, 50.0, 49.5) == 49
    assert _roundest(-0.01, 0.03, 0.01) == 0
    assert _roundest(1180.0, 1260.0, 1220.0) == 1200


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_depth": 7}, "at most 6"),
        ({"min_leaf": 0}, "min_leaf"),
        ({"tie": -1}, "tie"),
        ({"splits": 0}, "splits"),
        ({"outcome_model": RandomForestClassifier()}, "regressor"),
        ({"outcome_model": RandomForestRegressor(), "draws": 100}, "BART's"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        itr.strl(FORMULA, trial(step), **options)


@pytest.mark.slow
def test_a_product_in_the_baseline_grows_no_tree():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(600, 6))).add_prefix("x")
        data["a"] = rng.random(600) < 0.1 + 0.8 / (1 + np.exp(-1.5 * data.x0 * data.x1))
        data["y"] = data.x0 * data.x1 + data.x2 + rng.normal(size=600)
        assert not itr.strl("y ~ . | a", data).modifiers


def test_the_alternative_scenario_six_differs_only_between_the_thresholds():
    usual, other = (
        itr.simulate.sun_trees(6, p=10, reading=one).data for one in ("default", "alternative")
    )
    score = 1.5 * usual.x2 + usual.x4 + 0.5 * usual.r1
    changed = usual.y != other.y
    assert changed.any() and score[changed].between(0, 2).all()


def test_a_quick_refit_has_the_thresholds_and_leaf_sizes_of_all():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.random((4000, 3)), columns=["a", "b", "c"])
    data["treat"], data["effect"] = rng.integers(2, size=4000), xor(data)
    data["y"] = data.c + (data.treat - 0.5) * data.effect + rng.normal(0, 0.5, 4000)
    analysis = itr.strl("y ~ a + b + c | treat", data, draws=100, tie=0)._analysis
    x, refit = analysis.sample.x, analysis.estimator.member_fit(analysis.study, analysis.fit)
    for model in (analysis.fit.model, refit.model):
        right = (model.effects(x)[:, 0] > 0) == ((x[:, 0] > 0.5) ^ (x[:, 1] > 0.5))
        assert right.mean() > 0.99
        assert np.bincount(model.leaf_numbers(x)).min() >= 40
