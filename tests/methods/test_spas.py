import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import itrstats as itr
from itrstats.design import build_design
from itrstats.methods.spas.problem import AdditiveProblem
from itrstats.models.components import expansions

STUDY = itr.simulate.sun_additive(4, p=60, seed=0)


def small_problem(seed, df=2):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(120, 4)), columns=list("abcd")).assign(
        t=rng.integers(0, 3, 120)
    )
    data["b"] += data.a
    data["y"] = data.a + (data.t == 1) * (data.c + 0.5 * data.b) + rng.normal(size=120)
    sample = build_design("y ~ . | t", data, namespace={}, weights=rng.uniform(1, 2, 120)).sample
    problem = AdditiveProblem(sample, expansions(sample.x, sample.groups, sample.weights, df), df)
    problem.whole = np.vstack([problem.treatment, problem.columns(np.arange(4))])
    return problem


def objective(problem, values, first, second, smoothing=0.0):
    """The thesis's loss and its gradient, the treatment's coefficients first."""
    design = problem.whole
    residual = problem.response - values @ design
    total, gradient, arms = residual @ residual / 2, -design @ residual, len(problem.treatment)
    ranges = zip(
        problem.starts, problem.starts[:-1] + problem.middles, problem.starts[1:], strict=False
    )
    whole, crossed = zip(
        *[(arms + np.arange(a, c), arms + np.arange(b, c)) for a, b, c in ranges], strict=True
    )
    groups = [(first, np.concatenate([np.arange(arms), *crossed]))]
    for group, level in ((whole, first), (crossed, second)):
        groups += list(zip(level * problem.prices, group, strict=True))
    for level, members in groups:
        norm = np.sqrt(values[members] @ values[members] + smoothing**2)
        total += level * norm
        gradient[members] += level * values[members] / max(norm, 1e-300)
    return total, gradient


def full_solution(problem):
    arms = len(problem.treatment)
    values = np.zeros(len(problem.whole))
    values[np.r_[np.arange(arms), arms + problem.places(problem.terms)]] = problem.coefficients
    return values


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("first", "second"), [(0.4, 0.1), (0.2, 0), (0.16, 0.02), (0.1, 0.1), (0.03, 0.05)]
)
def test_equals_a_general_solver_and_has_strong_heredity(seed, first, second):
    problem = small_problem(seed)
    assert problem.solve(first, second, 1e-10)
    ours = full_solution(problem)
    theirs = np.zeros(len(ours))
    for smoothing in (1e-2, 1e-4, 1e-6):
        arguments = (first, second, smoothing)
        theirs = minimize(
            lambda v, a=arguments: objective(problem, v, *a), theirs, jac=True, tol=1e-10
        ).x
    assert (
        objective(problem, ours, first, second)[0]
        <= objective(problem, theirs, first, second)[0] + 1e-9
    )
    assert_allclose(ours, theirs, atol=2e-4)
    mains, crossed = problem.solution()
    assert (mains[crossed > 0] > 0).all() and (ours[:2].any() or not crossed.any())
    # Optimality: no slope along a coefficient in use, and no descent along any direction.
    assert_allclose(objective(problem, ours, first, second)[1][ours != 0], 0, atol=1e-7)
    for direction in np.random.default_rng(0).normal(size=(20, len(ours))):
        moved = objective(problem, ours + 1e-5 * direction, first, second)[0]
        assert moved >= objective(problem, ours, first, second)[0] - 1e-13


@pytest.fixture(scope="module")
def res():
    return itr.fit(STUDY.formula, STUDY.data, blend=False)


@pytest.mark.slow
def test_tells_modifiers_from_prognostic_variables(res):
    assert res.method == "spas"
    assert set(res.modifiers) == set(STUDY.modifiers)
    assert "x4" in res.prognostic and len(res.prognostic) <= 7
    assert res.predict()[1].corr(STUDY.effect(treatment=1)) > 0.97
    assert res.test_heterogeneity().pvalue < 0.001
    assert len(res.plot("components").axes) == len(res.modifiers) and res.plot("path").axes
    selected = res.bootstrap(2, progress=False).selected
    assert selected["x1"] == 1 and selected.median() == 0


