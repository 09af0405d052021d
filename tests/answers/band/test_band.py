"""The band along each kind of axis, against known effects and plain group means."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import itrstats as itr
from itrstats.answers.band.simultaneous import simultaneous
from itrstats.answers.band.smoothing import smooth_scores


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(3), 1200
    frame = pd.DataFrame(rng.standard_normal((n, 2)), columns=["x1", "x2"])
    frame = frame.assign(
        a=rng.integers(2, size=n),
        site=np.where(frame.x1 > 0.5, "north", np.where(frame.x1 < -0.5, "south", "east")),
        ward=pd.Categorical(rng.integers(20, size=n)),
        risk=-frame.x1,
        patchy=frame.x1.mask(rng.random(n) < 0.3),
        noise=0.5 * rng.standard_normal(n),
    )
    return frame.assign(y=2 * frame.x1 + frame.a * frame.x1 + frame.noise).set_axis(range(n, 0, -1))


@pytest.fixture(scope="module")
def res(data):
    return itr.single_index("y ~ x1 + x2 | a", data)


@pytest.mark.parametrize(
    ("along", "slope"), [("x1", 1), ("x2", 0), ("effect", 1), ("risk", 0.5), ("`risk`", -1)]
)
def test_the_band_holds_the_true_line(res, data, along, slope):
    band = res.band(0.99, along=along)
    frame = band.frame
    assert band.along == along
    assert (slope * frame["index"]).between(frame["lower"], frame["upper"]).all()
    assert (frame["upper"] - frame["lower"]).median() < 0.6
    verdicts = band.classify()
    assert verdicts.equals(band.classify(data))
    assert (data.x1[verdicts == "benefit"] > 0).all()
    assert (data.x1[verdicts == "harm"] < 0).all()
    assert ((verdicts != "undecided").mean() > 0.7) == (slope != 0)


def test_a_factor_has_a_row_for_each_level(res, data):
    band = res.band(along="site")
    frame, groups = band.frame.set_index("index"), res.subgroups("site")
    assert_allclose(frame["estimate"], groups["estimate"])
    # Three independent groups have Šidák's critical value.
    critical = stats.norm.ppf((1 + 0.95 ** (1 / 3)) / 2)
    assert_allclose(frame["upper"] - frame["estimate"], critical * groups["se"], rtol=0.05)
    shares = band.regions.set_index("start")["share"]
    assert_allclose(shares, data.site.value_counts(normalize=True)[shares.index])
    new = data.head(4).assign(site=["north", "south", "west", None])
    assert band.classify(new).fillna("").tolist() == ["benefit", "harm", "undecided", ""]
    assert len(res.band(along="ward").regions) == 20


def test_rows_with_no_position_take_no_part(res, data):
    band = res.band(0.99, along="patchy")
    assert band.frame["index"].between(band.frame["lower"], band.frame["upper"]).all()
    assert band.classify().isna().equals(data.patchy.isna())
    assert band.regions["share"].sum() == pytest.approx(0.98 * data.patchy.notna().mean(), abs=0.01)


@pytest.mark.slow
def test_one_predicted_effect_gives_one_interval(data, tmp_path):
    # Each person appears under both arms with the same noise, so no covariate modifies the effect.
    twins = pd.concat([data.head(300).assign(a=arm) for arm in (0, 1)], ignore_index=True)
    res = itr.fit("y ~ x1 + x2 | a", twins.assign(y=twins.x1 + 0.2 * twins.a + twins.noise))
    band = res.band()
    assert band.along == "everyone"
    assert (band.classify() == "benefit").all()
    columns = ["estimate", "lower", "upper"]
    assert_allclose(band.frame[columns], res.ate()[columns], atol=0.005)
    res.save(tmp_path / "rule.itr")
    assert (itr.load(tmp_path / "rule.itr").band().classify(twins) == "benefit").all()


@pytest.mark.parametrize(
    ("along", "words"), [("y", "the outcome"), ("a", "the treatment"), ("efect", "'effect'\\?")]
)
def test_unusable_axes_are_refused(res, along, words):
    with pytest.raises(itr.DataError, match=words):
        res.band(along=along)


def test_new_rows_need_the_column(res, data):
    with pytest.raises(itr.DataError, match="Add that column"):
        res.band(along="site").classify(data[["x1", "x2"]])


def test_other_axes_are_saved_only_with_the_rows(res, data, tmp_path):
    expected = res.band(along="site").frame
    res.save(tmp_path / "rule.itr")
    res.save(tmp_path / "rows.itr", data=True)
    rule, rows = (itr.load(tmp_path / name) for name in ("rule.itr", "rows.itr"))
    assert rule.band().classify(data).equals(res.band().classify(data))
    assert rows.band(along="site").frame.equals(expected)
    assert rows.band(along="risk").frame.equals(res.band(along="risk").frame)
    for along in ("effect", "risk", "site"):
        with pytest.raises(ValueError, match="data=True"):
            rule.band(along=along)


@pytest.mark.parametrize("size", [1, 10])
@pytest.mark.slow
def test_a_bent_curve_is_covered_with_weights_and_clusters(size):
    rng, n, covered = np.random.default_rng(size), 600, []
    units = np.arange(n) // size
    for _ in range(40):
        axis = rng.standard_normal(n // size)[units]
        scores = np.abs(axis) + rng.standard_normal(n)[units] + rng.standard_normal(n)
        smooth = smooth_scores(axis, scores, rng.uniform(0.5, 2, n), units)
        (width,) = simultaneous([smooth], [1.0], 0.95, 0)
        covered.append((np.abs(smooth.estimate - np.abs(smooth.grid)) <= width).all())
    assert np.mean(covered) >= 0.85
