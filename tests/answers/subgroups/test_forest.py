"""The forest plot shows the tables' numbers, and fits a journal's page."""

import io
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

import itrstats as itr


def trial(n=900):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({f"v{j}": rng.integers(3, size=n) for j in range(8)})
    data = data.assign(age=rng.uniform(30, 90, n), arm=rng.integers(2, size=n))
    data["died"] = 1 * (rng.random(n) < 0.4 - 0.15 * data.arm)
    data["three"], data["rare"] = rng.choice(["A", "B", "C"], n), np.arange(n) < 25
    return data.assign(time=rng.exponential(1 + data.arm))


DATA = trial()
BY = {"Age": "cut(age, c(0, 65, Inf))", "rare": "rare"}
LABELS = {0: "Placebo", 1: "$5 drug$", "died": "death", ("rare", True): r"$\few{$"}


@pytest.fixture(scope="module")
def res():
    return itr.single_index("died ~ age | arm", DATA, goal="minimize", propensity=0.5)


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def sides(ax):
    return [one.get_text() for one in drawn(ax, "side")]


def row_of(ax, label):
    """The cells on the line that has this name."""
    (at,) = (one.get_position()[1] for one in ax.get_yticklabels() if one.get_text() == label)
    cells = (one for one in ax.texts if one.xycoords == ("axes fraction", "data"))
    return [one.get_text() for one in cells if np.isclose(one.xy[1], at)]


def test_marks_and_cells_are_those_of_the_tables(res):
    ax = res.plot("forest", by=BY, scale="risk_ratio", labels=LABELS)
    plain, shrunk = (res.subgroups(BY, scale="risk_ratio", shrink=one) for one in (False, True))
    overall = res.ate("risk_ratio")
    for gid, table in (("estimate", pd.concat([overall, plain])), ("shrunken", shrunk)):
        points = drawn(ax, gid)[0].get_xdata()
        assert_allclose(points[~np.isnan(points)], table["estimate"])
        bars = np.array(drawn(ax, f"{gid} limits")[0].get_segments())[:, :, 0]
        assert_allclose(bars, table[["lower", "upper"]].clip(*ax.get_xlim()))

    def counts(rows):
        return [f"{rows.died[rows.arm == arm].sum()}/{(rows.arm == arm).sum()}" for arm in (1, 0)]

    shown = "{estimate:.2f} ({lower:.2f}, {upper:.2f})".format_map
    assert row_of(ax, "All") == [*counts(DATA), shown(overall.iloc[0])]
    old = [*counts(DATA[DATA.age > 65]), shown(plain.iloc[1]), shown(shrunk.iloc[1])]
    assert row_of(ax, "over 65") == old
    assert row_of(ax, "Age") == [f"{plain['interaction'].iloc[0]:.3f}"]
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Risk ratio for death")
    assert 1 in ax.get_xticks()
    arrows = [len(one.get_xdata()) for gid in "<>" for one in drawn(ax, f"estimate {gid}")]
    low, high = ax.get_xlim()
    assert sum(arrows) == (plain["lower"] < low).sum() + (plain["upper"] > high).sum() > 0


def test_only_several_variables_are_shrunk_unasked(res):
    assert not drawn(res.plot("forest", by="v0"), "shrunken")
    assert drawn(res.plot("forest", by="v0", shrink=True), "shrunken")
    assert not drawn(res.plot("forest", by=BY, shrink=False), "shrunken")


def test_the_sides_follow_the_goal_and_the_scale(res):
    def named(fit, **options):
        return sides(fit.plot("forest", by="v0", labels={0: "old", 1: "new"}, **options))

    assert named(res) == ["Favours new", "Favours old"]
    assert named(itr.single_index("died ~ age | arm", DATA)) == [
        "Lower with new",
        "Higher with new",
    ]
    lives = itr.single_index("Surv(time, died) ~ age | arm", DATA, horizon=1)
    assert named(lives) == ["Favours old", "Favours new"]
    assert named(lives, scale="hazard_ratio") == ["Favours new", "Favours old"]


def test_a_vector_file_holds_the_users_words_as_text(res):
    figure = res.plot("forest", by="rare", labels=LABELS).figure
    svg, pdf = io.StringIO(), io.BytesIO()
    figure.savefig(svg, format="svg")
    figure.savefig(pdf, format="pdf")
    assert r">$\few{$</text>" in svg.getvalue() and ">Favours $5 drug$</text>" in svg.getvalue()
    assert b"/FontFile2" in pdf.getvalue() and b"/Type3" not in pdf.getvalue()


@pytest.mark.parametrize("treatment", ["arm", "three"])
def test_it_fits_a_page_with_no_text_cut_or_overlapping(treatment):
    fit = itr.single_index(f"died ~ age | {treatment}", DATA, goal="minimize")
    labels = {f"v{j}": f"Earlier illness of kind {j} (grade)" for j in range(8)}
    labels |= {1: "Levamisole and fluorouracil", "B": "Levamisole", "A": "Observation"}
    figure = fit.plot("forest", by=list(DATA)[:8], scale="odds_ratio", labels=labels).figure
    assert (figure.get_size_inches() * 25.4 <= [180, 230]).all()
    figure.draw_without_rendering()
    texts = [one for one in figure.findobj(Text) if one.get_text() and one.get_visible()]
    assert min(one.get_fontsize() for one in texts) >= 7
    boxes = [(one.get_text(), one.get_window_extent().padded(-0.5)) for one in texts]
    assert all(figure.bbox.count_contains(box.corners()) == 4 for _, box in boxes)
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)] == []
    if treatment == "three":
        ax = plt.subplots()[1]
        assert len(drawn(fit.plot("forest", by="v0", ax=ax), "estimate")) == 2


def test_labels_must_be_a_dict_of_text(res):
    with pytest.raises(TypeError, match="labels must be a dict"):
        res.plot("forest", labels=["Age"])
