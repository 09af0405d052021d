"""Survival curves by subgroup and the numbers at risk, against Kaplan-Meier and plain counts."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import itrstats as itr

HORIZON, ARMS = 1.5, ["A", "B"]


def trial(n=900):
    """Being ill, which the formula leaves out, hastens both the event and censoring."""
    rng = np.random.default_rng(0)
    ill, given = rng.integers(2, size=(2, n))
    life = rng.exponential(np.exp(1 - 1.5 * ill + 0.8 * ill * given))
    loss = rng.exponential(np.exp(2 - 1.3 * ill))
    seen = {"time": np.minimum(life, loss), "dead": life < loss, "arm": np.take(ARMS, given)}
    return pd.DataFrame({"ill": ill, "x": rng.normal(size=n), **seen})


DATA = trial()


def fit(data, **options):
    formula = "Surv(time, dead) ~ x | arm"
    return itr.single_index(
        formula, data, horizon=HORIZON, estimand="survival", propensity=0.5, **options
    )


@pytest.fixture(scope="module")
def res():
    return fit(DATA)


def curves(ax):
    return [line.get_xydata() for line in ax.lines if line.get_gid() == "estimate"]


def at_risk(ax):
    return [int(one.get_text()) for one in ax.texts if one.get_gid() == "at risk"]


def counted(data, ax):
    return [(data.time[data.arm == arm] >= at).sum() for arm in ARMS for at in ax.get_xticks()]


def test_each_panel_agrees_with_kaplan_meier_and_with_the_table(res):
    figure = res.plot("survival", by="ill", labels={"ill": "State", ("ill", 1): r"$\ill{$"})
    assert [ax.get_title() for ax in figure.axes] == ["State: 0", r"State: $\ill{$"]
    for ill, ax in enumerate(figure.axes):
        part = DATA[DATA.ill == ill]
        assert at_risk(ax) == counted(part, ax)
        for arm, curve, area in zip(ARMS, curves(ax), ax.collections, strict=True):
            known = SurvfuncRight(part.time[part.arm == arm], part.dead[part.arm == arm])
            steps = np.searchsorted(known.surv_times, curve[:, 0], "right")
            assert_allclose(curve[:, 1], np.r_[1, known.surv_prob][steps], atol=0.012)
            corners = area.get_paths()[0].vertices
            width = np.ptp(corners[corners[:, 0] == HORIZON, 1]) - (curve[-2, 1] - curve[-1, 1])
            assert_allclose(width / 3.92, known.surv_prob_se[steps[-1] - 1], rtol=0.12)
    gaps = [np.diff([curve[-1, 1] for curve in curves(ax)])[0] for ax in figure.axes]
    assert_allclose(gaps, res.subgroups("ill")["estimate"], atol=0.02)
    figure.draw_without_rendering()


def test_by_takes_terms_dicts_and_rankings(res):
    figure = res.plot("survival", by={"Marker": "x >= 0", "Risk": "risk"}, quantiles=2)
    titles = ["Marker: under 0", "Marker: 0 or more", "Risk: Q1", "Risk: Q2"]
    assert [ax.get_title() for ax in figure.axes] == titles
    assert at_risk(figure.axes[1]) == counted(DATA[DATA.x >= 0], figure.axes[1])
    sizes = [sum(at_risk(ax)[:: len(ax.get_xticks())]) for ax in figure.axes[2:]]
    assert sizes == list(res.subgroups("risk", quantiles=2)["n"])


@pytest.mark.filterwarnings("ignore::itrstats.DataWarning")
def test_no_curve_goes_where_nobody_is_followed(res):
    early = (DATA.time < 0.5) & (DATA.arm == "A")
    (only,) = curves(res.plot("survival", by=early).axes[1])
    assert only[-1, 0] <= 0.5 + HORIZON / 100
    with pytest.raises(ValueError, match="own panel"):
        res.plot("survival", by="ill", ax=plt.subplots()[1])


def test_everyone_is_counted_and_a_file_keeps_the_counts(res):
    ax, file = res.plot("survival"), io.BytesIO()
    assert at_risk(ax) == counted(DATA, ax)
    res.save(file)
    assert at_risk(itr.load(io.BytesIO(file.getvalue())).plot("survival")) == at_risk(ax)
