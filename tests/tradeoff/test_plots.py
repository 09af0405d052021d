"""What a tradeoff's plots draw, against direct computations."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import itrstats as itr
from itrstats.errors import DataError
from itrstats.plots.canvas import ON_PAGE
from itrstats.rules.prices import LOT
from itrstats.sample import Arms
from itrstats.scores.decisions import held_out_decisions
from itrstats.scores.estimates import Estimates
from itrstats.tradeoff import frontier

WORTH = {"good": 1, "bad": 2}


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def study(arms, n=900):
    """The last arm gains 1 + a and harms by 0.5 + 0.5 b. Any other does less."""
    rng = np.random.default_rng(arms)
    df = pd.DataFrame({"a": rng.normal(size=n), "b": rng.normal(size=n)})
    df["t"] = rng.integers(arms, size=n)
    given = df.t / (arms - 1)
    df["good"] = given**0.5 * (1 + df.a) + 0.3 * rng.normal(size=n)
    df["bad"] = given * (0.5 + 0.5 * df.b) + 0.3 * rng.normal(size=n)
    return df


def fits_of(df, covariates="a + b", treatment="t", **options):
    return {
        name: itr.fit(f"{name} ~ {covariates} | {treatment}", df, goal=goal, **options)
        for name, goal in [("good", "maximize"), ("bad", "minimize")]
    }


@pytest.fixture(scope="module")
def df():
    return study(2)


@pytest.fixture(scope="module")
def fits(df):
    return fits_of(df, propensity=0.5)


@pytest.fixture(scope="module")
def limited(fits):
    return itr.tradeoff(fits, {"good": 1, "bad": 0.5}, {"bad": 0.1})


def drawn(ax, gid):
    return [one for one in ax.get_children() if one.get_gid() == gid]


def line(ax, gid):
    return drawn(ax, gid)[0].get_xydata()


def clouds(ax):
    return [np.asarray(one.get_offsets()) for one in drawn(ax, "people")]


def test_each_person_is_at_their_predictions_in_their_recommendations_group(fits, limited):
    ax = limited.plot()
    points = np.column_stack([fits["bad"].predict(), fits["good"].predict()])
    assert len(clouds(ax)) == 2
    for arm, cloud in enumerate(clouds(ax)):
        own = points[limited.recommend() == arm]
        np.testing.assert_allclose(cloud, own[np.argsort(own[:, 1])])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Harm: rise in bad", "Benefit: rise in good")
    assert drawn(ax, "benefit equals harm")[0].get_slope() == pytest.approx(0.5)


def test_the_limits_line_parts_the_recommendations(limited):
    ax = limited.plot()
    slope = drawn(ax, "cut-off under the limit")[0].get_slope()
    untreated, treated = (cloud @ [-slope, 1] for cloud in clouds(ax))
    assert slope > 0.5
    # The lots that break ties only ever count against treatment.
    assert untreated.max() < LOT * limited._analysis.policy.guardrail.size
    assert treated.min() > 0


def test_the_named_harm_turns_the_axes(fits):
    ax = itr.tradeoff(fits, WORTH).plot(harm="good", labels={"good": "$x$"})
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Harm: fall in $x$", "Benefit: fall in bad")
    means = [-fits[name].predict().mean() for name in fits]
    np.testing.assert_allclose(np.vstack(clouds(ax)).mean(axis=0), means)
    assert drawn(ax, "benefit equals harm")[0].get_slope() == pytest.approx(0.5)


def test_several_benefits_are_summed_by_worth(fits):
    ax = itr.tradeoff({**fits, "more": fits["good"]}, {**WORTH, "more": 3}).plot()
    means = [fits["bad"].predict().mean(), 4 * fits["good"].predict().mean()]
    np.testing.assert_allclose(np.vstack(clouds(ax)).mean(axis=0), means)
    assert drawn(ax, "benefit equals harm")[0].get_slope() == pytest.approx(2)


def test_a_page_shows_only_cells_that_hold_a_crowd(fits, limited):
    token = ON_PAGE.set(True)
    try:
        cells = clouds(limited.plot())
    finally:
        ON_PAGE.reset(token)
    points = np.column_stack([fits["bad"].predict(), fits["good"].predict()])
    steps = np.array([np.diff(np.unique(one)).min() for one in np.vstack(cells).T])
    for arm, centres in enumerate(cells):
        places = np.floor(points[limited.recommend() == arm] / steps)
        places, counts = np.unique(places, axis=0, return_counts=True)
        assert counts.min() < 5
        assert {*map(tuple, centres)} == {*map(tuple, (places[counts >= 5] + 0.5) * steps)}


def test_many_rows_make_a_small_file(df, limited):
    many = pd.concat([df] * 30).add(np.linspace(0, 1e-6, 30 * len(df)), axis=0)
    ax, file = limited.plot(new=many), io.BytesIO()
    ax.figure.savefig(file, format="svg")
    assert len(np.vstack(clouds(ax))) == 2000
    assert file.tell() < 1e6


def test_a_file_without_rows_draws_new_ones(df, limited, tmp_path):
    limited.save(tmp_path / "net.itr")
    loaded = itr.load(tmp_path / "net.itr")
    for kind in (None, "frontier"):
        with pytest.raises(DataError, match="saved without them"):
            loaded.plot(kind)
    np.testing.assert_allclose(
        np.vstack(clouds(loaded.plot(new=df))), np.vstack(clouds(limited.plot()))
    )


def test_the_frontier_is_near_the_true_one(df, limited):
    ax = limited.plot("frontier")
    harm, benefit = (0.5 + 0.5 * df.b).to_numpy(), (1 + df.a).to_numpy()
    pieces = drawn(ax, "limits")[0].get_paths()
    for price in (0.5, 1, 2, 4):
        treated = benefit > price * harm
        truth = np.mean(harm * treated), np.mean(benefit * treated)
        assert np.hypot(*(line(ax, "estimate") - truth).T).min() < 0.08
        assert any(piece.contains_point(truth) for piece in pieces)
    # Treatment lowers the harm of some.
    assert line(ax, "estimate")[0, 0] < 0
    assert line(ax, "limit")[0, 0] == 0.1


@pytest.mark.parametrize("held_out", [False, True])
def test_the_marks_are_those_of_the_table_of_outcomes(limited, held_out):
    data = study(2, 300) if held_out else None
    ax, table = limited.plot("frontier", data=data), limited.outcomes(data)["estimate"].unstack(0)
    table = table[["bad", "good"]]
    np.testing.assert_allclose(line(ax, "rule")[0], table.loc["rule"])
    np.testing.assert_allclose(line(ax, "lottery"), [[0, 0], table.loc["1 - 0"]])


def test_the_errors_are_those_of_the_table_of_outcomes(limited):
    analysis = limited._analysis
    made = held_out_decisions(analysis.cross, analysis.policy)
    found = frontier.harm_and_benefit(analysis.cross, frontier.Plane.of(analysis), made)
    errors = limited.outcomes()["se"].xs("rule", level=1)
    np.testing.assert_allclose(found.se, errors[["bad", "good"]])


def test_an_ellipse_is_hotellings():
    covariance = np.array([[4e-6, -3e-3], [-3e-3, 9.0]])
    apart = frontier.ellipse(Estimates(np.array([1.0, 2.0]), covariance, 19.0), 0.9) - [1, 2]
    distances = (apart @ np.linalg.inv(covariance) * apart).sum(axis=1)
    np.testing.assert_allclose(distances, 2 * 19 / 18 * stats.f.ppf(0.9, 2, 18))


def test_constant_predictions_give_the_lottery():
    net = itr.tradeoff(fits_of(study(3), "1", propensity=1 / 3), WORTH)
    ax = net.plot("frontier")
    assert len(line(ax, "lottery")) == 3
    np.testing.assert_allclose(line(ax, "estimate"), line(ax, "lottery"))
    for binned in (False, True):
        assert [len(np.vstack(clouds(one))) for one in net.plot(binned=binned).axes] == [1, 1]


def test_an_arm_that_a_lottery_beats_is_passed_over():
    points = np.array([[0, 0], [1, 0.5], [2, 2], [-1, -3], [2, 1]])
    assert frontier.best_lottery(points).tolist() == [[-1, -3], [0, 0], [2, 2]]
    predicted = points[1:].T[:, None].astype(float)
    rates = frontier.exchange_rates(Arms(5), predicted, np.ones(1))
    assert [int((points @ rate).argmax()) for rate in rates] == [3, 0, 2]


def test_a_dose_has_a_panel_for_each_one_named(df):
    rng = np.random.default_rng(0)
    dosed = df.assign(t=rng.uniform(size=len(df))).head(300)
    dosed = dosed.assign(good=dosed.good + dosed.t * (1 + dosed.a), bad=dosed.bad + dosed.t)
    fits = fits_of(dosed, "a", "Dose(t, degree=2)", method="single_index")
    net = itr.tradeoff(fits, WORTH)
    panel = net.plot(dose=[0.3, 0.8]).axes[1]
    means = [np.mean(fits[name].predict(dose=0.8)) for name in ("bad", "good")]
    np.testing.assert_allclose(np.vstack(clouds(panel)).mean(axis=0), means)
    assert np.isfinite(line(net.plot("frontier"), "estimate")).all()


def test_the_ordinary_kinds_remain_and_slips_are_named(limited):
    assert "net benefit" in limited.plot("qini").get_ylabel()
    with pytest.raises(ValueError, match="frontier"):
        limited.plot("fronteir")
    with pytest.raises(ValueError, match="'bad'"):
        limited.plot(harm="bda")
    with pytest.raises(TypeError, match="Its options are harm"):
        limited.plot("frontier", binned=True)
