"""Hazard ratios and survival curves, against R's survival package and designs with known truth."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize
from scipy.special import expit
from scipy.stats import chi2

import itrstats as itr
from benchmarks.survival import STAGES, two_decisions
from itrstats.smoothing import partial

FOLDER = Path(__file__).parent / "r"
R = pd.read_csv(FOLDER / "cox.csv", index_col=0)
TRIAL = pd.read_csv(FOLDER / "cox_trial.csv").assign(dead=lambda d: d.status > 0)
TWO = TRIAL[TRIAL.arm != "C"]
SCALE = "hazard_ratio"


def fit(data=TWO, outcome="time, dead", covariates="noise", **options):
    formula = f"Surv({outcome}) ~ {covariates} | arm"
    return itr.single_index(formula, data, horizon=1.5, **options)


@pytest.fixture(scope="module")
def three():
    return fit(TRIAL)


@pytest.fixture(scope="module")
def marked():
    return fit(covariates="marker + noise")


@pytest.fixture(scope="module")
def competing():
    return fit(outcome="time, status", event=1)


def assert_like_cox(table, names):
    """Under censoring Cox's estimate counts late events for less, so the two are only near."""
    cox = R.loc[names].to_numpy()
    assert_allclose((np.log(table["estimate"]) - cox[:, 0]) / cox[:, 1], 0, atol=0.5)
    assert_allclose(table["se"] / table["estimate"], cox[:, 1], rtol=0.05)


def line(ax, gid):
    return [artist.get_xydata() for artist in ax.lines if artist.get_gid() == gid]


@pytest.mark.parametrize("degree", [0, 2])
def test_the_local_fit_is_coxph_with_kernel_weights(monkeypatch, degree):
    monkeypatch.setattr(partial, "RIDGE", 0.0)
    time, had = TWO.time.to_numpy()[:, None], (TWO.dead & (TWO.time <= 1.5)).to_numpy()
    times, (values, bins) = np.unique(time[had]), np.unique(TWO.marker, return_inverse=True)
    rows = np.array([(time == times) & had[:, None], time >= times], float)
    groups, tables = (TWO.arm == "B").to_numpy(int), np.zeros((2, 2, len(values), len(times)))
    for table, part in zip(tables, rows, strict=True):
        np.add.at(table, (groups, bins), part)
    offsets = (values[None] - 0.5) / 1.5
    found = partial.fit_partial(*tables, np.maximum(1 - offsets**2, 0) ** 2, offsets, degree)
    errors = np.vstack(
        [found.influence(g, bins[groups == g], *rows[:, groups == g]) for g in (0, 1)]
    )
    assert_allclose([*found.log_ratio, np.linalg.norm(errors)], R.loc[f"local{degree}"], rtol=1e-5)


def test_the_local_fit_maximizes_the_penalized_likelihood():
    rng = np.random.default_rng(0)
    events, exposure = rng.uniform(-0.2, 1, (2, 7, 5)), rng.uniform(2, 9, (2, 7, 5))
    offsets = np.linspace(-0.9, 0.9, 7)
    kernel, group = 1 - offsets**2, np.array([[0], [1]])

    def loss(b):
        score = group * (b[0] + b[1] * offsets) + b[2] * offsets
        at_risk = np.einsum("gb,gbk->k", kernel * np.exp(score), exposure)
        gain = (kernel[:, None] * events * (score[..., None] - np.log(at_risk))).sum()
        return partial.RIDGE * b[1:] @ b[1:] / 2 - gain

    found = partial.fit_partial(events, exposure, kernel[None], offsets[None], 1)
    assert_allclose(found.log_ratio, minimize(loss, np.zeros(3)).x[0], atol=1e-5)


def test_without_censoring_the_estimate_is_that_of_coxph():
    row = fit(TWO[TWO.dead | (TWO.time > 1.5)], propensity=0.5).ate(SCALE).iloc[0]
    found = np.log(row["estimate"]), row["se"] / row["estimate"]
    assert_allclose(found, R.loc["uncensored"], atol=0.005)


