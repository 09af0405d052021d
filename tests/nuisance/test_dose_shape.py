from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import BSpline

import itrstats as itr
from itrstats.design import build_design
from itrstats.nuisance.dose_shape import lack_of_fit, learn_shape
from itrstats.nuisance.study import Settings, Study
from itrstats.rules.policy import best_treatment
from itrstats.sample import Dose

FORMULA = "y ~ x1 + x2 | a"
SHAPE = Dose(2, 0.0, 0.0, 10.0, knots=(4.0, 7.0), jumps=(0.0,), spans=((2.0, 10.0),))


def jump(a):
    return 2.0 * (a > 0) + 0.1 * a


def frame(response=jump, n=600, seed=0, zeros=0.3):
    rng = np.random.default_rng(seed)
    x1, x2, noise = rng.normal(size=(3, n))
    a = rng.uniform(2, 10, n) * (rng.random(n) >= zeros)
    y = x1 + response(a) * (1 + 0.3 * x2) + 0.5 * noise
    return pd.DataFrame({"x1": x1, "x2": x2, "a": a, "y": y})


def sample_of(data, formula=FORMULA, **options):
    return build_design(formula, data, namespace={}, **options).sample


def shape_of(res):
    return res._analysis.sample.treatment


@pytest.fixture(scope="module")
def fitted():
    return itr.fit(FORMULA, frame())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_terms_span_the_quadratic_splines():
    doses = np.linspace(2, 10, 50)
    basis = BSpline.design_matrix(doses, [2, 2, 2, 4, 7, 10, 10, 10], 2).toarray()
    terms = SHAPE.terms(doses)
    assert_allclose(terms @ np.linalg.lstsq(terms, basis, None)[0], basis, atol=1e-9)
    assert not SHAPE.terms(np.zeros(1)).any()


@pytest.mark.parametrize("reference", [0.0, 1.0, 5.0])
def test_the_best_dose_beats_a_grid_and_is_never_in_the_gap(reference):
    dose = Dose(**{**vars(SHAPE), "reference": reference})
    gains = np.random.default_rng(0).normal(size=(500, dose.n_terms))
    best = best_treatment(dose, gains)
    on_grid = (gains @ dose.terms(np.r_[0, np.linspace(2, 10, 801)]).T).max(axis=1)
    assert ((best == 0) | (best >= 2)).all()
    assert_allclose((dose.terms(best) * gains).sum(axis=1), on_grid, atol=1e-4)


def test_a_randomized_doses_moments_are_those_of_its_sample():
    sample = sample_of(frame(n=3000))
    sample = replace(sample, treatment=SHAPE)
    model = Study(sample, Settings()).propensity
    assert_allclose(model.mean.mean(axis=0), sample.terms.mean(axis=0), atol=0.005)
    assert_allclose(np.median(model.covariance, axis=0), np.cov(sample.terms.T), atol=0.005)


@pytest.mark.slow
def test_a_line_usually_keeps_the_quadratic_and_passes_its_test():
    samples = [sample_of(frame(lambda a: 0.2 * a, 400, seed)) for seed in range(40)]
    assert np.mean([learn_shape(sample, 0).n_terms == 2 for sample in samples]) > 0.6
    assert stats.kstest([lack_of_fit(sample, 0) for sample in samples], "uniform").pvalue > 0.01


@pytest.mark.slow
def test_copies_of_rows_within_a_cluster_are_no_evidence():
    data = frame(lambda a: 0.2 * a, 150).assign(unit=np.arange(150))
    copied = pd.concat([data] * 30, ignore_index=True)
    assert lack_of_fit(sample_of(copied, cluster=np.arange(len(copied))), 0) < 1e-4
    assert lack_of_fit(sample_of(copied, cluster="unit"), 0) > 0.01


@pytest.mark.slow
def test_a_wave_is_followed():
    res = itr.fit(FORMULA, frame(np.sin, zeros=0), reference=5)
    doses = np.array([3.0, 6.5, 8.0])
    table = res.ate(dose=list(doses))
    assert (abs(table.estimate - np.sin(doses) + np.sin(5)) < 3 * table.se).all()
    assert table.se.max() < 0.15


def test_the_shape_does_not_depend_on_units_or_the_reference(fitted):
    data = frame()
    other = learn_shape(sample_of(data.assign(a=1e4 * data.a, y=1e-5 * data.y), reference=5e4), 0)
    assert other.jumps == shape_of(fitted).jumps == (0.0,)
    assert_allclose(other.knots, 1e4 * np.array(shape_of(fitted).knots))


