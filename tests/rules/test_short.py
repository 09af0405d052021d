"""Short rules, against an exhaustive search and two databases."""

import io
import pickle
import sqlite3
from contextlib import closing
from itertools import product

import duckdb
import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.rules.conditions import roundest
from itrstats.rules.short import best_tree, follow


def exhaustive(scores, splits, rows, depth):
    best = scores[rows].sum(axis=0).max()
    for split in splits if depth else ():
        sides = (exhaustive(scores, splits, rows & side, depth - 1) for side in (split, ~split))
        best = max(best, sum(sides))
    return best


def test_depth_two_matches_an_exhaustive_search(trial):
    data = trial(60)
    res = itr.ensemble("y ~ x1 + x2 + area | arm", data, propensity=1 / 3, members=["linear"])
    splits = [(data[name] <= cut).to_numpy() for name in ("x1", "x2") for cut in data[name]]
    splits += [(data.area == one).to_numpy() for one in data.area.unique()]
    scores, chosen = res.scores(), res.simple_rule().recommend()
    found = scores.to_numpy()[np.arange(60), scores.columns.get_indexer(chosen)].sum()
    assert found == pytest.approx(exhaustive(scores.to_numpy(), splits, np.ones(60, bool), 2))


@pytest.mark.parametrize("depth", [1, 3])
def test_other_depths_match_it_too(depth):
    rng = np.random.default_rng(0)
    yes, gains = rng.random((80, 7)) < 0.5, rng.normal(size=(80, 2))
    scores = np.column_stack([np.zeros(80), gains])
    found = scores[np.arange(80), follow(best_tree(yes, gains, depth)[1], yes)].sum()
    assert found == pytest.approx(exhaustive(scores, yes.T, np.ones(80, bool), depth))


@pytest.mark.parametrize(
    ("low", "high", "cut"), [(48.7, 53.1, 50), (-0.03, 0.2, 0), (3, 4, 3), (0.1231, 0.1262, 0.125)]
)
def test_cut_offs_are_round(low, high, cut):
    assert roundest(low, high) == cut


def test_the_rule_names_levels_and_loses_little(fitted):
    rule = fitted.simple_rule()
    assert "area is north" in str(rule) and "or is missing" in str(rule)
    value = rule.value()["estimate"]
    assert value["loss"] == pytest.approx(value["full rule"] - value["rule"])
    assert value["full rule"] == pytest.approx(fitted.value().loc["rule", "estimate"])
    assert value["rule"] == pytest.approx(fitted.value(rule=rule).loc["rule", "estimate"])
    assert abs(value["loss"]) < 0.3 * value["gain"]


def test_a_tree_of_noise_gains_nothing_when_cross_fitted(trial):
    data = trial(400).assign(y=np.random.default_rng(1).normal(size=400))
    res = itr.ensemble("y ~ x1 + x2 | arm", data, members=["linear"])
    rule = res.simple_rule()
    assert (
        rule.value().loc["gain", "lower"]
        < 0
        < res.value(rule=rule.recommend()).loc["gain", "lower"]
    )


def test_a_high_cost_leaves_the_reference(fitted):
    assert set(fitted.simple_rule(cost=50).recommend()) == {"control"}


@pytest.mark.filterwarnings("ignore:.*a level that the study did not")
@pytest.mark.parametrize("cost", [None, 50])
def test_sql_agrees_with_recommend_whatever_the_text(trial, cost):
    name, odd = (
        'we"ird; --',
        {"north": "O'Neil\\", "south": "a IS NULL", "west": "x'); DROP TABLE t; --"},
    )
    data = trial().assign(area=lambda d: d.area.map(odd), arm=lambda d: d.arm.replace("A", "it's"))
    data = data.rename(columns={"x1": name})
    res = itr.ensemble(
        f"y ~ Q({name!r}) + area | arm", data, reference="control", members=["linear"]
    )
    rule = res.simple_rule(cost=cost)
    new = pd.DataFrame(
        product([-2.0, 0.1, 2.0, np.nan], [*odd.values(), "unseen", None]), columns=[name, "area"]
    )
    query = f"SELECT {rule.to_sql()} FROM t"
    with closing(sqlite3.connect(":memory:")) as lite, duckdb.connect() as duck:
        new.to_sql("t", lite)
        duck.register("t", new.astype({"area": object}))
        for database in (lite, duck):
            assert [row[0] for row in database.execute(query).fetchall()] == list(
                rule.recommend(new)
            )


def test_a_saved_rule_needs_no_data(fitted, trial):
    rule, file, other = fitted.simple_rule(), io.BytesIO(), trial(seed=1)
    rule.save(file)
    loaded = itr.load(io.BytesIO(file.getvalue()))
    assert (str(loaded), loaded.to_sql()) == (str(rule), rule.to_sql())
    pd.testing.assert_frame_equal(loaded.value(), rule.value())
    pd.testing.assert_frame_equal(fitted.value(other, rule=loaded), rule.value(other).iloc[:-2])
    assert len(loaded.plot().texts) > 4
    with pytest.raises(itr.DataError, match="holds no study"):
        loaded.recommend()


def test_a_level_that_the_study_lacked_is_warned_of(fitted, trial):
    rule, new = fitted.simple_rule(), trial(20, 1)
    assert "area is south or west" in str(rule)
    with pytest.warns(itr.DataWarning, match=r"In 20 row\(s\), area has a level .* \('North'\)"):
        chosen = rule.recommend(new.assign(area="North"))
    assert chosen.equals(rule.recommend(new.assign(area="west")))


def test_a_rule_and_a_validation_pickle(fitted, trial):
    rule, check, new = fitted.simple_rule(), fitted.validate(trial(300, 1)), trial(300, 2)
    again = pickle.loads(pickle.dumps((rule, check)))
    assert again[0].value(new).equals(rule.value(new)) and str(again[1]) == str(check)