@pytest.mark.slow
def test_a_trial_agrees_with_coxph(three, competing):
    assert_like_cox(three.ate(SCALE), ["B", "C"])
    assert_like_cox(competing.ate(SCALE), ["cause"])
    assert competing.ate(SCALE).columns.name == "cause-specific hazard ratio"
    halves = three.subgroups(TRIAL.marker > 0, scale=SCALE)
    assert_like_cox(halves[halves["contrast"] == "B - A"], ["low", "high"])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("weights", {"weights": "w"}),
        ("cluster", {"cluster": "site"}),
        ("ties", {"outcome": "coarse, dead"}),
    ],
)
@pytest.mark.slow
def test_weights_clusters_and_ties_agree_with_coxph(name, options):
    assert_like_cox(fit(**options).ate(SCALE), [name])


def test_the_curves_agree_with_kaplan_meier_and_aalen_johansen(three, competing):
    ax = three.plot("survival")
    curves = [*line(ax, "estimate")[:2], line(competing.plot("survival"), "estimate")[1]]
    known = R.loc[["survival A", "survival B", "incidence B"]]
    assert_allclose([np.interp(0.75, *one.T) for one in curves], known["estimate"], atol=0.006)
    corners = ax.collections[0].get_paths()[0].vertices
    width = np.ptp(corners[np.isclose(corners[:, 0], 0.75), 1])
    # The outline steps at that time, which adds the step to its width.
    width -= np.interp(0.735, *curves[0].T) - np.interp(0.75, *curves[0].T)
    assert_allclose(width / 3.92, known["se"].iloc[0], rtol=0.1)


@pytest.mark.slow
def test_confounding_and_dependent_censoring_are_removed_in_each_target():
    rng, n = np.random.default_rng(1), 6000
    x, noise = rng.integers(2, size=n), rng.normal(size=n)
    arm = (rng.random(n) < expit(3 * x - 1.5)).astype(int)
    rates = np.exp([[-0.5, 0.3], [0.3, -0.9]])
    life, loss = rng.exponential(1 / rates[arm, x]), rng.exponential(np.exp(2 - 1.5 * x))
    data = pd.DataFrame({"x": x, "noise": noise, "arm": arm})
    res = fit(data.assign(time=np.minimum(life, loss), dead=life <= loss), covariates="x + noise")

    def truth(share):
        """The root of Cox's equation, when this share of the people have x = 1."""
        curves = [1 - share, share] @ np.exp(-rates[..., None] * np.linspace(0, 1.5, 2000))
        events, odds = -np.diff(curves), curves[1, 1:] / curves[0, 1:]
        return brentq(lambda r: events[1].sum() - events.sum(0) @ (1 - 1 / (1 + r * odds)), 0.1, 9)

    for target, rows in {"all": arm >= 0, "treated": arm == 1, "untreated": arm == 0}.items():
        row = res.ate(SCALE, 0.999, target=target).iloc[0]
        assert row["lower"] < truth(x[rows].mean()) < row["upper"]


def test_the_band_calls_a_lower_hazard_a_benefit(marked):
    band = marked.band(scale=SCALE, along="marker")
    found = band.regions.set_index("verdict").loc["benefit"]
    inside = band.frame["index"].between(found["start"], found["end"])
    assert list(inside) == list(band.frame["upper"] < 0)
    assert band.classify(pd.DataFrame({"marker": [0.7], "noise": 0})).item() == "benefit"
    assert_allclose(line(band.plot(), "estimate")[0][:, 1], band.frame["estimate"])
    lenient = marked.band(scale=SCALE, along="marker", margin=1.3)
    found = lenient.regions.set_index("verdict").loc["benefit"]
    inside = band.frame["index"].between(found["start"], found["end"])
    assert list(inside) == list(np.exp(band.frame["upper"]) < 1.3)
    with pytest.raises(ValueError, match="margin is a ratio"):
        marked.band(scale=SCALE, along="marker", margin=-0.2)


