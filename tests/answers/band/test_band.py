"""The band along each kind of axis, against known effects and plain group means."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import itrstats as itr
from itrstats.answers.band.simultaneous import simultaneous, sup_t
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


def test_a_term_is_the_column_that_it_computes(res, data):
    # The term keeps the mean and the spread of the fitted rows.
    band, plain = res.band(along="scale(x1)"), res.band(along="x1")
    assert band.along == "scale(x1)"
    assert_allclose(band.frame[["lower", "upper"]], plain.frame[["lower", "upper"]], atol=1e-6)
    new = data[data.x1 > 0.5]
    assert band.classify(new).equals(plain.classify(new))
    assert_allclose(res.band(along="log(exp(x1))").frame["upper"], plain.frame["upper"], atol=1e-6)
    thirds = res.band(along="cut(x1, c(-Inf, -0.5, 0.5, Inf))").frame
    assert_allclose(thirds["upper"], res.band(along="site").frame["upper"][[2, 0, 1]], atol=0.01)
    assert res.band(along="exp(patchy)").classify().isna().equals(data.patchy.isna())


@pytest.mark.parametrize("goal", ["maximize", "minimize"])
def test_verdicts_turn_at_the_margin(data, goal):
    res = itr.ensemble("y ~ x1 + x2 | a", data, members=["linear"], goal=goal)
    band, plain = res.band(along="x1", margin=0.7), res.band(along="x1")
    assert band.margin == 0.7 and plain.margin is None
    assert band.frame.equals(plain.frame)
    above, below = ("benefit", "harm") if goal == "maximize" else ("harm", "benefit")
    regions, verdicts = band.regions.set_index("verdict"), band.classify()
    # The effect is x1 itself.
    assert 0.4 < regions.loc[below, "end"] < 0.7 < regions.loc[above, "start"] < 1
    assert data.x1[verdicts == below].max() < 0.7 < data.x1[verdicts == above].min()
    shares = verdicts.value_counts(normalize=True)
    assert_allclose(regions["share"][[above, below]], shares[[above, below]])
    assert f'"{above}": effect above 0.7' in repr(band)


def test_a_margin_needs_no_goal_and_serves_every_arm():
    rng, n = np.random.default_rng(0), 3000
    frame = pd.DataFrame({"x": rng.integers(2, size=n), "a": rng.integers(3, size=n)})
    frame["y"] = 1 * (rng.random(n) < 0.1 + frame.a * (0.1 + 0.3 * frame.x))
    res = itr.ensemble("y ~ x | a", frame, members=["linear"], propensity=1 / 3)
    verdicts = res.band(along="x", margin=0.6).classify({"x": [0, 1]})
    assert verdicts.to_numpy().tolist() == [["lower", "lower"], ["lower", "higher"]]
    for margin, words in ((5, "percentage points"), (np.nan, "finite"), ("0.1", "finite")):
        with pytest.raises(ValueError, match=words):
            res.band(margin=margin)


@pytest.mark.parametrize(
    ("along", "words"),
    [
        ("y", "the outcome"),
        ("a", "the treatment"),
        ("efect", "'effect'\\?"),
        ("x1 + exp(y)", "the outcome"),
        ("log(x1)", "not a finite number in \\d+ rows"),
    ],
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


@pytest.mark.parametrize("level", [0.99, 0.999, 0.99999])
def test_far_tails_have_the_critical_values_of_scheffe_and_sidak(level):
    def critical(operator):
        count = operator.shape[1]
        totals = sparse.csr_array(np.tile(np.eye(count), (5000, 1)) / 5000**0.5)
        return sup_t(operator, totals, level, 0)

    angles = np.linspace(0, np.pi, 70)
    line = np.column_stack([np.cos(angles), np.sin(angles)])
    assert_allclose(critical(line), stats.chi.ppf(level, 2), rtol=0.025)
    assert_allclose(critical(np.eye(6)), stats.norm.ppf((1 + level ** (1 / 6)) / 2), rtol=0.025)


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
