"""Shapley values, against closed forms and an enumeration of every coalition."""

import io
import itertools
import math
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itrstats as itr

SAVED = Path(__file__).parents[2] / "storage" / "saved"
LINEAR = {"method": "ensemble", "members": ["linear"], "propensity": 0.5}
pytestmark = pytest.mark.filterwarnings("ignore::itrstats.DataWarning")


def study(n=403):
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["u", "v", "idle"])
    data["v"] = np.exp(0.3 * data.u + 0.4 * data.v)
    data["site"] = rng.choice(["east", "north", "west"], n, p=[0.5, 0.37, 0.13])
    data["a"], data["w"] = rng.integers(0, 2, n), rng.uniform(0.5, 3, n)
    noise = 8 * data.idle + rng.normal(size=n) / 4
    data["y"] = noise + data.a * (data.u + data.v + 2 * (data.site == "west"))
    data["product"] = noise + data.a * (data.u * data.v + data.u * (data.site == "east"))
    data["gappy"] = data.u.mask(rng.random(n) < 0.2)
    data["arm"], data["mg"] = rng.choice(list("ABC"), n), rng.uniform(0, 4, n)
    data["by_arm"] = noise / 8 + (data.arm == "B") * data.u + (data.arm == "C") * data.v
    data["by_dose"] = noise / 8 + data.mg * data.u
    return data


DATA = study()


def enumerated(results, person, names):
    """Shapley's formula over every coalition, with all the participants as the background."""
    sets = [s for size in range(len(names) + 1) for s in itertools.combinations(names, size)]
    worth = {frozenset(s): results.predict(DATA.assign(**person[list(s)])).mean() for s in sets}
    return [
        sum(
            (worth[s | {name}] - worth[s]) / len(names) / math.comb(len(names) - 1, len(s))
            for s in worth
            if name not in s
        )
        for name in names
    ]


def reloaded(results):
    results.save(file := io.BytesIO())
    return itr.load(io.BytesIO(file.getvalue()))


@pytest.fixture(scope="module")
def crossed():
    return itr.fit("product ~ u * v + u * site | a", DATA, adjust="idle", **LINEAR)


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_linear_effect_has_its_closed_form(weights):
    results = itr.fit(
        "y ~ u + np.log(v) + site | a", DATA, adjust="idle", weights=weights, **LINEAR
    )
    found, mass = results.explain(), DATA.w if weights else None
    assert list(found) == ["average", "u", "v", "site"]
    assert_allclose(found["average"], np.average(results.predict(), weights=mass))
    for name in ("u", "v", "site"):
        alone = results.predict(DATA.iloc[[0] * len(DATA)].assign(**{name: DATA[name].to_numpy()}))
        assert alone.std() > 0.1
        assert_allclose(found[name], alone - np.average(alone, weights=mass), atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "members"),
    [
        ("u * v + u * site", ["linear"]),
        ("I(u * v) + I(u * (site == 'east'))", ["linear"]),
        ("u + v + site", ["process"]),
        ("u + v + site", ["effect_bart"]),
    ],
)
def test_interactions_are_shared_as_an_enumeration_shares_them(formula, members):
    options = LINEAR | {"members": members, "adjust": "idle"}
    results, names = itr.fit(f"product ~ {formula} | a", DATA, **options), ["u", "v", "site"]
    exact = np.array([enumerated(results, one, names) for _, one in DATA.head(4).iterrows()])
    found = results.explain(DATA.head(4))
    assert np.linalg.norm(found[names] - exact) < 0.06 * np.linalg.norm(exact)
    assert_allclose(found.sum(axis=1), results.predict(DATA.head(4)), atol=1e-12)


def test_a_person_gets_the_same_alone_and_from_a_file(crossed):
    found = crossed.explain(DATA)
    assert_allclose(crossed.explain(DATA.iloc[[7]]), found.iloc[[7]], atol=1e-12)
    pd.testing.assert_frame_equal(reloaded(crossed).explain(DATA), found)
    assert crossed.explain(DATA.head(0)).shape == (0, 4)


def test_an_unused_variable_gets_nothing_and_a_spline_is_one():
    results = itr.spas("y ~ bs(u, df=4) + v + site + idle + mg | a", DATA, propensity=0.5)
    found = results.explain()
    assert list(found) == ["average", "u", "v", "site", "idle", "mg"]
    assert results.predict(DATA.assign(mg=1.0)).equals(results.predict(DATA))
    assert (found.mg == 0).all() and found.u.corr(DATA.u) > 0.9


