"""The full rule with fixed cut-offs, and rules that value themselves once loaded."""

import io
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import itrstats as itr
from itrstats.rules.cutoffs import cutoffs
from itrstats.rules.prices import lots

pytestmark = pytest.mark.filterwarnings("ignore:The study holds no one like")


def trial(n, seed, arms=2):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"]).assign(
        region=rng.choice(["north", "south"], n),
        fee=rng.uniform(0.5, 2, n),
        a=rng.integers(arms, size=n),
    )
    effect = (data.a == 1) * (1 + data.x + (data.region == "north")) + (data.a == 2) * (1 + data.z)
    return data.assign(y=effect + rng.normal(size=n), harm=data.a * data.fee + rng.normal(size=n))


def fitted(data, formula="y ~ x + z + region | a", **options):
    return itr.spas(formula, data, goal="maximize", **options)


def reloaded(rule):
    file = io.BytesIO()
    rule.save(file)
    return itr.load(io.BytesIO(file.getvalue()))


DATA, NEW = trial(600, 0, 3), trial(3000, 1, 3)
LIMITS = [
    {},
    {"cost": "fee"},
    {"budget": 0.3},
    {"budget": 0.3, "within": "region", "cost": 0.2},
    {"budget": {1: 0.1, 2: 0.3}},
    {"price": {1: "fee", 2: 2}, "spend": 0.5},
]


@pytest.fixture(scope="module")
def res():
    return fitted(DATA)


@pytest.mark.parametrize("limits", LIMITS, ids=str)
def test_it_is_the_fits_rule_and_decides_for_a_row_alone(res, limits):
    rule = res.rule(**limits)
    assert (rule.recommend() != res.recommend(**limits)).mean() <= 0.01 * (len(limits) > 0)
    pd.testing.assert_frame_equal(rule.value(), res.value(**limits))
    batch = rule.recommend(NEW)
    for place in range(8):
        for row in (NEW.iloc[place], NEW.iloc[[place]], NEW.iloc[place].to_dict()):
            assert rule.recommend(row).item() == batch[place]
    assert rule.recommend(NEW[::-1].set_axis([0] * len(NEW))).tolist() == batch[::-1].tolist()
    for copy in (reloaded(rule), pickle.loads(pickle.dumps(rule))):
        assert str(copy) == str(rule)
        pd.testing.assert_series_equal(copy.recommend(NEW), batch)
    pd.testing.assert_frame_equal(copy.value(NEW[:300]), rule.value(NEW[:300]))


def test_limits_hold_on_average_for_new_people(res):
    # The cut-off is a quantile of 300 people in each region: three standard errors are 0.08.
    treated = res.rule(budget=0.3, within="region").recommend(NEW) > 0
    assert treated.groupby(NEW.region).mean().tolist() == pytest.approx([0.3, 0.3], abs=0.08)
    assert not res.rule(budget=0).recommend(NEW.assign(x=50.0)).any()


def test_weights_and_frequencies_count():
    data = DATA.assign(w=np.where(DATA.x > 0, 4, 1))
    for option in ("weights", "frequency"):
        treated = fitted(data, **{option: "w"}).rule(budget=0.3).recommend(data) > 0
        assert 0.29 < np.average(treated, weights=data.w) <= 0.3 + 1e-9


def one_cap(gains, kinds, cap):
    gains, ones = np.column_stack([0 * gains, gains]), np.ones(len(gains))
    uses, drawn = np.array([[[0.0, 1.0]]]), lots(kinds[:, None] * 1.0)
    return cutoffs(gains, uses, np.array([cap]), drawn, ones, ones).choose(gains, uses, drawn)


def test_lots_share_out_one_effect_for_all():
    assert one_cap(np.full(1000, 2.0), np.arange(1000), 0.3).sum() == 300


def test_few_kinds_make_the_best_use_of_a_budget():
    rng = np.random.default_rng(0)
    for _ in range(10):
        sizes, gains = rng.integers(10, 90, 7), rng.uniform(0.5, 1, 7)
        kinds, sets = (
            np.repeat(np.arange(7), sizes),
            np.array([*itertools.product((0, 1), repeat=7)]),
        )
        chosen = one_cap(gains[kinds], kinds, 0.4)
        best = (sets @ (sizes * gains))[sets @ sizes <= 0.4 * sizes.sum()].max()
        assert chosen.mean() <= 0.4
        assert chosen @ gains[kinds] == pytest.approx(best, rel=1e-3)


def test_one_large_kind_does_not_block_the_rest():
    kinds = np.r_[np.zeros(500), 1 + np.arange(500)]
    chosen = one_cap(np.where(kinds == 0, 2, kinds / 500), kinds, 0.3)
    assert chosen.tolist() == [0] * 700 + [1] * 300


@pytest.mark.parametrize("spread", [1, 0])
def test_budgets_by_arm_come_near_the_linear_program(spread):
    rng, n, caps = np.random.default_rng(2), 500, np.array([0.1, 0.3])
    gains = np.column_stack([np.zeros(n), [2, 1] + spread * rng.normal(size=(n, 2))])
    uses, drawn, ones = np.eye(3)[1:, None], rng.random(n), np.ones(n)
    chosen = cutoffs(gains, uses, caps, drawn, ones, ones).choose(gains, uses, drawn)
    rows = np.vstack([np.tile(np.eye(2), n), np.kron(np.eye(n), [1, 1])])
    best = -linprog(-gains[:, 1:].ravel(), rows, np.r_[n * caps, ones]).fun
    assert (np.bincount(chosen)[1:] <= n * caps).all()
    assert gains[np.arange(n), chosen].sum() > 0.98 * best


