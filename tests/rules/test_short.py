"""Short rules, against an exhaustive search."""

import copy
import io
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from itrstats.rules.conditions import Condition, answers, candidates, roundest
from itrstats.rules.deep_tree import DeepSearch
from itrstats.rules.short import follow, pair_totals
from itrstats.storage import codec
from itrstats.storage.short import with_labels_as_read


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


def searched(yes, gains, depth):
    gain, node = DeepSearch.of(yes).best(gains, pair_totals(yes, gains), depth)
    scores = np.column_stack([np.zeros(len(yes)), gains])
    assert gain == pytest.approx(scores[np.arange(len(yes)), follow(node, yes)].sum())
    return gain, node


def splits_of(node):
    return 0 if isinstance(node, int) else 1 + splits_of(node[1]) + splits_of(node[2])


def mixed_answers(rng, n):
    """Cuts with and without missing values, subsets of levels, and a repeated column."""
    frame = pd.DataFrame(rng.integers(3, size=(n, 2)), columns=["u", "v"])
    frame = frame.assign(v=frame.v.mask(rng.random(n) < 0.2), f=rng.choice([*"abcd"], n))
    frame["again"] = frame.u > 1
    return answers(candidates(frame, list(frame), ["f"]), frame)


@pytest.mark.parametrize("arms", [1, 3])
@pytest.mark.parametrize("depth", [1, 2, 3])
def test_the_search_finds_the_smallest_of_the_best_trees(depth, arms):
    rng = np.random.default_rng(arms)

    def plain(scores, splits, rows, depth):
        found = [(scores[rows].sum(axis=0).max(), 0)]
        for split in splits if depth and rows.any() else ():
            a, b = (plain(scores, splits, rows & side, depth - 1) for side in (split, ~split))
            found.append((a[0] + b[0], a[1] + b[1] - 1))
        return max(found)

    for yes in (mixed_answers(rng, 14), mixed_answers(rng, 90), rng.random((60, 7)) < 0.5):
        # Whole numbers tie often, and in tenths they tie only up to rounding.
        gains = rng.integers(-3, 4, size=(len(yes), arms))
        scores = np.column_stack([np.zeros(len(yes), int), gains])
        gain, node = searched(yes, gains / 10, depth)
        best = plain(scores, yes.T, np.ones(len(yes), bool), depth)
        assert (round(10 * gain), -splits_of(node)) == best


def test_three_levels_find_what_no_two_show():
    rng = np.random.default_rng(0)
    x = rng.integers(4, size=(3000, 12))
    yes = np.column_stack([one <= cut for one in x.T for cut in range(3)])
    gains = np.where((x[:, [3, 7, 10]] > 1).sum(axis=1, keepdims=True) % 2, 1.0, -1.0)
    for depth in (3, 5):
        gain, node = searched(yes, gains, depth)
        assert (gain, splits_of(node)) == ((gains > 0).sum(), 7)


@pytest.mark.parametrize("allowed", [1, 1e4, 1e9])
def test_a_deeper_tree_is_better_however_few_roots_are_tried(allowed, monkeypatch):
    monkeypatch.setattr("itrstats.rules.deep_tree._AFFORDABLE", allowed)
    rng = np.random.default_rng(0)
    yes, gains = mixed_answers(rng, 300), rng.normal(size=(300, 2))
    assert (np.diff([searched(yes, gains, depth)[0] for depth in range(1, 6)]) > 0).all()


def test_a_search_with_nothing_to_ask_or_gain_gives_one_arm():
    assert searched(np.empty((5, 0), bool), np.ones((5, 1)), 3) == (5, 1)
    assert searched(np.eye(5, dtype=bool), np.zeros((5, 1)), 3) == (0, 0)
    assert searched(np.ones((5, 2), bool), -np.ones((5, 1)), 4) == (0, 0)


def test_depth_three_is_the_best_on_weighted_scores(trial):
    data = trial(200).assign(x1=lambda d: np.sign(d.x1), w=np.tile([1.0, 4.0], 100))
    data["x2"] = pd.qcut(data.x2, 4, labels=False)
    options = {"propensity": 1 / 3, "members": ["linear"], "weights": "w"}
    res = itr.ensemble("y ~ x1 + x2 + area | arm", data, **options)
    splits = answers(candidates(data, ["x1", "x2", "area"], ["area"]), data).T
    scores, chosen = res.scores().mul(data.w, axis=0), res.simple_rule(3).recommend()
    found = scores.to_numpy()[np.arange(200), scores.columns.get_indexer(chosen)].sum()
    assert found == pytest.approx(exhaustive(scores.to_numpy(), splits, np.ones(200, bool), 3))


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
    with pytest.warns(itr.DataWarning, match=r"In 20 row\(s\), area has the level 'east'"):
        chosen = rule.recommend(new.assign(area="east"))
    assert chosen.equals(rule.recommend(new.assign(area="west")))


