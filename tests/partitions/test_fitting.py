import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.partitions.passes import Partitions
from itrstats.scores.source import Query

FORMULA = "y ~ x1 + x2 + x3 + site | a"
TABLES = {
    "ate": lambda res: res.ate(),
    "treated": lambda res: res.ate(target="treated"),
    "overlap": lambda res: res.arm_means(target="overlap"),
    "groups": lambda res: res.subgroups(["x1", "region"]).iloc[:-1],
    "projection": lambda res: res.projection("x1 + x2:x3"),
    "value": lambda res: res.value(cost=0.1).iloc[1:-1],
}


@pytest.fixture(scope="module")
def in_memory(rows):
    return itr.single_index(FORMULA, rows)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.slow
def test_estimates_and_their_errors_are_those_of_all_the_rows(large, in_memory, name):
    found, expected = TABLES[name](large), TABLES[name](in_memory)
    assert found.estimate.to_numpy() == pytest.approx(expected.estimate, abs=expected.se.max())
    assert found.se.to_numpy() == pytest.approx(expected.se, rel=0.1)


@pytest.mark.slow
def test_the_band_the_tests_and_the_rule_have_that_precision_too(large, in_memory, rows):
    band, expected = large.band(along="x1").frame, in_memory.band(along="x1").frame
    assert (0.3 + 0.5 * band["index"]).between(band.lower, band.upper).all()
    ratio = (band.upper - band.lower).median() / (expected.upper - expected.lower).median()
    assert 0.7 < ratio < 1.3
    tests, others = large.interactions(), in_memory.interactions()
    assert tests.statistic["x1"] == pytest.approx(others.statistic["x1"], rel=0.1)
    assert (tests.adjusted < 0.01).tolist() == [True, False, False, False]
    gain, area = large.value().loc["gain"], large.qini().area.iloc[0]
    true = (rows.effect * (large.recommend(rows) - 1)).mean()
    assert abs(gain.estimate - true) < 3 * gain.se < 0.03
    assert area.estimate == pytest.approx(in_memory.qini().area.estimate.item(), abs=2 * area.se)
    assert large.subgroups().n.to_numpy() == pytest.approx(len(rows) / 4, rel=0.05)
    budgeted = large.value(budget=0.2).estimate["rule"]
    assert budgeted == pytest.approx(in_memory.value(budget=0.2).estimate["rule"], abs=0.02)


def test_counts_and_balance_are_exact(large, in_memory, rows):
    checks, expected = large.diagnostics(), in_memory.diagnostics()
    assert large.nobs == large.gains().n.sum() == large.agreement().sum().sum() == len(rows)
    assert checks.overlap.n.tolist() == rows.a.value_counts(sort=False).tolist()
    assert checks.balance.before.to_numpy() == pytest.approx(expected.balance.before)
    assert large.subgroups("site").n.to_dict() == rows.site.value_counts().to_dict()
    assert large.subgroups("region").n["(missing)"] == rows.region.isna().sum()
    assert f"use all {len(rows)} rows" in " ".join(str(large.summary()).split())


@pytest.mark.slow
def test_the_partitions_change_nothing(large, rows, split):
    other = itr.fit(FORMULA, split(rows, []))
    for ask in (TABLES["ate"], TABLES["projection"], itr.Results.interactions, itr.Results.value):
        pd.testing.assert_frame_equal(ask(other), ask(large), rtol=1e-7)
    pd.testing.assert_frame_equal(other.band().frame, large.band().frame, rtol=1e-6)


@pytest.mark.slow
def test_a_summary_takes_three_readings(rows, split, monkeypatch):
    calls, total = [], Partitions.total
    monkeypatch.setattr(Partitions, "total", lambda *given: calls.append(1) or total(*given))
    itr.single_index(FORMULA, split(rows, [9000])).summary()
    assert len(calls) == 3


def test_a_small_frame_is_fitted_in_memory(rows):
    some = rows[::40].assign(arm=lambda d: d.a.map({0: "z", 1: "b"}))
    found = itr.single_index("y ~ x1 | arm", dd.from_pandas(some, 3).astype({"arm": "category"}))
    pd.testing.assert_frame_equal(found.ate(), itr.single_index("y ~ x1 | arm", some).ate())


def test_gaps_and_zero_weights_are_counted_in_all_the_rows(rows, split):
    data = rows.assign(x1=rows.x1.mask(rows.index < 700), w=(rows.index % 4) * (1 + (rows.x1 > 0)))
    with pytest.warns(itr.DataWarning, match="525 of 24000 rows were dropped"):
        res = itr.single_index(
            FORMULA, split(data, [700]), weights="w", propensity="chance", missing="drop"
        )
    row = res.ate().iloc[0]
    assert res.nobs == 18_000 - 525
    assert abs(row.estimate - np.average(data.effect, weights=data.w)) < 3 * row.se < 0.08
    with pytest.raises(itr.DataError, match="700 of 24000 rows have missing"):
        itr.fit(FORMULA, split(data, [700]), missing="raise")


