"""Lazy answers belong to their rows, however Dask cuts, fuses and projects the partitions."""

import traceback
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import itrstats as itr


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(0), 2700
    data = pd.DataFrame(rng.normal(size=(n, 14))).add_prefix("x").assign(id=np.arange(n))
    data["a"], data["g"] = np.arange(n) % 2, rng.integers(3, size=n)
    data["y"] = data.x1 + data.a * (1 + data.x0 + data.g) + rng.normal(size=n)
    return data.assign(count=np.where(data.x0 > 0.5, 10, 1), weight=np.exp(data.x0))


@pytest.fixture(scope="module")
def folder(people, tmp_path_factory):
    """Every file's index starts from 0."""
    path = tmp_path_factory.mktemp("files")
    for number in range(9):
        people[300 * number : 300 * number + 300].to_parquet(
            path / f"{number}.parquet", index=False
        )
    return str(path)


@pytest.fixture(scope="module")
def tied(people):
    """It predicts one of three effects."""
    return itr.ensemble("y ~ C(g) | a", people[:600], members=["linear"], propensity=0.5)


@pytest.mark.parametrize("filesystem", ["fsspec", "arrow"])
def test_answers_stay_with_their_rows(folder, tied, filesystem):
    data = dd.read_parquet(folder, filesystem=filesystem)
    res = itr.spas("y ~ x0 + x1 | a", data, propensity=0.5)
    scores, people = res.scores(), data.compute()
    alone = scores.compute()
    assert (alone[1] - alone[0]).mean() == pytest.approx(res.ate()["estimate"].item())
    answers = {
        "score": (scores[1], alone[1]),
        "effect": (res.predict(), res.predict(people)),
        "arm": (tied.recommend(data, budget=0.5), tied.recommend(people, budget=0.5)),
    }
    for name, (lazy, expected) in answers.items():
        joined = data.assign(**{name: lazy})
        for query in (joined, joined[["id", name]], joined[joined.x5 > 0][["id", "x6", name]]):
            found = query.compute()
            np.testing.assert_allclose(
                found[name].astype(float), expected.set_axis(people.id)[found.id]
            )


@pytest.mark.parametrize("limit", [{"budget": 0.4}, {"price": 2, "spend": 0.8}], ids=str)
@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("C(g)", {"frequency": "count"}),
        ("x0", {"frequency": "count"}),
        ("x0", {"weights": "weight"}),
    ],
)
def test_a_limit_is_shared_out_as_in_memory(people, split, terms, options, limit):
    res = itr.ensemble(f"y ~ {terms} | a", people[:400], members=["linear"], **options)
    new = people[:400].assign(x0=lambda d: d.x0.mask(d.id == 7), g=lambda d: d.g.mask(d.id == 7))
    lazy = res.recommend(split(new, [0, 100, 100, 101, 250]), **limit).compute()
    np.testing.assert_array_equal(lazy.astype(float), res.recommend(new, **limit).astype(float))
    counts = new["count"] if "frequency" in options else 1 + 0 * new.id
    assert 0.39 < np.average(lazy.drop(7).astype(float), weights=counts.drop(7)) <= 0.4


def test_several_arms_share_a_sum_as_in_memory(people, split):
    new = people[:400].assign(y=lambda d: d.x1 + d.g * (1 + d.x0) + d.x2)
    res = itr.ensemble("y ~ x0 + x1 | g", new, members=["linear"])
    for spend in (0, 0.7, 100):
        options = {"price": {1: 1, 2: "weight"}, "spend": spend}
        lazy = res.recommend(split(new, [60, 150]), **options).compute()
        assert lazy.tolist() == res.recommend(new, **options).tolist()


@pytest.mark.parametrize("count", [1200, pytest.param(2700, marks=pytest.mark.slow)])
def test_integer_categories_stay_categories(people, count):
    """Each partition knows only its own. As numbers, 12 arms would be a dose."""
    rows = people[:count].assign(arm=np.arange(count) * 12 // count + 1, g=lambda d: d.id // 7 % 3)
    data = dd.from_pandas(rows, npartitions=3).astype({"arm": "category", "g": "category"})
    res = itr.spas("y ~ g | arm", data, propensity=dict.fromkeys(range(1, 13), 1 / 12))
    assert res.arm_means().index.tolist() == list(range(1, 13))
    pd.testing.assert_frame_equal(res.predict(data).compute(), res.predict(rows))
    with pytest.raises(itr.DataError, match=r"1\.5"):
        res.predict(rows.assign(g=1.5))


def test_other_rows_are_judged_within_the_fits_strata(people, split):
    rows = people.assign(pair=people.id // 2)
    res = itr.spas("y ~ x0 + x1 | a", split(rows[:2300], [1001]), strata="pair")
    # Much of the outcome belongs to the pair, and cancels only if the pairs are known.
    other = rows[2300:].assign(y=lambda d: d.y + 30 * np.cos(d.pair))
    gain = res.value(other).loc["gain"]
    assert gain["se"] < 0.3
    assert "(block)" not in res.summary().as_text()


@pytest.mark.parametrize("size", [4, 300])
def test_clusters_within_strata_are_counted_in_all_the_rows(people, split, size):
    rows = people.assign(site=people.id // size, home=people.id // 2)
    res = itr.spas("y ~ x0 | a", split(rows, [1001]), strata="site", cluster="home")
    assert "1350 (home)" in res.summary().as_text()


def test_workers_look_nothing_up_in_a_shared_index(people, monkeypatch):
    """In pandas 2, two threads that do so can fail, or find nothing."""
    tasks, busy, kept, look_up = {}, [], [], pd.Index.get_indexer

    def recorded(index, *arguments, **options):
        ours = [one for one in traceback.extract_stack() if "itrstats" in Path(one.filename).parts]
        # Dask's own look-ups are not made from within a task of ours.
        if busy and any(one.name in ("_on_partition", "_apply") for one in ours):
            kept.append(index._engine)
            tasks.setdefault(id(index._engine), {})[busy[-1]] = ours[-1]
        return look_up(index, *arguments, **options)

    monkeypatch.setattr(pd.Index, "get_indexer", recorded)
    rows = people.assign(site=people.id // 90, g=pd.Categorical(people.g.where(people.id > 3, 9)))
    watch = dask.callbacks.Callback(
        pretask=lambda key, *_: busy.append(key), posttask=lambda *_: busy.pop()
    )
    with watch:
        res = itr.spas("y ~ x0 + g | a", dd.from_pandas(rows, npartitions=3), strata="site")
        res.subgroups("g"), res.band(along="g").classify().compute(), res.scores().compute()
    assert tasks
    assert not [one.popitem()[1] for one in tasks.values() if len(one) > 1]