@pytest.mark.parametrize(
    ("label", "fix"), [("North", "mean 'north'"), ("wést ", "mean 'west'"), (1, "Code it as")]
)
def test_a_level_in_another_spelling_or_type_is_refused(fitted, trial, label, fix):
    with pytest.raises(itr.DataError, match=fix):
        fitted.simple_rule().recommend(trial(20, 1).assign(area=label))


def test_an_empty_frame_gives_an_empty_answer(fitted, trial):
    rule, new = fitted.simple_rule(), trial(20, 1)
    for empty in (new.iloc[:0], pd.DataFrame(columns=new.columns)):
        chosen = rule.recommend(empty)
        assert (len(chosen), chosen.dtype) == (0, rule.recommend(new).dtype)


def stump(values, helped):
    """The rule of a trial in which the drug helps exactly these rows."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"v": values, "a": rng.integers(2, size=len(values))})
    data["y"] = data.a * np.where(helped, 2, -2) + 0.2 * rng.normal(size=len(data))
    options = {"propensity": 0.5, "members": ["linear"], "missing": "keep"}
    return itr.ensemble("y ~ v | a", data, **options).simple_rule(1)


LEVEL = np.tile([6.2, 6.3, 6.4, 6.5], 40)
REGION = np.tile(["east", "north", "west", "east"], 40)


@pytest.mark.parametrize(
    ("plain", "helped", "forms"),
    [
        (LEVEL, LEVEL > 6.45, [LEVEL.astype("f4"), [Decimal(str(v)) for v in LEVEL]]),
        (REGION, REGION == "east", [[v.encode() for v in REGION], pd.Categorical(REGION)]),
    ],
)
def test_a_rule_is_the_same_however_its_column_is_stored(plain, helped, forms):
    rules = [stump(values, helped) for values in (plain, *forms)]
    assert len({(str(rule), rule.to_sql()) for rule in rules}) == 1
    for values in (plain, *forms):
        assert rules[0].recommend({"v": values}).tolist() == helped.tolist()


def test_a_cut_does_not_stand_for_the_value_above_it():
    frame = pd.DataFrame({"v": np.array([6.3, 6.4], "f4").astype(float)})
    assert answers(candidates(frame, ["v"], ()), frame).tolist() == [[True], [False]]


@pytest.mark.parametrize(("values", "gap"), [(LEVEL, np.nan), (REGION, " ")])
def test_a_rule_can_ask_whether_a_value_is_missing(values, gap):
    untested = np.arange(160) % 3 == 0
    values = np.where(untested, gap, values)
    rule = stump(values, untested)
    assert str(rule).splitlines()[::2] == ["if v is missing:", "if v is not missing:"]
    rule.save(file := io.BytesIO())
    for one in (rule, itr.load(io.BytesIO(file.getvalue()))):
        assert one.recommend({"v": values}).tolist() == untested.tolist()


def test_many_levels_share_one_list_and_identifiers_are_not_listed():
    rows = np.arange(8000)
    frame = pd.DataFrame({"site": (rows % 2000).astype(str), "id": rows.astype(str)})
    found = candidates(frame, ["site", "id"], ())
    assert {one.column for one in found} == {"site"}
    assert len({id(one.others) for one in found}) == 1


@pytest.mark.parametrize(
    ("stored", "typed"),
    [
        ([b"east", b"west"], ["east", "west"]),
        ([Decimal("6.4"), Decimal("6.5")], [6.4, 6.5]),
        (np.array([0.1, 0.2], "f4").tolist(), [0.1, 0.2]),
        (["", "west"], [None, "west"]),
    ],
)
def test_the_raw_labels_of_an_older_file_answer_as_they_did(stored, typed):
    old = codec.Writer(False).write(Condition("v", None, (stored[0],), False, (stored[1],)))
    new = codec.read({"condition": with_labels_as_read(old["condition"])}, {})
    for values in (stored, typed):
        assert answers([new], pd.DataFrame({"v": values})).tolist() == [[True], [False]]


def test_a_pickled_rule_leaves_the_study_behind(fitted, trial):
    rule, new = fitted.simple_rule(), trial(300, 2)
    again = pickle.loads(pickled := pickle.dumps(rule))
    rows = fitted._analysis.sample
    assert not any(one.tobytes() in pickled for one in rows.outcome)
    assert len(pickled) < rows.x.nbytes / 2
    assert again.recommend(new).equals(rule.recommend(new)) and again.value().equals(rule.value())
    with pytest.raises(itr.DataError, match="holds no study"):
        again.recommend()
    assert copy.deepcopy(rule).recommend().equals(rule.recommend())


def test_a_validation_pickles(fitted, trial):
    check = fitted.validate(trial(300, 1))
    assert str(pickle.loads(pickle.dumps(check))) == str(check)
