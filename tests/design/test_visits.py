"""Repeated visits and stacked imputations are not counted as new people."""

import numpy as np
import pandas as pd
import pytest

from itrstats.errors import DataError, DataWarning

FORMULA = "y ~ x + z | a"


def people(n=120, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "id": np.arange(n)})
    return data.assign(a=rng.integers(2, size=n), y=rng.normal(size=n)), rng


def visits():
    data, rng = people()
    data = data.loc[data.index.repeat(rng.integers(2, 6, len(data)))].reset_index(drop=True)
    return data.assign(y=data.y + rng.normal(size=len(data)), later=rng.normal(size=len(data)))


SPELLINGS = {
    "a column": lambda data: data,
    "the index": lambda data: data.set_index("id"),
    "no label": lambda data: data.drop(columns="id"),
    "no label, and a covariate that changes": lambda d: d.drop(columns="id").assign(z=d.later),
    "discrete covariates": lambda data: data.assign(x=data.x > 0, z=data.z.round()),
    "only covariates that change": lambda data: data.assign(x=data.later, z=data.later**3),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_persons_visits_are_one_unit(build, spelling):
    data = visits()
    with pytest.warns(DataWarning, match="120 units.*cluster="):
        design = build(FORMULA, SPELLINGS[spelling](data))
    units = design.sample.units[design.position]
    assert (pd.factorize(units)[0] == data.id).all()


def test_a_cluster_that_numbers_the_rows_says_that_they_are_people(build):
    data = visits().rename_axis("row").reset_index()
    assert build(FORMULA, data, cluster="row").sample.count_units() == len(data)


@pytest.mark.parametrize("seed", range(5))
def test_strangers_who_share_their_covariates_stay_apart(build, seed):
    data, rng = people(600, seed)
    data[["x", "z"]] = (3 * data[["x", "z"]]).round()
    data["a"] = 1 * (rng.random(600) < 1 / (1 + np.exp(-data.x / 2)))
    data["y"] += data.x * data.z
    assert build(FORMULA, data).sample.count_units() == 600


def imputations():
    data, rng = people()
    gone = rng.random(len(data)) < 0.6
    return [data.assign(x=data.x.mask(gone, rng.normal(size=len(data)))) for _ in range(3)]


@pytest.mark.parametrize("cluster", [None, "id"])
@pytest.mark.parametrize("name", [".imp", "_mi_m", "_Imputation_"])
def test_a_long_frame_of_imputations_is_refused(build, name, cluster):
    long = pd.concat(imputations(), keys=[1, 2, 3], names=[name, "row"]).reset_index()
    with pytest.raises(DataError, match=r"3 imputations.*pool"):
        build(FORMULA, long, cluster=cluster)
    assert build(FORMULA, long[long[name] == 2]).sample.count_units() == 120


@pytest.mark.filterwarnings("ignore:.*rows repeat another")
def test_imputations_are_refused_without_their_number(build):
    with pytest.raises(DataError, match=r"120 people.*3 times.*pool"):
        build(FORMULA, pd.concat(imputations(), ignore_index=True).drop(columns="id"))