def test_a_rule_that_cannot_split_its_kinds_says_so_and_is_valued_as_it_is():
    data = trial(600, 3)
    rule = fitted(data, "y ~ region | a").rule(budget=0.3)
    assert not rule.recommend().any()
    assert "100% get 0" in str(rule)
    assert "cannot be split" in str(rule)
    assert rule.value().estimate["rule"] == pytest.approx(rule.value().estimate["all 0"])


def test_a_dose():
    data = DATA.assign(a=DATA.fee - 0.5).eval("y = y + 2 * a * (1 + x)")
    res = fitted(data, "y ~ x + z | Dose(a)")
    rule = reloaded(res.rule(budget=0.2))
    pd.testing.assert_series_equal(rule.recommend(data), res.recommend(budget=0.2))


@pytest.mark.parametrize("limits", [{}, {"budget": 0.2}], ids=str)
def test_a_tradeoff_keeps_its_limit(limits):
    data, new = trial(600, 4), trial(400, 5)
    harm = itr.spas("harm ~ fee + x | a", data, goal="minimize")
    net = itr.tradeoff({"y": fitted(data), "harm": harm}, {"y": 1, "harm": 0.1}, {"harm": 0.3})
    rule = net.rule(**limits)
    assert (rule.recommend() != net.recommend(**limits)).mean() < 0.005
    pd.testing.assert_series_equal(reloaded(rule).recommend(new), rule.recommend(new))
    for one in (rule, net.simple_rule(1, **limits)):
        pd.testing.assert_frame_equal(reloaded(one).value(new), one.value(new))


def test_dask_rows_and_gaps():
    dd = pytest.importorskip("dask.dataframe")
    rule, new = fitted(DATA, missing="drop").rule(budget=0.3), NEW[:50].copy()
    new.loc[3, "x"] = np.nan
    found = rule.recommend(dd.from_pandas(new, npartitions=3)).compute()
    assert found.isna().tolist() == new.x.isna().tolist()
    assert found.dropna().tolist() == rule.recommend(new).dropna().tolist()


def test_refusals(res):
    with pytest.raises(itr.DataError, match="give its name"):
        res.rule(cost=DATA.fee)
    with pytest.raises(itr.DataError, match=r"scorecard\(\) or simple_rule"):
        res.rule().to_sql()
    with pytest.raises(itr.DataError, match="'east'"):
        res.rule(budget=0.3, within="region").recommend(NEW.assign(region="east"))
    with pytest.raises(itr.DataError, match="cheapest arm"):
        res.rule(price={0: 1, 1: 2, 2: 3}, spend=0.5)
    with pytest.raises(AttributeError, match="not pooled"):
        itr.pool([res, res]).rule()


def test_recommend_refuses_a_limit_that_buys_nobody(res):
    for limits in ({"budget": 0.3}, {"budget": {1: 0.3}}, {"price": 10, "spend": 3}):
        with pytest.raises(itr.DataError, match=r"use rule\("):
            res.recommend(NEW[:3], **limits)
        assert len(res.recommend(NEW[:4], **limits)) == 4
    assert res.recommend(NEW[:1], budget=0).item() == 0
    assert len(res.recommend(NEW[:1], price={0: 0.1, 1: 2, 2: 3}, spend=2)) == 1


def test_a_loaded_tree_values_itself_and_holds_no_rows(res):
    tree = res.simple_rule(1, cost="fee")
    for copy in (reloaded(reloaded(tree)), pickle.loads(pickle.dumps(tree))):
        pd.testing.assert_frame_equal(
            copy.value(NEW[:300], propensity=1 / 3), tree.value(NEW[:300], propensity=1 / 3)
        )
    for rule in (tree, res.rule(budget=0.3)):
        held = pickle.dumps(rule)
        assert not any(value.tobytes() in held for value in DATA.y.to_numpy())
    held = pickle.dumps(tree)
    assert not any(value.tobytes() in held for value in DATA.x.to_numpy())
    with pytest.raises(itr.DataError, match=r"value\(data, rule=\)"):
        reloaded(res.simple_rule(1, cost=DATA.fee)).value(NEW)


def test_a_loaded_fit_gives_the_rules_that_need_no_rows(res):
    loaded = reloaded(res)
    pd.testing.assert_frame_equal(loaded.rule().value(), res.value())
    pd.testing.assert_series_equal(
        loaded.rule(cost="fee").recommend(NEW), res.recommend(NEW, cost="fee")
    )
    with pytest.raises(itr.DataError, match="data=True"):
        loaded.rule(budget=0.3)


def test_the_plot_shows_the_shares(res):
    plt = pytest.importorskip("matplotlib.pyplot")
    ax = res.rule(budget=0.3).plot()
    assert ax.patches[0].get_width() == pytest.approx(70)
    plt.close(ax.figure)


@pytest.mark.parametrize("formula", ["y ~ x + z + region | a", "y ~ x + I(z > 0):region | a"])
def test_a_lone_row_is_read_as_a_batch_is_whatever_its_types(formula):
    data = DATA.assign(x=DATA.x.mask(DATA.index % 20 == 0))
    rule = fitted(data, formula, missing="keep").rule(budget=0.4, cost="fee")
    new = NEW[:6].assign(x=[np.nan, 1, 2, 8.99e307, 0.5, 1], region=["north", "south", " "] * 2)
    for types in ({}, {"z": "float32"}, {"region": "category"}, {"z": "Float64"}, {"z": int}):
        rows = new.astype(types).set_axis(list("abcdef"))
        alone = [rule.recommend(rows.iloc[[place]]) for place in range(6)]
        pd.testing.assert_series_equal(pd.concat(alone), rule.recommend(rows))