@pytest.mark.parametrize("terms", ["gappy + v", "gappy * v"])
def test_a_variable_and_its_flag_are_one_and_a_row_with_no_prediction_has_none(terms):
    results = itr.fit(f"y ~ {terms} | a", DATA, adjust="idle", **LINEAR)
    new = DATA.assign(v=DATA.v.mask(DATA.index == 3))
    found = reloaded(results).explain(new)
    assert list(found) == ["average", "gappy", "v"] and found.loc[3].isna().all()
    assert_allclose(found.sum(axis=1, skipna=False), results.predict(new), atol=1e-12)
    assert found.drop(3).notna().all(axis=None)


def test_several_arms_have_a_row_each_and_no_name_is_taken_twice():
    data = DATA.rename(columns={"u": "average", "v": "contrast"})
    results = itr.fit(
        "by_arm ~ average + contrast | arm", data, method="ensemble", members=["linear"]
    )
    found = results.explain()
    assert list(found) == ["contrast", "average", "average (variable)", "contrast (variable)"]
    for arm in "BC":
        own = found[found.contrast == f"{arm} - A"].drop(columns="contrast")
        assert_allclose(own.sum(axis=1), results.predict()[arm], atol=1e-12)
    assert len(results.plot("explanation", new=data.head(1)).axes) == 2
    plt.close("all")


def test_doses():
    results = itr.fit("by_dose ~ u + v | Dose(mg)", DATA, method="ensemble", members=["linear"])
    for dose in (2.0, DATA.mg):
        found = results.explain(dose=dose)
        assert_allclose(found.sum(axis=1), results.predict(dose=dose), atol=1e-12)
    assert len(results.explain(DATA.head(5), dose=[1, 2, 3])) == 15


def test_a_tradeoff_weighs_its_outcomes_explanations():
    fits = {
        "good": itr.fit("y ~ u + site | a", DATA, adjust="idle", **LINEAR),
        "bad": itr.fit("product ~ u + v | a", DATA, adjust="idle", goal="minimize", **LINEAR),
    }
    net = itr.tradeoff(fits, worth={"good": 1, "bad": 3})
    expected = fits["good"].explain().sub(3 * fits["bad"].explain(), fill_value=0)
    assert_allclose(reloaded(net).explain(DATA)[expected.columns], expected, atol=1e-9)


def test_a_dask_frame_gets_a_lazy_answer(crossed):
    dd = pytest.importorskip("dask.dataframe")
    found = crossed.explain(dd.from_pandas(DATA, npartitions=2)).compute(scheduler="sync")
    assert_allclose(found, crossed.explain(DATA), atol=1e-12)


def test_old_files_need_their_rows():
    for stage in itr.load(SAVED / "staged-rows-v3.itr").stages:
        assert_allclose(stage.explain().sum(axis=1), stage.predict(), atol=1e-12)
    with pytest.raises(itr.DataError, match="Fit and save again"):
        itr.load(SAVED / "spas-v3.itr").explain(DATA)


def test_a_term_that_cannot_be_mixed_is_named():
    data = DATA.assign(top=DATA.u + DATA.v)
    results = itr.fit("y ~ np.log(top - u) | a", data, adjust="idle", **LINEAR)
    with pytest.raises(itr.DataError, match="beforehand as a column"):
        results.explain()


def test_the_plot_shows_the_persons_values_and_parts(crossed):
    person = DATA.head(1).assign(u=1.25, v=2.0, site="east")
    parts = crossed.explain(person).iloc[0, 1:].sort_values(key=abs, ascending=False)
    ax = crossed.plot("explanation", new=person, labels={"u": "$Age$", "east": "East"})
    shown = {"u": "$Age$ = 1.25", "v": "v = 2", "site": "site = East"}
    assert [one.get_text() for one in ax.get_yticklabels()][1:-1] == list(parts.index.map(shown))
    assert_allclose([bar.get_width() for bar in ax.patches], parts)
    plt.close(ax.figure)
    with pytest.raises(itr.DataError, match="one person"):
        crossed.plot("explanation", new=DATA)
