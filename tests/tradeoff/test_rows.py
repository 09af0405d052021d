"""Fits that dropped different rows are joined in the user's order, or refused."""

import io

import numpy as np
import pandas as pd
import pytest

import itrstats as itr

pytestmark = pytest.mark.filterwarnings("ignore:.*rows were dropped")


@pytest.fixture(scope="module")
def df():
    rng, n = np.random.default_rng(0), 200
    df = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x", "z", "u", "v"])
    df = df.assign(a=rng.integers(2, size=n), site=np.arange(n) % 4, kind=np.resize(list("bbc"), n))
    # Only row 0 lacks both outcomes.
    return df.assign(u=(df.u + df.a * df.x).mask(df.index < 10), v=df.v.mask(df.index % 20 == 0))


def weigh(first, second, **options):
    fits = {
        "u": itr.ensemble("u ~ x | a", first, members=["linear"], **options),
        "v": itr.ensemble("v ~ z + kind | a", second, members=["linear"], **options),
    }
    return itr.tradeoff(fits, {"u": 1, "v": 1})


@pytest.mark.parametrize("cut", [False, True])
def test_rows_and_the_values_given_for_them_keep_the_frames_order(df, cut):
    net = weigh(df.dropna(subset="u"), df.dropna(subset="v")) if cut else weigh(df, df)
    net.save(file := io.BytesIO(), data=True)
    for one in (net, itr.load(io.BytesIO(file.getvalue()))):
        assert one.predict().index.equals(df.index[1:])
    expected = net.subgroups("site").estimate
    for sites in [df.site[1:]] if cut else [df.site[1:], df.site]:
        assert np.allclose(net.subgroups(sites.to_numpy()).estimate, expected)
    assert cut or "1 row(s) were dropped" in str(net.summary())


def test_a_column_that_one_frame_lacks_is_not_filled_in(df):
    first, second = df.dropna(subset="u").drop(columns="z"), df.dropna(subset="v")
    with pytest.raises(itr.DataError, match="the frame of 'u' lacks 'z'"):
        weigh(first, second, missing="keep")


def test_a_level_seen_only_in_dropped_rows_is_refused_with_a_remedy_that_works(df):
    df = df.assign(kind=df.kind.mask(df.index == 20, "rare"))
    with pytest.raises(itr.DataError, match=r"'v' lacks 9 row.*missing='keep'.*'rare'"):
        weigh(df, df)
    assert len(weigh(df, df, missing="keep").predict()) == len(df)


def test_other_strata_under_one_name_are_refused(df):
    with pytest.raises(itr.DataError, match="site differs"):
        weigh(df, df.assign(site=df.index // 50), strata="site")
