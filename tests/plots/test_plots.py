"""What is drawn equals the numbers in the tables."""

from dataclasses import replace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import itrstats as itr
from itrstats.plots import marks
from itrstats.results.plotting import KINDS

ARMS = ["_none", r"$\bad{$", "$x_1$"]


def frame(n=400):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.normal(size=n), "b": 100 * rng.normal(size=n)})
    return data.assign(
        site=rng.choice(["_s", r"$\worse{$"], n), w=rng.uniform(0.5, 2, n), y=rng.normal(size=n)
    )


def fit(treat, **options):
    data = frame().assign(treat=treat)
    given = data["treat"] != ARMS[0] if treat.dtype.kind == "U" else data["treat"]
    data["y"] += 2 * data["a"] * given
    return itr.fit("y ~ a + b + site | treat", data, **options)


@pytest.fixture(scope="module")
def two():
    return fit(np.arange(400) % 2, weights="w")


@pytest.fixture(scope="module")
def three():
    return fit(np.resize(ARMS, 400), reference=ARMS[0])


@pytest.fixture(scope="module")
def dose():
    return fit(np.random.default_rng(1).uniform(size=400))


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def words(figure):
    return {text.get_text() for text in figure.findobj(Text)}


def bars(ax):
    return np.array(ax.collections[0].get_segments())