def test_order_and_units_change_nothing(res):
    data = STUDY.data.iloc[::-1, ::-1].assign(x1=lambda d: 7 - 30 * d.x1, y=lambda d: 10 * d.y)
    assert_allclose(
        itr.spas(STUDY.formula, data).predict().sort_index(), 10 * res.predict(), atol=1e-3
    )


def test_categories_few_values_adjustment_and_cross_validation():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 6))).add_prefix("x")
    data = data.assign(
        site=rng.choice(list("abc"), 500), grade=rng.integers(0, 3, 500), a=rng.random(500) < 0.5
    )
    effect = 2 * (data.site == "b") + 2 * (data.grade == 1)
    data["y"] = data.x0 + data.x5 + data.a * effect + rng.normal(0, 0.5, 500)
    for criterion in ("bic", "cv"):
        res = itr.spas("y ~ . | a", data, adjust="x5", criterion=criterion)
        assert {"site", "grade"} <= set(res.modifiers) and "x5" in set(res.prognostic) - set(
            res.modifiers
        )
        assert (res.predict() - effect).abs().mean() < 0.2
    assert res.plot("components", part="main").axes


def test_a_dose_and_a_binary_outcome():
    rng = np.random.default_rng(0)
    data = (
        pd.DataFrame(rng.normal(size=(600, 20))).add_prefix("x").assign(mg=rng.uniform(0, 10, 600))
    )
    best = 5 + data.x3
    res = itr.spas("y ~ . | mg", data.assign(y=-((data.mg - best) ** 2) + rng.normal(size=600)))
    assert (res.recommend() - best).abs().mean() < 0.1
    data = data.assign(mg=data.mg > 5, y=lambda d: rng.logistic(size=600) < 3 * d.mg * d.x3)
    res = itr.spas("y ~ . | mg", data)
    assert res.modifiers == ["x3"] and res.predict().abs().max() <= 1


@pytest.mark.filterwarnings("ignore::itrstats.DataWarning")
@pytest.mark.parametrize("regret", ["additive", "forest"])
@pytest.mark.slow
def test_two_stages_without_overlap_still_select(regret):
    study = itr.simulate.sun_additive(5, p=20, seed=0)
    res = itr.spas(study.formula, study.data, regret=regret)
    assert {"x1", "x2", "x3", "x4", "x5"} <= set(res.stages[0].modifiers)
    assert {"a1", "z3"} <= set(res.stages[1].modifiers)
    assert "no overlap" in str(res.summary())
    with pytest.raises(itr.DataError, match="no overlap"):
        res.value()


def test_regret_is_refused_for_one_stage():
    with pytest.raises(ValueError, match="several stages"):
        itr.spas(STUDY.formula, STUDY.data, regret="forest")


def test_a_product_in_the_baseline_is_not_taken_for_a_modifier():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 6)), columns=[f"x{k}" for k in range(6)])
    site = rng.integers(3, size=600)
    data["site"] = np.array(["north", "south", "west"])[site]
    data["a"] = rng.binomial(1, np.array([0.15, 0.5, 0.85])[site])
    effect = 1 + 0.5 * data.x1
    data["y"] = site + 3 * site * data.x0 + data.a * effect + 0.5 * rng.normal(size=600)
    res = itr.spas("y ~ . | a", data)
    assert "x1" in res.modifiers
    assert np.sqrt(np.mean((res.predict() - effect) ** 2)) < 0.15

    renamed = data.assign(site=data.site.replace("north", "zenith"), x0=-7 * data.x0).iloc[:, ::-1]
    assert_allclose(itr.spas("y ~ . | a", renamed).predict(), res.predict(), atol=1e-5)


@pytest.mark.slow
def test_an_earlier_treatments_interactions_do_not_hide_the_later_modifiers():
    study = itr.simulate.sun_additive(6, p=50, seed=0)
    with pytest.warns(itr.DataWarning, match="overlap"):
        res = itr.spas(study.formula[1], study.data)
    assert set(study.modifiers[1]) <= set(res.modifiers)


