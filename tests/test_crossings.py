"""Every pair of features meets in some study, whose answers are held to its exact truth."""

import io
import zlib
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import itrstats as itr
from benchmarks import crossings, studies

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CHOICES = studies.covering_array()
#: About 400 estimates are judged, so right ones all lie within this many standard errors.
ERRORS = 4
#: For each feature, the level that writes the same study in the plainest way.
PLAIN = {"spelling": "strata=", "counts": "no", "dask": "no"}


@dataclass
class Answers:
    study: studies.Study
    average: pd.DataFrame
    subgroups: pd.DataFrame
    value: pd.DataFrame
    #: For people with ``g`` of 0 and of 1, from the fit and from its saved file.
    predicted: np.ndarray
    loaded: np.ndarray


def _answers(choice, seed):
    study = studies.draw(choice, seed, 720 if studies.is_slow(choice) else studies.LARGE)
    new = pd.DataFrame({"x": 0.0, "g": [0, 1], "site": 0})
    with study.fitted() as res:
        res.save(file := io.BytesIO())
        predicted, loaded = (
            np.asarray(one.predict(new, **study.at)).reshape(2, -1)
            for one in (res, itr.load(io.BytesIO(file.getvalue())))
        )
        tables = res.ate(**study.at), res.subgroups("g", **study.at), res.value(rule="plan")
    return Answers(study, *tables, predicted, loaded)


def _name(seed):
    return f"{seed}-" + "-".join(CHOICES[seed].values()).replace(" ", "_")


@pytest.fixture(scope="module", params=range(len(CHOICES)), ids=_name)
def seed(request):
    return request.param


@pytest.fixture(scope="module")
def answers(seed):
    return _answers(CHOICES[seed], seed)


def _assert_near(table, truth, study):
    assert (np.abs(table.estimate - truth) < ERRORS * table.se).all(), (table, truth)
    # A vague answer would pass whatever it was. The outcome's whole range is one unit.
    assert (table.se < 0.15 * study.unit).all(), table


def test_every_possible_pair_of_levels_meets():
    every = (
        dict(zip(studies.FEATURES, one, strict=True)) for one in product(*studies.FEATURES.values())
    )
    possible, met = (
        {pair for one in choices for pair in combinations(one.items(), 2)}
        for choices in (filter(studies.is_possible, every), CHOICES)
    )
    assert met == possible


def test_the_average_is_right(answers):
    _assert_near(answers.average, answers.study.effects(), answers.study)


def test_the_subgroups_are_right(answers):
    for g in (0, 1):
        _assert_near(answers.subgroups.loc[[g]], answers.study.effects(f"g == {g}"), answers.study)


def test_a_rules_value_is_right(answers):
    _assert_near(answers.value.loc[["rule"]], answers.study.value(), answers.study)


def test_the_predictions_are_right(answers):
    study = answers.study
    # Eight units seldom show that the effect varies, and predictions are then near the average.
    few = (study.choice["blocks"], study.choice["clusters"]) == ("8 sites", "the blocks")
    learned_from = study.config.get("itrstats.rows", len(study.people))
    for g in (0, 1):
        ends = [study.effects(f"g == {g} and x == 0"), *[study.effects()] * few]
        nearest = np.clip(answers.predicted[g], np.min(ends, axis=0), np.max(ends, axis=0))
        slack = ERRORS * answers.subgroups.se.loc[[g]] * np.sqrt(len(study.people) / learned_from)
        assert (np.abs(answers.predicted[g] - nearest) < slack).all(), (answers.predicted, ends)


def test_a_loaded_rule_predicts_as_the_fitted_one(answers):
    np.testing.assert_allclose(answers.loaded, answers.predicted, rtol=1e-9)


def test_the_plainest_spelling_gives_the_same_answer(answers, seed):
    choice = CHOICES[seed]
    plain = {name: level for name, level in PLAIN.items() if choice[name] not in (level, "none")}
    if not plain:
        pytest.skip("This is the plainest spelling.")
    n = len(answers.study.people)
    twin = studies.draw({**choice, **plain}, seed, n, coarse=choice["counts"] == "yes")
    with twin.fitted() as res:
        one, other = answers.average, res.ate(**twin.at)
    # The people are the same, so only the folds and the nuisance models differ.
    assert (np.abs(one.estimate - other.estimate) < 1.5 * other.se).all(), (one, other)
    assert (one.se / other.se).between(0.6, 1 / 0.6).all(), (one, other)


WEIGHED = [
    {"counts": "yes", "blocks": "pairs", "spelling": "strata=", "outcome": "binary"},
    *(
        pytest.param({**one, "instrument": "no", "dask": "no"}, marks=pytest.mark.slow)
        for one in CHOICES
        if not studies.is_slow(one)
    ),
]


@pytest.mark.parametrize("choice", WEIGHED, ids=lambda one: "-".join(one.values()))
def test_a_tradeoff_against_a_harm_is_right(choice):
    seed = zlib.crc32(str(choice).encode())
    study = studies.draw(choice, seed, 720)
    if choice.get("treatment") == "dose":
        # The fits may learn different shapes, which cannot be added.
        study.treatment = "Dose(a, degree=1)"
    for table, truth in crossings.net_answers(study, seed).values():
        assert (np.abs(table.estimate - truth) < ERRORS * table.se).all(), (table, truth)
        # The net benefit's range is one and a half, and a third as many people show it.
        assert (table.se < 0.15 * 1.5 * np.sqrt(studies.LARGE / 720)).all(), table


@pytest.mark.parametrize(("feature", "cause"), [("instrument", "compliers"), ("dask", "Dask")])
def test_a_tradeoff_says_which_feature_it_refuses(feature, cause):
    study = studies.draw({feature: "yes"}, 0, studies.LARGE if feature == "dask" else 720)
    with study.fitted() as res, pytest.raises(itr.DataError, match=cause):
        itr.tradeoff({"one": res, "other": res}, {"one": 1, "other": 1})
