import html
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import itrstats as itr
from itrstats.documents.tables import estimate_passage


def words(res):
    return " ".join(res.summary().as_text().split())


@pytest.fixture(scope="module")
def hostile(trial):
    name = "<img>100%_" + "q" * 90
    arms = trial.a.map({0: "<script>&%s$", 1: "{x}\\_\n\n#~^" + "long " * 20})
    return itr.fit("y ~ . | a", pd.DataFrame({"y": trial.y, name: trial.x1, "a": arms}))


@pytest.mark.parametrize("name", ["two_arms", "three_arms", "dosed", "separated", "hostile"])
@pytest.mark.slow
def test_the_text_fits_80_columns(name, request):
    assert max(map(len, request.getfixturevalue(name).summary().as_text().splitlines())) == 80


def test_printed_numbers_are_the_tables(two_arms):
    line = next(s for s in two_arms.summary(0.9).as_text().splitlines() if s.startswith("1 - 0"))
    printed = [float(cell) for cell in line.split()[3:7]]
    assert_allclose(printed, two_arms.ate(level=0.9).iloc[0, :4], rtol=1e-3)


def test_a_narrow_interval_far_from_zero_keeps_its_digits():
    row = {"estimate": 310.15, "se": 0.01, "lower": 310.13, "upper": 310.17, "pvalue": 0.0}
    cells = estimate_passage("", pd.DataFrame([row]), 0.95).rows[0]
    assert [float(cell) for cell in cells[1:5]] == [310.15, 0.01, 310.13, 310.17]


def test_the_conclusion_follows_the_truth(two_arms, binary, separated):
    assert "with x1 (adjusted" in words(two_arms) and "need different" in words(two_arms)
    assert "no sign that the effect varies" in words(binary) and "= 1 on average" in words(binary)
    assert "no overlap" in words(separated) and "doubly robust" not in words(separated)


def test_imbalance_that_weighting_leaves_is_noted(two_arms, trial):
    confounded = trial.assign(a=trial.x1 + trial.x3 > 0)
    assert "still differ in I(x1)," in words(itr.fit("y ~ I(x1) | a", confounded, propensity=0.5))
    assert "still differ" not in words(two_arms)


def test_html_escapes_labels(hostile):
    page = hostile.summary().as_html()
    assert "<script" not in page and "<img" not in page
    assert "<script>&%s$" in html.unescape(page)


def test_latex_escapes_labels(hostile):
    source = hostile.summary().as_latex()
    bare = re.sub(r"\\[\\&%$#_{}]", "", source)
    assert not set(bare) & set("%$#_~^<>") and bare.count("{") == bare.count("}")
    for table in re.findall(r"\\begin{tabular}.*?\\end{tabular}", bare, re.DOTALL):
        assert "\n\n" not in table
        assert len({line.count("&") for line in table.splitlines() if "&" in line}) == 1


def test_conf_int_speaks_of_alpha(two_arms):
    assert_allclose(two_arms.conf_int(0.1), two_arms.confint(0.9))
    with pytest.raises(ValueError, match="alpha"):
        two_arms.conf_int(5)


@pytest.mark.filterwarnings("ignore::itrstats.DataWarning")
@pytest.mark.parametrize(("size", "suits"), [(4, False), (0, True)])
@pytest.mark.slow
def test_a_fit_that_the_scores_contradict_is_said_not_to_suit(size, suits):
    # No additive model holds this effect, and its best one follows the people with most overlap.
    rng = np.random.default_rng(0)
    x1, x2, noise = rng.normal(size=(3, 1500))
    a = 1 * (rng.random(1500) < np.where(x1 * x2 > 0, 0.5, 0.1))
    data = pd.DataFrame({"x1": x1, "x2": x2, "a": a, "y": size * a * np.sign(x1 * x2) + noise})
    said = " ".join(itr.spas("y ~ x1 + x2 | a", data).summary().as_text().split())
    assert ("does not suit these data" in said) != suits