@pytest.mark.parametrize("levels", [2, 3, 4, 5])
@pytest.mark.slow
def test_few_doses_have_fewer_terms_and_their_own_means(levels):
    data = frame().assign(a=np.arange(600) % levels)
    data["y"] = data.x1 + 3.0 * (data.a % 2) + 0.3 * np.random.default_rng(1).normal(size=600)
    res = itr.fit("y ~ x1 + x2 | Dose(a)", data)
    assert shape_of(res).n_terms < levels
    doses = np.arange(1, levels)
    assert_allclose(res.ate(dose=doses.tolist()).estimate, 3 * (doses % 2), atol=0.15)


@pytest.mark.filterwarnings("ignore::itrstats.DataWarning")
@pytest.mark.slow
def test_thorntons_incentives_agree_with_the_shares_who_came():
    data = itr.datasets.load("thornton_hiv").dropna()
    res = itr.fit("got ~ age + distvct + hiv2004 | tinc", data, cluster="villnum")
    groups = data.groupby(pd.cut(data.tinc, [-1, 0, 0.3, 1, 2, 3]), observed=True)
    means = res.arm_means(dose=groups.tinc.mean().tolist()[1:])
    assert means.lower.lt(groups.got.mean().to_numpy()).all()
    assert means.upper.gt(groups.got.mean().to_numpy()).all()


@pytest.mark.slow
def test_a_given_degree_is_kept_and_tested():
    formula = "y ~ x1 + x2 | Dose(a, degree=1)"
    with pytest.warns(itr.DataWarning, match="Leave degree= out"):
        assert shape_of(itr.fit(formula, frame())).n_terms == 1
    summary = " ".join(str(itr.fit(formula, frame(lambda a: 0.2 * a)).summary()).split())
    assert "tested for lack of fit (p = " in summary


@pytest.mark.slow
def test_costs_budgets_and_the_gap(fitted):
    assert "jump at 0 (learned)" in str(fitted.summary())
    chosen = fitted.recommend(cost=0.9)
    assert ((chosen == 0) | (chosen >= 2)).all()
    assert 0.5 < (chosen > 0).mean() < 0.9
    assert (fitted.recommend(budget=0.25) > 0).mean() == pytest.approx(0.25, abs=0.01)
    with pytest.warns(itr.DataWarning, match="none was observed"):
        fitted.ate(dose=1)


def test_new_rows_are_valued_in_the_learned_shape(fitted):
    new = frame(seed=1)
    row = fitted.value(new).loc["rule"]
    truth = (new.x1 + jump(fitted.recommend(new)) * (1 + 0.3 * new.x2)).mean()
    assert abs(row.estimate - truth) < 3 * row.se
    with pytest.raises(itr.DataError, match="do not cover the fitted shape"):
        fitted.value(new[new.a > 0])


@pytest.mark.slow
def test_the_shape_is_saved(fitted, tmp_path):
    fitted.save(tmp_path / "rule.itr")
    loaded, new = itr.load(tmp_path / "rule.itr"), frame(seed=1, n=20)
    assert loaded.recommend(new, cost=0.9).equals(fitted.recommend(new, cost=0.9))
    assert loaded.predict(new, dose=3).equals(fitted.predict(new, dose=3))


@pytest.mark.slow
def test_an_earlier_stages_dose():
    data = frame().assign(b=np.arange(600) % 2)
    data["y"] += data.b * data.x1
    res = itr.fit([FORMULA, "y ~ x1 + x2 + a | b"], data)
    assert res.stages[0].ate(dose=2.5).estimate.item() == pytest.approx(2.25, abs=0.35)


def test_the_plot_draws_the_means_within_a_band_wider_than_their_intervals(fitted):
    ax = fitted.plot("dose")
    curve, point = (line for line in ax.lines if line.get_gid() == "estimate")
    doses = curve.get_xdata()
    means = fitted.arm_means(dose=doses.tolist())
    assert doses.min() >= 2
    assert_allclose(np.r_[point.get_ydata(), curve.get_ydata()], means.estimate)
    critical = np.ptp(ax.collections[1].get_segments()[0][:, 1]) / 2 / means.se.iloc[0]
    scheffe = np.sqrt(stats.chi2.ppf(0.95, shape_of(fitted).n_terms + 1))
    assert 2.3 < critical < scheffe


def test_the_plot_needs_a_dose():
    res = itr.fit(FORMULA, frame(n=100).assign(a=np.arange(100) % 2))
    with pytest.raises(ValueError, match="fitted as arms"):
        res.plot("dose")