@pytest.mark.slow
def test_the_band_ignores_how_the_biomarker_is_scaled_and_matches_subgroups():
    res = fit(TWO.assign(raw=np.exp(2 * TWO.marker), high=TWO.marker > 0), estimand="incidence")
    plain, raw = (res.band(scale=SCALE, along=name).frame for name in ("marker", "raw"))
    between = np.interp(plain["index"], np.log(raw["index"]) / 2, raw["estimate"])
    assert_allclose(plain["estimate"], between, atol=0.03)
    halves = res.band(scale=SCALE, along="high")
    # Only the subgroups are adjusted for the marker, which the formula lacks.
    groups = res.subgroups("high", scale=SCALE)
    assert (
        abs(np.exp(halves.frame["estimate"]).to_numpy() - groups["estimate"]) < 0.2 * groups["se"]
    ).all()
    assert list(halves.regions["verdict"]) == ["undecided", "benefit"]


def test_the_forest_draws_the_table_on_a_log_axis(marked):
    table = marked.subgroups(["marker"], scale=SCALE)
    ax = marked.plot("forest", by="marker", scale=SCALE)
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Hazard ratio")
    drawn = line(ax, "estimate")[0][:, 0]
    assert_allclose(drawn[~np.isnan(drawn)], [*marked.ate(SCALE)["estimate"], *table["estimate"]])
    logs, precision = np.log(table["estimate"]), (table["estimate"] / table["se"]) ** 2
    wald = precision @ (logs - np.average(logs, weights=precision)) ** 2
    assert_allclose(table["interaction"], chi2.sf(wald, 3), atol=0.03)
    assert marked.subgroups(scale=SCALE, quantiles=2)["estimate"].is_monotonic_decreasing


def test_a_group_without_events_in_an_arm_has_no_ratio(marked):
    spared = np.where(TWO.arm == "B", ~TWO.dead, TWO.noise > 1)
    assert list(marked.subgroups(spared, scale=SCALE)["estimate"].isna()) == [False, True]


@pytest.mark.slow
def test_a_rule_without_its_rows_still_answers(three, tmp_path):
    three.save(tmp_path / "rule.itr")
    rule = itr.load(tmp_path / "rule.itr")
    for target in ("all", "overlap"):
        pd.testing.assert_frame_equal(*(r.ate(SCALE, 0.9, target=target) for r in (rule, three)))
    with pytest.raises(itr.DataError, match="data=True"):
        rule.band(scale=SCALE)


def test_what_has_no_hazard_ratio_is_refused(three, two_arms):
    with pytest.raises(itr.DataError, match="needs a censored outcome"):
        two_arms.ate(SCALE)
    with pytest.raises(itr.DataError, match="another DataFrame"):
        three.ate(SCALE, target=TRIAL)
    offered = TWO.assign(offer=TWO.arm, arm=TWO.arm.where(TWO.w > 1, "A"))
    res = fit(offered, instrument="offer")
    for ask in (res.ate, res.band, res.subgroups):
        with pytest.raises(itr.DataError, match="instrument="):
            ask(scale=SCALE)
    with pytest.raises(itr.DataError, match="instrument="):
        res.plot("survival")
    with pytest.raises(itr.DataError, match="instrument="):
        res.subgroups("w", scale="ratio")
    assert res.plot("overlap").get_xlabel() == "Propensity for offer = B"
    assert res.plot("balance").get_title() == "Balance of offer: B - A"


@pytest.mark.slow
def test_stages_are_refused():
    stages = itr.single_index(STAGES, two_decisions(300, 0), horizon=2).stages
    for stage, why in zip(stages, ("earlier stage", "starts at time 0"), strict=True):
        with pytest.raises(itr.DataError, match=why):
            stage.ate(SCALE)