@pytest.mark.parametrize("count", [40, 6000])
@pytest.mark.slow
def test_clusters_that_span_partitions(rows, split, count):
    rng = np.random.default_rng(count)
    school = rng.integers(count, size=len(rows))
    arm, noise = rng.integers(2, size=count)[school], rng.normal(size=count)[school]
    data = rows.assign(school=school, a=arm, y=rows.x2 + arm + noise + rng.normal(size=len(rows)))
    res = itr.single_index("y ~ x1 + x2 | a", split(data, [8000]), cluster="school", propensity=0.5)
    expected = itr.single_index("y ~ x1 + x2 | a", data, cluster="school", propensity=0.5).ate()
    assert res.ate().se.item() == pytest.approx(expected.se.item(), rel=0.1)
    assert res.ate().estimate.item() == pytest.approx(
        expected.estimate.item(), abs=expected.se.item()
    )
    sizes = res._analysis.fitted.data.school.value_counts()
    if count > 1000:
        assert (sizes == data.school.value_counts()[sizes.index]).mean() > 0.6


@pytest.mark.slow
def test_rare_arms_and_events_are_kept_with_their_weights(rows, split):
    rng = np.random.default_rng(1)
    arm = rng.choice(["usual", "new", "odd"], len(rows), p=[0.5, 0.495, 0.005])
    data = rows.assign(arm=arm, sold=rng.random(len(rows)) < 0.005 + 0.005 * (arm == "new"))
    res = itr.single_index("sold ~ x1 + x2 | arm", split(data, [100]), reference="usual")
    design = res._analysis.fitted
    assert (design.data.arm == "odd").sum() == (arm == "odd").sum()
    assert design.data.sold.sum() > 0.9 * data.sold.sum()
    rate = np.average(design.sample.outcome, weights=design.sample.weights)
    assert rate == pytest.approx(data.sold.mean(), rel=0.1)
    means = data.groupby("arm").sold.mean()[["usual", "new"]]
    assert res.arm_means().estimate[means.index].to_numpy() == pytest.approx(means, abs=2e-4)


@pytest.mark.slow
def test_gaps_and_trimmed_rows_are_left_out_everywhere(rows, split):
    data = rows.assign(a=rows.a.mask(rows.site == "rare", 1))
    with pytest.warns(itr.DataWarning, match="site = rare"):
        res = itr.single_index(FORMULA, split(data, [100]))
    assert res.diagnostics().overlap.n.sum() == (data.site != "rare").sum()
    trimmed = itr.single_index(FORMULA, split(rows, [100]), trim=0.3, propensity="chance")
    assert trimmed.nobs == rows.chance.between(0.3, 0.7).sum()


@pytest.mark.slow
def test_rows_that_come_in_another_order_each_time_are_recognized(rows):
    rng = np.random.default_rng(0)
    shuffled = dd.from_map(lambda k: rows[k::2].sample(frac=1, random_state=rng), [0, 1])
    res = itr.single_index(FORMULA, shuffled)
    source, learned = res._analysis.source, res._analysis.sample

    def seen(part):
        return part.study.sample.outcome[part.folds >= 0].sum()

    assert source.total(Query("test", seen)) == pytest.approx(learned.outcome.sum())


@pytest.mark.slow
def test_it_saves_and_pickles(large, rows, tmp_path):
    large.save(tmp_path / "rule.itr")
    loaded = itr.load(tmp_path / "rule.itr")
    assert str(loaded.summary()) == str(large.summary())
    assert loaded.nobs == len(rows)
    pd.testing.assert_frame_equal(loaded.ate(target="untreated"), large.ate(target="untreated"))
    res = itr.single_index("y ~ x1 | a", dd.from_pandas(rows, 2))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(res)).subgroups(), res.subgroups())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (["y ~ x1 | a", "y ~ x2 | site"], {}, "several decisions"),
        ("y ~ x1 | a", {"method": "mrkee"}, "mrkee"),
        ("y ~ x1 | a", {"weights": np.ones(24_000)}, "Put them in a column"),
        ("y ~ x9 | a", {}, "no column 'x9'"),
    ],
)
def test_what_cannot_be_fitted_so_is_refused_by_name(rows, split, formula, options, message):
    with pytest.raises(ValueError, match=message):
        itr.fit(formula, split(rows, [100]), **options)


def test_what_cannot_be_asked_so_is_refused_by_name(large, rows, tmp_path):
    for ask in (
        lambda: large.ate(target=rows[:100]),
        lambda: large.subgroups(rows.x1 > 0),
        lambda: large.value(cost=rows.x1),
        lambda: large.band(method="paper"),
        lambda: large.save(tmp_path / "rule.itr", data=True),
    ):
        with pytest.raises(itr.DataError, match="large Dask frame"):
            ask()


@pytest.mark.parametrize("kind", ["curve", "forest", "qini", "calibration", "balance", "overlap"])
def test_plots_draw(large, kind):
    assert large.plot(kind) is not None
