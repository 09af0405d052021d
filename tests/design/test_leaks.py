import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import itrstats as itr
from itrstats.errors import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error::itrstats.errors.DataWarning")


def draw(n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x1", "x2", "e", "noise"])
    data["a"], data["u"] = rng.integers(2, size=n), rng.random(n)
    y = data.x1 + data.a * (2 + data.x2) + data.noise
    return data.assign(y=y, event=y > 1, leak=np.where(data.a, "mail", "none"))


LEAKS = {
    "label": lambda d: d.leak,
    "factor": lambda d: (d.a + 2 * (d.index % 8)).astype(str) + "th",
    "codes": lambda d: d.a + 2 * (d.index % 3),
    "either sign": lambda d: d.a * d.e,
    "noisy": lambda d: d.a + 0.1 * d.e,
    "a few slips": lambda d: d.a ^ (d.u < 0.01),
}


@pytest.mark.parametrize("kind", LEAKS)
def test_a_copy_is_set_aside_wherever_it_enters(build, kind):
    data = draw().assign(leak=LEAKS[kind], w=lambda d: np.exp(2 * d.e))
    with pytest.warns(DataWarning) as seen:
        design = build("y ~ x1 + leak + x2:leak | a", data, propensity=0.5, weights="w")
    assert "copy or consequence of a: leak." in str(seen[-1].message)
    assert design.notes[-1] == str(seen[-1].message)
    assert_array_equal(design.sample.x[design.position, 0], data.x1)
    assert not design.sample.x[:, 1:].any()
    assert set(design.encoder.columns[1:]) <= set(design.set_aside)


@pytest.mark.parametrize(
    "method", ["single_index", "imave", "cate_sdr", "cste", "strl", "spas", "ensemble"]
)
@pytest.mark.slow
def test_every_method_answers_as_without_the_copy(method, tmp_path):
    data, new = draw(), draw(100, 1)
    outcome = "event" if method == "cste" else "y"
    options = {"method": method, "propensity": 0.5}
    with pytest.warns(DataWarning, match="Set aside .* leak"):
        res = itr.fit(f"{outcome} ~ x1 + leak + x2 | a", data, **options)
    ate, clean = res.ate().iloc[0], itr.fit(f"{outcome} ~ x1 + x2 | a", data, **options)
    assert ate.estimate == pytest.approx(clean.ate().estimate.item(), abs=ate.se / 2)
    assert method == "cste" or ate.lower < 2 < ate.upper
    assert_allclose(res.predict(new.assign(leak="mail")), res.predict(new.assign(leak="none")))
    assert "likely copy" in " ".join(str(res.summary()).split())
    res.save(tmp_path / "fit")
    assert_allclose(itr.load(tmp_path / "fit").predict(new), res.predict(new))


def test_a_copy_of_one_arm_among_the_adjusters(build):
    data = draw().assign(a=lambda d: (3 * d.u).astype(int), leak=lambda d: d.a == 1)
    with pytest.warns(DataWarning, match="Set aside .* leak"):
        design = build("y ~ x1 | a", data, propensity=1 / 3, baseline="~ leak")
    assert not design.sample.adjust.any() and not design.sample.working["baseline"].any()


def test_a_copy_in_a_trial_at_a_few_sites(build):
    with pytest.warns(DataWarning, match="Set aside .* leak"):
        build("y ~ x1 + leak | a", draw(), propensity=0.5, cluster=np.arange(400) % 6)


@pytest.mark.parametrize(("terms", "name"), [("leak", "leak"), ("x1 + after", "after")])
def test_an_only_or_merely_associated_covariate_is_refused(build, terms, name):
    data = draw().assign(after=lambda d: 1.5 * d.a + d.e, leak=lambda d: d.a)
    with pytest.raises(DataError, match=f"allows by {name}\\..* write I\\({name}\\)"):
        build(f"y ~ {terms} | a", data, propensity=0.5)
    design = build(f"y ~ {terms.replace(name, f'I({name})')} | a", data, propensity=0.5)
    assert not design.set_aside and design.sample.x.std(axis=0).all()
    assert f"allows by I({name})" in design.notes[-1]


@pytest.mark.parametrize(
    ("outcome", "copy"),
    [("y", lambda d: np.exp(-d.y / 9)), ("event", lambda d: np.where(d.event, "died", "lived"))],
)
def test_a_copy_of_the_outcome_is_refused(build, outcome, copy):
    data = draw().assign(copy=copy, before=lambda d: d.y + 0.01 * d.e)
    for terms, options in (("x1 + copy", {}), ("x1", {"adjust": "copy"})):
        with pytest.raises(DataError, match=r"copy of it.* write I\(copy\)"):
            build(f"{outcome} ~ {terms} | a", data, **options)
    assert build(f"{outcome} ~ before + I(copy) | a", data).sample.x.shape[1] == 2


def test_gaps_that_predict_the_arm_are_confirmed_with_their_column(build):
    data = draw().assign(later=lambda d: d.e.mask((d.a == 1) & (d.u < 0.7)))
    with pytest.raises(DataError, match=r"write I\(later\) for later"):
        build("y ~ x1 + later | a", data, propensity=0.5)
    assert len(build("y ~ x1 + I(later) | a", data, propensity=0.5).sample) == len(data)


def test_scores_from_a_model_that_misfits_are_only_warned_of(build):
    data = draw(2000).assign(a=lambda d: d.u < np.where(d.x1 > 0, 0.8, 0.2))
    with pytest.warns(DataWarning, match="allows by x1"):
        build("y ~ x1 + x2 | a", data, propensity=1 / (1 + np.exp(-data.x1 / 2)))


def test_honest_trials_are_quiet(build):
    for seed in range(10):
        data = draw(1000, seed)
        steep = np.where(data.x1 > 0, 0.99, 0.01)
        build("y ~ x1 + x2 | a", data.assign(a=data.u < steep), propensity=steep)
        build("y ~ x1 + x2 | a", data.assign(a=data.u < 0.02), propensity=0.02)
        village = data.index % 12
        villages = data.assign(a=village % 2, x2=data.x2[village].to_numpy(), village=village)
        build("y ~ x1 + x2 | a", villages, propensity=0.5, cluster="village")
        build("y ~ x1 + C(village) | a", villages, propensity=0.5, cluster="village")
        # Sampling that depends on the arm unbalances x1, and the weights restore the balance.
        kept = np.where((data.x1 > 0) == data.a, 1, 0.2)
        sampled = data.assign(w=1 / kept)[data.u < kept]
        build("y ~ x1 + x2 | a", sampled, propensity=0.5, weights="w")
