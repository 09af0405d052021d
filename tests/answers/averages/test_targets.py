"""Averages over other populations, against a design's known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itrstats as itr


def draw(n, seed, shift=0.0, strength=1.0):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n)) + np.array([[shift], [0]])
    chance = expit(strength * x)
    t = 1 * (rng.random(n) < chance)
    y = 5 + x + z + t * (1 + x) + 0.5 * rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "t": t, "y": y, "chance": chance})


DATA = draw(4000, 0)


@pytest.fixture(scope="module")
def res():
    return itr.single_index("y ~ x + z | t", DATA)


@pytest.mark.parametrize("target", ["treated", "untreated", "overlap"])
def test_named_populations(res, target):
    counts = {
        "treated": DATA.t,
        "untreated": 1 - DATA.t,
        "overlap": DATA.chance * (1 - DATA.chance),
    }
    effect, means = res.ate(target=target).iloc[0], res.arm_means(target=target)["estimate"]
    assert effect.estimate == pytest.approx(
        np.average(1 + DATA.x, weights=counts[target]), abs=0.06
    )
    assert 0.015 < effect.se < 0.04
    assert means[1] - means[0] == pytest.approx(effect.estimate)
    assert res.ate("risk_ratio", target=target)["estimate"].item() == pytest.approx(
        means[1] / means[0]
    )


def test_the_treated_keep_their_own_mean_and_its_error(res):
    mean, own = res.arm_means(target="treated").loc[1], DATA.y[DATA.t == 1]
    assert mean.estimate == pytest.approx(own.mean())
    assert mean.se == pytest.approx(own.sem(), rel=0.02)


def test_the_people_of_another_frame(res):
    others = draw(1500, 1, shift=0.5)[["z", "x"]]
    effect = res.ate(target=others).iloc[0]
    assert effect.estimate == pytest.approx(1 + others.x.mean(), abs=0.06)
    assert others.x.sem() < effect.se < 0.05
    assert res.ate(target=others[::-1]).iloc[0].estimate == pytest.approx(effect.estimate)
    assert res.ate(target=others.head(3)).estimate.item() == pytest.approx(
        1 + others.x[:3].mean(), abs=0.15
    )


def test_a_target_with_gaps_or_strangers_says_so(res):
    with pytest.warns(itr.DataWarning, match="1 of the target's 3 rows"):
        res.ate(target=pd.DataFrame({"x": [0, 1, np.nan], "z": 0}))
    with pytest.warns(itr.DataWarning, match="range of x"), pytest.raises(itr.DataError):
        res.ate(target=pd.DataFrame({"x": [50.0], "z": 0}))
    with pytest.raises(ValueError, match="'treated'"):
        res.ate(target="exposed")


def test_a_loaded_rule_keeps_the_named_populations(res, tmp_path):
    res.save(tmp_path / "rule.itr")
    loaded = itr.load(tmp_path / "rule.itr")
    pd.testing.assert_frame_equal(loaded.ate(target="treated"), res.ate(target="treated"))
    assert loaded.supported(pd.DataFrame({"x": [0, 50], "z": 0})).tolist() == [True, False]


def test_a_dose_among_those_given_any():
    rng = np.random.default_rng(2)
    data = DATA.assign(mg=DATA.t * rng.uniform(1, 3, len(DATA)))
    data["y"] = data.x + data.mg * (1 + data.x) + 0.5 * rng.normal(size=len(data))
    res = itr.single_index("y ~ x + z | Dose(mg, degree=1)", data)
    truth = 2 * (1 + data.x[data.t == 1].mean())
    assert res.ate(dose=2, target="treated").estimate.item() == pytest.approx(truth, abs=0.1)


@pytest.mark.filterwarnings("ignore::itrstats.DataWarning")
def test_without_overlap_the_summary_reports_the_population_that_has_it():
    data = draw(3000, 3, strength=5.0)
    res = itr.single_index("y ~ x + z | t", data, propensity="~ x")
    assert res.ate(target="overlap").estimate.item() == pytest.approx(1, abs=0.15)
    assert "overlap:" in str(res.summary())
    assert res.supported(pd.DataFrame({"x": [0, 2.5], "z": 0})).tolist() == [True, False]


@pytest.mark.parametrize("trim", [0.1, "auto"])
@pytest.mark.slow
def test_trimming(trim):
    data = draw(3000, 4, strength=2.5)
    res = itr.single_index("y ~ x + z | t", data, trim=trim)
    kept = data.loc[res.predict().index]
    assert res.nobs == len(kept) == pytest.approx(data.chance.between(0.1, 0.9).sum(), rel=0.15)
    assert res.diagnostics().overlap["lowest"].min() >= (0.1 if trim == 0.1 else 0.05)
    assert res.ate().estimate.item() == pytest.approx(1 + kept.x.mean(), abs=0.1)
    assert f"{3000 - len(kept)} of 3000 rows were trimmed" in " ".join(str(res.summary()).split())
    assert res.supported(data).mean() == pytest.approx(len(kept) / 3000, abs=0.05)


def test_bad_trims():
    with pytest.raises(ValueError, match="least propensity"):
        itr.fit("y ~ x | t", DATA, trim=0.9)
    with pytest.raises(itr.DataError, match="Trim less"):
        itr.fit("y ~ x | t", DATA, trim=0.4999)
    with pytest.raises(ValueError, match="trim='auto'"):
        itr.fit("y ~ x | z", DATA, trim=0.1)


@pytest.mark.filterwarnings("error")
def test_an_unreadable_adjust_column_stops_only_the_answers_that_use_it():
    res = itr.spas("y ~ z | t", DATA.head(400), adjust="x")
    target = draw(200, 1, shift=0.5)
    typed = target.assign(x=target.x.map("{:.1f} mg".format))
    for ask in (lambda: res.ate(target=typed), lambda: res.supported(typed)):
        with pytest.raises(itr.DataError, match="drop it"):
            ask()
    assert res.predict(typed).equals(res.predict(target))