def test_many_prognostic_variables_are_not_listed_as_modifiers():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 16))).add_prefix("x")
    data["a"] = rng.integers(2, size=500)
    data["y"] = data.iloc[:, :16].sum(axis=1) + data.a * data.x0 + rng.normal(size=500)
    res = itr.spas("y ~ . | a", data, df=1, propensity=0.5)
    assert res.modifiers == ["x0"] and len(res.prognostic) == 16
    # The additive model holds, so the fit is least squares on what was selected.
    columns = np.column_stack([np.ones(500), data.iloc[:, :17], data.a * data.x0])
    level, slope = np.linalg.lstsq(columns, data.y, rcond=None)[0][-2:]
    assert_allclose(res.predict(), level + slope * data.x0, atol=1e-4)


@pytest.mark.parametrize("given", ["nothing", "propensity", "baseline"])
def test_a_product_that_confounds_is_not_taken_for_an_effect(given):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1500, 3)), columns=["u", "v", "w"])
    chance = 0.1 + 0.8 / (1 + np.exp(-1.5 * data.u * data.v))
    data["a"] = rng.random(1500) < chance
    data["y"] = data.u * data.v + data.a * data.w + 0.3 * rng.normal(size=1500)
    # Each right model stands beside a wrong one.
    options = {
        "nothing": {},
        "propensity": {"propensity": chance, "baseline": "~ w"},
        "baseline": {"propensity": "~ w", "baseline": "~ u * v"},
    }[given]
    assert abs((itr.spas("y ~ . | a", data, **options).predict() - data.w).mean()) < 0.1


@pytest.mark.slow
def test_more_than_forty_confounders_are_all_adjusted_for():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(900, 70))).add_prefix("x")
    total = data.iloc[:, :60].sum(axis=1)
    data = data.assign(a=rng.logistic(size=900) < total / 8, y=total + rng.normal(size=900))
    res = itr.spas("y ~ . | a", data, df=1)
    assert len(res.prognostic) >= 60 and abs(res.predict().mean()) < 0.2


def test_too_few_rows_for_the_terms_that_matter_are_warned_of():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100, 60))).add_prefix("x")
    data = data.assign(a=np.arange(100) % 2, y=data.to_numpy() @ 0.5 ** np.arange(60))
    with pytest.warns(itr.DataWarning, match="no room"):
        itr.spas("y ~ . | a", data, df=8, propensity=0.5)


def test_the_path_at_one_ratio(res):
    path = itr.spas(STUDY.formula, STUDY.data, ratio=0.5).path
    same = res.path[res.path.ratio == 0.5]
    assert set(path.ratio) == {0.5} and list(path.modifiers) == list(same.modifiers)
    with pytest.raises(ValueError, match="ratio must be"):
        itr.spas(STUDY.formula, STUDY.data, ratio=-1)


def test_the_two_readings_of_scenario_six():
    printed, other = (
        itr.simulate.sun_additive(6, p=15, reading=one).data for one in ("default", "alternative")
    )
    z = printed.filter(like="z")
    assert_allclose(other.y - printed.y, 2 * printed.a2 * (np.cos(z) - np.sin(z)).sum(axis=1))
    with pytest.raises(ValueError, match="Only scenario 6"):
        itr.simulate.sun_additive(5, reading="alternative")


def test_a_screen_of_very_many_columns_keeps_straight_and_curved_modifiers():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 1100))).add_prefix("x")
    treat, effect = rng.integers(2, size=300), 2 * data.x700 + 2 * (data.x1050**2 - 1)
    data = data.assign(a=treat, y=3 * data.x5 + (treat - 0.5) * effect + rng.normal(size=300))
    res = itr.spas("y ~ . | a", data, propensity=0.5)
    assert (res.modifiers, res.prognostic) == (["x700", "x1050"], ["x5", "x700", "x1050"])