@pytest.mark.parametrize(
    "kind",
    sorted(
        set(KINDS)
        - {"bootstrap", "contour", "path", "tree", "components", "dose", "survival", "shift"}
        - {"spend", "explanation"}
    ),
)
@pytest.mark.parametrize("name", ["three", "dose"])
@pytest.mark.slow
def test_every_kind_draws_on_one_axes_and_leaves_the_style(request, name, kind):
    ax = plt.subplots()[1]
    before = dict(matplotlib.rcParams)
    assert request.getfixturevalue(name).plot(kind, ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert dict(matplotlib.rcParams) == before
    assert len(plt.get_fignums()) == 1


def test_curve_is_the_band(two):
    ax, band = two.plot("curve", level=0.9), two.band(0.9)
    assert isinstance(ax, Axes)
    assert_allclose(drawn(ax, "estimate")[0].get_xydata(), band.frame[["index", "estimate"]])
    outline = drawn(ax, "limits")[0].get_paths()[0].vertices[:, 1]
    assert set(outline) == {*band.frame["lower"], *band.frame["upper"]}
    for verdict, part in band.regions.groupby("verdict"):
        boxes = [(box.get_x(), box.get_x() + box.get_width()) for box in drawn(ax, verdict)]
        assert_allclose(boxes, part[["start", "end"]])
    assert not drawn(ax, "fitted")
    assert "papers" in two.plot(method="paper").get_title()


def test_curve_along_a_column_shows_the_whole_band():
    data = frame().assign(treat=np.arange(400) % 2)
    data = data.assign(skewed=np.exp(2 * data["a"]), side=np.where(data["a"] > 0, "up", "down"))
    res = itr.single_index("y ~ a + b | treat", data)
    ax = res.plot(along="skewed")
    assert ax.get_xlabel() == "skewed"
    outline = drawn(ax, "limits")[0].get_paths()[0].vertices
    across, up = ax.transLimits.transform(outline).T
    assert 0 <= across.min() < across.max() <= 1 and 0.13 < up.min() < up.max() < 0.93
    ax = res.plot(along="log(skewed)", margin=0.5)
    labels = [float(tick.get_text()) for tick in ax.get_xticklabels()]
    assert len(labels) >= 5 and ax.get_xlabel().startswith("skewed")
    assert_allclose(ax.get_xticks(), np.log(labels), atol=0.02)
    assert_allclose(drawn(ax, "margin")[0].get_ydata(), 0.5)
    assert [tick.get_text() for tick in res.plot(along="side").get_xticklabels()] == ["down", "up"]


@pytest.mark.parametrize("discrete", [False, True])
def test_infinite_limits_reach_the_edge_on_any_scale(two, discrete):
    band = two.band()
    part = band._band.parts[0]
    part = replace(part, upper=np.r_[np.inf, part.upper[1:]], discrete=discrete)
    ax = itr.Band(replace(band._band, parts=(part,), scale="log_odds")).plot()
    top = max(path.vertices[:, 1].max() for path in ax.collections[0].get_paths())
    assert top == ax.get_ylim()[1]
    assert "log odds" in ax.get_ylabel()


@pytest.mark.filterwarnings("ignore::itrstats.DataWarning")
def test_without_overlap_the_fit_is_drawn_alone():
    res = fit((frame()["a"] > 0).to_numpy(int))
    for kind in ("curve", "covariate", "balance"):
        ax = res.plot(kind, ax=plt.subplots()[1])
        assert "overlap" in ax.get_title()
        assert not drawn(ax, "estimate")


def test_panels_and_labels_as_typed(three):
    labels = set(three.ate().index)
    figure = three.plot()
    assert isinstance(figure, Figure)
    assert {ax.get_title() for ax in figure.axes} == labels
    ax = three.plot("covariate", by="site", ax=plt.subplots()[1])
    ax.figure.draw_without_rendering()
    assert labels | {"_s", r"$\worse{$"} <= words(ax.figure)
    own, axes = plt.subplots(1, 2)
    assert three.plot("qini", ax=axes) is own


def test_covariate(two, monkeypatch):
    ax = two.plot("covariate", by="a")
    cloud = drawn(ax, "predicted")[0].get_xydata()
    expected = np.column_stack([frame()["a"], two.predict()])
    assert_allclose(cloud[cloud[:, 0].argsort()], expected[expected[:, 0].argsort()])
    assert_allclose(bars(ax)[:, :, 1], two.subgroups("a")[["lower", "upper"]])
    monkeypatch.setattr(marks, "MOST_POINTS", 50)
    figure = two.plot("covariate")
    assert [ax.get_xlabel() for ax in figure.axes] == list(two.importance().index)
    assert len(drawn(figure.axes[0], "predicted")[0].get_xdata()) == 50


def test_coefficients_and_importance(two):
    ax = two.plot("coefficients", standardize=False)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert_allclose(bars(ax)[:, :, 0], two.confint().loc[names])
    spread = np.sqrt(np.cov(frame()["a"], aweights=frame()["w"]))
    (points,) = drawn(two.plot("coefficients", top=1), "estimate")
    assert_allclose(points.get_xdata(), two.params["a"] * spread, rtol=1e-3)
    shares = two.importance()
    assert_allclose([bar.get_width() for bar in two.plot("importance").patches], shares[shares > 0])


def test_the_panels_of_a_forest_share_their_decimals():
    data = frame().assign(treat=np.arange(400) % 3)
    data["y"] *= np.where(data["treat"] == 2, 30, 1)
    figure = itr.spas("y ~ a | treat", data).plot("forest")
    cells = [text.get_text() for ax in figure.axes for text in ax.texts]
    estimates = [cell.split()[0] for cell in cells if ", " in cell]
    assert len(estimates) == 10 and len({len(one.partition(".")[2]) for one in estimates}) == 1


def test_groups_and_qini(two):
    forest = bars(two.plot("subgroups", by="site"))
    assert_allclose(forest[:, :, 0], two.subgroups("site")[["lower", "upper"]])
    (points,) = drawn(two.plot("calibration"), "estimate")
    assert_allclose(points.get_xydata(), two.subgroups()[["predicted", "estimate"]])
    (line,) = drawn(two.plot("qini"), "estimate")
    assert_allclose(line.get_xydata(), two.qini().frame[["share", "estimate"]])


def test_diagnostics(two):
    ax = two.plot("balance")
    table = two.diagnostics().balance.loc[[label.get_text() for label in ax.get_yticklabels()]]
    for when in ("before", "after"):
        assert_allclose(drawn(ax, when)[0].get_xdata(), table[when])
    shares = drawn(two.diagnostics().plot(), "shares")
    assert_allclose([steps.get_data().values.sum() for steps in shares], [1, 1])


def test_resampling(two):
    draws = two.bootstrap(4, progress=False)
    for ax in two.plot("bootstrap", bootstrap=draws).axes:
        assert_allclose(bars(ax)[0, :, 0], draws.confint().loc[ax.get_xlabel()])
        assert drawn(ax, "draws")[0].get_data().values.sum() == len(draws.draws)
    assert isinstance(draws.plot(plt.subplots()[1]), Axes)
    with pytest.raises(ValueError, match="reps"):
        two.plot("bootstrap", bootstrap=draws, reps=5)
    curve = two.permutation_curve(3, progress=False)
    (line,) = drawn(curve.plot(), "estimate")
    assert_allclose(line.get_xydata(), curve.frame[["index", "estimate"]])


def test_errors(three):
    with pytest.raises(ValueError, match="Choose from 'curve'"):
        three.plot("pie")
    with pytest.raises(TypeError, match="Did you mean 'level'"):
        three.plot(levl=0.9)
    with pytest.raises(TypeError, match="Axes"):
        three.plot(ax="left")
    with pytest.raises(ValueError, match="2 panel"):
        three.plot(ax=plt.subplots(3)[1])


def test_a_score_in_other_units_does_not_stretch_the_effects_axis(two):
    ax = two.plot("calibration", score=1000 + 100 * two.predict())
    assert ax.get_ylim()[1] < 50 < ax.get_xlim()[0]
