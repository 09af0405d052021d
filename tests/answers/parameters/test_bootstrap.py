from itertools import count
from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import itrstats as itr
from itrstats.nuisance import study


@pytest.fixture(scope="module")
def boot(two_arms):
    return two_arms.bootstrap(24, progress=False)


def mock_draws(monkeypatch, error, when):
    calls = count()

    def draw(columns, held_out, task, number):
        if when(next(calls)):
            raise error
        return task.generator(number).normal(size=4)

    monkeypatch.setattr("itrstats.answers.parameters.resampling.projection_draw", draw)


def test_draws_agree_with_the_sandwich(boot, two_arms):
    assert (boot.draws["x1"] > 0).all()
    assert (boot.bse / two_arms.bse)[["x2", "x3"]].between(0.5, 2).all()


def test_intervals_come_from_the_draws(boot, two_arms):
    assert_allclose(boot.bse, boot.draws.std())
    assert_allclose(two_arms.confint(0.8, bootstrap=boot), boot.draws.quantile([0.1, 0.9]).T)
    margin = boot.confint(method="normal")["upper"] - two_arms.params
    assert_allclose(margin, 1.96 * boot.bse, rtol=0.005)
    assert "24 bootstrap draws" in " ".join(two_arms.summary(bootstrap=boot).as_text().split())


def test_another_fits_bootstrap_is_refused(boot, three_arms):
    with pytest.raises(ValueError, match="these results"):
        three_arms.confint(bootstrap=boot)


@pytest.mark.slow
def test_draws_depend_on_the_seed_and_not_on_the_jobs(boot, two_arms):
    assert two_arms.bootstrap(2, n_jobs=2, progress=False).draws.equals(boot.draws.head(2))
    assert not two_arms.bootstrap(2, seed=99, progress=False).draws.equals(boot.draws.head(2))


def test_the_depth_region_holds_its_share_of_the_draws(boot):
    region, draws = boot.region(0.75), boot.draws
    assert sum(region.contains(row[::-1]) for _, row in draws.iterrows()) == 18
    offset = draws.iloc[0] - draws.mean()
    distance = offset @ np.linalg.solve(draws.cov(), offset)
    assert_allclose(region.depth(draws.iloc[0]), 1 / (1 + distance))


def test_the_region_has_no_width_along_an_anchor(trial):
    boot = itr.single_index("y ~ x1 + x2 | a", trial, anchor="x1").bootstrap(5, progress=False)
    assert boot.region().contains(boot.draws.mean())
    assert not boot.region().contains(boot.draws.mean() + np.array([5, 0]))


def test_failed_draws_are_counted_and_left_out(two_arms, monkeypatch):
    mock_draws(monkeypatch, np.linalg.LinAlgError("it was singular"), lambda call: call % 3 == 0)
    with pytest.warns(itr.ConvergenceWarning, match="3 of 9 draws failed.*singular"):
        boot = two_arms.bootstrap(9, progress=False)
    assert (boot.failed, len(boot.draws)) == (3, 6)
    mock_draws(monkeypatch, ValueError("no"), lambda call: call > 0)
    with pytest.raises(itr.DataError, match="Too few"):
        two_arms.bootstrap(9, progress=False)


def test_ctrl_c_keeps_the_finished_draws(two_arms, monkeypatch):
    mock_draws(monkeypatch, KeyboardInterrupt(), lambda call: call == 4)
    with pytest.warns(itr.DataWarning, match="Interrupted"):
        boot = two_arms.bootstrap(50)
    assert boot.interrupted and len(boot.draws) == 4
    mock_draws(monkeypatch, KeyboardInterrupt(), lambda call: call == 0)
    with pytest.raises(KeyboardInterrupt):
        two_arms.bootstrap(50, progress=False)


def test_a_real_effect_leaves_the_permutations_envelope(two_arms):
    frame = two_arms.permutation_curve(4, progress=False).frame
    assert frame["estimate"].iloc[-1] > frame["upper"].max()
    assert frame["estimate"].iloc[0] < frame["lower"].min()


@pytest.mark.parametrize(
    ("options", "refits"),
    [({}, 0), ({"estimator": "uncentered"}, 3), ({"baseline": "~ x1"}, 3)],
)
def test_only_default_nuisance_models_of_an_orthogonal_equation_are_kept(
    trial, monkeypatch, options, refits
):
    res = itr.single_index("y ~ x1 + x2 | a", trial, **options)
    res.tidy()
    fitted = Mock(wraps=study.fit_propensity)
    monkeypatch.setattr(study, "fit_propensity", fitted)
    assert res.bootstrap(3, progress=False).failed == 0
    assert fitted.call_count == refits


def test_draws_that_keep_the_nuisance_models_vary_as_the_sandwich_says():
    drawn = itr.simulate.ghosh(3, n=500, seed=2)
    res = itr.single_index(drawn.formula, drawn.data)
    assert (res.bootstrap(30, progress=False).bse / res.bse).between(0.65, 1.6).all()
